"""A separable model of the weak form, which the preconditioner inverts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.assembly import moments
from sgmpi.iga.boundary import Face
from sgmpi.iga.space import Space
from sgmpi.preconditioning.fast_diagonalization import KroneckerSum

# Thirteen points of a lattice in the unit cube, evenly spread along any two axes.
_LATTICE = (np.outer([1, 5, 3], np.arange(13)) % 13 + 0.5) / 13


def separable_model(
    space: Space,
    entry: Callable[[int, Any], Array],
    diagonal: Array,
    reactive: bool,
    springs: Sequence[tuple[Face, Array]],
    floating: bool,
) -> tuple[KroneckerSum, Array]:
    """One term for each direction's stiffness, one for the reaction, one for each Robin side.

    `entry(a, at)` is the form's entry [a, a] at some points, and `springs` holds the Robin sides
    with the density of α on them. Also returns the true `diagonal`, with these sides added.
    """
    d = space.dimension
    weights = _geometric_fit(entry, space)
    stiff_axes: list[int | None] = list(range(d))
    masses: list[tuple[Face | None, Array]] = [(None, entry(d, slice(None)))] if reactive else []
    diagonal = diagonal.copy() if springs else diagonal
    for robin, density in springs:
        masses.append((robin, density.squeeze(robin.axis)))
        own = moments([table.squares[0] for table in robin.tables], masses[-1][1])
        np.moveaxis(diagonal, robin.axis, 0)[-robin.side.end] += np.abs(own)
    if floating:
        # A mass that is as soft as the softest direction stands in for the missing boundary.
        softest = np.prod([weight.sum(1) for weight in weights], axis=0).argmin()
        weights = [np.vstack([weight, weight[softest]]) for weight in weights]
        stiff_axes.append(None)
    ends: dict[int, Face] = {}
    for face, density in masses:
        if factors := _arithmetic_fit(density):
            if face:
                factors.insert(face.axis, np.zeros(space.grid[face.axis]))
                ends[len(stiff_axes)] = face
            weights = [np.vstack(pair) for pair in zip(weights, factors, strict=True)]
            stiff_axes.append(face.axis if face else None)

    bands = []
    for k, (table, weight) in enumerate(zip(space.tables, weights, strict=True)):
        band = (table.band_products[0] @ weight.T).T
        band[k] = table.band_products[1] @ weight[k]
        bands.append(band.reshape(len(weight), table.size, table.order))
    for term, face in ends.items():
        bands[face.axis][term, -face.side.end, 0] = 1
    return KroneckerSum(bands, stiff_axes), diagonal


def _geometric_fit(entry: Callable[[int, Any], Array], space: Space) -> list[Array]:
    """For each axis, one factor per entry, such that their products fit the entries' logarithms.

    A few sample lines are enough: the fit is exact for a separable entry, and rough anyway for
    any other.
    """
    picks = [
        np.minimum(line.rule.points.searchsorted(fractions), len(line.rule) - 1)
        for line, fractions in zip(space.lines, _LATTICE, strict=False)
    ]
    logs = []
    for k in range(space.dimension):
        at = tuple(
            np.arange(space.grid[k]) if j == k else pick[:, None] for j, pick in enumerate(picks)
        )
        lines = [entry(a, at) for a in range(space.dimension)]
        logs.append(np.log(np.maximum(lines, 1e-300)).sum(1) / len(picks[k]))
    # Each mean holds the overall level, which the product must hold only once.
    level = logs[0][:, picks[0]].sum(1, keepdims=True) * ((1 - 1 / len(logs)) / len(picks[0]))
    return [np.exp(log - level) for log in logs]


def _arithmetic_fit(values: Array) -> list[Array]:
    """The factors with the same sums along each axis, for a density that may vanish in places."""
    axes = range(values.ndim)
    sums = [np.maximum(values.sum(tuple(j for j in axes if j != k)), 0) for k in axes]
    if not all(each.any() for each in sums):
        return []
    return [each * sums[0].sum() ** (1 / values.ndim - 1) for each in sums]
