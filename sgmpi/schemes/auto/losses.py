"""What a field loses, element by element, on splines that are poorer along one axis.

The field is cut into *fibres*: univariate splines along the axis, one through each point across it.
Each is projected by itself, so fibres of any patches go together if they lie along the same line.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import VALUE, Basis, Jet
from sgmpi.iga.solvers.banded import solve_banded
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.mesh import Line

Weights: TypeAlias = dict[int, Array]
"""Those of a norm's terms at a batch's points, (m, batch, q1, …): the weight of the squared slope
along each axis and, under the key VALUE, of the squared value. A missing one is 0."""

# The fibres' shifts are rounded down to powers of this, as each takes its own projection.
_SHIFT_STEP = 50.0
# So large a shift gives the L2 projection.
_L2_SHIFT = 1e30
# Up to so many splines on a line, one dense matrix gives the losses sooner than banded solves.
_LONGEST_DENSE = 100
# Fibres go in chunks with so many values at the points, which trades Python's time against cache.
_CHUNK_VALUES = 2**14
# Each chunk of a long line factorizes anew, so it has at least so many fibres.
_LEAST_CHUNK = 64


class Fibres(NamedTuple):
    """The terms of a norm. The last axis of each array counts the fibres."""

    derivatives: tuple[int, ...]
    """For each term, 1 if it squares the slope along the axis, and 0 if the value."""
    coefficients: Array
    """(terms, splines, fields, m, fibres): of the fields, or of their slopes across the axis."""
    weights: Array
    """(terms, points, m, fibres)"""
    shifts: Array
    """μ in the projection's norm: how much the value of a loss counts beside its slope. In a thin
    layer across the axis, or along a slender part, a loss that spreads costs much."""

    @classmethod
    def of(cls, batch: Batch, axis: int, jet: Jet, weights: Weights) -> "Fibres":
        """For the fields' `across_axis`. The fibres of a patch are consecutive."""
        d = batch.dimension
        across = [a for a in range(d) if a != axis]

        def by_fibre(arrays: list[Array]) -> Array:
            along = arrays[0].ndim - d + axis
            order = along, *range(along), *range(along + 1, arrays[0].ndim)
            turned = np.array([each.transpose(order) for each in arrays])
            return turned.reshape(*turned.shape[:-d], -1)

        coefficients = by_fibre([jet[VALUE if key == axis else key] for key in weights])
        derivatives = tuple(int(key == axis) for key in weights)
        stacked = by_fibre(list(weights.values()))
        shifts = np.full(coefficients.shape[-1], _L2_SHIFT)
        if axis in weights:
            # μ = 1 + Σ_q (value's weight + Σ_across slope's weight / width²) / Σ_q slope's weight
            shape = len(batch), *batch.grid[:axis], 1, *batch.grid[axis + 1 :]
            sums = dict(zip(weights, stacked[:, :, 0].sum(1).reshape(-1, *shape), strict=True))
            total = sums.get(VALUE, 0) + sum(sums[a] / batch.axis_weights[a] ** 2 for a in across)
            ratios = np.minimum(total / (sums[axis] + 1e-300), _L2_SHIFT).ravel()
            shifts = _SHIFT_STEP ** np.floor(np.log(1 + ratios) / math.log(_SHIFT_STEP))
        return cls(derivatives, coefficients, stacked, shifts)

    @classmethod
    def joined(cls, parts: Sequence["Fibres"]) -> "Fibres":
        """Of parts that have the same terms."""
        derivatives, *arrays = zip(*parts, strict=True)
        return cls(derivatives[0], *(np.concatenate(each, -1) for each in arrays))

    def subset(self, positions: Indices) -> "Fibres":
        return Fibres(self.derivatives, *(each.take(positions, -1) for each in self[1:]))


def across_axis(batch: Batch, axis: int, fields: Array, gradient: bool) -> Jet:
    """Fields (count, m, batch, n1, …) at the points of the other axes, and their slopes there."""
    tables = {a: stack.table(lambda x: x.table) for a, stack in enumerate(batch.lines) if a != axis}
    return splines.extend({VALUE: fields}, tables, batch.dimension, gradient)


