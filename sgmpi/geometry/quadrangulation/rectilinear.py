"""The grid of a drawing's lines, if all of these run along the axes."""

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.drawing.arrangement import Arrangement
from sgmpi.geometry.patches import bezier

# Coordinates that differ by less than this share of the drawing's size are one line.
_SAME_LINE = 1e-11
# The lines of many scattered rectangles make far more cells than a triangulation would.
_CELLS_PER_EDGE = 12


def grid_cells(
    drawing: Arrangement, faces: frozenset[int]
) -> tuple[Array, Indices, Indices] | None:
    """The cells' sides (cells, 4, 2, 3), faces, and edges on the sides. None without a grid."""
    numbers = [n for n, e in enumerate(drawing.edges) if e.left in faces or e.right in faces]
    edges = [drawing.edges[n] for n in numbers]
    ends = drawing.vertices[[edge[:2] for edge in edges]]
    close = _SAME_LINE * max(np.ptp(ends.real), np.ptp(ends.imag))
    (xs, columns), (ys, rows) = _lines(ends.real, close), _lines(ends.imag, close)
    is_level, is_upright = rows[:, 0] == rows[:, 1], columns[:, 0] == columns[:, 1]
    if any(len(edge.curve) > 2 for edge in edges) or (is_level == is_upright).any():
        return None
    if len(xs) * len(ys) > 100 * _CELLS_PER_EDGE * len(edges):
        return None

    # On each line of the grid: the edge, and for an upright one the face that begins there.
    level, upright = np.full((2, len(xs), len(ys)), -1)
    begins = np.full((len(xs), len(ys)), -1)
    for n, edge, (i, k), (j, m) in zip(numbers, edges, columns, rows, strict=True):
        if j == m:
            level[min(i, k) : max(i, k), j] = n
        else:
            upright[i, min(j, m) : max(j, m)] = n
            begins[i, min(j, m) : max(j, m)] = edge.right if j < m else edge.left
    last = np.maximum.accumulate(np.where(upright >= 0, np.arange(len(xs))[:, None], 0))
    inside = np.take_along_axis(begins, last, 0)
    i, j = np.nonzero(np.isin(inside, list(faces)))
    if len(i) > _CELLS_PER_EDGE * len(edges):
        return None
    corners = (xs[[i, i + 1, i + 1, i]] + 1j * ys[[j, j, j + 1, j + 1]]).T
    on_sides = np.column_stack([level[i, j], upright[i + 1, j], level[i, j + 1], upright[i, j]])
    return bezier.line(corners, np.roll(corners, -1, 1)), inside[i, j], on_sides


def _lines(coordinates: Array, close: float) -> tuple[Array, Indices]:
    values = np.unique(coordinates)
    lines = values[np.diff(values, prepend=-np.inf) > close]
    return lines, lines.searchsorted(coordinates, "right") - 1
