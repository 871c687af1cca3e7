"""The binding to kernels.c: loading it, and laying out arrays as it reads them."""

import ctypes
import importlib.util
import os
from ctypes import c_double, c_int64, c_void_p
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sgmpi.base.arrays import Indices, aligned
from sgmpi.base.splines import Tabulation

_VARIANTS = ["baseline", "avx2", "avx512"]
FORM_ENTRIES = 13
# The kernels that are called from Python: their result, and their pointer or integer arguments.
# All others take one struct, and are called from a `Program`.
_SIGNATURES = {
    "run": (None, "iip"),
    "factorize": (ctypes.c_int, "ipiii"),
    "newton": (c_double, "iipppppp"),
    "factorize_tree": (ctypes.c_int, "p"),
    "substitute_tree": (None, "ippp"),
}
_WIDEST = {"apply", "elastic", "metric", "sums", "totals"}  # the others gain nothing from AVX-512


class Library:
    def __init__(self, shared: ctypes.CDLL, variant: int) -> None:
        self._shared, self._variant, self._kernels = shared, variant, dict[tuple, Any]()
        self.variant = _VARIANTS[variant]

    def kernel(self, name: str, dtype: type = np.float64) -> Any:
        if (name, dtype) not in self._kernels:
            function = self._shared[f"{name}_{np.finfo(dtype).bits}_{self._variant_of(name)}"]
            function.restype, letters = _SIGNATURES.get(name, (None, "p"))
            function.argtypes = [c_void_p if letter == "p" else c_int64 for letter in letters]
            self._kernels[name, dtype] = function
        return self._kernels[name, dtype]

    def has(self, name: str) -> bool:
        """A checkout may still hold a build from before a kernel was added."""
        return hasattr(self._shared, f"{name}_64_0")

    def lanes(self, name: str, dtype: type = np.float64) -> int:
        """The entries in one of a kernel's vectors."""
        return (64 if self._variant_of(name) == 2 else 32) // np.dtype(dtype).itemsize

    def _variant_of(self, name: str) -> int:
        return self._variant if name in _WIDEST else min(self._variant, 1)


def variant() -> str:
    """Which kernels run: avx512, avx2, baseline or numpy."""
    loaded = library()
    return loaded.variant if loaded else "numpy"


def library() -> Library | None:
    """The kernels for this processor, or None if they were not built or are switched off."""
    return _load(os.environ.get("SGMPI_KERNELS", "").lower())


@cache
def _load(wanted: str) -> Library | None:
    spec = importlib.util.find_spec("sgmpi.iga.kernels._kernels")
    if wanted == "numpy" or spec is None or ctypes.sizeof(c_void_p) != 8:
        return None
    shared = ctypes.CDLL(spec.origin)
    if not hasattr(shared, "run_64_0"):  # left in a checkout by an older build
        return None
    best = shared.best_variant()
    return Library(shared, min(best, _VARIANTS.index(wanted)) if wanted in _VARIANTS else best)


def address(array: np.ndarray) -> int:
    """Of an array's first entry; mostly in a third of the time of `ctypes.data`."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it has gaps, is read-only, or is empty
        return array.ctypes.data


def addresses(array: np.ndarray | None) -> Indices | int:
    """Those of the entries along the first axis, which is a batch's. None is the null pointer."""
    if array is None:
        return 0
    first, stride = address(array), array.strides[0]
    if len(array) == 1 or not stride:
        return first
    return np.arange(first, first + stride * len(array), stride)


def packed(table: Tabulation, dtype: type = np.float64, lanes: int = 0) -> int:
    """The address of a table as the struct `Lanes` or, with no lanes, `Table`, while it lives."""
    known = _packs.setdefault(table, {})
    if (lanes, dtype) not in known:
        known[lanes, dtype] = _Packed(table, lanes, dtype)
    return known[lanes, dtype].address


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
