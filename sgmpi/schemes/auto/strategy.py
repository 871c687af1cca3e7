"""The marking strategy: what the next step aims at, given the estimates of the last one.

Errors are scaled so that they add up to 1 at the tolerance. For a norm they are squares, so each
factor below is raised to the estimators' `power`. There are two kinds of step:

- While the predicted error is far above the tolerance, a step aims just below the tolerance, with
  the cheapest degree. It goes wherever the indicators point, and may also coarsen.
- Once it is near, a *richer* step refines everywhere and raises the degree. Its change also shows
  the errors that the indicators miss, so only such a step may be the last. On many
  patches, which are a mesh themselves, it leaves most classes to the degree.

If a richer step has hardly lowered the indicators, the mesh is too coarse for the degree's order to
hold. The next one then counts on the mesh alone, at a low order.

A `damping` θ below 1 shortens a step that a budget forbids: it aims at target^θ·total^(1 − θ).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgmpi.base import limits
from sgmpi.config import schema
from sgmpi.equations.problem import Flux, Functional, PointValue
from sgmpi.model.case import Case
from sgmpi.model.extra_knots import class_representatives
from sgmpi.schemes.auto.estimator import ErrorEstimator
from sgmpi.schemes.auto.planning import SHARP_RATE, Choice, ClassErrors, Planner
from sgmpi.schemes.auto.start import STRONG, has_many_patches
from sgmpi.schemes.auto.step import Step

# The indicators look two degrees down, which takes cubics. Above the highest, the conditioning
# costs more than the order gains. With rough data no degree gains any order.
_FIRST_DEGREE, _HIGHEST_DEGREE, _ROUGH_DEGREE = 3, 9, 2
# The most degrees that one step adds, as the decay γ is known only near the present one.
_DEGREE_LEAP = 2
# On many patches, every step up to this degree raises it: by one, or by two if the error is `_FAR`
# above the tolerance. On one element, the decay of the low degrees understates that of the next.
_RISING_DEGREE, _FAR = 6, 100
# What the second step there is planned with. Over many patches, much of the indicators cancels.
_FIRST_CALIBRATION = 0.09
# Relative to the tolerance: where to aim, and from where on the next step may be the last. A lower
# aim costs unknowns, and a higher one more often costs another step.
_AIM, _NEAR = 0.4, 1.5
# On many patches, the degree rises anyway, so that a richer step costs little more.
_NEAR_ON_MANY = 5
# By how much a richer step is to lower the error, so that its change is nearly the whole error of
# the step before. With rough data that is dearer.
_GAIN, _ROUGH_GAIN = 8.0, 6
# On many patches, the gain is in proportion to the error, but at least this.
_LEAST_GAIN = 2.2
# The power of the width at which the error is taken to fall after a richer step has stalled. A
# lower one moves the mesh further in one step, at the risk of wasted unknowns.
_STALLED_ORDER = 4
# A richer step takes the error to be at least this, so as not to chase one that is far too small.
_NEGLIGIBLE = 1e-3
# The most that one step tries to gain: predictions do not carry further.
_LEAP = 1e4
# Keeps the target's logarithm finite where the splines hold the solution.
_LEAST_TARGET = 1e-30
# The part of the target that the linear solver may leave.
_SOLVER_PART = 0.1
# The bounds of its tolerance. In a step that may be the last, fluxes must also balance.
_TIGHTEST_RTOL, _LOOSEST_RTOL, _FLUX_RTOL = 1e-15, 1e-6, 1e-9
# A combination has lost its order if it errs by this factor more than its indicators explain.
_LOST_ORDER = 10


class Move(NamedTuple):
    """A step to take."""

    choice: Choice
    rtol: float
    richer: bool


class Strategy:
    def __init__(
        self,
        case: Case,
        estimators: Sequence[ErrorEstimator],
        rough: bool,
        goals: Sequence[Functional] = (),
    ) -> None:
        self._case, self._estimators, self._rough = case, estimators, rough
        assert case.problem
        self._problem = case.problem
        self._power = max(each.power for each in estimators)
        self._has_combined = self._has_lost_order = False
        self.may_combine = True
        self._classes, self._colours = np.array(case.domain.classes), np.array(case.domain.colours)
        self._subdivisions = {
            number: case.spaces.refinements[patch][k].subdivisions
            for number, (patch, k) in class_representatives(case.domain).items()
        }
        points = (each for each in goals if isinstance(each, PointValue))
        self._at_goals = {number for each in points for number in case.domain.classes[each.patch]}
        self.degrees = _degrees(case, rough)

    def after(self, last: Step, damping: float) -> Move:
        planner, power = self._planner(last), self._power
        near = _NEAR_ON_MANY if planner.by_degree and planner.degree < self.degrees[-1] else _NEAR
        richer = planner.total <= near**power or self._rough
        if planner.by_degree and not self._estimators[0].is_calibrated:
            richer = False  # the second step cannot be the last
        degree = min(planner.degree + 1, self.degrees[-1])
        if self._rough:
            target = planner.total / _ROUGH_GAIN**power
        elif richer:
            gain = _GAIN
            if planner.by_degree:
                gain = max(_GAIN * planner.total ** (1 / power), _LEAST_GAIN)
            target = max(planner.total, _NEGLIGIBLE) / gain**power
            if last.richer and gain >= _GAIN / 2 and any(e.has_stalled for e in self._estimators):
                planner = replace(planner, stalled_order=_STALLED_ORDER * power)
        else:
            degree, target = self._best_degree(planner), max(_AIM**power, planner.total / _LEAP)
        target = _damped(target, planner.total, damping)
        choice = planner.choose(degree, target, richer, self._energy_error(last, target))
        return Move(choice, self._rtol(target, richer), richer)

    def to_the_end(self, last: Step, damping: float) -> list[Move]:
        """A forecast: the two moves that would reach the tolerance, however far off it is."""
        planner = self._planner(last)
        degree, target = self._best_degree(planner), _AIM**self._power
        if self._rough:
            # The error falls as the width, where the planner expects its power 2p. Half of the
            # estimate is its safety factor.
            excess = max(each.estimate / each.attainable for each in self._estimators)
            target = planner.total / max(excess / 2, 1) ** (2 * degree)
        target = _damped(target, planner.total, damping)

        def move(degree: int, target: float, richer: bool) -> Move:
            energy_error = self._energy_error(last, target)
            choice = planner.choose(degree, target, richer, energy_error, forecast=True)
            return Move(choice, last.rtol, richer)

        higher, lower = min(degree + 1, self.degrees[-1]), target / _GAIN**self._power
        return [move(degree, target, richer=False), move(higher, lower, richer=True)]

    def _rtol(self, target: float, richer: bool) -> float:
        has_flux = any(isinstance(each, Flux) for each in self._problem.functionals)
        needed = _SOLVER_PART * min(_relative_error(each, target) for each in self._estimators)
        loosest = _FLUX_RTOL if richer and has_flux else _LOOSEST_RTOL
        return max(min(needed, loosest), _TIGHTEST_RTOL)

    def _energy_error(self, last: Step, target: float) -> float | None:
        """The solution's relative error in energy at a target, if grids may be combined."""
        if not self._may_combine(last):
            return None
        # A functional's relative error is the square of the solution's.
        return max(_relative_error(each, target) ** (each.power / 2) for each in self._estimators)

    def _best_degree(self, planner: Planner) -> int:
        """One degree is kept in hand for the richer step."""
        top = min(max(self.degrees[-1] - 1, planner.degree), planner.degree + _DEGREE_LEAP)
        least = planner.degree
        if planner.by_degree and least < _RISING_DEGREE:
            least = min(least + 1 + (planner.total > _FAR), _RISING_DEGREE, top)
        return planner.best_degree(range(least, top + 1), _AIM)

    def _may_combine(self, last: Step) -> bool:
        """Not at a sharp singularity, and never again once a combination has lost its order."""
        if self._problem.modes:  # whose components would have to be matched
            return False
        self._has_combined |= last.choice.depth > 0
        if self._has_combined and any(each.calibration > _LOST_ORDER for each in self._estimators):
            self._has_lost_order = True
        rates = (seen[-1] for each in self._estimators for seen in each.ends.measured.values())
        is_sharp = any(rate < SHARP_RATE for rate in rates)
        is_barred = self._has_lost_order or is_sharp or self._rough or not self.may_combine
        return self._case.colours > 1 and not is_barred

    def _planner(self, last: Step) -> Planner:
        """The goals' errors add up. In each element, the largest sets the decay and the rate."""
        goals, errors = self._estimators, {}
        by_degree = has_many_patches(self._case.domain) and not self._rough
        strong = STRONG[self._case.domain.dimension]
        guess = _FIRST_CALIBRATION if by_degree and not goals[0].is_calibrated else 1
        scales = [(guess * each.calibration / each.attainable) ** each.power for each in goals]
        for number, mesh in last.meshes.items():
            # Both are (goals, elements).
            scaled = np.array([each.indicators[number] for each in goals]) * np.c_[scales]
            decays = np.array([each.decays[number] for each in goals])
            worst = scaled.argmax(0)
            leading = {end: goals[worst[mesh.element_at(end)]].ends for end in mesh.ends}
            errors[number] = ClassErrors(
                mesh,
                errors=scaled.sum(0),
                decays=decays[worst, range(len(worst))],
                rates={end: ends.rate(number, end) for end, ends in leading.items()},
                measured={end for end, ends in leading.items() if (number, end) in ends.measured},
                subdivisions=self._subdivisions[number],
                strong=[
                    e for e in mesh.ends if by_degree and goals[0].ends.exponent(number, e) < strong
                ],
                has_goal=number in self._at_goals,
            )
        degree, value_size = last.choice.degree, self._problem.value_size
        extra_order = min(each.extra_order for each in goals)
        return Planner(
            self._classes,
            self._colours,
            errors,
            degree,
            value_size,
            extra_order,
            by_degree=by_degree,
        )


def _degrees(case: Case, rough: bool) -> range:
    """Those that a run may use. `low` is the user's, or else the least that the case allows."""
    low = min(each.degree for each, _ in case.spaces.coloured)
    if schema.is_given(case.given.degree):
        return range(low, low + 1)
    gauss_points = int(np.min(case.given.quadrature or limits.GAUSS_POINTS))
    useful = max(low + 1, _ROUGH_DEGREE if rough else _HIGHEST_DEGREE)
    high = min(useful, gauss_points - 1, limits.DEGREE)
    return range(max(low, min(_FIRST_DEGREE, high)), high + 1)


def _relative_error(estimator: ErrorEstimator, target: float) -> float:
    """A goal's error over its size, where the scaled errors add up to the target."""
    return estimator.attainable * target ** (1 / estimator.power) / (estimator.size or 1)


def _damped(target: float, total: float, damping: float) -> float:
    target = max(target, _LEAST_TARGET)
    return target**damping * max(total, target) ** (1 - damping)
