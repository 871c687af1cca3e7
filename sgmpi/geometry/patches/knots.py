"""Knot vectors as other programs write them, brought into the clamped form on [0, 1]."""

import math
from collections.abc import Sequence, Sized
from functools import lru_cache

import numpy as np

from sgmpi.base import limits
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis


def net_shape(degrees: Sequence[int], knots: Sequence[Sized], total: int) -> tuple[int, ...]:
    """The control point counts that the knots call for, where only their product is given.

    The product tells whether the knots lack their two ends, as Rhino's do.
    """
    counts = tuple(max(len(k) - p - 1, 0) for k, p in zip(knots, degrees, strict=True))
    longer = tuple(count + 2 for count in counts)
    return longer if math.prod(longer) == total else counts


def clamped(degree: int, knots: Array, points: Array) -> tuple[Basis, Array]:
    """The same spline on a clamped basis. `points[i]` is layer i of the homogeneous net."""
    basis, is_clamped = _normalized(degree, knots.tobytes(), len(points))
    if is_clamped:
        return basis, points
    knots, points = _clamped_start(degree, basis.knots, points)
    knots, points = _clamped_start(degree, -knots[::-1], points[::-1])
    knots, points = _joined(degree, -knots[::-1], points[::-1])
    return Basis(knots, degree), points


@lru_cache(maxsize=256)
def _normalized(degree: int, given: bytes, count: int) -> tuple[Basis, bool]:
    """The checked knots with the domain [0, 1], and whether they are clamped and continuous.

    Most patches of a part have the same knots, and so get the same basis.
    """
    knots = np.frombuffer(given)
    if not 1 <= degree <= limits.DEGREE:
        raise InputError(f"the degree is {degree}, but must be from 1 to {limits.DEGREE}")
    if count <= degree:
        raise InputError(f"degree {degree} needs at least {degree + 1} control points, not {count}")
    if len(knots) == count + degree - 1:  # Rhino leaves out the two ends, which have no effect
        knots = np.pad(knots, 1, "edge")
    if len(knots) != count + degree + 1:
        raise InputError(
            f"{count} control points of degree {degree} need {count + degree + 1} knots, "
            f"not {len(knots)}"
        )
    start, stop = knots[degree], knots[count]
    if not (np.abs(knots) < 1e30).all() or (np.diff(knots) < 0).any() or stop - start < 1e-30:
        raise InputError("the knots must be finite and in ascending order, and span an interval")
    knots = (knots - start) / (stop - start)
    # Knots that differ by round-off alone are one repeated knot, not a sliver of an element.
    distinct = np.diff(knots, prepend=-np.inf) > 1e-12
    knots = knots[distinct][np.cumsum(distinct) - 1]
    basis = Basis((knots - knots[degree]) / (knots[count] - knots[degree]), degree)
    first, *inner, last = basis.multiplicities.tolist()
    return basis, first == last == degree + 1 and max(inner, default=0) <= degree


def _clamped_start(degree: int, knots: Array, points: Array) -> tuple[Array, Array]:
    """Insert the domain's first knot until it stands degree + 1 times, and drop all before it."""
    start = knots[degree]
    unused = int(np.searchsorted(knots, start, "right")) - 1 - degree
    knots, points = knots[unused:].copy(), points[unused:].copy()
    # De Boor's triangle at the start: its last diagonal is the new net.
    for step in range(1, degree + 1):
        for i in range(degree - step + 1):
            low, high = knots[i + step], knots[i + degree + 1]
            if low < start:
                points[i] += (start - low) / (high - low) * (points[i + 1] - points[i])
    knots[:degree] = start
    return knots, points


def _joined(degree: int, knots: Array, points: Array) -> tuple[Array, Array]:
    """Without the second of two equal layers at an inner knot that stands degree + 1 times."""
    inner = np.arange(degree + 1, len(points))
    cuts = inner[knots[inner] == knots[inner + degree]]
    if not len(cuts):
        return knots, points
    size = np.ptp(
        np.moveaxis(points[:, :-1] / points[:, -1:], 1, 0).reshape(len(points[0]) - 1, -1), 1
    )
    for cut in cuts:
        # Each piece may have its weights scaled by a factor of its own.
        points[cut:] *= points[cut - 1, -1].max() / points[cut, -1].max()
        left, right = points[cut - 1], points[cut]
        gap = np.abs(left[:-1] / left[-1] - right[:-1] / right[-1]).max()
        if gap > 1e-6 * size.max() or np.abs(left[-1] / right[-1] - 1).max() > 1e-6:
            raise InputError(
                f"a knot is repeated too often for degree {degree}, and the control points on "
                "its two sides differ: the patch is torn"
            )
    return np.delete(knots, cuts), np.delete(points, cuts, axis=0)
