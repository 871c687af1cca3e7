"""A separable model of the weak form, which the preconditioner inverts."""

from collections.abc import Sequence

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.boundary import Face
from sgmpi.iga.kernels import Form
from sgmpi.iga.space import Space
from sgmpi.solvers.fast_diagonalization import KroneckerSum

# Thirteen points of a lattice in the unit cube, evenly spread along any two axes.
_LATTICE = (np.outer([1, 5, 3], np.arange(13)) % 13 + 0.5) / 13


def separable_model(
    space: Space, form: Form, springs: Sequence[tuple[Face, Array]]
) -> KroneckerSum:
    """One term for each direction's stiffness, one for the reaction, one for each Robin side.

    `springs` holds the Robin sides, with the density of α on them.
    """
    d = space.dimension
    weights = _geometric_fit([form[a, a] for a in range(d)], space)
    stiff_axes: list[int | None] = list(range(d))
    masses: list[tuple[Face | None, Array]] = [(None, form[d, d])] if (d, d) in form else []
    masses += [(face, face.on_splines(density, 2)) for face, density in springs]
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
    return KroneckerSum(bands, stiff_axes)


def _geometric_fit(entries: list[Array], space: Space) -> list[Array]:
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
        order = (*range(k), *range(k + 1, space.dimension), k)
        lines = [entry.transpose(order)[(*picks[:k], *picks[k + 1 :])] for entry in entries]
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
