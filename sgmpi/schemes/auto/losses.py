"""What a field loses, element by element, on splines that are poorer along one axis.

The field is cut into *fibres*: univariate splines along the axis, one through each point across it.
Each is projected by itself, so fibres of any patches go together if they lie along the same line.
"""

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, along, contract
from sgmpi.base.splines import VALUE, Basis
from sgmpi.iga.solvers.banded import solve_banded
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.mesh import Line

Weights: TypeAlias = list[dict[int, Array]]
"""Those of a norm at a batch's points. For each entry of u: the weight of its squared slope along
each axis and, under the key d, of its squared value. A missing one is 0."""

# The fibres' shifts are rounded down to powers of this, as each takes its own projection.
_SHIFT_STEP = 50.0
# So large a shift gives the L2 projection.
_L2_SHIFT = 1e30


class Fibres(NamedTuple):
    """The last axis of each array counts the fibres."""

    coefficients: Array
    """(splines, parts, fields, m, …): the parts are the value, and any slopes across the axis."""
    value_weights: Array
    """(points, parts, m, …): those of each part's square."""
    slope_weights: Array
    """(points, m, …): those of the squared slope along the axis."""
    shifts: Array
    """μ in the projection's norm: how much the value of a loss counts beside its slope. In a thin
    layer across the axis, or along a slender part, a loss that spreads costs much."""

    @classmethod
    def of(cls, batch: Batch, axis: int, fields: Array, weights: Weights) -> "Fibres":
        """For fields (count, m, batch, n1, …). The arrays get the last axes (batch, fibres)."""
        d, has_slopes = batch.dimension, axis in weights[0]
        across = {a: table for a, table in enumerate(batch.tables) if a != axis}
        jet = splines.extend({VALUE: fields}, across, d, gradient=has_slopes)
        keys, zero = [VALUE, *across][: len(jet)], np.zeros((len(batch), *batch.grid))
        of_values = np.array(
            [[own.get(d if key == VALUE else key, zero) for own in weights] for key in keys]
        )
        of_slopes = np.array([own.get(axis, zero) for own in weights])

        shifts = np.full(zero.sum(1 + axis, keepdims=True).shape, _L2_SHIFT)
        if has_slopes:
            # μ = 1 + Σ_q (value's weight + Σ_across slope's weight / width²) / Σ_q slope's weight
            widths = [np.atleast_2d(batch.lines[a].array(lambda x: x.rule.weights)) for a in across]
            scales = [1, *(along(each, a, d) ** -2 for a, each in zip(across, widths, strict=True))]
            total = sum(scale * each[0] for scale, each in zip(scales, of_values, strict=True))
            sums = [each.sum(1 + axis, keepdims=True) for each in (total, of_slopes[0])]
            ratios = (sums[0] / (sums[1] + 1e-300)).clip(max=_L2_SHIFT)
            shifts = _SHIFT_STEP ** np.floor(np.log(1 + ratios) / math.log(_SHIFT_STEP))

        def by_fibre(array: Array) -> Array:
            turned = np.moveaxis(array, axis - d, 0)
            return turned.reshape(*turned.shape[: 1 - d], -1)

        arrays = np.array([jet[key] for key in keys]), of_values, of_slopes
        coefficients, of_values, of_slopes = map(by_fibre, arrays)
        return cls(coefficients, of_values, of_slopes, by_fibre(shifts)[0])


def squared_losses(line: Line, stops: tuple[int, ...], fibres: Fibres) -> Array:
    """Squared norms, with the shape (5, elements, fields, fibres).

    The first are those of the fields themselves. The others are of what they lose with one degree
    less, two less, without the first knot above each of the breaks `stops`, and without the last
    below.
    """
    elements = len(line.basis.breaks) - 1
    result = np.empty((5, elements, fibres.coefficients.shape[2], len(fibres.shifts)))
    for shift in np.unique(fibres.shifts).tolist():
        (own,) = np.nonzero(fibres.shifts == shift)
        coefficients, of_values, of_slopes, _ = (each.take(own, -1) for each in fibres)
        values, slopes = (contract(matrix, coefficients, 0) for matrix in line.table.matrices)
        losses = (each.loss(values, slopes, shift) for each in _projections(line, stops))
        for row, (value, slope) in zip(result, ((values, slopes), *losses), strict=True):
            squares = np.einsum("qpic,qpfic->qfc", of_values, value**2)
            squares += np.einsum("qic,qfic->qfc", of_slopes, slope[:, 0] ** 2)
            row[..., own] = squares.reshape(elements, -1, *squares.shape[1:]).sum(1)
    return result


class _Projection:
    """Onto poorer splines, in the norm ∫ v'² + (shift + 1/h²)·v², which is local and stable."""

    def __init__(self, line: Line, basis: Basis) -> None:
        self._table, self._weights = line.rule.tabulate(basis), line.rule.weights
        widths = np.diff(basis.breaks)[basis.breaks.searchsorted(line.rule.starts, "right") - 1]
        self._local = 1 / widths**2

    def loss(self, value: Array, slope: Array, shift: float) -> tuple[Array, Array]:
        """For values and slopes at the line's points, along the first axis."""
        table, weights = self._table, (self._weights * (shift + self._local), self._weights)
        given = [each.reshape(len(each), -1) for each in (value, slope)]
        band = np.add(
            *(product @ w for product, w in zip(table.band_products, weights, strict=True))
        )
        parts = zip(table.transposes, weights, given, strict=True)
        load = np.add(*(tests @ (w[:, None] * f) for tests, w, f in parts))
        kept = solve_banded(band.reshape(table.size, -1), load)
        first, second = (f - matrix @ kept for f, matrix in zip(given, table.matrices, strict=True))
        return first.reshape(value.shape), second.reshape(value.shape)


@lru_cache(maxsize=1024)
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
