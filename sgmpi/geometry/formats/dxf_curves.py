"""The curved entities of a DXF file as exact strokes, seen along the z-axis."""

import cmath
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from ezdxf.math import Matrix44, Vec3, arc_angle_span_deg, ellipse_param_span

from sgmpi.base import limits
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.geometry.drawing.strokes import Ellipse, Stroke, elliptic, straight
from sgmpi.geometry.patches import bezier

_LARGEST = 1e20
# An arc with a smaller bulge is within 1e-7 of its length from its chord.
_LEAST_BULGE = 2e-7
_FRAME_VERTEX = 16  # the flag of a smoothed polyline's control point, which is not on the curve


class View:
    """From the coordinates of an entity to the plane. It adds each point's z to `heights`."""

    def __init__(self, matrix: Matrix44, heights: list[float]) -> None:
        self.matrix, self.heights = matrix, heights

    def __call__(self, point: Any) -> complex:
        x, y, z = self.matrix.transform(Vec3(point))
        if not abs(x) + abs(y) < _LARGEST:
            raise InputError(f"has a coordinate that is no number below {_LARGEST:g}")
        self.heights.append(z)
        return complex(x, y)

    def of_object(self, entity: Any, elevation: float = 0.0) -> "View":
        """From the object coordinate system (OCS), in which plane entities are given."""
        ocs = entity.ocs()
        frame = Matrix44.ucs(ocs.ux, ocs.uy, ocs.uz, ocs.uz * elevation)
        return View(frame @ self.matrix, self.heights)

    def arc(self, centre: Vec3, first: Vec3, second: Vec3, start: float, sweep: float) -> Stroke:
        middle = self(centre)
        ellipse = Ellipse(middle, self(centre + first) - middle, self(centre + second) - middle)
        stroke = elliptic(ellipse, start, sweep)
        area = abs((ellipse.first.conjugate() * ellipse.second).imag)
        is_flat = area <= 1e-9 * (abs(ellipse.first) + abs(ellipse.second)) ** 2
        return stroke._replace(ellipse=None) if is_flat else stroke


def is_curve(entity: Any) -> bool:
    if entity.dxftype() == "POLYLINE":  # which may also be a mesh
        return entity.is_2d_polyline or entity.is_3d_polyline
    return entity.dxftype() in _READERS


def strokes_of(entity: Any, view: View) -> list[Stroke]:
    """A polyline gives one for each segment, save those without length and those it retraces."""
    strokes: list[Stroke] = []
    for stroke in _READERS[entity.dxftype()](entity, view):
        curves = tuple(c for c in stroke.curves if np.ptp(bezier.control_points(c)))
        if curves and strokes and np.array_equal(curves[0], strokes[-1].curves[0][::-1]):
            strokes.pop()
        elif curves:
            strokes.append(stroke._replace(curves=curves))
        if len(strokes) > limits.CURVES:  # the drawing will be refused
            break
    return strokes


def _line(entity: Any, view: View) -> Iterator[Stroke]:
    yield straight(view(entity.dxf.start), view(entity.dxf.end))


def _arc(entity: Any, view: View) -> Iterator[Stroke]:
    start, end, radius = 0.0, 360.0, abs(entity.dxf.radius)
    if entity.dxftype() == "ARC":
        start, end = entity.dxf.start_angle, entity.dxf.end_angle
    if sweep := math.radians(arc_angle_span_deg(start, end)):
        axes = Vec3(radius, 0), Vec3(0, radius)
        yield view.of_object(entity).arc(entity.dxf.center, *axes, math.radians(start), sweep)


def _ellipse(entity: Any, view: View) -> Iterator[Stroke]:
    start, end = entity.dxf.start_param, entity.dxf.end_param
    # A whole turn is often written to a few digits, and rounded up.
    is_whole = abs(end - start - math.tau) < 1e-4
    if sweep := math.tau if is_whole else ellipse_param_span(start, end):
        yield view.arc(entity.dxf.center, entity.dxf.major_axis, entity.minor_axis, start, sweep)


def _light_polyline(entity: Any, view: View) -> Iterator[Stroke]:
    corners = [(complex(x, y), bulge) for x, y, bulge in entity.get_points("xyb")]
    return _segments(corners, entity.closed, view.of_object(entity, entity.dxf.elevation))


