"""How a domain is looked at: stretched if slender, and in 3D through a camera, with a light."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgmpi.base.arrays import Array, Indices
from sgmpi.plots.raster import rasterize

TOWARDS = np.array([-0.52, -0.72, 0.46])
"""The usual direction from a solid to its viewer."""
_MARGIN = 4
_LAMP = np.array([-0.3, 0.4, 0.866])
# Triangles at a sharper angle meet in an edge. A larger one smooths coarser samples of a curved
# surface, and hides more real edges.
_CREASE = np.cos(np.radians(28))
_MOST_AT_A_VERTEX = 12


class Picture(NamedTuple):
    """What is seen in each pixel. The first row is the lowest."""

    seen: Indices
    """The triangle, or −1."""
    data: Array
    """What the corners carry beside their coordinates, as a last axis; NaN in the background."""
    light: Array
    jumps: np.ndarray
    """Whether the pixel is on a silhouette or a sharp edge."""
    extent: Array
    """Left, right, bottom and top, in the camera's coordinates."""
    depth: Array
    """The third of these coordinates, which rises towards the viewer; −∞ in the background."""

    @property
    def aspect(self) -> float:
        """Height over width."""
        return self.seen.shape[0] / self.seen.shape[1]

    @property
    def step(self) -> float:
        """The width of a pixel, in the camera's coordinates."""
        return (self.extent[1] - self.extent[0]) / self.seen.shape[1]


def stretch(points: Array, slenderest: float) -> tuple[Array, str]:
    """The factor for each coordinate, and a note if one is not 1."""
    extent = np.ptp(points, axis=0)
    slender = extent < extent.max() / (2 * slenderest)
    factors = np.where(slender, extent.max() / slenderest / extent, 1)
    notes = [
        f"{x} stretched {float(f'{f:.3g}'):g} times"
        for x, f in zip("xyz", factors, strict=False)
        if f > 1
    ]
    return factors, ", ".join(notes)


def triangles(grid: Array) -> Array:
    """Two for each cell of a grid whose last axis holds the data of a point."""
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, grid.shape[-1])


def camera(towards: Array, up: ArrayLike = (0, 0, 1)) -> Array:
    """The rows point to the right, upwards, and to the viewer."""
    right = np.cross(np.asarray(up), towards)
    rows = np.array([right, np.cross(towards, right), towards])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def render(corners: Array, matrix: Array, size: int) -> Picture:
    """Triangles of shape (count, 3, d + data), mapped by a 3 × d matrix onto `size` pixels."""
    d = matrix.shape[1]
    places = corners[..., :d] @ matrix.T
    low, high = places.min((0, 1)), places.max((0, 1))
    step = (high - low)[:2].max() / size
    pixels = (places - low) / step + _MARGIN - 0.5
    columns, rows = (np.ceil((high - low)[:2] / step).astype(int) + 2 * _MARGIN).tolist()
    seen, height = rasterize(pixels, (rows, columns))
    row, column = np.nonzero(seen >= 0)
    shown, own = np.unique(seen[row, column], return_inverse=True)
    x, y = pixels[shown[own], :, 0] - column[:, None], pixels[shown[own], :, 1] - row[:, None]
    # A corner weighs as much as the triangle between the pixel and the other two corners.
    weights = np.abs(np.cross(x, y)) + 1e-300
    weights /= weights.sum(1, keepdims=True)

    def interpolated(values: Array) -> Array:
        image = np.full((rows, columns, values.shape[-1]), np.nan)
        image[row, column] = np.einsum("pc,pcv->pv", weights, values[own])
        return image

    depth = low[2] + step * (height - _MARGIN + 0.5)
    height[seen < 0] = 0
    jumps = np.hypot(*(np.diff(height, 2, k, 0, 0) for k in (0, 1))) > 12
    normals = np.broadcast_to([0.0, 0, 1], (rows, columns, 3))
    if d == 3:
        normals = _unit(interpolated(_corner_normals(pixels[shown])))
        for k in (0, 1):
            jumps |= (normals * np.roll(normals, 1, k)).sum(-1) < _CREASE
    light = 0.68 + 0.32 * np.abs(np.nan_to_num(normals) @ _LAMP)
    extent = low[:2, None] + step * (np.array([[0, columns], [0, rows]]) - _MARGIN)
    return Picture(seen, interpolated(corners[shown, :, d:]), light, jumps, extent.ravel(), depth)


def _corner_normals(corners: Array) -> Array:
    """(count, 3, 3): the mean normal of the triangles at each corner, weighted by their angles.

    Triangles beyond a sharp edge do not count. The corners are in pixels.
    """
    onwards, back = (_unit(np.roll(corners, shift, 1) - corners) for shift in (-1, 1))
    angles = np.arccos((onwards * back).sum(-1).clip(-1, 1)).reshape(-1, 1)
    flat = _unit(np.cross(onwards[:, 0], back[:, 0]))
    flat = np.repeat(np.where(flat[:, 2:] < 0, -flat, flat), 3, 0)
    # Sorted by their place, the corners at one vertex are neighbours.
    vertex = np.rint(16 * corners.reshape(-1, 3)).astype(np.int64) @ [1, 2**16, 2**32]
    order = np.argsort(vertex)
    vertex, flat, shares = vertex[order], flat[order], (angles * flat)[order]
    total = shares.copy()
    for gap in range(1, _MOST_AT_A_VERTEX):
        pairs = np.flatnonzero(vertex[gap:] == vertex[:-gap])
        pairs = pairs[(flat[pairs] * flat[pairs + gap]).sum(1) > _CREASE]
        total[pairs] += shares[pairs + gap]
        total[pairs + gap] += shares[pairs]
    return _unit(total)[np.argsort(order)].reshape(-1, 3, 3)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def edges(regions: Indices) -> np.ndarray:
    return (regions != np.roll(regions, 1, 0)) | (regions != np.roll(regions, 1, 1))


def draw_directions(axes: Any, matrix: Array) -> None:
    """A small tripod of the coordinate directions, at the lower left corner."""
    look = {"xycoords": "axes fraction", "textcoords": "offset points", "color": "0.3", "size": 8}
    line = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip("xyz", matrix[:2].T, strict=True):
        tip = direction * (20 + 6 / max(np.hypot(*direction), 0.01))
        axes.annotate(f"${name}$", (0, 0), tip, ha="center", va="center", arrowprops=line, **look)
