"""Geometric extrapolation of the surpluses, to the levels just outside an index set.

The textbook estimate, the sum of the last surpluses, fails twice over: a surplus can vanish by
accident, and the largest missing ones can lie on a diagonal, where they are not yet admissible.
So every level next to the set, diagonally too, gets a prediction from each *ray* that leads to it:
the levels β, β − e, β − 2e, for a step e of zeros and ones. With their sizes s0, s1 and s2,

    ρ = max(s0/s1, √(s0/s2), 2^(−order·|e|)),    next = ρ·s0,    with its tail = ρ·s0/(1 − ρ).

The largest prediction counts.
"""

import itertools
import operator
from collections.abc import Container, Mapping
from typing import NamedTuple

from sgmpi.base.component import Level
from sgmpi.base.index_sets import moved

# The largest ρ of a tail, which would be infinite at 1. It is then five times its first term.
_SLOWEST_DECAY = 0.8
# A ray with a larger ρ falls more slowly than at first order, so its grids may be too thin.
_SLUGGISH = 0.6
# At first, a flat ray may only be on its way to a ridge or to an oscillation's scale. It is suspect
# from so many levels above the floor on, and sooner if the floor has been raised before.
_FAR_OUT, _FAR_OUT_AGAIN = 5, 3
# A direction is unresolved on the floor if its next surplus is more than this part of the first.
_UNRESOLVED = 0.3


class Prediction(NamedTuple):
    size: float
    """That of the level's own surplus."""
    decay: float
    """The ratio at which the surpluses beyond it are expected to go on falling."""
    too_coarse: tuple[int, ...] = ()
    """For a ray that hardly falls because its grids are too thin: the directions to blame."""

    @property
    def with_tail(self) -> float:
        return self.size / (1 - self.decay)


def margin(
    sizes: Mapping[Level, float], order: float, raised: bool, rough: Container[int], singular: float
) -> dict[Level, Prediction]:
    """Predictions for the levels next to a downward-closed set with these surplus sizes.

    `order` is the best rate that the method can have: no surplus is expected to fall faster than
    by 2^−order for each level. `raised` tells that thinner grids have been given up already.
    Along the `rough` directions, an error of first order can hide behind vanishing surpluses.
    A corner's surpluses form a ridge along the diagonals, which falls at the `singular` rate.
    """
    floor = min(sizes)
    # On a raised floor lies a whole solution, which says nothing of the differences above it.
    differences = {level: size for level, size in sizes.items() if not raised or level != floor}
    far_out = _FAR_OUT_AGAIN if raised else _FAR_OUT
    steps = [step for step in itertools.product((0, 1), repeat=len(floor)) if any(step)]
    predictions: dict[Level, Prediction] = {}
    for level, step in itertools.product(sorted(sizes), steps):
        target = tuple(map(operator.add, level, step))
        if target in sizes:
            continue
        before = tuple(map(operator.sub, level, step))
        third = tuple(map(operator.sub, before, step))
        is_diagonal = sum(step) > 1
        rate = min(order * sum(step), singular) if is_diagonal else order
        prediction = _along(sizes[level], differences.get(before), differences.get(third), rate)
        if not is_diagonal:
            along = step.index(1)
            if along in rough:
                prediction = max(prediction, _first_order(sizes, level, along))
            if level[along] >= floor[along] + far_out and prediction.decay >= _SLUGGISH:
                prediction = prediction._replace(too_coarse=_too_coarse(sizes, level, along))
        predictions[target] = max(prediction, predictions.get(target, prediction))
    return predictions


def _too_coarse(sizes: Mapping[Level, float], level: Level, along: int) -> tuple[int, ...]:
    """The directions across a ray in which the floor's surplus is hardly larger than the next."""
    floor = min(sizes)

    def is_unresolved(k: int) -> bool:
        # The set may be thin out there: go back along the ray to where both are known.
        for position in range(level[along], floor[along], -1):
            first = moved(moved(level, along, position), k, floor[k])
            second = moved(first, k, floor[k] + 1)
            if second in sizes:
                return sizes[second] > _UNRESOLVED * sizes[first]
        return False

    return tuple(k for k in range(len(level)) if k != along and is_unresolved(k))


def _along(last: float, before: float | None, third: float | None, rate: float) -> Prediction:
    """The next surplus of a ray after s0, s1 and s2. None is off the set."""
    fastest = 2.0**-rate
    if before is None:
        return Prediction(last * fastest, fastest)
    ratio = _ratio(last, before)
    # One small surplus proves little: the decay over two steps counts too.
    if third is not None:
        ratio = max(ratio, _ratio(last, third) ** 0.5)
    ratio = max(ratio, fastest)
    # If s0 is smaller than the best rate allows, that is an accident.
    return Prediction(max(last, before * fastest) * ratio, min(ratio, _SLOWEST_DECAY))


def _first_order(sizes: Mapping[Level, float], level: Level, along: int) -> Prediction:
    """The next surplus, if none of the ray's does more than halve with each level."""
    ray = (moved(level, along, n) for n in range(level[along], -1, -1))
    return Prediction(max(sizes.get(each, 0) / 2**n for n, each in enumerate(ray, 1)), 0.5)


def _ratio(newer: float, older: float) -> float:
    """At most 1, and 0 if both vanish."""
    return newer / older if newer < older else float(newer > 0)
