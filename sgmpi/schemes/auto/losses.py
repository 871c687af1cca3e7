"""What a field loses, element by element, on splines that are poorer along one axis."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, contract
from sgmpi.base.splines import VALUE, Basis
from sgmpi.iga.solvers.banded import solve_banded
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.space import Space

Weights: TypeAlias = list[dict[int, Array]]
"""For each component of u: the weight of each squared slope and, under the key d, the value's."""

_MASS_STEP = 50.0


def weighted_losses(
    space: Space, axis: int, fields: Array, weights: Weights, stops: tuple[int, ...]
) -> Array:
    """Weighted squares, with the shape (5, elements along the axis, fields, points across it).

    The first are those of the fields (count, m, n1, …) themselves. The others are of what they lose
    with one degree less, two less, without the first knot above each of the breaks `stops`, and
    without the last below.
    """
    d, line = space.dimension, space.lines[axis]
    others = {a: table for a, table in enumerate(space.tables) if a != axis}
    jet = splines.extend({VALUE: fields}, others, d, gradient=len(weights[0]) > 1)
    keys = [d if key == VALUE else key for key in jet]
    stacked = np.moveaxis(np.array(list(jet.values())), 3 + axis, 0)
    stacked = stacked.reshape(*stacked.shape[:4], -1)
    value, slope = (contract(matrix, stacked, 0) for matrix in line.table.matrices)
    flat = [
        {a: np.moveaxis(w, axis, 0).reshape(len(value), -1) for a, w in own.items()}
        for own in weights
    ]

    def squares(value: Array, slope: Array, columns: np.ndarray) -> Array:
        total = np.zeros(value[:, 0, :, 0].shape)
        for i, own in enumerate(flat):
            for a, weight in own.items():
                part = slope[:, 0, :, i] if a == axis else value[:, keys.index(a), :, i]
                total += weight[:, None, columns] * part**2
        return total.reshape(len(line.basis.breaks) - 1, -1, *total.shape[1:]).sum(1)

    masses = _masses(space, axis, flat[0])
    result = np.empty((5, len(line.basis.breaks) - 1, len(fields), len(masses)))
    for mass in np.unique(masses).tolist():
        (columns,) = np.nonzero(masses == mass)
        given = value[..., columns], slope[..., columns]
        losses = (each.loss(*given, mass) for each in _projections(line, stops))
        result[..., columns] = [squares(*each, columns) for each in (given, *losses)]
    return result


def _masses(space: Space, axis: int, weights: dict[int, Array]) -> Array:
    """For each line along the axis: how much the value of a loss counts beside its slope.

    In a thin layer across the axis, or along a slender part, a loss that spreads costs much.
    """
    sums = {a: weight.sum(0) for a, weight in weights.items()}
    if axis not in sums:
        return np.full(len(sums[space.dimension]), 1e30)
    across = [a for a in range(space.dimension) if a != axis]
    widths = np.meshgrid(*(space.lines[a].rule.weights for a in across), indexing="ij")
    total = sum(sums[a] / width.ravel() ** 2 for a, width in zip(across, widths, strict=True))
    ratio = (total + sums.get(space.dimension, 0)) / (sums[axis] + 1e-300)
    return _MASS_STEP ** np.floor(np.log(1 + ratio.clip(max=1e30)) / math.log(_MASS_STEP))


class _Projection:
    """Onto poorer splines, in the norm ∫ v'² + (mass + 1/h²)·v², which is local and stable."""

    def __init__(self, line: Line, basis: Basis) -> None:
        self._table, self._weights = line.rule.tabulate(basis), line.rule.weights
        widths = np.diff(basis.breaks)[basis.breaks.searchsorted(line.rule.starts, "right") - 1]
        self._local = 1 / widths**2

    def loss(self, value: Array, slope: Array, mass: float) -> tuple[Array, Array]:
        """For values and slopes at the line's points, along the first axis."""
        table, weights = self._table, (self._weights * (mass + self._local), self._weights)
        given = [each.reshape(len(each), -1) for each in (value, slope)]
        band = np.add(
            *(product @ w for product, w in zip(table.band_products, weights, strict=True))
        )
        parts = zip(table.transposes, weights, given, strict=True)
        load = np.add(*(tests @ (w[:, None] * f) for tests, w, f in parts))
        kept = solve_banded(band.reshape(table.size, -1), load)
        first, second = (f - matrix @ kept for f, matrix in zip(given, table.matrices, strict=True))
        return first.reshape(value.shape), second.reshape(value.shape)


@lru_cache(maxsize=256)
def _projections(line: Line, stops: tuple[int, ...]) -> list[_Projection]:
    basis, poorer = line.basis, []
    for _ in range(2):
        counts = np.maximum(basis.multiplicities - 1, 1)
        if basis.degree == 1:  # every other knot goes instead
            counts[1::2], counts[[0, -1]] = 0, 2
        basis = Basis(np.repeat(basis.breaks, counts), max(basis.degree - 1, 1))
        poorer.append(basis)
    for beside in (np.add(stops[:-1], 1), np.subtract(stops[1:], 1)):
        counts = line.basis.multiplicities.copy()
        counts[np.setdiff1d(beside, stops)] = 0
        poorer.append(Basis(np.repeat(line.basis.breaks, counts), line.basis.degree))
    return [_Projection(line, each) for each in poorer]
