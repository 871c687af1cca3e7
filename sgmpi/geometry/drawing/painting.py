"""Shapes, painted one over another: what each place ends up as, at each height."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base import notices
from sgmpi.geometry.drawing import noding
from sgmpi.geometry.drawing.arrangement import Edge
from sgmpi.geometry.drawing.noding import Border, Span
from sgmpi.geometry.drawing.section import Paint, Section, is_solid
from sgmpi.geometry.drawing.strokes import DrawingError, Stroke, extent, place
from sgmpi.geometry.patches import bezier

# Further from the origin than so many times its size, a drawing loses its tolerance to round-off.
_FARTHEST = 1e9
_SMALLEST = 1e-20


class Shape(NamedTuple):
    key: str
    """How messages call it."""
    outline: Sequence[Stroke]
    paint: Paint
    heights: tuple[float, float] = (-math.inf, math.inf)


def painted(shapes: Sequence[Shape], heights: Sequence[float] = (-math.inf, math.inf)) -> Section:
    """With one storey between each two `heights`. Shapes of one name become one face."""
    strokes = [stroke for shape in shapes for stroke in shape.outline]
    owner = np.repeat(range(len(shapes)), [len(shape.outline) for shape in shapes])
    # A hole may be far larger than the part that it trims.
    solid = [stroke for shape in shapes if not shape.paint.is_hole for stroke in shape.outline]
    if not solid:
        raise DrawingError("there is nothing but holes", strokes=strokes)
    tolerance = noding.TOLERANCE * _size(solid)
    vertices, spans = noding.cut(strokes, tolerance)
    middles = np.array([bezier.at(span.curve, 0.5) for span in spans])
    along: list[list[tuple[int, bool]]] = [[] for _ in shapes]
    for n, span in enumerate(spans):
        for stroke, forwards in span.strokes:
            along[owner[stroke]].append((n, forwards))

    # The last shape on the left and the right of each span, in each storey; −1 for none.
    top = np.full((len(spans), 2, len(heights) - 1), -1)
    # The last one that has changed the material there; and a number for each material, 0 for none.
    changer, fills = top.copy(), dict[Paint, int]()
    fill = np.zeros(len(shapes) + 1, int)
    for n, (shape, own) in enumerate(zip(shapes, along, strict=True)):
        _check_simple(shape, [spans[k] for k, _ in own], vertices, strokes)
        low, high = shape.heights
        storeys = np.greater_equal(heights[:-1], low) & np.less_equal(heights[1:], high)
        covered = _covered(own, spans, middles)[..., None] & storeys
        if is_solid(shape.paint):
            fill[n] = fills.setdefault(shape.paint, len(fills) + 1)
        changer[covered & (fill[top] != fill[n])] = n
        top[covered] = n

    paints: list[Paint | None] = [*(shape.paint for shape in shapes), None]
    faces: dict[tuple[Paint | None, ...], int] = {}
    borders = []
    for span, sides in zip(spans, top.tolist(), strict=True):
        left, right = (faces.setdefault(tuple(paints[n] for n in own), len(faces)) for own in sides)
        if left == right:
            continue
        # Of the strokes here, the last one that shows; and of these, one with a name.
        shown = {*sides[0], *sides[1]}
        stroke, forwards = max(
            span.strokes, key=lambda s: (bool(strokes[s[0]].name), owner[s[0]] in shown, s[0])
        )
        edge = Edge(span.start, span.end, span.curve, left, right)
        borders.append(Border(edge if forwards else edge.reversed(), stroke))
    section = Section.of(vertices, borders, strokes, list(faces)) if borders else None
    if not section or not section.solid_faces:
        raise DrawingError("nothing is left: the holes cover all material", strokes=strokes)
    effective = {*np.unique(changer).tolist(), *_naming_holes(shapes, top, fill[top] > 0)}
    _warn_of_idle([shape for n, shape in enumerate(shapes) if n not in effective])
    return section


def _size(solid: list[Stroke]) -> float:
    size, point = extent(solid), complex(*solid[0].curves[0][0, :2])
    if abs(point) > _FARTHEST * size:
        raise DrawingError(
            f"the drawing at {place(point)} is too far from the origin for its size; move it closer"
        )
    if size < _SMALLEST:
        raise DrawingError(f"the drawing is smaller than {_SMALLEST:g}; use other units")
    return size


def _naming_holes(shapes: Sequence[Shape], top: np.ndarray, solid: np.ndarray) -> list[int]:
    """Those that give their names to sides, if only by adjoining the material."""
    adjoins = solid[:, ::-1].copy()
    adjoins[..., 1:] |= solid[..., :-1]
    adjoins[..., :-1] |= solid[..., 1:]
    return [n for n in np.unique(top[adjoins & ~solid]).tolist() if n >= 0 and shapes[n].paint.name]


def _warn_of_idle(idle: list[Shape]) -> None:
    """Of the first shape that changes nothing, unless it is there for the names of its edges."""
    for shape in [each for each in idle if not any(stroke.name for stroke in each.outline)][:1]:
        cause = "later shapes cover it, or it lies in its own material. A hole needs hole = true"
        cause += ", and another material its own name"
        if shape.paint.is_hole:
            cause = "it lies on no material, or later shapes fill it. A hole follows what it cuts"
        notices.warn(f"{shape.key} has no effect: {cause}")


def _check_simple(
    shape: Shape, own: list[Span], vertices: np.ndarray, strokes: list[Stroke]
) -> None:
    if not own:
        point = complex(*shape.outline[0].curves[0][0, :2])
        raise DrawingError(
            f"{shape.key} at {place(point)} is too small: below {noding.TOLERANCE:g} of the "
            "drawing's size",
            [point],
            strokes,
        )
    ends = [v for span in own for v in span[:2]]
    if len(own) == 2 and own[0] is own[1]:
        raise DrawingError(f"{shape.key} has no area", vertices[ends[:2]], strokes)
    if len(faults := vertices[np.flatnonzero(np.bincount(ends) > 2)]):
        raise DrawingError(
            f"{shape.key} crosses or touches itself at {place(faults[0])}", faults, strokes
        )


def _covered(own: list[tuple[int, bool]], spans: list[Span], middles: np.ndarray) -> np.ndarray:
    """(spans, 2): whether a shape with this outline lies to the left of each, and to the right."""
    numbers, forwards = map(np.array, zip(*own, strict=True))
    curves = [spans[n].curve if ahead else spans[n].curve[::-1] for n, ahead in own]
    net = bezier.control_points(np.vstack(curves))
    near = np.ones(len(spans), bool)
    for ours, theirs in ((net.real, middles.real), (net.imag, middles.imag)):
        near &= (ours.min() <= theirs) & (theirs <= ours.max())
    near[numbers] = False
    covered = np.zeros((len(spans), 2), bool)
    if near.any():
        angles = np.sum([bezier.swept_angles(curve, middles[near]) for curve in curves], 0)
        covered[near] = (np.abs(angles) > math.pi)[:, None]
    turns_left = sum(bezier.swept_area(curve, net[0]) for curve in curves) > 0
    covered[numbers, (forwards != turns_left) * 1] = True
    return covered
