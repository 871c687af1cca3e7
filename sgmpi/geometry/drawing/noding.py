"""Cutting strokes wherever they meet, and joining again what no face needs cut."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from sgmpi.geometry.drawing.arrangement import Arrangement, Edge
from sgmpi.geometry.drawing.crossings import meetings
from sgmpi.geometry.drawing.strokes import Ellipse, Stroke
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve

TOLERANCE = 1e-6
"""Curves touch if they come closer than this share of the drawing's size."""
_MOST_TURNING = math.radians(91)


class Span(NamedTuple):
    """A curve that meets others only at its ends."""

    start: int
    end: int
    curve: Curve
    strokes: list[tuple[int, bool]]
    """Those that run along it, each with whether it does so forwards. The first one does."""


def cut(strokes: Sequence[Stroke], tolerance: float) -> tuple[np.ndarray, list[Span]]:
    """The vertices and the spans. A stretch that is drawn twice is one span."""
    drawn = [
        (n, part)
        for n, stroke in enumerate(strokes)
        for curve in stroke.curves
        for part in _gently_bent(bezier.standard(curve), tolerance)
    ]
    nets = [bezier.control_points(curve) for _, curve in drawn]
    points = [net[end] for net in nets for end in (0, -1)]
    on_curve = [[(0.0, 2 * k), (1.0, 2 * k + 1)] for k in range(len(drawn))]
    for pair in _near_pairs(nets, tolerance):
        one, other = (strokes[drawn[k][0]].ellipse for k in pair)
        if _are_apart(one, other, tolerance):
            continue
        for z in meetings(drawn[pair[0]][1], drawn[pair[1]][1], tolerance):
            for k in pair:
                on_curve[k].append((float(bezier.nearest(drawn[k][1], z)), len(points)))
            points.append(z)
    vertices, number = _clustered(np.array(points), tolerance)

    spans: dict[tuple[int, int], list[Span]] = defaultdict(list)
    for (n, curve), (first, last, *inner) in zip(drawn, on_curve, strict=True):
        a, b = number[first[1]], number[last[1]]
        between = {number[point]: t for t, point in inner if number[point] not in (a, b)}
        stops = [(0.0, a), *sorted((t, vertex) for vertex, t in between.items()), (1.0, b)]
        for (low, a), (high, b) in itertools.pairwise(stops):
            if a == b:
                continue
            part = bezier.segment(curve, low, high) if between else curve
            part = bezier.with_ends(part, vertices[a], vertices[b])
            known = spans[min(a, b), max(a, b)]
            if same := next((s for s in known if _coincide(s.curve, part, tolerance)), None):
                same.strokes.append((n, same.start == a))
            else:
                known.append(Span(a, b, part, [(n, True)]))
    return vertices, [span for own in spans.values() for span in own]


def _are_apart(one: Ellipse | None, other: Ellipse | None, tolerance: float) -> bool:
    """Whether they are circles that do not meet. The search is slow on concentric ones."""
    if not (one and other) or any(
        e.second not in (1j * e.first, -1j * e.first) for e in (one, other)
    ):
        return False
    distance, a, b = abs(one.centre - other.centre), abs(one.first), abs(other.first)
    return max(distance - a - b, abs(a - b) - distance) > 2 * tolerance


def _gently_bent(curve: Curve, tolerance: float) -> list[Curve]:
    """Its parts that turn by at most 90°. A curve that is straight becomes a line."""
    z = bezier.control_points(curve)
    chord = z[-1] - z[0]
    if np.abs(z - z[0]).max() <= tolerance:
        return [bezier.line(z[0], z[-1])] * bool(chord)
    if chord and np.abs(((z - z[0]) / chord).imag).max() <= 1e-12:
        return [bezier.line(z[0], z[-1])]
    if bezier.turning(curve) <= _MOST_TURNING:
        return [curve]
    return [part for half in bezier.split(curve, 0.5) for part in _gently_bent(half, tolerance)]


def hulls(nets: list[np.ndarray]) -> np.ndarray:
    """The convex hull of each curve's control points."""
    z, owners = np.concatenate(nets), np.repeat(range(len(nets)), list(map(len, nets)))
    return shapely.convex_hull(shapely.linestrings(z.real, z.imag, indices=owners))


