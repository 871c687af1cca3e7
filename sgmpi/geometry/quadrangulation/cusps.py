"""Cusps whose curves are not quite tangent, and so cross again just beyond their common end.

The sliver between the two crossings is thinner than the tolerance to which the curves were cut,
so it is no face. But no chords can be untangled round it.
"""

import cmath
import itertools
from collections import defaultdict

import numpy as np

from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve
from sgmpi.geometry.quadrangulation.chords import Chords

# The angles between tangents that are looked at. The smaller is rounding.
_LEAST_ANGLE, _LARGEST_ANGLE = 1e-7, 0.1
# A curve is bent over this many times the sliver's length. More would move it further, and less
# would leave the cusp narrower.
_REACH = 4
# The angle times the share of the curve that is bent in any case. The curve moves by a quarter of
# this, relative to its length. Less would call for very many patches in the narrows.
_HARMLESS = 1e-4


def make_tangent(outline: Chords) -> None:
    """In each such cusp, bend the start of one curve onto the tangent of the other."""
    leaving = defaultdict(list)
    for n, chord in enumerate(outline.chords):
        leaving[chord.start].append((n, 0))
        leaving[chord.end].append((n, 1))
    changed: set[int] = set()
    for ends in leaving.values():
        for (n, end), (k, other_end) in itertools.permutations(ends, 2):
            ours, theirs = outline.chords[n], outline.chords[k]
            if ours.curve is None or {n, k} & changed:
                continue
            angle = cmath.phase(ours.tangents[end] / theirs.tangents[other_end])
            if not _LEAST_ANGLE < abs(angle) < _LARGEST_ANGLE:
                continue
            curve = _from_end(outline, n, end)
            if crossing := _crossing(curve, _from_end(outline, k, other_end), angle):
                reach = max(_REACH * crossing, _HARMLESS / abs(angle))
                changed.add(n)
                if reach < 0.5:
                    outline.split({n: complex(bezier.at(curve, reach))})
                _turn(outline, len(outline.chords) - 1 if reach < 0.5 and end else n, end, -angle)


def _from_end(outline: Chords, n: int, end: int) -> Curve:
    chord = outline.chords[n]
    line = bezier.line(outline.points[chord.start], outline.points[chord.end])
    return (line if chord.curve is None else chord.curve)[:: -1 if end else 1]


def _crossing(curve: Curve, other: Curve, angle: float) -> float | None:
    """The parameter at which a curve that starts at this angle to another has crossed it."""
    t = np.geomspace(_LEAST_ANGLE, 0.25, 80)
    z = bezier.at(curve, t)
    feet = bezier.nearest(other, z)
    points, slopes = bezier.with_slopes(other, feet)
    crossed = (((z - points) * slopes.conj()).imag * angle < 0)[feet < 1]
    if crossed.all() or not crossed[-1]:
        return None
    return float(t[np.flatnonzero(~crossed)[-1] + 1])


def _turn(outline: Chords, n: int, end: int, angle: float) -> None:
    """The tangent at one end of a chord's curve."""
    chord = outline.chords[n]
    assert chord.curve is not None
    z = bezier.control_points(chord.curve)
    tip, beside = (-1, -2) if end else (0, 1)
    z[beside] = z[tip] + (z[beside] - z[tip]) * cmath.exp(1j * angle)
    curve = bezier.from_points(z, chord.curve[:, 2])
    outline.chords[n] = chord._replace(curve=curve, tangents=bezier.end_tangents(curve))
