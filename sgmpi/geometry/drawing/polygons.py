"""The outline of a polygon whose edges may be arcs, and whose corners may be rounded."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.geometry.drawing.strokes import DrawingError, Stroke, circular, place, straight

# An arc's ends may differ by this share in their distance from its centre, as typed numbers do.
_UNEQUAL_RADII = 2e-3
# Lengths below this share of the polygon's size are zero.
_NOTHING = 1e-9


class Corner(NamedTuple):
    """A point of a polygon. `centre` or `through` make an arc of the edge that ends here."""

    at: complex
    centre: complex | None = None
    through: complex | None = None
    fillet: float = 0.0
    name: str | None = None


class _Arc(NamedTuple):
    """A circular arc or a line, by its length s."""

    start: complex
    direction: complex
    curvature: float
    length: float

    def tangent(self, s: float) -> complex:
        return self.direction * cmath.exp(1j * self.curvature * s)

    def at(self, s: float) -> complex:
        chord = 2 * math.sin(self.curvature * s / 2) / self.curvature if self.curvature else s
        return self.start + chord * self.tangent(s / 2)


def outline(corners: Sequence[Corner]) -> list[Stroke]:
    """From the first point round to it again. Each fillet follows the edge that leads to it."""
    size = max((abs(each.at - corners[0].at) for each in corners), default=0)
    corners = _without_repeats(corners, _NOTHING * size)
    if len(corners) < 2:
        raise DrawingError("a polygon needs three different points, or two and an arc")
    ends = [*corners[1:], corners[0]]
    sketch = [straight(a.at, b.at) for a, b in zip(corners, ends, strict=True)]
    try:
        arcs = [_edge(a.at, b) for a, b in zip(corners, ends, strict=True)]
        sketch = [circular(a.start, a.at(a.length), a.curvature * a.length) for a in arcs]
        return _rounded(arcs, ends, _NOTHING * size)
    except DrawingError as fault:
        fault.strokes = sketch
        raise


def _without_repeats(corners: Sequence[Corner], nothing: float) -> list[Corner]:
    """A point that is given twice, as the first one often is, stands for both."""
    kept: list[Corner] = []
    for corner in corners:
        if not kept or abs(corner.at - kept[-1].at) > nothing:
            kept.append(corner)
        else:
            kept[-1] = _merged(kept[-1], corner)
    if len(kept) > 1 and abs(kept[-1].at - kept[0].at) <= nothing:
        kept[0] = _merged(kept.pop(), kept[0])
    return kept


def _merged(first: Corner, second: Corner) -> Corner:
    pairs = zip(first[1:], second[1:], strict=True)
    merged = Corner(first.at, *(b if a is None else a for a, b in pairs))  # type: ignore[arg-type]
    return merged._replace(fillet=first.fillet or second.fillet)


def _edge(start: complex, corner: Corner) -> _Arc:
    end, sweep = corner.at, 0.0
    arc = f"the arc from {place(start)} to {place(end)}"
    if (centre := corner.centre) is not None:
        first, second = abs(start - centre), abs(end - centre)
        if abs(first - second) > _UNEQUAL_RADII * first:
            raise DrawingError(
                f"{arc} has its ends {first:.6g} and {second:.6g} from its centre, but these "
                "must be equal",
                [start, end, centre],
            )
        sweep = cmath.phase((end - centre) / (start - centre))
        if math.pi - abs(sweep) < 1e-6:
            raise DrawingError(
                f"{arc} is half a circle, which could go either way: give a point on it as "
                "`through`, in place of `centre`",
                [start, end],
            )
    elif (through := corner.through) is not None:
        sweep = 2 * cmath.phase((end - through) * (through - start).conjugate())
        if through in (start, end) or abs(sweep) > math.tau - 1e-6:
            raise DrawingError(f"{arc} cannot pass through {place(through)}", [through])
    chord = abs(end - start)
    curvature = 2 * math.sin(sweep / 2) / chord if abs(sweep) > 1e-7 else 0.0
    direction = (end - start) / chord * cmath.exp(-0.5j * sweep)
    return _Arc(start, direction, curvature, sweep / curvature if curvature else chord)


def _rounded(arcs: list[_Arc], ends: list[Corner], nothing: float) -> list[Stroke]:
    """`ends` has the corner at the end of each arc."""
    following = [*arcs[1:], arcs[0]]
    trims = [_trims(*each) for each in zip(arcs, following, ends, strict=True)]
    strokes = []
    for n, (arc, after, end) in enumerate(zip(arcs, following, ends, strict=True)):
        low, high = trims[n - 1][1], arc.length - trims[n][0]
        if high < low - nothing:
            fillets = [each for each in (ends[n - 1], end) if each.fillet]
            raise _misfit(fillets, arc.length / (low + trims[n][0]))
        start = arc.at(low) if low else arc.start
        stop = arc.at(high) if trims[n][0] else end.at
        if high > low + nothing:
            name = None if end.fillet else end.name
            strokes.append(circular(start, stop, arc.curvature * (high - low), name))
        if trims[n][0]:
            onwards = after.at(trims[n][1])
            sweep = 2 * cmath.phase((onwards - stop) / arc.tangent(high))
            strokes.append(circular(stop, onwards, sweep, end.name))
    return strokes


def _trims(before: _Arc, after: _Arc, corner: Corner) -> tuple[float, float]:
    """The lengths that a fillet takes off its edges: their offset curves meet in its centre."""
    turn = cmath.phase(after.direction / before.tangent(before.length))
    if not corner.fillet or abs(turn) < 1e-7:
        return 0.0, 0.0
    a = b = 0.0
    # Newton's method, for a radius that grows to the one asked for.
    for step in range(1, 41):
        offset = math.copysign(corner.fillet, turn) * min(step / 30, 1)
        first, second = before.tangent(before.length - a), after.tangent(b)
        miss = before.at(before.length - a) - after.at(b) + 1j * offset * (first - second)
        first *= 1 - offset * before.curvature
        second *= 1 - offset * after.curvature
        determinant = (first.conjugate() * second).imag
        if determinant * turn < 1e-12:
            raise _misfit([corner])
        a += (miss.conjugate() * second).imag / determinant
        b += (first.conjugate() * miss).imag / determinant
    if abs(miss) > _NOTHING * (before.length + after.length) or min(a, b) <= 0:
        raise _misfit([corner])
    return a, b


def _misfit(corners: list[Corner], share: float | None = None) -> DrawingError:
    radii = " and ".join(f"{each.fillet:g} at {place(each.at)}" for each in corners)
    text = f"the fillet of radius {radii} does not fit between its edges"
    if len(corners) > 1:
        text = f"the fillets of radius {radii} do not fit on the edge between them"
    elif share:
        text += f"; about {share * corners[0].fillet:.4g} is the most"
    return DrawingError(text, [each.at for each in corners])
