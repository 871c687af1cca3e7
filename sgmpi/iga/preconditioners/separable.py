"""A separable model of the weak form, which the preconditioner inverts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import Tabulation
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.preconditioners.kronecker import KroneckerSum
from sgmpi.iga.spaces.space import Space

# Thirteen points of a lattice in the unit cube, evenly spread along any two axes.
_LATTICE = (np.outer([1, 5, 3], np.arange(13)) % 13 + 0.5) / 13


def sample(
    space: Space, interval: tuple[float, float], entry: Callable[[int, Any], Array], reactive: bool
) -> list[Array]:
    """Along each axis, what the points of a piece of a patch add to the sums that the model fits.

    `entry(a, at)` is the form's entry [a, a] at some of those points. The sums are the mean
    logarithm of each stiffness on a few lines, and the reaction's total.
    """
    d, sums, everywhere = space.dimension, [], slice(None)
    picks = [_picks(space, axis) for axis in range(d)]
    inside = (interval[0] <= _LATTICE[0]) & (_LATTICE[0] < interval[1])
    mass = entry(d, everywhere) if reactive else None
    for k, size in enumerate(space.grid):
        at: list[Any] = [pick[inside if k else everywhere] for pick in picks]
        at[k], total = everywhere, np.zeros((d + 1, size))
        logs = np.log(np.maximum([entry(a, tuple(at)) for a in range(d)], 1e-300))
        total[:d] = logs.sum(1 if k else 2) / len(picks[k])
        if mass is not None:
            total[d] = mass.sum(tuple(j for j in range(d) if j != k))
        sums.append(total)
    return sums


def fit(space: Space, sums: list[Array]) -> list[Array]:
    """Along each axis, the factors of the terms: each direction's stiffness, and any mass.

    The first axis may have just some of its points.
    """
    d = space.dimension
    # The fit is exact for a separable entry, and rough anyway for any other. Each axis's mean holds
    # the overall level, which the product must hold only once.
    level = sums[-1][:d, _picks(space, d - 1)].mean(1, keepdims=True) * (1 - 1 / d)
    weights = [np.exp(each[:d] - level) for each in sums]
    if factors := _arithmetic_fit([each[d] for each in sums]):
        weights = [np.vstack(pair) for pair in zip(weights, factors, strict=True)]
    return weights


def factor_bands(table: Tabulation, weights: Array, axis: int) -> Array:
    """The terms' matrices along one axis, from their factors at a table's points."""
    band = (table.band_products[0] @ weights.T).T
    band[axis] = table.band_products[1] @ weights[axis]
    return band.reshape(len(weights), table.size, table.order)


def separable_model(bands: list[Array], springs: Sequence[tuple[Face, Array]]) -> KroneckerSum:
    """With one more term for each Robin side. `springs` holds them, with the density of α."""
    d = len(bands)
    stiff_axes = [term if term < d else None for term in range(len(bands[0]))]
    for face, density in springs:
        density, axes = density.squeeze(face.axis), range(d - 1)
        sums = [density.sum(tuple(j for j in axes if j != k)) for k in axes]
        if factors := _arithmetic_fit(sums):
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
    return KroneckerSum(bands, stiff_axes)


def _picks(space: Space, axis: int) -> Indices:
    rule = space.lines[axis].rule
    return np.minimum(rule.points.searchsorted(_LATTICE[axis]), len(rule) - 1)


def _arithmetic_fit(sums: list[Array]) -> list[Array]:
    """The factors of a product that has these sums along each axis; none if they vanish."""
    sums = [np.maximum(each, 0) for each in sums]
    total = sums[-1].sum()
    return [each * total ** (1 / len(sums) - 1) for each in sums] if total else []
