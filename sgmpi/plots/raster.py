"""Which triangle is seen in each pixel. Matplotlib's 3D axes only sort whole polygons."""

import numpy as np

from sgmpi.base.arrays import Array, Indices

_TRIANGLES_AT_ONCE = 2**12


def rasterize(triangles: Array, shape: tuple[int, int]) -> tuple[Indices, Array]:
    """The nearest triangle in each pixel, or −1, and its height towards the viewer.

    `triangles` has shape (count, 3 corners, 3): column, row and height, in pixels.
    """
    seen, top = np.full(shape[0] * shape[1], -1), np.full(shape[0] * shape[1], -np.inf)
    for start in range(0, len(triangles), _TRIANGLES_AT_ONCE):
        owner, row, column, height = _fragments(triangles[start : start + _TRIANGLES_AT_ONCE])
        inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
        pixel, height = (row * shape[1] + column)[inside], height[inside]
        np.maximum.at(top, pixel, height)
        won = height == top[pixel]
        seen[pixel[won]] = start + owner[inside][won]
    return seen.reshape(shape), top.reshape(shape)


def _fragments(triangles: Array) -> tuple[Indices, Indices, Indices, Array]:
    """The pixels that each triangle covers, row by row: triangle, row, column and height."""
    order = np.argsort(triangles[:, :, 1], axis=1)
    a, b, c = np.take_along_axis(triangles, order[:, :, None], axis=1).transpose(1, 2, 0)
    owner, row = _integers_between(a[1], c[1])
    a, b, c = a[:, owner], b[:, owner], c[:, owner]
    lower = row < b[1]
    long, short = _at(a, c, row, 1), _at(np.where(lower, a, b), np.where(lower, b, c), row, 1)
    line, column = _integers_between(np.minimum(long[0], short[0]), np.maximum(long[0], short[0]))
    return owner[line], row[line], column, _at(long[:, line], short[:, line], column, 0)[2]


def _integers_between(low: Array, high: Array) -> tuple[Indices, Indices]:
    """The integers of all intervals [low, high): which interval, and the integer."""
    first = np.ceil(low).astype(np.int64)
    counts = np.ceil(high).astype(np.int64) - first
    which = np.repeat(np.arange(len(first)), counts)
    return which, np.arange(len(which)) + (first + counts - np.cumsum(counts))[which]


def _at(start: Array, end: Array, value: Indices, axis: int) -> Array:
    """The points on lines where one coordinate has a value."""
    return start + (end - start) * ((value - start[axis]) / (end[axis] - start[axis]))
