"""The binding to kernels.c: loading it, and laying out arrays as it reads them."""

import ctypes
import importlib.util
import os
from collections.abc import Sequence
from ctypes import c_double, c_int64, c_void_p
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sgmpi.base.arrays import Array, aligned
from sgmpi.base.splines import Tabulation

_VARIANTS = ["baseline", "avx2", "avx512"]
FORM_ENTRIES = 13
_ONE_POINT = Tabulation(np.zeros(1, np.int64), np.array([[[1.0]], [[0.0]]]), 1)
_SIGNATURES = {
    "apply": "ppppippppi",
    "elastic": "ppppippppi",
    "factorize": "ipiii",
    "substitute": "ipiiip",
    "change": "pipp",
    "gather": "ipippp",
    "scatter": "ipippp",
    "newton": "iipppppp",
    "metric": "ppippdiipp",
    "moments": "ppipiip",
    "totals": "pippp",
}
_NARROW = {"factorize", "substitute", "change", "gather", "scatter", "newton"}  # AVX2 at most
_RESULTS = {"metric": c_double, "newton": c_double, "factorize": ctypes.c_int}
_TYPES: dict[str, Any] = {"p": c_void_p, "i": c_int64, "d": c_double}


class Library:
    def __init__(self, shared: ctypes.CDLL, variant: int) -> None:
        self._shared, self._variant, self._kernels = shared, variant, dict[tuple, Any]()
        self.variant = _VARIANTS[variant]
        self.metric, self.moments = self.kernel("metric"), self.kernel("moments")

    def kernel(self, name: str, dtype: type = np.float64) -> Any:
        if (name, dtype) not in self._kernels:
            function = self._shared[f"{name}_{np.finfo(dtype).bits}_{self._variant_of(name)}"]
            function.argtypes = [_TYPES[letter] for letter in _SIGNATURES[name]]
            function.restype = _RESULTS.get(name)
            self._kernels[name, dtype] = function
        return self._kernels[name, dtype]

    def lanes(self, name: str, dtype: type = np.float64) -> int:
        """The entries in one of a kernel's vectors."""
        return (64 if self._variant_of(name) == 2 else 32) // np.dtype(dtype).itemsize

    def _variant_of(self, name: str) -> int:
        return min(self._variant, 1) if name in _NARROW else self._variant


def library() -> Library | None:
    """The kernels for this processor, or None if they were not built or are switched off."""
    return _load(os.environ.get("SGMPI_KERNELS", "").lower())


@cache
def _load(wanted: str) -> Library | None:
    spec = importlib.util.find_spec("sgmpi.iga.kernels._kernels")
    if wanted == "numpy" or spec is None or ctypes.sizeof(c_void_p) != 8:
        return None
    shared = ctypes.CDLL(spec.origin)
    if not hasattr(shared, "best_variant"):  # left in a checkout by an older build
        return None
    best = shared.best_variant()
    return Library(shared, min(best, _VARIANTS.index(wanted)) if wanted in _VARIANTS else best)


def address(array: np.ndarray) -> int:
    """Of an array in C order; if it is writable, in a third of the time of `ctypes.data`."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except TypeError:
        return array.ctypes.data


def pointers(arrays: Sequence[Array | None]) -> ctypes.Array:
    return (c_void_p * len(arrays))(*[None if a is None else a.ctypes.data for a in arrays])


def leading_axes(tables: Sequence[Tabulation], dtype: type = np.float64) -> tuple[int, int]:
    """The addresses of axes 0 and 1, valid while the tables live. In 2D, axis 1 is one point."""
    first, middle = [*tables[:-1], _ONE_POINT][:2]
    return _packed(first, 0, dtype).address, _packed(middle, 0, dtype).address


def last_axis(tables: Sequence[Tabulation], lanes: int, dtype: type) -> int:
    return _packed(tables[-1], lanes, dtype).address


class _Packed:
    """A table as the struct `Lanes`, or with none as `Table`, and the arrays that it points to."""

    def __init__(self, table: Tabulation, lanes: int, dtype: type) -> None:
        first, width = table.first, table.order
        values: np.ndarray = np.ascontiguousarray(table.values, dtype)
        if lanes:
            vector, lane = np.divmod(np.arange(len(table)), lanes)
            first = table.first[::lanes]
            width = int((table.first - first[vector]).max()) + table.order
            first = np.minimum(first, table.size - width)
            values = aligned((2, len(first), width, lanes), np.zeros, dtype)
            places = table.columns - first[vector, None]
            values[:, vector[:, None], places, lane[:, None]] = table.values
        self._arrays = (np.ascontiguousarray(first), values[0], values[1])
        self._struct = (c_int64 * 6)(len(table), table.size, width, *map(address, self._arrays))
        self.address = ctypes.addressof(self._struct)


_packs: "WeakKeyDictionary[Tabulation, dict[tuple, _Packed]]" = WeakKeyDictionary()


def _packed(table: Tabulation, lanes: int, dtype: type) -> _Packed:
    known = _packs.setdefault(table, {})
    if (lanes, dtype) not in known:
        known[lanes, dtype] = _Packed(table, lanes, dtype)
    return known[lanes, dtype]
