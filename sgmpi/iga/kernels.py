"""The metric and the matrix-free operator: compiled where a compiler was at hand, else in NumPy."""

import ctypes
import importlib.util
import math
import os
from collections.abc import Callable
from ctypes import c_double, c_int64, c_void_p
from functools import cache
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from sgmpi import splines
from sgmpi.arrays import Array, contract, contract_all, slabs
from sgmpi.geometry.frame import dot
from sgmpi.iga.space import Space
from sgmpi.splines import Table

Form: TypeAlias = dict[tuple[int, int], Array]
"""A symmetric bilinear form, Σ_q form[a, b](q) ∂_a u ∂_b v, by its entries with a ≤ b.

The index d, one past the last axis, stands for the value in place of a derivative.
"""

_LANES = 4
_ENTRIES = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (3, 3)]
_KERNEL_AXES = {2: (0, 2, 3), 3: (0, 1, 2, 3)}
_ONE_POINT = Table(np.zeros(1, np.int64), np.array([[[1.0]], [[0.0]]]), 1)


class _Compiled(NamedTuple):
    name: str
    apply: Any
    metric: Any


@cache
def _load(wanted: str) -> _Compiled | None:
    spec = importlib.util.find_spec("sgmpi.iga._kernels")
    if wanted == "numpy" or spec is None or ctypes.sizeof(c_void_p) != 8:
        return None
    library = ctypes.CDLL(spec.origin)
    name = "avx2" if library.has_avx2() and wanted != "baseline" else "baseline"
    apply, metric = library[f"apply_{name}"], library[f"metric_{name}"]
    apply.argtypes, apply.restype = [c_void_p] * 7, None
    metric.argtypes = [c_void_p] * 2 + [c_int64, c_void_p, c_void_p, c_double]
    metric.argtypes += [c_int64] * 2 + [c_void_p] * 2
    metric.restype = c_double
    return _Compiled(name, apply, metric)


def _compiled() -> _Compiled | None:
    return _load(os.environ.get("SGMPI_KERNELS", "").lower())


def variant() -> str:
    """Which kernels run: avx2, baseline or numpy."""
    compiled = _compiled()
    return compiled.name if compiled else "numpy"


def point_arrays(count: int, shape: tuple[int, ...]) -> list[Array]:
    """Uninitialized arrays of point values, followed by the zeros that the kernels reach into.

    The gap also keeps arrays of 2^n entries from sharing their cache sets.
    """
    size = math.prod(shape)
    rows = _aligned(count * (stride := size + -size % 8 + 72)).reshape(count, stride)
    rows[:, size:] = 0
    return [row[:size].reshape(shape) for row in rows]


