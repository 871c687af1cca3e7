"""Whether a maximum or a minimum is infinite.

At a weak singularity, the solution may stay below a finite peak elsewhere on any mesh that a loose
tolerance asks for. So it is not the goal that is watched, but the height at every singular point.
"""

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.config.schema import Scheme
from sgmpi.model.case import Case
from sgmpi.model.goals import ExtremeQuantity
from sgmpi.schemes.auto.estimator import ErrorEstimator
from sgmpi.schemes.auto.goal_checks import GoalCheck
from sgmpi.schemes.auto.peaks import SETTLED, heights_at
from sgmpi.schemes.auto.step import Step
from sgmpi.schemes.probes.infinite import remedy
from sgmpi.schemes.probes.singularities import Singularities

# A point is infinite once it has risen in so many steps running, or in one fewer if it is certain
# to be, or if each rise was this part of the peak. Fewer could blame a mesh that was too coarse.
_RISES, _STEEP = 3, 0.03
# Rises that fall by less than this factor in a step are not those of a value that converges.
_FALLING = 0.5
# The part of the quantity's scale that the solver and round-off may leave in the thin elements at a
# corner. Where the peak is 0, as under free expansion, that is all that rises.
_NOISE = 1e-6


class PeakCheck(GoalCheck):
    def __init__(
        self,
        case: Case,
        scheme: Scheme,
        goal: ExtremeQuantity,
        estimator: ErrorEstimator,
        singularities: Singularities,
    ) -> None:
        super().__init__(case, scheme, goal, estimator, singularities)
        self._extremum, self._suspects = goal.extremum, singularities.within(goal.extremum)
        self._heights: list[Array] = []  # for each step, at each suspect

    def record(self, step: Step, value: float, terms: float) -> None:
        """Also blames the highest singular point among those that rise."""
        points = list(self._suspects)
        self._heights.append(heights_at(self._problem, self._extremum, step.solution, points))
        super().record(step, value, terms)
        if points and not self._is_certain:
            worst = np.lexsort((self._heights[-1], self._rising(1), self._diverging))[-1]
            self.singularity = self._suspects[points[worst]]

    @property
    def is_finite(self) -> bool:
        if not self._suspects:
            return super().is_finite
        # One step may stand still by chance, so the last two together must not be steep either.
        steep = _STEEP * abs(self._values[-1]) + _NOISE * self._scale
        is_steep = self._heights[-1] - self._heights[-3:][0] > steep
        has_risen = (self._rising(1) | is_steep).any()
        return len(self._heights) > 1 and not has_risen and not self._is_certain

    @property
    def is_hopeless(self) -> bool:
        return self.is_infinite if self._suspects else super().is_hopeless

    @property
    def is_infinite(self) -> bool:
        if not self._suspects:
            return super().is_infinite
        return bool(self._diverging.any()) or (self._is_certain and len(self._heights) >= _RISES)

    @property
    def advice(self) -> str:
        return f"; {remedy(self.singularity)}"

    @property
    def _is_certain(self) -> bool:
        return bool(self.singularity and self.singularity.is_certain)

    @property
    def _least_rise(self) -> float:
        return SETTLED * max(abs(self._values[-1]), self._scale) + self.estimator.noise

    def _rising(self, steps: int, least: float = 0.0) -> np.ndarray:
        """Which suspects have risen in each of the last steps."""
        rises = np.diff(self._heights[-1 - steps :], axis=0)
        return (rises > max(least, self._least_rise)).all(0) & (len(rises) == steps)

    @property
    def _diverging(self) -> np.ndarray:
        if len(self._heights) < _RISES:
            return np.zeros(len(self._suspects), bool)
        before, last = np.diff(self._heights[-3:], axis=0)
        is_steep = self._rising(_RISES - 1, _STEEP * abs(self._values[-1]))
        return (self._rising(_RISES) | is_steep) & (last > _FALLING * before)
