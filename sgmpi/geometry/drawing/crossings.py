"""Where two curves cross or touch, to a tolerance. Each must turn by at most about 90°."""

import itertools

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve

_SAMPLES = 33


def meetings(one: Curve, other: Curve, tolerance: float) -> list[complex]:
    """The points that both have. Where they run together, just the ends of that stretch."""
    ours, theirs = bezier.control_points(one), bezier.control_points(other)
    if _only_share_an_end(ours, theirs, tolerance):
        return []
    if len(one) < len(other):  # the distance from a line is exact
        one, other, ours, theirs = other, one, theirs, ours
    found = [
        z
        for curve, ends in ((other, ours[[0, -1]]), (one, theirs[[0, -1]]))
        for z in ends[np.abs(bezier.at(curve, bezier.nearest(curve, ends)) - ends) <= tolerance]
    ]

    def offsets(t: Array) -> Array:
        """Of one curve's points, to the left of the other or of its tangents at the ends."""
        z = bezier.at(one, t)
        foot, slope = bezier.with_slopes(other, np.clip(bezier.nearest(other, z), 1e-9, 1 - 1e-9))
        return ((z - foot) * slope.conj()).imag / np.abs(slope).clip(1e-300)

    # Between these parameters the offset is monotonic.
    ends = [0.0, 1.0, *bezier.nearest(one, np.array(found, complex)).tolist()]
    t = np.linspace(0, 1, _SAMPLES if len(one) > 2 else 2)
    t = np.union1d(t, [1e-4, 1 - 1e-4])
    rises = np.diff(values := offsets(t))
    turns = np.flatnonzero(rises[:-1] * rises[1:] < 0)
    turns = turns if len(one) > 2 and np.abs(values).max() > tolerance else turns[:0]
    extrema = []
    for k in turns:
        low, high, sign = t[k], t[k + 2], np.sign(rises[k])
        for _ in range(5):
            grid = np.linspace(low, high, _SAMPLES)
            best = int((sign * offsets(grid)).argmax())
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, _SAMPLES - 1)]
        extrema.append((low + high) / 2)
    breaks = np.unique(ends + extrema)
    heights = offsets(breaks)
    is_close = np.abs(heights) <= tolerance

    # A tangent point counts, unless an end that is on both curves lies in the same stretch.
    candidates = []
    for close, stretch in itertools.groupby(range(len(breaks)), is_close.__getitem__):
        own = breaks[list(stretch)]
        if close and not np.isin(own, ends[2:]).any():
            candidates += [each for each in own if each in extrema][:1]
    for k in np.flatnonzero((heights[:-1] * heights[1:] < 0) & ~is_close[:-1] & ~is_close[1:]):
        grid, values = breaks[k : k + 2], heights[k : k + 2]
        for _ in range(5 if len(one) > 2 else 0):
            values = offsets(grid := np.linspace(grid[0], grid[1], _SAMPLES))
            first = max(int((values * heights[k] <= 0).argmax()), 1)
            grid, values = grid[first - 1 : first + 1], values[first - 1 : first + 1]
        candidates.append(grid[0] + (grid[1] - grid[0]) * values[0] / (values[0] - values[1]))
    z = bezier.at(one, np.array(candidates))
    feet = bezier.at(other, bezier.nearest(other, z))
    return [*found, *feet[np.abs(feet - z) <= tolerance]]


def _only_share_an_end(ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> bool:
    """Whether a line through a common end parts their control points, as it mostly does."""
    for a, b in itertools.product((ours, ours[::-1]), (theirs, theirs[::-1])):
        if abs(a[0] - b[0]) <= tolerance:
            first, second = a[1:] - a[0], b[1:] - b[0]
            across = np.conj(first[-1] * abs(second[-1]) - second[-1] * abs(first[-1]))
            margin = tolerance * abs(across)
            return bool(
                (first * across).real.min() > margin > -margin > (second * across).real.max()
            )
    return False
