"""The passes over a component's quadrature points: compiled where possible, else in NumPy."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, aligned, contract, contract_all, point_arrays, slabs
from sgmpi.base.splines import Tabulation
from sgmpi.equations.equation import ENTRY_ORDER, Entries, Form, Points
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.kernels import binding
from sgmpi.iga.kernels.binding import pointers
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.space import Space


def variant() -> str:
    """Which kernels run: avx512, avx2, baseline or numpy."""
    library = binding.library()
    return library.variant if library else "numpy"


class Metric:
    """Evaluates the map, and fills `point_arrays` with w |det J| J⁻¹J⁻ᵀ, slab by slab upwards.

    A point where det J has the wrong sign has no share in the integrals, unless the patch is known
    to be `folded` there.
    """

    def __init__(
        self, space: Space, entries: Entries, height: int, gradients: bool, folded: bool
    ) -> None:
        self._space, self._entries, self._library = space, entries, binding.library()
        self._sign, self._gradients = 0.0 if folded else space.orientation, gradients
        if self._library:
            d = space.dimension
            self._outputs = point_arrays(d + 1 + d * d * gradients, (height, *space.grid[1:]))
            self._axes = binding.leading_axes([line.geometry for line in space.lines])
            lanes = self._library.lanes("metric")
            self._layers, last_weights = _along_last_axis(space.patch, space.lines[-1], lanes)
            weights = [line.rule.weights for line in space.lines[:-1]]
            self._weights = [*[*weights, np.ones(1)][:2], last_weights]
            self._scratch = np.empty(self._layers[0].size * 3 // 2)

    def fill(self, rows: slice) -> tuple[Points, float]:
        """The points, valid until the next call, and the least oriented det J."""
        space, slab = self._space, {key: entry[rows] for key, entry in self._entries.items()}
        if not self._library:
            return self._in_numpy(rows, slab)
        d = space.dimension
        measure, *outputs = (array[: rows.stop - rows.start] for array in self._outputs)
        x, inverse = outputs[:d], outputs[d:]
        entries = [slab.get(key) for key in ENTRY_ORDER[d][:6]]
        lowest = self._library.metric(
            *self._axes,
            space.grid[-1],
            self._layers.ctypes.data,
            pointers(self._weights),
            self._sign,
            rows.start,
            rows.stop,
            pointers([*entries, *[*x, None][:3], measure, *inverse, None]),
            self._scratch.ctypes.data,
        )
        return Points(rows, x, measure, [inverse[k * d : (k + 1) * d] for k in range(d)]), lowest

    def _in_numpy(self, rows: slice, slab: Entries) -> tuple[Points, float]:
        frame, weights = self._space.frame(rows), self._space.weights(rows)
        oriented = self._sign * frame.determinant if self._sign else np.abs(frame.determinant)
        inverse = 1 / np.where(oriented > 0, frame.determinant, np.inf)
        scale = weights * np.abs(inverse)
        for (a, b), entry in slab.items():
            np.multiply(scale, dot(frame.normals[a], frame.normals[b]), out=entry)
        gradients = [[n * inverse for n in normal] for normal in frame.normals if self._gradients]
        measure = weights * np.maximum(oriented, 0)
        return Points(rows, list(frame.x), measure, gradients), float(oriented.min())


@lru_cache(maxsize=256)
def _along_last_axis(patch: Patch, line: Line, lanes: int) -> tuple[Array, Array]:
    """The net at the last axis's points, and their weights. Spare lanes repeat the last point."""
    count = len(line.rule)
    points = np.minimum(np.arange(count + -count % lanes), count - 1)
    net = np.moveaxis(patch.net, 0, 1)
    parts = [contract(matrix, net, -1)[..., points] for matrix in line.geometry.matrices]
    layers = aligned((len(net), parts[0][0].size // lanes, 2, lanes))
    np.stack([part.reshape(len(net), -1, lanes) for part in parts], 2, out=layers)
    return layers, np.append(line.rule.weights, np.zeros(lanes))


class Moments:
    """Σ_q density(q) B_i(q) for every function i, from slabs while they are still in cache."""

    def __init__(self, tables: Sequence[Tabulation]) -> None:
        self._tables, self._library = tables, binding.library()
        first, *middle, last = (table.size for table in tables)
        if self._library:
            self._axes = binding.leading_axes(tables)
            width = len(tables[-1]) + -len(tables[-1]) % self._library.lanes("moments")
            self._sums = aligned((first + 1, *middle, width), np.zeros)
            self._address = self._sums.ctypes.data
        else:
            self._sums = np.zeros((first, *middle, last))

    def add(self, rows: slice, density: Array) -> None:
        """`density` is a slab of one of `point_arrays`."""
        if self._library:
            width, address = density.shape[-1], density.ctypes.data
            self._library.moments(*self._axes, width, address, rows.start, rows.stop, self._address)
        else:
            first, window = self._tables[0].rows(rows).window()
            tests = [table.transposes[0] for table in (first, *self._tables[1:])]
            self._sums[window] += contract_all(tests, density)

    def total(self) -> Array:
        if not self._library:
            return self._sums
        *rows, size = (table.size for table in self._tables)
        total, lanes = np.empty((*rows, size)), self._library.lanes("totals")
        arrays = self._sums, np.zeros((size, lanes)), total
        axis = binding.last_axis(self._tables, lanes, np.float64)
        self._library.kernel("totals")(axis, math.prod(rows), *map(binding.address, arrays))
        return total


class Operator:
    """Bᵀ D B: a form's matrix on one patch, applied by sum factorization and never stored."""

    def __init__(self, space: Space, form: Form, value_size: int, dtype: type, copy: bool) -> None:
        self._space, self._library = space, binding.library()
        if not self._library:
            self._form = form
            return
        first, *middle, last = tables = space.tables
        name, self._arrays = form.kernel()
        lanes = self._library.lanes(name, dtype)
        cells = value_size * math.prod(table.size for table in middle) * -(-len(last) // lanes)
        self._scratch = aligned(((4 * first.order + 6) * cells + last.size, lanes), np.zeros, dtype)
        self._kernel = self._library.kernel(name, dtype)
        self._axes = (*binding.leading_axes(tables, dtype), binding.last_axis(tables, lanes, dtype))
        self._arrays += [None] * (binding.FORM_ENTRIES - len(self._arrays))
        self._given: tuple = pointers(self._arrays), True, None
        if copy:
            spare = point_arrays(sum(a is not None for a in self._arrays), space.grid, dtype)
            self._copy = [a if a is None else spare.pop() for a in self._arrays]
            self._given = *self._given[:2], pointers(self._copy)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> None:
        """y = A x, for arrays (m, functions) with contiguous rows and the same strides."""
        if self._library:
            arrays = (binding.address(each) for each in (self._scratch, x[0], y[0]))
            self._kernel(*self._axes, *self._given, *arrays, x.strides[0] // x.itemsize)
            if copy := self._given[2]:  # the first call has filled it
                self._given, self._arrays = (copy, False, None), self._copy
            return
        x, y = (each.reshape(len(each), *self._space.shape) for each in (x, y))
        first, *others = self._space.tables
        y[...] = 0
        for rows in slabs(self._space.grid, 2**15):
            table, window = first.rows(rows).window()
            value, *slopes = splines.on_grid([table, *others], x[:, window], gradient=True)
            u = [*slopes, value]
            for i in range(len(x)):
                fluxes: dict[int, Array] = {}
                for j in range(len(x)):
                    for (a, b), entry in self._form.entries(i, j, rows).items():
                        fluxes[a] = fluxes.get(a, 0) + entry * u[b][j]
                for a, flux in fluxes.items():
                    tests = [t.transposes[k == a] for k, t in enumerate([table, *others])]
                    y[i, window] += contract_all(tests, flux)
