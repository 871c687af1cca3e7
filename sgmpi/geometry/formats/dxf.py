"""A DXF drawing as a section: which curves count, and what the user is told of the rest."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from ezdxf import units
from ezdxf.lldxf.const import DXFError
from ezdxf.math import X_AXIS, Y_AXIS, Z_AXIS, Matrix44

from sgmpi.base import limits
from sgmpi.base.errors import InputError
from sgmpi.geometry.drawing import gaps
from sgmpi.geometry.drawing.nesting import nested
from sgmpi.geometry.drawing.section import Section
from sgmpi.geometry.drawing.strokes import DrawingError, Stroke, extent, place
from sgmpi.geometry.formats.dxf_curves import View, is_curve, strokes_of
from sgmpi.geometry.formats.dxf_entities import Placed, document, placed_entities
from sgmpi.geometry.formats.records import Warn

_UNITS = {each.value: each.name.lower() for each in units.InsertUnits if each.value}
_SHEET = re.compile(r"(?i)border|frame|title|sheet")
_MOST_LISTED = 8
_PLANES = {
    "x and y": Matrix44(),
    "x and z": Matrix44.ucs(X_AXIS, Z_AXIS, Y_AXIS),
    "y and z": Matrix44.ucs(Z_AXIS, X_AXIS, Y_AXIS),
}


def parse(
    data: bytes, layers: Sequence[str] | None, gap: float | None, warn: Warn, tell: Warn
) -> Section:
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"gap is {gap:g}, but is a share of the drawing's size, from 0 to below 1")
    drawing = document(data, warn)
    entities = placed_entities(drawing)
    curves = _on_layers([each for each in entities if is_curve(each.entity)], layers)
    skipped = Counter(each.entity.dxftype() for each in entities if not is_curve(each.entity))
    unit = _UNITS.get(drawing.units)
    tell(f"its units are {unit}, and are not converted" if unit else "it states no units")
    if skipped:
        tell("skipped " + _listed(f"{count} {kind}" for kind, count in skipped.most_common()))
    if not curves:
        held = f", only {_listed(skipped)}" if skipped else ""
        raise InputError(f"holds no lines, arcs, circles, ellipses, polylines or splines{held}")
    return _section(curves, layers, gaps.GAP if gap is None else gap, warn, tell)


def _on_layers(curves: list[Placed], layers: Sequence[str] | None) -> list[Placed]:
    if layers is None:
        return curves
    known = {each.layer.casefold(): each.layer for each in curves}
    for name in layers:
        if name.casefold() not in known:
            raise InputError(
                f"geometry.layers: no curve is on a layer '{name}'; "
                f"those with curves are {_listed(map(repr, known.values()), 40) or 'none'}"
            )
    picked = {name.casefold() for name in layers}
    return [each._replace(is_off=False) for each in curves if each.layer.casefold() in picked]


def _section(
    curves: list[Placed], layers: Sequence[str] | None, gap: float, warn: Warn, tell: Warn
) -> Section:
    shown = [each for each in curves if not each.is_off] or curves
    # Dashed curves are centre lines and hidden edges, unless a picked layer has nothing else.
    plain = {each.layer for each in shown if not each.is_dashed}
    chosen = [e for e in shown if not e.is_dashed or (layers and e.layer not in plain)] or shown
    if len(shown) < len(curves):
        off = _listed(repr(each.layer) for each in curves if each.is_off)
        tell(f"skipped the layers that are off, frozen or never printed: {off}")
    if len(chosen) < len(shown):
        warn(f"skipped dashed curves, as centre lines or hidden edges: {len(shown) - len(chosen)}")

    strokes = _flattened(chosen, warn)
    network = gaps.connected(strokes, gap)
    if network.loose_ends:
        raise _open_outline(network, strokes, gap)
    if closed := gaps.widths(strokes, network.tolerance):
        widest = max(closed, key=closed.__getitem__)
        warn(f"closed gaps of up to {closed[widest]:.2g}; the widest is at {place(widest)}")
    if doubled := {n for span in network.spans for n, _ in span.strokes[1:]}:
        tell(f"dropped curves where they run along others: {len(doubled)}")

    names = dict.fromkeys(str(stroke.name) for stroke in strokes)
    if len(names) > 1:
        tell(f"read the layers {_listed(map(repr, names))}")
        if layers is None and (sheet := next(filter(_SHEET.search, names), None)):
            warn(f"layer '{sheet}' is read as a part; if it is the sheet, set geometry.layers")
    # A name that all sides have picks nothing, and "0" would read as a number.
    strokes = [s if len(names) > 1 and s.name != "0" else s._replace(name=None) for s in strokes]
    section = nested(network.vertices, network.spans, strokes)
    if shared := next((e for e in section.arrangement.edges if e.left and e.right), None):
        warn(
            f"regions touch, as at {place(section.arrangement.vertices[shared.start])}: "
            "each is a subdomain, and none of them a hole"
        )
    return section


def _flattened(curves: list[Placed], warn: Warn) -> list[Stroke]:
    """Seen along z, unless they all lie in a plane of constant y or x."""
    for axes, turn in _PLANES.items():
        strokes, depth = _strokes(curves, turn)
        if strokes and depth <= gaps.GAP * extent(strokes):
            if axes != "x and y":
                warn(f"lies in the plane of {axes}, which become x and y")
            return strokes
    strokes, depth = _strokes(curves, Matrix44())
    if not strokes:
        raise InputError("has no curve with a length")
    warn(f"is not flat: z varies by {depth:.3g}, and is dropped")
    return strokes


def _strokes(curves: list[Placed], turn: Matrix44) -> tuple[list[Stroke], float]:
    """Each has the name of its layer. Also how far they reach out of the plane."""
    strokes: list[Stroke] = []
    heights: list[float] = []
    count = 0
    for each in curves:
        try:
            own = strokes_of(each.entity, View(each.matrix @ turn, heights))
        except (InputError, DXFError, ValueError, ArithmeticError, LookupError) as error:
            fault = error if isinstance(error, InputError) else f"is damaged: {error}"
            raise InputError(f"a {each.entity.dxftype()} on layer '{each.layer}' {fault}") from None
        strokes += [stroke._replace(name=each.layer) for stroke in own]
        count += sum(len(stroke.curves) for stroke in own)
        if count > limits.CURVES:
            raise InputError(
                f"has more than the limit of {limits.CURVES:,} curves; "
                "pick fewer with geometry.layers, or leave out small details"
            )
    return strokes, float(np.ptp(heights or [0]))


def _open_outline(network: gaps.Network, strokes: list[Stroke], gap: float) -> DrawingError:
    loose = network.loose_ends
    ends = network.vertices[list(loose)]
    text = f"the outline is open, with loose ends at {_listed(map(place, ends))}"
    if len(ends) > 1:
        nearest = max(np.partition(np.abs(ends - end), 1)[1] for end in ends) / extent(strokes)
        if nearest < 100 * gaps.GAP:
            unit = 10.0 ** math.floor(math.log10(nearest))
            text += f"; geometry.gap = {math.ceil(nearest / unit) * unit:.0e} would join them"
    faulty = {strokes[n].name for span in loose.values() for n, _ in span.strokes}
    if rest := [stroke for stroke in strokes if stroke.name not in faulty]:
        others = gaps.connected(rest, gap)
        if others.spans and not others.loose_ends:
            names = ", ".join(dict.fromkeys(f'"{stroke.name}"' for stroke in rest))
            text += f"; the curves of geometry.layers = [{names}] alone are closed"
    return DrawingError(text, ends, strokes)


def _listed(items: Iterable[str], most: int = _MOST_LISTED) -> str:
    distinct = list(dict.fromkeys(items))
    return ", ".join(distinct[:most]) + f" and {len(distinct) - most} more" * (len(distinct) > most)
