"""The passes over a batch's quadrature points: compiled where possible, else in NumPy."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgmpi.base.arrays import Array, Indices, aligned, contract, contract_all, point_arrays
from sgmpi.base.splines import ONE_POINT, Tabulation
from sgmpi.equations.equation import ENTRY_ORDER, Entries
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import dot
from sgmpi.iga.kernels import binding
from sgmpi.iga.kernels.binding import address, addresses
from sgmpi.iga.kernels.program import run_once
from sgmpi.iga.spaces.batch import Batch, Stack

Tables = Sequence[Stack[Tabulation]]
"""Along each axis of a batch."""


def packed_tables(tables: Tables, lanes: int, dtype: type = np.float64) -> list[Indices | int]:
    """The addresses of the kernels' three axes. In 2D, the middle one is a single point."""
    first, *middle, last = tables
    leading = first, *(middle or [Stack.of([ONE_POINT])])
    return [
        *(stack.array(lambda table: binding.packed(table, dtype)) for stack in leading),
        last.array(lambda table: binding.packed(table, dtype, lanes) if lanes else 0),
    ]


def mapped_slabs(
    batch: Batch, metric: Entries, gradients: bool, slabs: Sequence[slice] | None = None
) -> Iterator[tuple[Points, Array]]:
    """Slab by slab: the points, valid until the next slab, and each patch's least oriented det J.

    On the way it fills the `point_arrays` of `metric` with measure·J⁻¹J⁻ᵀ. A point where det J
    has the wrong sign has no share in the integrals, unless its patch is known to be folded.
    """
    signs = batch.orientation * [not facts.folded for facts in batch.diagnostics]
    evaluate = _compiled if binding.library() else _in_numpy
    # Where a coordinate is constant along an axis, one point is kept, and formulas broadcast.
    axes = range(batch.dimension)
    constant = map(batch.constant_axes, axes)
    kept = [(..., *(slice(1 if axis in own else None) for axis in axes)) for own in constant]
    for rows, x, measure, inverse, lowest in evaluate(
        batch, slabs or batch.slabs, signs, metric, gradients
    ):
        for entry in metric.values() if batch.domain.is_axisymmetric else ():
            entry[:, rows] *= batch.domain.circumference(x)
        distinct = [np.ascontiguousarray(each[index]) for each, index in zip(x, kept, strict=True)]
        yield batch.points(rows, distinct, measure, inverse), lowest


def _compiled(
    batch: Batch, slabs: Sequence[slice], signs: Indices, metric: Entries, gradients: bool
) -> Iterator[tuple]:
    library, d = binding.library(), batch.dimension
    assert library
    lanes, shape = library.lanes("metric"), (len(batch), slabs[0].stop, *batch.grid[1:])
    buffers = point_arrays(1 + d + d * d * gradients, shape)
    axes = packed_tables([stack.map(lambda line: line.geometry) for stack in batch.lines], 0)[:2]
    sheets = _net_along_last_axis(batch, lanes)
    scratch, lowest = np.empty(sheets[0, 0].size * 3 // 2), np.empty(len(batch))
    spare = np.zeros(lanes)  # the weights of the last axis's spare lanes
    weights = [s.map(lambda line: np.concatenate([line.rule.weights, spare])) for s in batch.lines]
    weights[1:1] = [Stack([np.ones(1)], signs)] * (d == 2)
    measure, x, inverse = buffers[0], buffers[1 : 1 + d], buffers[1 + d :]
    entries = [metric.get(key) for key in ENTRY_ORDER[d][:6]]
    before = *axes, batch.grid[-1], Stack.of(signs.tolist()).array(int)
    inputs = [addresses(sheets), address(scratch), addresses(lowest)]
    inputs += [stack.array(address) for stack in weights]
    outputs = list(map(addresses, [*[*x, None][:3], measure, *inverse, None]))
    starts, row_bytes = list(map(addresses, entries)), 8 * math.prod(batch.grid[1:])
    for rows in slabs:
        pairs = zip(entries, starts, strict=True)
        own = [0 if entry is None else start + rows.start * row_bytes for entry, start in pairs]
        run_once(
            "metric", *before, rows.start, rows.stop, *inputs, *own, *outputs, calls=len(batch)
        )
        measure, *others = (each[:, : rows.stop - rows.start] for each in buffers)
        by_axis = [others[d + k * d : d + (k + 1) * d] for k in range(d)]
        yield rows, others[:d], measure, by_axis, lowest


def _net_along_last_axis(batch: Batch, lanes: int) -> Array:
    """(batch, n1, …, 2, lanes): its values and slopes. Spare lanes repeat the last point."""
    count, net = batch.grid[-1], batch.net.swapaxes(0, 1).swapaxes(1, 2)
    points = np.minimum(np.arange(count + -count % lanes), count - 1)
    parts = [
        contract(matrix, net, -1)[..., points] for matrix in batch.geometry_tables[-1].matrices
    ]
    sheets = aligned((*net.shape[:2], parts[0][0, 0].size // lanes, 2, lanes))
    for n, part in enumerate(parts):
        sheets[..., n, :] = part.reshape(*net.shape[:2], -1, lanes)
    return sheets


def _in_numpy(
    batch: Batch, slabs: Sequence[slice], signs: Indices, metric: Entries, gradients: bool
) -> Iterator[tuple]:
    signs = signs.reshape(-1, *[1] * batch.dimension)
    for rows in slabs:
        frame = batch.frame(rows)
        oriented = np.where(signs, signs * frame.determinant, np.abs(frame.determinant))
        measure = frame.measure(batch.weights(rows)) * (oriented > 0)
        reciprocal = 1 / np.where(oriented > 0, frame.determinant, np.inf)
        inverse = [[n * reciprocal for n in normal] for normal in frame.normals]
        for (a, b), entry in metric.items():
            np.multiply(measure, dot(inverse[a], inverse[b]), out=entry[:, rows])
        yield rows, frame.x, measure, inverse, oriented.reshape(len(batch), -1).min(1)


class LoadSums:
    """Σ_q density(q) B_i(q) for every function i, from slabs while they are still in cache."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._library = tables, binding.library()
        count, last = len(tables[0].index), tables[-1].distinct[0]
        self._shape = (count, *(stack.distinct[0].size for stack in tables))
        if not self._library:
            self._sums = np.zeros(self._shape)
            return
        # The kernel leaves the last axis at its points, and needs one more sheet as scratch.
        self._lanes = self._library.lanes("sums")
        self._axes, width = packed_tables(tables, self._lanes), len(last) + -len(last) % self._lanes
        self._sums = aligned((count, self._shape[1] + 1, *self._shape[2:-1], width), np.zeros)
        self._pointers = addresses(self._sums)

    def add(self, rows: slice, density: Array) -> None:
        """`density` is a slab of one of `point_arrays`."""
        if self._library:
            sizes, pointers = (density.shape[-1], rows.start, rows.stop), addresses(density)
            run_once("sums", *self._axes[:2], *sizes, pointers, self._pointers, calls=len(density))
            return
        first, *others = (stack.table(lambda table: table) for stack in self._tables)
        first, window = first.rows(rows).window()
        self._sums[:, window] += contract_all([t.transposes[0] for t in (first, *others)], density)

    def total(self) -> Array:
        """(batch, n1, …, nd)"""
        if not self._library:
            return self._sums
        total, scratch = np.empty(self._shape), np.zeros((self._shape[-1], self._lanes))
        pointers = self._pointers, address(scratch), addresses(total)
        run_once("totals", self._axes[2], math.prod(self._shape[1:-1]), *pointers, calls=len(total))
        return total
