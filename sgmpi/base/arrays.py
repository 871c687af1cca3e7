"""Tensor-product linear algebra: a matrix applied along one axis of an array."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Matrix: TypeAlias = Any  # a 2D ndarray, a SciPy sparse matrix or `SparseColumns`
Key = TypeVar("Key", bound=Hashable)


class SparseColumns:
    """A matrix whose column j has `entries[j]` in `rows[j]`, to be applied to a few vectors.

    For that it is as good as SciPy's, and spares most runs the import of `scipy.sparse`.
    """

    ndim = 2

    def __init__(self, rows: Indices, entries: Array, height: int) -> None:
        self._rows, self._entries, self.shape = rows.ravel(), entries, (height, len(rows))

    def __matmul__(self, x: Array) -> Array:
        if x.ndim > 1:
            return np.column_stack([self @ column for column in x.T])
        terms = self._entries * x[:, None]
        return np.asarray(np.bincount(self._rows, terms.ravel(), self.shape[0]), float)


def contract(matrix: Matrix, array: Array, axis: int, batch_axis: int = 0) -> Array:
    """out[..., i, ...] = Σ_j matrix[i, j] array[..., j, ...], with i and j on `axis`.

    A stack of matrices (batch, i, j) has one for each index along the earlier `batch_axis`.
    """
    axis %= array.ndim
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    if matrix.ndim == 3:
        outside = math.prod(array.shape[:batch_axis])
        blocks = array.reshape(outside, len(matrix), -1, array.shape[axis], math.prod(after))
        if math.prod(after) == 1:
            out = blocks[..., 0] @ matrix.swapaxes(1, 2)
        else:
            out = matrix[:, None] @ blocks
        return out.reshape(*before, matrix.shape[1], *after)
    blocks = array.reshape(math.prod(before), array.shape[axis], math.prod(after))
    count, length, width = blocks.shape
    if count == 1:
        out = matrix @ blocks[0]
    elif not isinstance(matrix, np.ndarray):
        columns = blocks.transpose(1, 0, 2).reshape(length, count * width)
        out = (matrix @ columns).reshape(-1, count, width).transpose(1, 0, 2)
    elif width == 1:
        out = blocks[:, :, 0] @ matrix.T
    else:
        out = matrix @ blocks
    return out.reshape(*before, matrix.shape[0], *after)


def contract_all(matrices: Sequence[Matrix], array: Array) -> Array:
    """Apply the Kronecker product of `matrices` to the last axes, shrinking before growing.

    If some are stacks, the batch's axis comes just before those axes.
    """
    count = len(matrices)
    growth = [matrix.shape[-2] / matrix.shape[-1] for matrix in matrices]
    for k in sorted(range(count), key=lambda k: (growth[k], -k)):
        array = contract(matrices[k], array, k - count, -count - 1)
    return array


def transposed(matrix: Matrix) -> Matrix:
    """Of a matrix, or of each in a stack."""
    return matrix.T if matrix.ndim == 2 else matrix.swapaxes(1, 2)


def along(vectors: np.ndarray, axis: int, dimension: int) -> np.ndarray:
    """Vectors (..., n), shaped to broadcast along one of `dimension` last axes."""
    return vectors.reshape(*vectors.shape[:-1], *[1] * axis, -1, *[1] * (dimension - 1 - axis))


def grouped(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions at which each key stands."""
    groups: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return groups


def equal_rows(*columns: np.ndarray) -> dict[Any, Indices]:
    """`grouped`, for the rows of integer arrays (count,) or (count, n) that stand side by side."""
    rows = map(tuple, np.column_stack(columns).tolist())
    return {row: np.array(positions) for row, positions in grouped(rows).items()}


def outer(vectors: Sequence[Array]) -> Array:
    """The tensor product of vectors."""
    return reduce(np.multiply.outer, vectors)


def slabs(shape: Sequence[int], points: int) -> Iterator[slice]:
    """Cut the first axis of a grid into slabs of about `points` points, one row at the least."""
    step = max(1, points // math.prod(shape[1:]))
    return (slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step))


def aligned(
    shape: Sequence[int], make: Callable[..., Any] = np.empty, dtype: type = np.float64
) -> Any:
    """An array that starts on a cache line."""
    size = math.prod(shape)
    buffer = make(size + 16, dtype)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


def point_arrays(count: int, shape: tuple[int, ...], dtype: type = np.float64) -> list[Array]:
    """Uninitialized arrays of point values, followed by the zeros that the kernels reach into.

    The gap also keeps arrays of 2^n entries from sharing their cache sets.
    """
    size = math.prod(shape)
    rows = aligned((count, size + -size % 16 + 80), dtype=dtype)
    rows[:, size:] = 0
    return [row[:size].reshape(shape) for row in rows]