def _polyline(entity: Any, view: View) -> Iterator[Stroke]:
    vertices = [v.dxf for v in entity.vertices if not v.dxf.flags & _FRAME_VERTEX]
    if entity.is_3d_polyline:
        points = [view(v.location) for v in vertices]
        return itertools.starmap(straight, itertools.pairwise(points + points[: entity.is_closed]))
    corners = [(complex(v.location.x, v.location.y), v.bulge) for v in vertices]
    return _segments(corners, entity.is_closed, view.of_object(entity, entity.dxf.elevation.z))


def _segments(corners: list[tuple[complex, float]], closed: bool, view: View) -> Iterator[Stroke]:
    """A corner's bulge is the tangent of a quarter of the angle of the arc that starts there."""
    for (a, bulge), (b, _) in itertools.pairwise(corners + corners[:closed]):
        if abs(bulge) < _LEAST_BULGE:
            yield straight(view((a.real, a.imag)), view((b.real, b.imag)))
        else:
            sweep = 4 * math.atan(bulge)
            arm = (b - a) / (cmath.exp(1j * sweep) - 1)
            centre, first, second = (Vec3(z.real, z.imag) for z in (a - arm, arm, 1j * arm))
            yield view.arc(centre, first, second, 0, sweep)


def _spline(entity: Any, view: View) -> Iterator[Stroke]:
    count, degree = len(entity.control_points), entity.dxf.degree
    if not count and entity.closed:
        yield _closed_fit(np.array([view(point) for point in entity.fit_points]))
        return
    if count and len(entity.knots) == count + degree + 1:
        points, knots, weights = entity.control_points, entity.knots, entity.weights
    else:
        spline = entity.construction_tool()
        points, knots, weights = spline.control_points, spline.knots(), spline.weights()
        degree = spline.degree
    if not 1 <= degree <= limits.DEGREE:
        raise InputError(f"has the degree {degree}, but the limit is {limits.DEGREE}")
    net = bezier.from_points([view(point) for point in points], weights if len(weights) else 1.0)
    knots = np.array(knots)
    if not (net[:, 2].min() > 0 and np.diff(knots).min() >= -1e-9 * np.ptp(knots)):
        raise InputError("has a weight that is not positive, or knots that descend")
    spans = [k for k in range(degree, len(net)) if knots[k + 1] - knots[k] > 1e-12 * np.ptp(knots)]
    yield Stroke(tuple(_bezier_span(net, knots, degree, k) for k in spans))


def _bezier_span(net: Array, knots: Array, degree: int, k: int) -> bezier.Curve:
    """The B-spline from knot k to the next, by blossoming. Its knots need not be clamped."""
    points = []
    for j in range(degree + 1):
        row = net[k - degree : k + 1]
        for r, t in enumerate([knots[k]] * (degree - j) + [knots[k + 1]] * j):
            low, high = knots[k - degree + r + 1 : k + 1], knots[k + 1 : k + degree - r + 1]
            share = ((t - low) / (high - low))[:, None]
            row = (1 - share) * row[:-1] + share * row[1:]
        points.append(row[0])
    return bezier.standard(np.array(points))


def _closed_fit(points: np.ndarray) -> Stroke:
    """The periodic cubic through these points, parametrized by chord length."""
    from scipy.interpolate import CubicSpline

    points = points[np.abs(points - np.roll(points, -1)) > 1e-9 * abs(np.ptp(points))]
    z = np.append(points, points[0])
    steps = np.abs(np.diff(z))
    t = np.append(0, steps.cumsum())
    slopes = CubicSpline(t, np.column_stack([z.real, z.imag]), bc_type="periodic")(t, 1) @ [1, 1j]
    nets = [z[:-1], z[:-1] + slopes[:-1] * steps / 3, z[1:] - slopes[1:] * steps / 3, z[1:]]
    return Stroke(tuple(bezier.from_points(np.transpose(nets))))


_READERS: dict[str, Callable[[Any, View], Iterator[Stroke]]] = {
    "LINE": _line,
    "ARC": _arc,
    "CIRCLE": _arc,
    "ELLIPSE": _ellipse,
    "LWPOLYLINE": _light_polyline,
    "POLYLINE": _polyline,
    "SPLINE": _spline,
}
