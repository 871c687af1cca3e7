"""A change of basis in each layer of an array. BLAS is slow on matrices as small as most are."""

import ctypes
from collections.abc import Sequence

import numpy as np

from sgmpi.iga.kernels import binding
from sgmpi.iga.kernels.binding import address

_SMALL = 72  # as in algebra.h


class ChangeOfBasis:
    """x ↦ after·((A ⊗ B)(before·x)), with one or two square matrices for the last axes of x."""

    def __init__(
        self,
        matrices: Sequence[np.ndarray],
        dtype: type,
        before: np.ndarray | None = None,
        after: np.ndarray | None = None,
    ) -> None:
        *first, last = matrices
        self._left: np.ndarray | None = np.ascontiguousarray(first[0], dtype) if first else None
        self._right: np.ndarray = np.ascontiguousarray(last.T, dtype)
        self._scales = before, after
        self._shape, self._kernel = (len(first[0]) if first else 1, len(last)), None
        library = binding.library()
        if library and max(self._shape) <= _SMALL and len(last) >= library.lanes("change", dtype):
            arrays = (self._left, self._right, before, after)
            self._struct = (ctypes.c_int64 * 6)(
                *self._shape, *(0 if each is None else each.ctypes.data for each in arrays)
            )
            self._kernel = library.kernel("change", dtype)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """From any array of whole layers, to a new one with a row for each."""
        (rows, width), (before, after) = self._shape, self._scales
        x = np.ascontiguousarray(x).reshape(-1, rows * width)
        if self._kernel and x.size:
            y = np.empty_like(x)
            self._kernel(self._struct, len(x), address(x), address(y))
            return y
        x = x if before is None else x * before.reshape(x.shape)
        y = x.reshape(-1, width) @ self._right
        y = (y if self._left is None else self._left @ y.reshape(-1, rows, width)).reshape(x.shape)
        return y if after is None else y * after.reshape(y.shape)
