"""The passes over a component's quadrature points: compiled where possible, else in NumPy."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from sgmpi import splines
from sgmpi.arrays import Array, contract, contract_all, slabs
from sgmpi.geometry.frame import dot
from sgmpi.geometry.patch import Patch
from sgmpi.iga.space import Line, Space
from sgmpi.native import binding
from sgmpi.native.binding import LANES, aligned, pointers, vectors
from sgmpi.splines import Tabulation

Form: TypeAlias = dict[tuple[int, int], Array]
"""A symmetric bilinear form, Σ_q form[a, b](q) ∂_a u ∂_b v, by its entries with a ≤ b.

The index d, one past the last axis, stands for the value in place of a derivative.
"""

# The entries in the order of kernels.c, which has a dummy axis 1 in 2D.
_ENTRIES: dict[int, list] = {
    2: [(0, 0), None, (1, 1), None, (0, 1), None, (0, 2), None, (1, 2), (2, 2)],
    3: [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (3, 3)],
}


def variant() -> str:
    """Which kernels run: avx2, baseline or numpy."""
    library = binding.library()
    return library.variant if library else "numpy"


def point_arrays(count: int, shape: tuple[int, ...]) -> list[Array]:
    """Uninitialized arrays of point values, followed by the zeros that the kernels reach into.

    The gap also keeps arrays of 2^n entries from sharing their cache sets.
    """
    size = math.prod(shape)
    rows = aligned((count, size + -size % 8 + 72))
    rows[:, size:] = 0
    return [row[:size].reshape(shape) for row in rows]


class Metric:
    """Fills a form on `point_arrays` with w |det J| J⁻¹J⁻ᵀ, slab by slab in ascending order."""

    def __init__(self, space: Space, form: Form, slab_rows: int) -> None:
        self._space, self._form, self._library = space, form, binding.library()
        if self._library:
            self._outputs = point_arrays(space.dimension + 1, (slab_rows, *space.grid[1:]))
            self._axes = binding.leading_axes([line.geometry for line in space.lines])
            self._layers, last_weights = _along_last_axis(space.patch, space.lines[-1])
            weights = [line.rule.weights for line in space.lines[:-1]]
            self._weights = [*[*weights, np.ones(1)][:2], last_weights]
            self._scratch = np.empty(self._layers[0].size * 3 // 2)

    def fill(self, rows: slice) -> tuple[list[Array], Array, float]:
        """The points, w |det J| and the least oriented det J, valid until the next call."""
        space, slab = self._space, {key: entry[rows] for key, entry in self._form.items()}
        if not self._library:
            frame, weights = space.frame(rows), space.weights(rows)
            determinant = space.orientation * frame.determinant
            scale = weights / np.where(determinant > 0, determinant, np.inf)
            for (a, b), entry in slab.items():
                np.multiply(scale, dot(frame.normals[a], frame.normals[b]), out=entry)
            return list(frame.x), weights * np.maximum(determinant, 0), float(determinant.min())
        *x, measure = (array[: rows.stop - rows.start] for array in self._outputs)
        entries = [slab.get(key) for key in _ENTRIES[space.dimension][:6]]
        lowest = self._library.metric(
            *self._axes,
            space.grid[-1],
            self._layers.ctypes.data,
            pointers(self._weights),
            space.orientation,
            rows.start,
            rows.stop,
            pointers([*entries, *[*x, None][:3], measure]),
            self._scratch.ctypes.data,
        )
        return x, measure, lowest


@lru_cache(maxsize=64)
def _along_last_axis(patch: Patch, line: Line) -> tuple[Array, Array]:
    """The net at the last axis's points, and their weights. Spare lanes repeat the last point."""
    count = len(line.rule)
    lanes = np.minimum(np.arange(LANES * vectors(count)), count - 1)
    net = np.moveaxis(patch.net, 0, 1)
    parts = [contract(matrix, net, -1)[..., lanes] for matrix in line.geometry.matrices]
    layers = aligned((len(net), parts[0][0].size // LANES, 2, LANES))
    np.stack([part.reshape(len(net), -1, LANES) for part in parts], 2, out=layers)
    return layers, np.append(line.rule.weights, np.zeros(LANES))


class Moments:
    """Σ_q density(q) B_i(q) for every function i, from slabs while they are still in cache."""

    def __init__(self, tables: Sequence[Tabulation]) -> None:
        self._tables, self._library = tables, binding.library()
        first, *middle, last = (table.size for table in tables)
        if self._library:
            self._axes = binding.leading_axes(tables)
            self._sums = aligned((first + 1, *middle, LANES * vectors(len(tables[-1]))), np.zeros)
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
        last = self._tables[-1]
        return contract(last.transposes[0], self._sums[:-1, ..., : len(last)], -1)


class Operator:
    """The matrix of a form on `point_arrays`, applied by sum factorization and never stored."""

    def __init__(self, space: Space, form: Form) -> None:
        self._space, self._form, self._library = space, form, binding.library()
        if self._library:
            first, *middle, last = tables = space.tables
            cells = math.prod(table.size for table in middle) * vectors(len(last))
            self._scratch = aligned(((4 * first.order + 6) * cells + last.size, LANES), np.zeros)
            entries = pointers([form.get(key) for key in _ENTRIES[space.dimension]])
            self._arguments = (*binding.leading_axes(tables), binding.last_axis(tables), entries)

    def __call__(self, coefficients: Array) -> Array:
        if not self._library:
            return self._in_numpy(coefficients)
        x, y = np.ascontiguousarray(coefficients), np.empty(self._space.shape)
        self._library.apply(
            *self._arguments, x.ctypes.data, y.ctypes.data, self._scratch.ctypes.data
        )
        return y

    def _in_numpy(self, coefficients: Array) -> Array:
        first, *others = self._space.tables
        result = np.zeros(self._space.shape)
        for rows in slabs(self._space.grid, 2**15):
            table, window = first.rows(rows).window()
            value, *slopes = splines.on_grid([table, *others], coefficients[window], gradient=True)
            u = [*slopes, value]
            for a in range(len(u)):
                keys = [(min(a, b), max(a, b)) for b in range(len(u))]
                pairs = [(self._form[k][rows], u[b]) for b, k in enumerate(keys) if k in self._form]
                if pairs:
                    tests = [t.transposes[k == a] for k, t in enumerate([table, *others])]
                    result[window] += contract_all(tests, dot(*zip(*pairs, strict=True)))
        return result
