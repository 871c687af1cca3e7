"""The faces that loose strokes enclose, and which of them are material.

A connected set of curves that lies in material outlines a hole, unless it is divided into regions
that border on each other. In any other set, each face is a subdomain.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sgmpi.geometry.drawing.arrangement import Edge
from sgmpi.geometry.drawing.noding import Border, Span
from sgmpi.geometry.drawing.section import Paint, Section
from sgmpi.geometry.drawing.strokes import DrawingError, Stroke
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve

_Loop = list[int]
"""Half-edges with one face on their left: 2n is span n, and 2n + 1 its reverse."""
_OUTSIDE = -1


def nested(vertices: np.ndarray, spans: Sequence[Span], strokes: Sequence[Stroke]) -> Section:
    """A span with the same face on both sides is dropped."""
    loop_of = {half: n for n, loop in enumerate(_loops(spans)) for half in loop}
    spans = [span for n, span in enumerate(spans) if loop_of[2 * n] != loop_of[2 * n + 1]]
    if not spans:
        raise DrawingError("its curves enclose no area", strokes=strokes)
    loops = _loops(spans)
    outlines = [[_curve(spans, half) for half in loop] for loop in loops]
    areas = [
        sum(bezier.swept_area(curve, complex(*own[0][0, :2])) for curve in own) for own in outlines
    ]
    ends = np.array([span[:2] for span in spans])
    least = least_connected(len(vertices), *ends.T)
    # A connected set goes by its least vertex. Its rim, the one clockwise loop, faces outwards.
    set_of = [int(least[spans[loop[0] // 2].start]) for loop in loops]
    largest_first = sorted(range(len(loops)), key=lambda n: -areas[n])
    rims = {set_of[n]: n for n in largest_first}
    sets = np.array(list(rims))
    around, depth = dict.fromkeys(rims, _OUTSIDE), dict.fromkeys(rims, 0)
    for n in largest_first:
        if rims[set_of[n]] != n:
            others = sets[sets != set_of[n]]
            for inner in others[_encloses(outlines[n], vertices[others])].tolist():
                around[inner], depth[inner] = n, depth[set_of[n]] + 1

    # Outlines that merely cross, as those of overlapping holes do, meet in even numbers.
    divided = set(least[np.flatnonzero(np.bincount(ends.ravel()) % 2)].tolist())
    is_filled: dict[int, bool] = {}
    for own in sorted(rims, key=depth.__getitem__):
        in_material = around[own] != _OUTSIDE and is_filled[set_of[around[own]]]
        is_filled[own] = own in divided or not in_material
    solid = [n for n, own in enumerate(set_of) if rims[own] != n and is_filled[own]]
    faces = {n: k for k, n in enumerate(solid, 1)}  # face 0 is all that is empty
    faces |= {rim: faces.get(around[own], 0) for own, rim in rims.items()}
    face_of = {half: faces.get(n, 0) for n, loop in enumerate(loops) for half in loop}
    borders = []
    for n, span in enumerate(spans):
        edge = Edge(span.start, span.end, span.curve, face_of[2 * n], face_of[2 * n + 1])
        if edge.left != edge.right:
            stroke, forwards = max(span.strokes, key=lambda s: (bool(strokes[s[0]].name), -s[0]))
            borders.append(Border(edge if forwards else edge.reversed(), stroke))
    paints = [Paint(_common_name(loops[n], spans, strokes), number=faces[n]) for n in solid]
    return Section.of(vertices, borders, strokes, [(paint,) for paint in (None, *paints)])


def _curve(spans: Sequence[Span], half: int) -> Curve:
    return spans[half // 2].curve[:: -1 if half % 2 else 1]


def _loops(spans: Sequence[Span]) -> list[_Loop]:
    leaving = defaultdict(list)
    for n, span in enumerate(spans):
        leaving[span.start].append(2 * n)
        leaving[span.end].append(2 * n + 1)
    following: dict[int, int] = {}
    for halves in leaving.values():
        if len(halves) > 2:
            halves = [halves[k] for k in _anticlockwise([_curve(spans, half) for half in halves])]
        following |= {half ^ 1: halves[k - 1] for k, half in enumerate(halves)}
    loops = []
    for half in range(2 * len(spans)):
        loop = []
        while half in following:
            loop.append(half)
            half = following.pop(half)
        loops += [loop] * bool(loop)
    return loops


def _anticlockwise(curves: list[Curve]) -> list[int]:
    """The order in which curves from one point cross a circle round it. Their tangents may tie."""
    t, centre = np.linspace(0, 1, 65), complex(*curves[0][0, :2])
    distances = [np.abs(bezier.at(curve, t) - centre) for curve in curves]
    radius = min(own[-1] for own in distances) / 2
    crossings = [
        bezier.at(curve, np.interp(radius, own, t))
        for curve, own in zip(curves, distances, strict=True)
    ]
    return np.argsort(np.angle(np.array(crossings) - centre)).tolist()


def _encloses(outline: list[Curve], points: np.ndarray) -> np.ndarray:
    net = bezier.control_points(np.vstack(outline))
    inside = np.ones(len(points), bool)
    for ours, theirs in ((net.real, points.real), (net.imag, points.imag)):
        inside &= (ours.min() < theirs) & (theirs < ours.max())
    if inside.any():
        angles = np.sum([bezier.swept_angles(curve, points[inside]) for curve in outline], 0)
        inside[inside] = angles > math.pi
    return inside


def _common_name(loop: _Loop, spans: Sequence[Span], strokes: Sequence[Stroke]) -> str | None:
    """The one name under which the whole loop is drawn, if there is one."""
    names = set.intersection(*({strokes[n].name for n, _ in spans[h // 2].strokes} for h in loop))
    return names.pop() if len(names) == 1 else None