def _near_pairs(nets: list[np.ndarray], tolerance: float) -> list[list[int]]:
    shapes = hulls(nets)
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", tolerance)
    return sorted(pairs[:, pairs[0] < pairs[1]].T.tolist())


def _clustered(points: np.ndarray, tolerance: float) -> tuple[np.ndarray, list[int]]:
    """The first point of each cluster, and each point's cluster."""
    shapes = shapely.points(points.real, points.imag)
    first = least_connected(
        len(points), *shapely.STRtree(shapes).query(shapes, "dwithin", tolerance)
    )
    firsts, number = np.unique(first, return_inverse=True)
    return points[firsts], number.tolist()


def _coincide(one: Curve, other: Curve, tolerance: float) -> bool:
    z = bezier.at(one, [0.25, 0.5, 0.75])
    return np.abs(bezier.at(other, bezier.nearest(other, z)) - z).max() <= 3 * tolerance


class Border(NamedTuple):
    """A span between two faces, running forwards along the stroke that it is counted to."""

    edge: Edge
    stroke: int


def joined(
    vertices: np.ndarray, borders: Sequence[Border], strokes: Sequence[Stroke]
) -> tuple[Arrangement, list[int], list[int]]:
    """The arrangement; the stretch that each edge is in; and the stroke of each stretch.

    A stretch runs along one stroke, from one junction to the next. Within it, a line becomes one
    edge again and an arc equal ones. The stretches are in the order of their strokes.
    """
    valence = np.bincount([v for border in borders for v in border.edge[:2]])
    leaving = {border.edge.start: n for n, border in enumerate(borders)}
    following = {}
    for n, (edge, stroke) in enumerate(borders):
        after = leaving.get(edge.end) if valence[edge.end] == 2 else None
        if after is not None and borders[after].stroke == stroke:
            following[n] = after
    inner, seen = set(following.values()), set[int]()
    chains = []
    for n in sorted(range(len(borders)), key=inner.__contains__):  # closed chains come last
        chain = []
        while n >= 0 and n not in seen:
            seen.add(n)
            chain.append(n)
            n = following.get(n, -1)
        chains += [chain] * bool(chain)
    chains.sort(key=lambda chain: (borders[chain[0]].stroke, chain[0]))

    points, edges, stretches = vertices.tolist(), list[Edge](), list[int]()
    for number, chain in enumerate(chains):
        own = _anew(
            [borders[n].edge for n in chain],
            strokes[borders[chain[0]].stroke],
            points,
            chain[-1] in following,
        )
        edges += own
        stretches += [number] * len(own)
    return (
        Arrangement(np.array(points), tuple(edges)),
        stretches,
        [borders[c[0]].stroke for c in chains],
    )


def _anew(chain: list[Edge], stroke: Stroke, points: list[complex], is_free: bool) -> list[Edge]:
    """New vertices are added to `points`. A free chain is a loop that nothing else meets."""
    first, start, end = chain[0], chain[0].start, chain[-1].end
    if len(stroke.curves) == 1 and len(stroke.curves[0]) == 2:
        return [first._replace(end=end, curve=bezier.line(points[start], points[end]))]
    if not (ellipse := stroke.ellipse):
        return chain
    angle = ellipse.angle_of(points[start])
    sweep = (ellipse.angle_of(points[end]) - angle) % math.tau or math.tau
    if len(chain) == 1 and sweep > math.pi:  # a short arc, whose ends were moved past each other
        return chain
    if is_free:
        # A whole ellipse keeps the ends of its axes, where results are often asked for.
        angle, start = 0.0, len(points)
        end = start
        points.append(ellipse.at(0))
    curves = ellipse.curves(angle, sweep)
    stops = [start, *range(len(points), len(points) + len(curves) - 1), end]
    points += [complex(*curve[0, :2]) for curve in curves[1:]]
    return [
        first._replace(start=a, end=b, curve=bezier.with_ends(curve, points[a], points[b]))
        for curve, (a, b) in zip(curves, itertools.pairwise(stops), strict=True)
    ]
