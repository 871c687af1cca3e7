"""What the surpluses outside an index set are likely to add up to.

The textbook estimate, the sum of the last surpluses, fails twice over: a surplus can vanish by
accident, and the largest missing ones can lie on a diagonal, where they are not yet admissible.
So every level next to the set, diagonally too, gets a prediction from each ray that leads to it.
"""

import itertools
import operator
from collections.abc import Container, Mapping
from typing import NamedTuple

from sgmpi.base.component import Level

_SLOWEST_DECAY = 0.8
_SLUGGISH = 0.6
_UNRESOLVED = 0.3


class Prediction(NamedTuple):
    size: float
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
    # At first, a flat ray may only be on its way to a ridge or to an oscillation's scale.
    far_out = 3 if raised else 5
    steps = [step for step in itertools.product((0, 1), repeat=len(floor)) if any(step)]
    predictions: dict[Level, Prediction] = {}
    for level, step in itertools.product(sorted(sizes), steps):
        target = tuple(map(operator.add, level, step))
        if target not in sizes:
            ray = [tuple(b - n * e for b, e in zip(level, step, strict=True)) for n in range(3)]
            history = [sizes[level], *map(differences.get, ray[1:])]
            rate = order * sum(step)
            prediction = _along(history, 2.0 ** -(min(rate, singular) if sum(step) > 1 else rate))
            along = step.index(1)
            if sum(step) == 1 and along in rough:
                prediction = max(prediction, _first_order(sizes, level, along))
            is_far = sum(step) == 1 and level[along] >= floor[along] + far_out
            if is_far and prediction.decay >= _SLUGGISH:
                prediction = prediction._replace(too_coarse=_too_coarse(sizes, level, along))
            predictions[target] = max(prediction, predictions.get(target, prediction))
    return predictions


def _too_coarse(sizes: Mapping[Level, float], level: Level, along: int) -> tuple[int, ...]:
    """The directions across a ray in which the floor's surplus is hardly larger than the next."""
    floor = min(sizes)

    def is_unresolved(k: int) -> bool:
        # The set may be thin out there: go back along the ray to where both are known.
        for position in range(level[along], floor[along], -1):
            first, second = (
                tuple({along: position, k: floor[k] + n}.get(i, b) for i, b in enumerate(level))
                for n in (0, 1)
            )
            if second in sizes:
                return sizes[second] > _UNRESOLVED * sizes[first]
        return False

    return tuple(k for k in range(len(level)) if k != along and is_unresolved(k))


def _along(ray: list[float | None], fastest: float) -> Prediction:
    """The next surplus after the last three of a ray, the newest first; None is off the set."""
    last, before, third = ray
    assert last is not None
    if before is None:
        return Prediction(last * fastest, fastest)
    ratio = _ratio(last, before)
    # One small surplus proves little: the decay over two steps counts too.
    if third is not None:
        ratio = max(ratio, _ratio(last, third) ** 0.5)
    ratio = max(ratio, fastest)
    return Prediction(max(last, before * fastest) * ratio, min(ratio, _SLOWEST_DECAY))


def _first_order(sizes: Mapping[Level, float], level: Level, along: int) -> Prediction:
    """The next surplus, if none of the ray's does more than halve with each level."""
    ray = ((*level[:along], n, *level[along + 1 :]) for n in range(level[along], -1, -1))
    return Prediction(max(sizes.get(each, 0) / 2**n for n, each in enumerate(ray, 1)), 0.5)


def _ratio(newer: float, older: float) -> float:
    return newer / older if newer < older else float(newer > 0)
