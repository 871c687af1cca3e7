"""Array operations that are recorded once, and then run many times without returning to Python.

An iteration on thousands of small patches would spend all its time in Python's loops. So set-up
code allocates every array, and tells a `Program` what to do with them. Running it is then one
compiled loop over a table of kernel calls, whatever the shapes of the batches.
"""

import ctypes
import itertools
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.iga.kernels import binding, indexing

# From this length of the sums on, BLAS multiplies matrices faster than our kernel does.
_BLAS_LENGTH = 72


class Program:
    """Its arrays have one `dtype`. Without compiled kernels, each operation is NumPy's."""

    def __init__(self, dtype: type = np.float64) -> None:
        self.dtype, self.library = dtype, binding.library()
        self._steps: list[Indices | Callable[[], object]] = []
        self._alive: list[object] = []

    def __call__(self) -> None:
        for step in self._linked:
            step()

    def zeros(self, *shape: int) -> np.ndarray:
        return np.zeros(shape, self.dtype)

    def constant(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array, self.dtype)

    def call(self, function: Callable[..., object], *arguments: Any) -> None:
        """A step in Python, such as a message or a sparse solve."""
        self._steps.append(partial(function, *arguments))

    def kernel(self, name: str, *arguments: Any, calls: int = 1, alive: object = None) -> None:
        """Calls of a compiled kernel, with the members of its struct in order.

        Each is an integer, or has one for each call. `alive` holds what their addresses lead to.
        """
        assert self.library
        self._steps.append(_table(self.library.kernel(name, self.dtype), arguments, calls))
        self._alive.append(alive)

    def gather(self, vector: np.ndarray, indices: Indices) -> np.ndarray:
        """The array vector[indices], with 0 where an index is negative."""
        values = self.zeros(*indices.shape)
        self._indexed(indexing.gather, vector, indices, values)
        return values

    def scatter(self, values: np.ndarray, indices: Indices, vector: np.ndarray) -> None:
        """vector[indices] += values, where the index is not negative."""
        self._indexed(indexing.scatter, vector, indices, values)

    def scale(self, x: np.ndarray, factors: np.ndarray) -> None:
        """x *= factors, for contiguous arrays of one shape."""
        if not self.library:
            return self.call(np.multiply, x, factors, x)
        pointers = map(binding.address, (x, factors, x))
        return self.kernel("multiply", x.size, *pointers, alive=(x, factors))

    def matmul(self, a: np.ndarray, b: np.ndarray, out: np.ndarray, add: bool = False) -> None:
        """out = a @ b, or with `add`, out += a @ b. All have four axes, and contiguous rows."""
        if not self.library or a.shape[3] > _BLAS_LENGTH:
            return self.call(_add_product if add else np.matmul, a, b, out)
        *counts, rows, width = out.shape
        strides = [
            stride // each.itemsize if length > 1 else 0
            for each in (a, b, out)
            for length, stride in zip(each.shape[:3], each.strides, strict=False)
        ]
        pointers = map(binding.address, (a, b, out))
        sizes = rows, a.shape[3], width, *counts
        return self.kernel("product", add, *sizes, *pointers, *strides, alive=(a, b, out))

    def contract(
        self,
        matrices: np.ndarray,
        x: np.ndarray,
        axis: int,
        out: np.ndarray | None = None,
        add: bool = False,
    ) -> np.ndarray:
        """Apply matrices (batch or 1, i, j) along an axis of the contiguous array x (batch, …)."""
        rows, columns = matrices.shape[1:]
        if out is None:
            out = self.zeros(*x.shape[:axis], rows, *x.shape[axis + 1 :])
        before, after = math.prod(x.shape[1:axis]), math.prod(x.shape[axis + 1 :])
        if after == 1:  # so that the kernel's vectors run along the rows of the result
            right = self.constant(matrices.swapaxes(1, 2))[:, None]
            left = x.reshape(len(x), 1, before, columns)
            self.matmul(left, right, out.reshape(len(x), 1, before, rows), add)
        else:
            left, right = (
                self.constant(matrices)[:, None],
                x.reshape(len(x), before, columns, after),
            )
            self.matmul(left, right, out.reshape(len(x), before, rows, after), add)
        return out

    def _indexed(self, step: Any, vector: np.ndarray, indices: Indices, values: np.ndarray) -> None:
        arrays = np.ascontiguousarray(indices, np.int64), vector, values
        if self.library:
            self.kernel(step.__name__, indices.size, *map(binding.address, arrays), alive=arrays)
        else:
            self.call(step, vector, arrays[0], values)

    @cached_property
    def _linked(self) -> list[Callable[[], object]]:
        """The steps, with each run of kernel calls joined into one table."""
        linked: list[Any] = []
        for compiled, run in itertools.groupby(self._steps, lambda s: isinstance(s, np.ndarray)):
            steps: list[Any] = list(run)
            linked += [self._joined(steps)] if compiled else steps
        return linked

    def _joined(self, tables: list[Indices]) -> Callable[[], object]:
        assert self.library
        joined = np.zeros((sum(map(len, tables)), max(t.shape[1] for t in tables)), np.int64)
        start = 0
        for table in tables:
            joined[start : start + len(table), : table.shape[1]] = table
            start += len(table)
        self._alive.append(joined)
        run = self.library.kernel("run", self.dtype)
        return partial(run, *joined.shape, binding.address(joined))


def run_once(name: str, *arguments: Any, calls: int = 1) -> None:
    """Like `Program.kernel` in double precision, but on the spot."""
    library = binding.library()
    assert library
    if calls == 1:
        library.kernel(name)((ctypes.c_int64 * len(arguments))(*arguments))
    else:
        table = _table(library.kernel(name), arguments, calls)
        library.kernel("run")(*table.shape, binding.address(table))


def _table(kernel: Any, arguments: tuple, calls: int) -> Indices:
    """A row for each call: the kernel's address, and its arguments."""
    columns = (ctypes.c_void_p.from_buffer(kernel).value, *arguments)
    if calls == 1:
        return np.array([columns], np.int64)
    table = np.empty((calls, len(columns)), np.int64)
    for n, column in enumerate(columns):
        table[:, n] = column
    return table


def _add_product(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    out += a @ b
