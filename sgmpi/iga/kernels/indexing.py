"""Gathering and scattering by an index, four times as fast as NumPy does."""

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.iga.kernels import binding
from sgmpi.iga.kernels.binding import address


class Places:
    """Indices into a vector that lies in two arrays: `size` entries, and then the rest."""

    def __init__(self, indices: Indices, size: int, rest: int) -> None:
        self.indices, self.size, self._rest = np.ascontiguousarray(indices, np.int64), size, rest
        self._library = binding.library() if size and len(indices) else None
        self._arguments = len(indices), self.indices.ctypes.data, size

    def rest(self, dtype: np.dtype) -> np.ndarray:
        return np.zeros(self._rest, dtype)

    def take(self, own: np.ndarray, rest: np.ndarray) -> np.ndarray:
        if not self._library:
            return np.concatenate([own, rest])[self.indices]
        own, values = np.ascontiguousarray(own), np.empty(len(self.indices), own.dtype)
        gather = self._library.kernel("gather", own.dtype.type)
        gather(*self._arguments, address(own), address(rest), address(values))
        return values

    def add(self, values: np.ndarray, own: np.ndarray, rest: np.ndarray) -> None:
        """Add the transpose of `take` to `own` and `rest`."""
        if not self._library:
            sums = np.bincount(self.indices, values.ravel(), self.size + len(rest))
            own += sums[: self.size]
            rest += sums[self.size :]
            return
        values, scatter = (
            np.ascontiguousarray(values),
            self._library.kernel("scatter", own.dtype.type),
        )
        scatter(*self._arguments, address(own), address(rest), address(values))
