"""The points of a triangulation, and the chords between them that stand in for the curves."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from sgmpi.geometry.drawing.arrangement import Arrangement
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve

# The most that the curve over one chord may turn. Most chords are halved once more in the end.
_MOST_TURNING = math.radians(91)
# A point that is within this share of a curve's height from its chord, on either side, is on it.
_ON_CHORD = 0.05
# A split must leave chords of this share of the distance to the point that asks for it.
_SHORTEST = 0.5
_MIDDLE = 0.5


class Chord(NamedTuple):
    start: int
    end: int
    curve: Curve | None
    """None if it is straight."""
    edge: int
    """The arrangement's edge that it is a part of."""
    tangents: tuple[complex, complex]
    """Into the curve, at both ends."""


class Chords:
    """Those of the edges that border on a face to be covered."""

    def __init__(self, arrangement: Arrangement, faces: frozenset[int]) -> None:
        self.edges, self.faces = arrangement.edges, faces
        self.inner: list[complex] = []
        """Those inside the faces."""
        self.chords: list[Chord] = []
        numbers: dict[int, int] = {}
        for n, edge in enumerate(self.edges):
            if edge.left in faces or edge.right in faces:
                a, b = (numbers.setdefault(v, len(numbers)) for v in (edge.start, edge.end))
                curve = bezier.standard(edge.curve) if len(edge.curve) > 2 else None
                self.chords.append(Chord(a, b, curve, n, bezier.end_tangents(edge.curve)))
        self.points: list[complex] = arrangement.vertices[list(numbers)].tolist()
        """Those on the curves."""
        while bent := [n for n in self.curved if self.turning(n) > _MOST_TURNING]:
            self.split(dict.fromkeys(bent))

    @property
    def curved(self) -> list[int]:
        return [n for n, chord in enumerate(self.chords) if chord.curve is not None]

    def turning(self, n: int) -> float:
        curve = self.chords[n].curve
        return 0.0 if curve is None else bezier.turning(curve)

    def split(self, feet: Mapping[int, complex | None]) -> None:
        """Each of these chords: where its curve is nearest to a point, or else in the middle."""
        for n, point in feet.items():
            start, end, curve, edge, _ = self.chords[n]
            a, b, new = self.points[start], self.points[end], len(self.points)
            if curve is None:
                t = _MIDDLE if point is None else ((point - a) / (b - a)).real
                t = t if 1e-6 < t < 1 - 1e-6 else _MIDDLE
                self.points.append(c := a + t * (b - a))
                self.chords[n] = Chord(start, new, None, edge, (c - a, a - c))
                self.chords.append(Chord(new, end, None, edge, (b - c, c - b)))
                continue
            t = _MIDDLE if point is None else float(bezier.nearest(curve, point))
            first, second = bezier.split(curve, t if 1e-5 < t < 1 - 1e-5 else _MIDDLE)
            self.points.append(complex(*second[0, :2]))
            self.chords[n] = Chord(start, new, first, edge, bezier.end_tangents(first))
            self.chords.append(Chord(new, end, second, edge, bezier.end_tangents(second)))

    def untangle(self) -> bool:
        """One round of splits towards chords that enclose what the curves do. False once they do.

        No chords may cross, and no point may lie between a chord and its curve.
        """
        if not (curved := self.curved):
            return False
        points = np.array(self.points + self.inner)
        feet: dict[int, complex | None] = {}
        dropped = set()
        for n, k in self._covered(curved, points):
            if k < len(self.points):
                feet.setdefault(n, self._clear_of_ends(n, points[k]))
            else:
                dropped.add(k - len(self.points))
        self.inner = [point for k, point in enumerate(self.inner) if k not in dropped]
        if not feet:
            feet = dict.fromkeys(self._crossing(curved, points))
        self.split(feet)
        return bool(feet)

    def _clear_of_ends(self, n: int, point: complex) -> complex | None:
        """The point, unless its foot would leave a chord that is short beside its distance."""
        chord = self.chords[n]
        assert chord.curve is not None
        foot = bezier.at(chord.curve, bezier.nearest(chord.curve, point))
        shorter = min(abs(foot - self.points[end]) for end in chord[:2])
        return point if shorter > _SHORTEST * abs(point - foot) else None

    def _covered(self, curved: list[int], points: np.ndarray) -> Iterable[tuple[int, int]]:
        """Pairs of a chord and a point that lies between it and its curve."""
        t = np.linspace(0, 1, 33)
        samples = np.array([bezier.at(self.chords[n].curve, t) for n in curved])  # type: ignore[arg-type]
        # In each chord's own coordinates, from 0 to 1 along it.
        origin, span = samples[:, :1], samples[:, -1:] - samples[:, :1]
        outline = (samples - origin) / span
        margin = _ON_CHORD * np.abs(outline.imag).max(1)
        low, high = (
            np.stack([f(samples.real, 1), f(samples.imag, 1)]) + sign * margin * np.abs(span[:, 0])
            for f, sign in ((np.min, -1), (np.max, 1))
        )
        tree = shapely.STRtree(shapely.points(points.real, points.imag))
        rows, near = tree.query(shapely.box(*low, *high))
        local = (points[near] - origin[rows, 0]) / span[rows, 0]
        inside = (local.real > 1e-9) & (local.real < 1 - 1e-9)
        for row, k, z in sorted(zip(rows[inside], near[inside], local[inside], strict=True)):
            height = np.interp(z.real, outline[row].real, outline[row].imag)
            if height and -_ON_CHORD <= z.imag / height <= 1:
                yield curved[row], k

    def _crossing(self, curved: list[int], points: np.ndarray) -> list[int]:
        ends = np.array([chord[:2] for chord in self.chords])
        lines = shapely.linestrings(points[ends].real, points[ends].imag)
        rows, others = shapely.STRtree(lines).query(lines[curved], "intersects")
        own = np.take(curved, rows)
        shared = (ends[own][:, :, None] == ends[others][:, None]).sum((1, 2))
        return np.unique(own[(shared != 1) & (own != others)]).tolist()
