"""Closing the small gaps of a drawing, and finding the ends that stay loose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from sgmpi.geometry.drawing import noding
from sgmpi.geometry.drawing.noding import Span
from sgmpi.geometry.drawing.strokes import Stroke, extent
from sgmpi.geometry.patches import bezier

GAP = 1e-4
"""The share of the drawing's size up to which gaps are closed."""
# Below this share, a gap is the rounding of the file's numbers, and not worth a word.
_ROUNDING = 1e-7
# A row of very short curves merges into one point. No end may move by more tolerances than this.
_FURTHEST_MOVE = 3


class Network(NamedTuple):
    vertices: np.ndarray
    spans: list[Span]
    tolerance: float
    """The distance within which curves were taken to meet."""

    @property
    def loose_ends(self) -> dict[int, Span]:
        """The vertices that only one span reaches, each with that span."""
        valence = np.bincount([v for span in self.spans for v in span[:2]])
        return {
            v: span
            for span in self.spans
            for v in span[:2]
            if valence[v] == 1 and not self._is_tip(span)
        }

    def _is_tip(self, span: Span) -> bool:
        """Whether it is the end of a sharp corner, where two strokes merge that part further on."""
        own = {n for n, _ in span.strokes}
        if len(own) < 2:
            return False
        beyond = [own.intersection(n for n, _ in s.strokes) for s in self.spans if s is not span]
        return own not in beyond and set().union(*beyond) == own


def connected(strokes: Sequence[Stroke], gap: float) -> Network:
    """Curves meet wherever they come within `gap` of the drawing's size."""
    size = extent(strokes)
    ends = _points(np.concatenate([_ends(curve) for stroke in strokes for curve in stroke.curves]))
    while True:
        tolerance = max(gap, _ROUNDING) * size
        vertices, spans = noding.cut(strokes, tolerance)
        tree = shapely.STRtree(_points(vertices))
        moved = tree.query_nearest(ends, return_distance=True)[1].max()
        if moved <= _FURTHEST_MOVE * tolerance or gap <= _ROUNDING:
            return Network(vertices, spans, tolerance)
        gap /= 4


def widths(strokes: Sequence[Stroke], tolerance: float) -> dict[complex, float]:
    """The strokes' ends that miss the nearest curve by at most `tolerance`, and by how much."""
    curves = [curve for stroke in strokes for curve in stroke.curves]
    counts = np.array([len(stroke.curves) for stroke in strokes])
    own = np.column_stack([counts.cumsum() - counts, counts.cumsum() - 1]).ravel()
    ends = np.array([_ends(curves[k])[n % 2] for n, k in enumerate(own)])
    points, rounding = _points(ends), _ROUNDING * extent(strokes)
    company = np.bincount(shapely.STRtree(points).query(points, "dwithin", rounding)[0])
    alone = np.flatnonzero(company == 1)
    tree = shapely.STRtree(noding.hulls([bezier.control_points(curve) for curve in curves]))
    rows, near = tree.query(points[alone], "dwithin", tolerance)
    found: dict[complex, float] = {}
    for n, k in zip(alone[rows], near, strict=True):
        if k != own[n] and np.ptp(_ends(curves[k])):
            miss = abs(bezier.at(curves[k], bezier.nearest(curves[k], ends[n])) - ends[n])
            found[ends[n]] = min(float(miss), found.get(ends[n], np.inf))
    return {end: miss for end, miss in found.items() if rounding < miss <= tolerance}


def _ends(curve: bezier.Curve) -> np.ndarray:
    return bezier.control_points(curve[[0, -1]])


def _points(z: np.ndarray) -> np.ndarray:
    return shapely.points(z.real, z.imag)
