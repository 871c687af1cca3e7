"""The choice of the next step, from the judges' verdicts on the last one.

Steps go wherever the indicators point, until the error is predicted to be near the tolerance. The
next step is then richer in every respect, and only the change that such a step brings is believed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base import limits
from sgmpi.config import schema
from sgmpi.equations.problem import Flux
from sgmpi.model.case import Case
from sgmpi.model.extra_knots import class_representatives
from sgmpi.schemes.auto.estimator import Judge
from sgmpi.schemes.auto.planning import UNBOUNDED, Choice, Errors, Planner
from sgmpi.schemes.auto.step import Step

_FIRST_DEGREE, _HIGHEST_DEGREE, _ROUGH_DEGREE = 3, 9, 2
# Relative to the tolerance: where to steer to, and from where on the next step may be the last.
_AIM, _NEAR = 0.4, 1.5
# By how much a richer step is to lower the error, and the most that any step tries for.
_GAIN, _LEAP = 8, 1e4


class Move(NamedTuple):
    choice: Choice
    rtol: float
    richer: bool


class Strategy:
    def __init__(self, case: Case, judges: Sequence[Judge], rough: bool) -> None:
        self._case, self._judges, self._rough = case, judges, rough
        self._combined = self._lost_order = False
        low = min(each.degree for each, _ in case.spaces.coloured)
        high = min(int(np.min(case.given.quadrature or limits.GAUSS_POINTS)) - 1, limits.DEGREE)
        high = min(high, max(low + 1, _ROUGH_DEGREE if rough else _HIGHEST_DEGREE))
        if schema.is_given(case.given.degree):
            high = low
        self.degrees = range(max(low, min(_FIRST_DEGREE, high)), high + 1)

    def after(self, last: Step, boldness: float) -> Move:
        """`boldness` is the part of the planned gain, in its logarithm, that the move goes for."""
        planner, judges = self._planner(last), self._judges
        power, total = max(judge.power for judge in judges), planner.total
        richer = total <= _NEAR**power or self._rough
        degree = min(planner.degree + 1, self.degrees[-1])
        if self._rough:
            target = total / 6**power
        elif richer:
            target = max(total, 1e-3) / _GAIN**power
        else:
            degree, target = self._degree(planner), max(_AIM**power, total / _LEAP)
        target = _tempered(max(target, 1e-30), total, boldness)
        choice = planner.step(degree, target, richer, self._roughness(last, target))
        assert self._case.problem
        has_flux = any(isinstance(each, Flux) for each in self._case.problem.functionals)
        rtol = min(0.1 * min(self._reach(target)), 1e-9 if richer and has_flux else 1e-6)
        return Move(choice, max(rtol, 1e-15), richer)

    def to_the_end(self, last: Step, boldness: float) -> list[Move]:
        """The two moves that are predicted to reach the tolerance, however far off it is."""
        planner, power = self._planner(last), max(judge.power for judge in self._judges)
        degree, target = self._degree(planner), _AIM**power
        if self._rough:  # the error falls as the width, not as the power that the planner expects
            excess = max(judge.estimate / judge.attainable for judge in self._judges)
            target = max(planner.total / max(excess / 2, 1) ** (2 * degree), 1e-30)
        target = _tempered(target, planner.total, boldness)
        aims = [
            (degree, target, False),
            (min(degree + 1, self.degrees[-1]), target / _GAIN**power, True),
        ]
        return [
            Move(planner.step(*aim, self._roughness(last, aim[1]), UNBOUNDED), last.rtol, aim[2])
            for aim in aims
        ]

    def _reach(self, target: float) -> list[float]:
        """Each goal's relative error at a target."""
        return [j.attainable * target ** (1 / j.power) / (j.size or 1) for j in self._judges]

    def _roughness(self, last: Step, target: float) -> float | None:
        """A functional's relative error is the square of the solution's in energy."""
        pairs = zip(self._reach(target), self._judges, strict=True)
        return max(each ** (j.power / 2) for each, j in pairs) if self._may_combine(last) else None

    def _degree(self, planner: Planner) -> int:
        """One degree is kept in hand for the last step."""
        top = min(max(self.degrees[-1] - 1, planner.degree), planner.degree + 2)
        return planner.best_degree(range(planner.degree, top + 1), _AIM)

    def _may_combine(self, last: Step) -> bool:
        """Not once a combination has erred far more than its directions' indicators explain."""
        self._combined |= last.choice.depth > 0
        self._lost_order |= self._combined and any(j.calibration > 10 for j in self._judges)
        sharp = any(rates[-1] < 2 for judge in self._judges for rates in judge.rates.values())
        return self._case.colours > 1 and not (self._lost_order or sharp or self._rough)

    def _planner(self, last: Step) -> Planner:
        judges, domain, errors = self._judges, self._case.domain, {}
        for number in last.choice.meshes:
            mesh = last.elements(number)
            shares = np.array(
                [(j.calibration / j.attainable) ** j.power * j.shares[number] for j in judges]
            )
            worst = shares.argmax(0)
            gains = np.array([judge.gains[number] for judge in judges])[worst, range(len(worst))]
            leading = {end: judges[worst[mesh.element_at(end)]] for end in mesh.ends()}
            rates = {end: judge.rate(number, end) for end, judge in leading.items()}
            measured = {end for end, judge in leading.items() if (number, end) in judge.rates}
            errors[number] = Errors(mesh, shares.sum(0), gains, rates, measured)
        refinements, representatives = last.case.spaces.refinements, class_representatives(domain)
        cuts = {n: refinements[patch][k].subdivisions for n, (patch, k) in representatives.items()}
        in_l2 = all(judge.name == "l2" for judge in judges)
        return Planner(domain, errors, last.choice.degree, cuts, int(in_l2))


def _tempered(target: float, total: float, boldness: float) -> float:
    return target**boldness * max(total, target) ** (1 - boldness)
