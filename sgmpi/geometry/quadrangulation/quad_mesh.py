"""From paired and lone triangles to quadrilaterals alone.

A lone triangle is cut in three at the middles of its sides. Each cut must run on through the
quadrilaterals beyond, from one side to the opposite one, or the patches would not conform.
"""

import math

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve
from sgmpi.geometry.quadrangulation.chords import Chords
from sgmpi.geometry.quadrangulation.triangles import Triangles

_Side = tuple[int, int]
# A curve that turns by more is halved too, as the solution tends to vary with the angle.
_TURNING = math.radians(61)


class QuadMesh:
    """Corners run counter-clockwise. A collapsed side has the same vertex at both ends."""

    def __init__(
        self, outline: Chords, mesh: Triangles, across: Indices, poles: np.ndarray
    ) -> None:
        self.degree = max((len(outline.chords[n].curve) - 1 for n in outline.curved), default=1)  # type: ignore[arg-type]
        self._points: list[complex] = mesh.points.tolist()
        self._curves: dict[_Side, Curve] = {}
        self._edges: dict[_Side, int] = {}
        self._middles: dict[_Side, int] = {}
        for start, end, curve, edge, _ in outline.chords:
            self._set(
                start, end, None if curve is None else bezier.elevated(curve, self.degree), edge
            )

        quads, lone = _cells(mesh, across, poles)
        halved = [(own[k], own[k - 1]) for own in mesh.corners[lone].tolist() for k in range(3)]
        halved += [outline.chords[n][:2] for n in outline.curved if outline.turning(n) > _TURNING]
        cut = _cut_sides(list(quads.values()), halved)
        parts = {t: self._cut_quad(quad, cut) for t, quad in quads.items()}
        parts |= {t: self._cut_triangle(mesh.corners[t].tolist()) for t in lone}

        self.points = np.array(self._points)
        self.corners: Indices = np.array([quad for own in parts.values() for quad in own])
        self.triangles: Indices = np.repeat(list(parts), list(map(len, parts.values())))
        """For each quadrilateral, a triangle that it comes from."""
        pairs = np.stack([self.corners, np.roll(self.corners, -1, 1)], -1)
        sides = list(map(tuple, pairs.reshape(-1, 2).tolist()))
        self.edges: Indices = np.reshape([self._edges.get(side, -1) for side in sides], (-1, 4))
        """(quads, 4): the arrangement's edge on each side, or −1."""
        ends = self.points[pairs.reshape(-1, 2)]
        self.sides = bezier.line(ends[:, 0], ends[:, 1], self.degree)
        for k, side in enumerate(sides):
            if side in self._curves:
                self.sides[k] = self._curves[side]
        self.sides = self.sides.reshape(-1, 4, self.degree + 1, 3)
        """(quads, 4, degree + 1, 3): side k runs from corner k to the next."""

    def _set(self, a: int, b: int, curve: Curve | None, edge: int = -1) -> None:
        if curve is not None:
            self._curves[a, b], self._curves[b, a] = curve, curve[::-1]
        if edge >= 0:
            self._edges[a, b] = self._edges[b, a] = edge

    def _curve(self, a: int, b: int) -> Curve:
        known = self._curves.get((a, b))
        return (
            bezier.line(self._points[a], self._points[b], self.degree) if known is None else known
        )

    def _middle(self, a: int, b: int) -> int:
        if a == b:
            return a
        if (a, b) not in self._middles:
            new = self._middles[a, b] = self._middles[b, a] = len(self._points)
            first = second = None
            point = (self._points[a] + self._points[b]) / 2
            if (a, b) in self._curves:
                first, second = bezier.split(self._curves[a, b], 0.5)
                point = complex(*second[0, :2])
            self._points.append(point)
            self._set(a, new, first, self._edges.get((a, b), -1))
            self._set(new, b, second, self._edges.get((a, b), -1))
        return self._middles[a, b]

    def _cut_quad(self, quad: list[int], cut: set[_Side]) -> list[list[int]]:
        a, b, c, d = quad
        parts = self._halves(quad) if {(a, b), (c, d)} & cut else [quad]
        if {(b, c), (d, a)} & cut:
            parts = [half for part in parts for half in self._halves(part[1:] + part[:1])]
        return parts

    def _halves(self, quad: list[int]) -> list[list[int]]:
        """Cut from the first side to the third, along the mean of the other two."""
        a, b, c, d = quad
        m, n = self._middle(a, b), self._middle(d, c)
        if m != n and ((a, d) in self._curves or (b, c) in self._curves):
            mean = (self._curve(a, d) + self._curve(b, c)) / 2
            self._set(m, n, bezier.with_ends(mean, self._points[m], self._points[n]))
        return [[a, m, n, d], [m, b, c, n]]

    def _cut_triangle(self, corners: list[int]) -> list[list[int]]:
        middles = [self._middle(corners[k], corners[k - 2]) for k in range(3)]
        # The centre of the quadratic triangle through these six points.
        z, centre = self._points, len(self._points)
        z.append((4 * sum(z[k] for k in middles) - sum(z[k] for k in corners)) / 9)
        return [[corners[k], middles[k], centre, middles[k - 1]] for k in range(3)]


def _cells(
    mesh: Triangles, across: Indices, poles: np.ndarray
) -> tuple[dict[int, list[int]], list[int]]:
    """The corners of each quadrilateral, by one of its triangles; and the lone triangles."""
    corners, neighbours, quads, lone = mesh.corners.tolist(), mesh.neighbours.tolist(), {}, []
    sharpest = np.where(poles.any(1), np.where(poles, mesh.angles, np.inf).argmin(1), -1).tolist()
    for t, (own, k) in enumerate(zip(corners, across.tolist(), strict=True)):
        if k >= 0:
            if t < (other := neighbours[t][k]):
                (tip,) = set(corners[other]) - set(own)
                quads[t] = [own[k], tip, own[k - 2], own[k - 1]]
        elif (k := sharpest[t]) >= 0:
            quads[t] = [own[k], own[k - 2], own[k - 1], own[k]]
        else:
            lone.append(t)
    return quads, lone


def _cut_sides(quads: list[list[int]], halved: list[_Side]) -> set[_Side]:
    """These, and all that a row of quadrilaterals connects to one of them."""
    numbers: dict[_Side, int] = {}

    def number(a: int, b: int) -> int:
        return numbers.setdefault((min(a, b), max(a, b)), len(numbers))

    opposite = [
        (number(q[k], q[k + 1]), number(q[k + 2], q[k - 1]))
        for q in quads
        for k in (0, 1)
        if q[k + 2] != q[k - 1]
    ]
    seeds = [number(*side) for side in halved]
    row = least_connected(len(numbers), *np.array(opposite, np.int64).reshape(-1, 2).T)
    is_cut = np.isin(row, row[seeds]).tolist()
    return {each for side, n in numbers.items() if is_cut[n] for each in (side, side[::-1])}
