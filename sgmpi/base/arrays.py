"""Tensor-product linear algebra: a matrix applied along one axis of an array."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Matrix: TypeAlias = Any  # a 2D ndarray or a SciPy sparse matrix


def contract(matrix: Matrix, array: Array, axis: int) -> Array:
    """out[..., i, ...] = Σ_j matrix[i, j] array[..., j, ...], with i and j on `axis`."""
    axis %= array.ndim
    before, after = array.shape[:axis], array.shape[axis + 1 :]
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
    """Apply the Kronecker product of `matrices` to the last axes, shrinking before growing."""
    count = len(matrices)
    for k in sorted(range(count), key=lambda k: (matrices[k].shape[0] / matrices[k].shape[1], -k)):
        array = contract(matrices[k], array, k - count)
    return array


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
