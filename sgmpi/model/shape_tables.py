"""The `[[geometry.shape]]` tables as a drawing."""

import cmath
import math
from bisect import bisect
from collections.abc import Sequence
from functools import partial

from sgmpi.base import limits
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.formulas import Formulas
from sgmpi.geometry.drawing import polygons, strokes
from sgmpi.geometry.drawing.painting import Shape, painted
from sgmpi.geometry.drawing.polygons import Corner
from sgmpi.geometry.drawing.section import Paint
from sgmpi.geometry.drawing.strokes import DrawingError, Ellipse, Stroke
from sgmpi.geometry.drawn_parts import Drawing
from sgmpi.geometry.solids import ENDS

_KINDS = ("rectangle", "circle", "ellipse", "polygon")
_LARGEST = 1e20
# Heights that differ by less than this share of their range are one.
_SAME_HEIGHT = 1e-9


def drawing(table: schema.Geometry, formulas: Formulas) -> Drawing:
    """It is a solid if a shape has `z`. `extrude` then gives the heights of the others."""
    tables = table.shape or []
    if not tables:
        raise InputError("geometry.shape: the list is empty")
    if (count := sum(len(each.polygon or range(4)) for each in tables)) > limits.CURVES:
        raise InputError(f"geometry.shape: has {count:,} curves; the limit is {limits.CURVES:,}")
    shapes: list[Shape] = []
    numbers: dict[str | None, int] = {}
    for i, each in enumerate(tables, 1):
        key = f"geometry.shape[{i}]"
        try:
            outline = _outline(key, each, formulas)
        except DrawingError as fault:
            read = [stroke for shape in shapes for stroke in shape.outline] + fault.strokes
            raise DrawingError(f"{key}.polygon: {fault}", fault.places, read) from None
        paint = Paint(each.name, each.hole, numbers.setdefault(each.name, i))
        shape = Shape(f"{key}, '{each.name}'," if each.name else key, outline, paint)
        shapes.append(shape._replace(heights=_heights(key, each, formulas)))
    if all(each.z is None for each in tables):
        return Drawing(painted(shapes))
    return _stepped(table, shapes, formulas)


def _stepped(table: schema.Geometry, shapes: list[Shape], formulas: Formulas) -> Drawing:
    if table.revolve is not None:
        raise InputError("geometry.revolve: needs a 2D domain, but shapes with z make a solid")
    solid = [z for s in shapes if not s.paint.is_hole for z in s.heights if math.isfinite(z)]
    names = {}
    if table.extrude is not None:
        solid = [0.0, _positive("geometry.extrude", table.extrude, formulas)]
        names = dict(zip(solid, ENDS, strict=True))
    elif not solid:
        raise InputError("geometry.shape: only holes have z; give the material z too, or extrude")
    shapes = [
        s
        if s.paint.is_hole or math.isfinite(s.heights[0])
        else s._replace(heights=(min(solid), max(solid)))
        for s in shapes
    ]
    given = [*names, *(z for shape in shapes for z in shape.heights if math.isfinite(z))]
    close, same = _SAME_HEIGHT * (max(solid) - min(solid)), dict[float, float]()
    for z in given:
        same[z] = next((known for known in same.values() if abs(known - z) <= close), z)
    shapes = [
        s._replace(heights=(same.get(s.heights[0], -math.inf), same.get(s.heights[1], math.inf)))
        for s in shapes
    ]
    heights = sorted(set(same.values()))
    storeys = [(bisect(heights, s.heights[0]), bisect(heights, s.heights[1])) for s in shapes]
    return Drawing(painted(shapes, heights), heights, names, storeys)


def _heights(key: str, table: schema.ShapeTable, formulas: Formulas) -> tuple[float, float]:
    if table.z is None:
        return -math.inf, math.inf
    both = _point(f"{key}.z", table.z, formulas)
    if both.real == both.imag:
        raise InputError(f"{key}.z: the two heights are the same")
    return min(both.real, both.imag), max(both.real, both.imag)


def _outline(key: str, table: schema.ShapeTable, formulas: Formulas) -> list[Stroke]:
    given = [kind for kind in _KINDS if getattr(table, kind) is not None]
    if len(given) != 1:
        raise InputError(f"{key}: give exactly one of rectangle, circle, ellipse and polygon")
    key, point = f"{key}.{given[0]}", partial(_point, formulas=formulas)
    if table.rectangle is not None:
        if len(table.rectangle) != 2:
            raise InputError(f"{key}: expected two opposite corners, such as [[0, 0], [4, 2]]")
        a, b = (point(key, each) for each in table.rectangle)
        (left, right), (bottom, top) = sorted([a.real, b.real]), sorted([a.imag, b.imag])
        if left == right or bottom == top:
            raise InputError(f"{key}: has no area: its corners must differ in both x and y")
        xy = [(left, bottom), (right, bottom), (right, top), (left, top)]
        return [strokes.straight(complex(*xy[k]), complex(*xy[k - 3])) for k in range(4)]
    if table.circle is not None:
        radius = _positive(f"{key}.radius", table.circle.radius, formulas)
        ellipse = Ellipse(point(f"{key}.centre", table.circle.centre), radius, 1j * radius)
    elif table.ellipse is not None:
        radii = point(f"{key}.radii", table.ellipse.radii)
        if min(radii.real, radii.imag) <= 0:
            raise InputError(f"{key}.radii: both must be positive")
        turn = cmath.exp(1j * math.radians(formulas.number(f"{key}.angle", table.ellipse.angle)))
        centre = point(f"{key}.centre", table.ellipse.centre)
        ellipse = Ellipse(centre, radii.real * turn, 1j * radii.imag * turn)
    else:
        entries = enumerate(table.polygon or (), 1)
        return polygons.outline([_corner(f"{key}[{i}]", each, formulas) for i, each in entries])
    return [strokes.elliptic(ellipse, 0, math.tau)]


def _corner(key: str, entry: schema.PolygonPoint | Sequence, formulas: Formulas) -> Corner:
    if not isinstance(entry, schema.PolygonPoint):
        return Corner(_point(key, entry, formulas))
    if entry.centre is not None and entry.through is not None:
        raise InputError(f"{key}: give centre or through, not both")
    centre, through = (
        None if value is None else _point(f"{key}.{name}", value, formulas)
        for name, value in (("centre", entry.centre), ("through", entry.through))
    )
    if (fillet := formulas.number(f"{key}.fillet", entry.fillet)) < 0:
        raise InputError(f"{key}.fillet: the radius cannot be negative, but is {fillet:g}")
    return Corner(_point(f"{key}.at", entry.at, formulas), centre, through, fillet, entry.name)


def _point(key: str, values: Sequence, formulas: Formulas) -> complex:
    if len(values) != 2:
        raise InputError(f"{key}: expected 2 numbers, got {len(values)}")
    point = complex(*formulas.numbers(key, list(values)))
    if not abs(point) < _LARGEST:
        raise InputError(f"{key}: must be below {_LARGEST:g}")
    return point


def _positive(key: str, value: float | str, formulas: Formulas) -> float:
    if not 0 < (number := formulas.number(key, value)) < _LARGEST:
        raise InputError(f"{key}: must be positive and below {_LARGEST:g}, but is {number:g}")
    return number
