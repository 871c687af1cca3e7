"""Calibrating the cost model on this machine and this problem, by a few small solves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.component import ComponentSolver, Level
from sgmpi.parallel.forecast import Request

_PICKS = 10
# By the model; a pilot this long is out of the caches, as the real components are.
_PILOT_SECONDS = 0.15


class _Pilot(NamedTuple):
    level: Level
    seconds: float
    iterations: int


def correction(requests: Sequence[Request]) -> float | None:
    """The factor that turns the solver's estimates into seconds, if pilots can tell it.

    The model cannot know how many iterations a problem takes, nor how that grows with the level.
    So some components are solved in miniature, at two sizes, and the trend is carried on.
    """
    costs = np.array([solver.cost(level) for solver, level in requests])
    order = costs.argsort(kind="stable")
    marks = (np.arange(_PICKS) + 0.5) / _PICKS * costs.sum()
    picks = order[costs[order].cumsum().searchsorted(marks)].tolist()

    trials = {}
    for pick in dict.fromkeys(picks):
        solver, level = requests[pick]
        larger = _miniature(solver, level, _PILOT_SECONDS)
        if solver.cost(larger) > 20 * _PILOT_SECONDS:
            return None  # the geometry alone is too fine
        smaller = _miniature(solver, level, solver.cost(larger) / 3)
        small, large = solver.trial(smaller), solver.trial(larger)
        if small is None or large is None:
            return None
        trials[pick] = solver, _Pilot(smaller, *small), _Pilot(larger, *large)

    pairs = [(small, large) for _, small, large in trials.values()]
    doublings = sum(sum(large.level) - sum(small.level) for small, large in pairs)
    gain = sum(
        math.log(max(large.iterations, 3) / max(small.iterations, 3)) for small, large in pairs
    )
    growth = math.exp(max(gain, 0) / max(doublings, 1))
    factors = []
    for pick in picks:
        (solver, _, pilot), level = trials[pick], requests[pick][1]
        speed = pilot.seconds / solver.cost(pilot.level, pilot.iterations)
        iterations = pilot.iterations * growth ** (sum(level) - sum(pilot.level))
        factors.append(speed * solver.cost(level, iterations) / costs[pick])
    return float(np.mean(factors))


def _miniature(solver: ComponentSolver, level: Level, seconds: float) -> Level:
    """A level of the same shape that costs at most so much."""
    small = list(level)
    while solver.cost(tuple(small)) > seconds and any(small):
        small[max(range(len(level)), key=lambda k: (small[k] - 0.5) / max(level[k], 1))] -= 1
    return tuple(small)