def squared_losses(line: Line, stops: tuple[int, ...], fibres: Fibres) -> Array:
    """Squared norms, with the shape (5, elements, fields, fibres).

    The first are those of the fields themselves. The others are of what they lose with one degree
    less, two less, without the first knot above each of the breaks `stops`, and without the last
    below.
    """
    elements, (fields, m) = len(line.basis.breaks) - 1, fibres.coefficients.shape[2:4]
    projections, rows = _projections(line, stops)
    # The last row is for splines that are no poorer, and stays 0.
    result = np.zeros((len(projections) + 2, elements, fields, len(fibres.shifts)))
    step = max(_CHUNK_VALUES // (len(line.rule) * fields * m), _LEAST_CHUNK)
    for shift in set(fibres.shifts.tolist()):
        (own,) = np.nonzero(fibres.shifts == shift)
        evaluate = _loss_map(line, projections, shift)
        for start in range(0, len(own), step):
            chunk, total = own[start : start + step], 0
            for derivative, coefficients, weights in zip(*fibres.subset(chunk)[:3], strict=True):
                values = evaluate(coefficients.reshape(len(coefficients), -1), derivative)
                squares = np.square(values, out=values).reshape(
                    len(result) - 1, elements, -1, fields, m, len(chunk)
                )
                by_element = weights.reshape(elements, -1, m, len(chunk))
                total += np.einsum("reqfic,eqic->refc", squares, by_element)
            result[:-1, ..., chunk] = total
    return result[rows]


def _loss_map(
    line: Line, projections: list["_Projection"], shift: float
) -> Callable[[Array, int], Array]:
    """From coefficients (splines, columns) and a derivative, 0 or 1, to (rows · points, columns).

    The first row is the splines themselves, and the others are what each projection loses.
    """

    def with_losses(value: Array, slope: Array) -> list[Array]:
        rows = (value, slope), *(each.loss(value, slope, shift) for each in projections)
        return [np.concatenate(each) for each in zip(*rows, strict=True)]

    tables = line.table.matrices
    if line.basis.size > _LONGEST_DENSE:
        return lambda given, n: with_losses(*(table @ given for table in tables))[n]
    identity = np.eye(line.basis.size)
    matrices = with_losses(*(table @ identity for table in tables))
    return lambda given, n: matrices[n] @ given


class _Projection:
    """Onto poorer splines, in the norm ∫ v'² + (shift + 1/h²)·v², which is local and stable."""

    def __init__(self, line: Line, basis: Basis) -> None:
        self._table, self._weights = line.rule.tabulate(basis), line.rule.weights
        widths = np.diff(basis.knots)[self._table.first + basis.degree]
        self._local = 1 / widths**2

    def loss(self, value: Array, slope: Array, shift: float) -> tuple[Array, Array]:
        """For values and slopes (points, columns)."""
        table, w0, w1 = self._table, self._weights * (shift + self._local), self._weights
        products, tests = table.band_products, table.transposes
        band = products[0] @ w0 + products[1] @ w1
        load = tests[0] @ (w0[:, None] * value) + tests[1] @ (w1[:, None] * slope)
        kept = solve_banded(band.reshape(table.size, -1), load)
        return value - table.matrices[0] @ kept, slope - table.matrices[1] @ kept


@lru_cache(maxsize=1024)
def _projections(line: Line, stops: tuple[int, ...]) -> tuple[list[_Projection], list[int]]:
    """The distinct ones, and for each row of `squared_losses` that of `_loss_map`, or −1."""
    basis, poorer = line.basis, []
    for _ in range(2):
        counts = np.maximum(basis.multiplicities - 1, 1)
        if basis.degree == 1:  # every other knot goes instead
            counts[1::2], counts[[0, -1]] = 0, 2
        basis = Basis(np.repeat(basis.breaks, counts), max(basis.degree - 1, 1))
        poorer.append(basis)
    for beside in ({n + 1 for n in stops[:-1]}, {n - 1 for n in stops[1:]}):
        counts = line.basis.multiplicities.copy()
        counts[list(beside - set(stops))] = 0
        poorer.append(Basis(np.repeat(line.basis.breaks, counts), line.basis.degree))
    projections, rows = [], {line.basis.knots.tobytes(): -1}
    for basis in poorer:
        if basis.knots.tobytes() not in rows:
            projections.append(_Projection(line, basis))
            rows[basis.knots.tobytes()] = len(projections)
    return projections, [0, *(rows[basis.knots.tobytes()] for basis in poorer)]
