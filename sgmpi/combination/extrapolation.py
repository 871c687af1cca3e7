"""What the surpluses outside an index set are likely to add up to.

The textbook estimate, the sum of the last surpluses, fails twice over: a surplus can vanish by
accident, and the largest missing ones can lie on a diagonal, where they are not yet admissible.
So every level next to the set, diagonally too, gets a prediction from each ray that leads to it.
"""

import itertools
import operator
from collections.abc import Mapping
from typing import NamedTuple

from sgmpi.component import Level

_SLOWEST_DECAY = 0.8
_FAR_OUT = 5


class Prediction(NamedTuple):
    size: float
    decay: float
    """The ratio at which the surpluses beyond it are expected to go on falling."""
    runaway: bool = False
    """Whether it continues a ray that still grows, far out along one axis."""

    @property
    def with_tail(self) -> float:
        return self.size / (1 - self.decay)


def margin(sizes: Mapping[Level, float], order: float) -> dict[Level, Prediction]:
    """Predictions for the levels next to a downward-closed set with these surplus sizes.

    `order` is the best rate that the method can have: no surplus is expected to fall faster than
    by 2^−order for each level.
    """
    dimension = len(next(iter(sizes)))
    steps = [step for step in itertools.product((0, 1), repeat=dimension) if any(step)]
    predictions: dict[Level, Prediction] = {}
    for level, step in itertools.product(sorted(sizes), steps):
        target = tuple(map(operator.add, level, step))
        if target not in sizes:
            ray = [
                sizes.get(tuple(b - n * e for b, e in zip(level, step, strict=True)))
                for n in range(3)
            ]
            prediction = _along(ray, 2.0 ** (-order * sum(step)))
            outwards = sum(step) == 1 and level[step.index(1)] >= min(level) + _FAR_OUT
            if outwards and prediction.decay == _SLOWEST_DECAY:
                prediction = prediction._replace(runaway=True)
            predictions[target] = max(prediction, predictions.get(target, prediction))
    return predictions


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


def _ratio(newer: float, older: float) -> float:
    return newer / older if newer < older else float(newer > 0)
