"""A separable model of the weak form, which the preconditioner inverts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.arrays import Array, Indices
from sgmpi.iga.assembly import moments
from sgmpi.iga.boundary import Face
from sgmpi.iga.space import Space
from sgmpi.preconditioning.fast_diagonalization import KroneckerSum
from sgmpi.splines import Tabulation

# Thirteen points of a lattice in the unit cube, evenly spread along any two axes.
_LATTICE = (np.outer([1, 5, 3], np.arange(13)) % 13 + 0.5) / 13


def sample(space: Space, rows: slice, entry: Callable[[int, Any], Array], reactive: bool) -> Array:
    """What some rows of a patch's points add to the sums that the model is fitted to.

    `entry(a, at)` is the form's entry [a, a] at some points of those rows. Along each axis in turn,
    the sums are the mean logarithm of each stiffness on a few lines, and the reaction's total.
    """
    d, picks = space.dimension, _picks(space)
    sums = [np.zeros((d + 1, size)) for size in space.grid]
    inside, everywhere = (picks[0] >= rows.start) & (picks[0] < rows.stop), slice(None)
    for k, total in enumerate(sums):
        chosen = [
            (pick - rows.start * (j == 0))[inside if k else everywhere, None]
            for j, pick in enumerate(picks)
        ]
        part = total[:, everywhere if k else rows]
        at = (*chosen[:k], np.arange(part.shape[1]), *chosen[k + 1 :])
        part[:d] = np.log(np.maximum([entry(a, at) for a in range(d)], 1e-300)).sum(1) / len(
            picks[k]
        )
        if reactive:
            part[d] = entry(d, everywhere).sum(tuple(j for j in range(d) if j != k))
    return np.hstack(sums)


def fit(space: Space, sums: Array, floating: bool) -> list[Array]:
    """Along each axis, the factors of the terms: each direction's stiffness, and then masses."""
    d, along = space.dimension, np.split(sums, np.cumsum(space.grid)[:-1], axis=1)
    # The fit is exact for a separable entry, and rough anyway for any other. Each axis's mean holds
    # the overall level, which the product must hold only once.
    level = along[0][:d, _picks(space)[0]].mean(1, keepdims=True) * (1 - 1 / d)
    weights = [np.exp(each[:d] - level) for each in along]
    if factors := _arithmetic_fit([each[d] for each in along]):
        weights = [np.vstack(pair) for pair in zip(weights, factors, strict=True)]
    if floating:
        # A mass that is as soft as the softest direction stands in for the missing boundary.
        softest = np.prod([weight.sum(1) for weight in weights], axis=0).argmin()
        weights = [np.vstack([weight, weight[softest]]) for weight in weights]
    return weights


def factor_bands(table: Tabulation, weights: Array, axis: int) -> Array:
    """The terms' matrices along one axis, from their factors at a table's points."""
    band = (table.band_products[0] @ weights.T).T
    band[axis] = table.band_products[1] @ weights[axis]
    return band.reshape(len(weights), table.size, table.order)


def separable_model(
    bands: list[Array], diagonal: Array, springs: Sequence[tuple[Face, Array]]
) -> tuple[KroneckerSum, Array]:
    """The model with one more term for each Robin side, and the true diagonal with these sides.

    `springs` holds them, with the density of α on each.
    """
    d = len(bands)
    stiff_axes = [term if term < d else None for term in range(len(bands[0]))]
    diagonal = diagonal.copy() if springs else diagonal
    for face, density in springs:
        density, axes = density.squeeze(face.axis), range(d - 1)
        own = moments([table.squares[0] for table in face.tables], density)
        np.moveaxis(diagonal, face.axis, 0)[-face.side.end] += np.abs(own)
        if factors := _arithmetic_fit(
            [density.sum(tuple(j for j in axes if j != k)) for k in axes]
        ):
            term = [
                table.band_products[0] @ f for table, f in zip(face.tables, factors, strict=True)
            ]
            term.insert(face.axis, np.zeros(bands[face.axis][0].size))
            bands = [
                np.concatenate([b, t.reshape(1, *b.shape[1:])])
                for b, t in zip(bands, term, strict=True)
            ]
            bands[face.axis][-1, -face.side.end, 0] = 1
            stiff_axes.append(face.axis)
    return KroneckerSum(bands, stiff_axes), diagonal


def _picks(space: Space) -> list[Indices]:
    return [
        np.minimum(line.rule.points.searchsorted(fractions), len(line.rule) - 1)
        for line, fractions in zip(space.lines, _LATTICE, strict=False)
    ]


def _arithmetic_fit(sums: list[Array]) -> list[Array]:
    """The factors of a product that has these sums along each axis; none if they vanish."""
    sums = [np.maximum(each, 0) for each in sums]
    if not all(each.any() for each in sums):
        return []
    return [each * sums[0].sum() ** (1 / len(sums) - 1) for each in sums]