def _aligned(size: int, make: Callable[[int], Array] = np.empty) -> Array:
    buffer = make(size + 8)
    return buffer[-buffer.ctypes.data // 8 % 8 :][:size]


class Metric:
    """Fills a form with w |det J| J⁻¹J⁻ᵀ, slab by slab in ascending order."""

    def __init__(self, space: Space, form: Form, slab_rows: int) -> None:
        self._space, self._form, self._compiled = space, form, _compiled()
        self._outputs = point_arrays(space.dimension + 1, (slab_rows, *space.grid[1:]))
        if self._compiled is None:
            return
        *tables, last = (line.geometry for line in space.lines)
        self._tables = [_packed(table) for table in [*tables, _ONE_POINT][:2]]
        # The net is small, so NumPy takes it along the last axis.
        lanes = np.minimum(np.arange(len(last) + -len(last) % _LANES), len(last) - 1)
        net = np.moveaxis(space.patch.net, 0, 1)
        parts = [contract(matrix, net, -1)[..., lanes] for matrix in last.matrices]
        self._layers = _aligned(2 * parts[0].size).reshape(len(net), -1, 2, _LANES)
        np.stack([part.reshape(len(net), -1, _LANES) for part in parts], 2, out=self._layers)
        *weights, last_weights = (line.rule.weights for line in space.lines)
        self._weights = [*[*weights, np.ones(1)][:2], np.append(last_weights, np.zeros(_LANES))]
        self._scratch = _aligned(self._layers[0].size * 3 // 2)

    def fill(self, rows: slice) -> tuple[list[Array], Array, float]:
        """The points, w |det J| and the least oriented det J, valid until the next call."""
        *x, measure = (array[: rows.stop - rows.start] for array in self._outputs)
        slab = {key: entry[rows] for key, entry in self._form.items()}
        if self._compiled is None:
            frame, weights = self._space.frame(rows), self._space.weights(rows)
            determinant = self._space.orientation * frame.determinant
            scale = weights / np.where(determinant > 0, determinant, np.inf)
            for (a, b), entry in slab.items():
                np.multiply(scale, dot(frame.normals[a], frame.normals[b]), out=entry)
            return list(frame.x), weights * np.maximum(determinant, 0), float(determinant.min())
        entries = _kernel_entries(slab, len(x))[:6]
        lowest = self._compiled.metric(
            *(table.address for table in self._tables),
            self._space.grid[-1],
            self._layers.ctypes.data,
            _pointers(self._weights),
            self._space.orientation,
            rows.start,
            rows.stop,
            _pointers([*entries, *[*x, None][:3], measure]),
            self._scratch.ctypes.data,
        )
        return x, measure, lowest


class Operator:
    """The matrix of a form on `point_arrays`, applied by sum factorization and never stored."""

    def __init__(self, space: Space, form: Form) -> None:
        self._space, self._form, self._compiled = space, form, _compiled()
        if self._compiled is None:
            return
        *tables, last = space.tables
        first, middle = [*tables, _ONE_POINT][:2]
        self._tables = [_packed(first), _packed(middle), _packed(last, in_lanes=True)]
        self._entries = _pointers(_kernel_entries(form, space.dimension))
        cells = middle.size * -(-len(last) // _LANES)
        self._scratch = _aligned(_LANES * ((4 * first.order + 6) * cells + last.size), np.zeros)

    def __call__(self, coefficients: Array) -> Array:
        if self._compiled is None:
            return self._in_numpy(coefficients)
        x, y = np.ascontiguousarray(coefficients), np.empty(self._space.shape)
        addresses = (array.ctypes.data for array in (x, y, self._scratch))
        self._compiled.apply(*(t.address for t in self._tables), self._entries, *addresses)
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


class _Packed:
    """A table as the struct that kernels.c reads, with the arrays that it points to."""

    def __init__(self, table: Table, in_lanes: bool) -> None:
        first, values, width = table.first, np.ascontiguousarray(table.values), table.order
        if in_lanes:
            vector, lane = np.divmod(np.arange(len(table)), _LANES)
            first = table.first[::_LANES]
            width = int((table.first - first[vector]).max()) + table.order
            first = np.minimum(first, table.size - width)
            shape = (2, len(first), width, _LANES)
            values = _aligned(math.prod(shape), np.zeros).reshape(shape)
            places = table.columns - first[vector, None]
            values[:, vector[:, None], places, lane[:, None]] = table.values
        self._arrays = (np.ascontiguousarray(first), values[0], values[1])
        addresses = [array.ctypes.data for array in self._arrays]
        self._struct = (c_int64 * 6)(len(table), table.size, width, *addresses)
        self.address = ctypes.addressof(self._struct)


_packs: "WeakKeyDictionary[Table, dict[bool, _Packed]]" = WeakKeyDictionary()


def _packed(table: Table, in_lanes: bool = False) -> _Packed:
    packs = _packs.setdefault(table, {})
    if in_lanes not in packs:
        packs[in_lanes] = _Packed(table, in_lanes)
    return packs[in_lanes]


def _kernel_entries(form: Form, dimension: int) -> list[Array | None]:
    axes = _KERNEL_AXES[dimension]
    entries = {(axes[a], axes[b]): entry for (a, b), entry in form.items()}
    return [entries.get(key) for key in _ENTRIES]


def _pointers(arrays: Any) -> ctypes.Array:
    return (c_void_p * len(arrays))(*(None if a is None else a.ctypes.data for a in arrays))
