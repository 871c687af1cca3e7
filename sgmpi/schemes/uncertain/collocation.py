"""The loop: refine in space, or grow the interpolants that miss their part of the tolerance.

No choice depends on the ranks or on the clock, apart from the stop at `max_seconds`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.schemes.uncertain.growth import Grower
from sgmpi.schemes.uncertain.interpolant import Growth, Interpolant, Polynomials, padded
from sgmpi.schemes.uncertain.levels import FEW_CHECKS, SpaceLevels, merged
from sgmpi.schemes.uncertain.remainder import Remainder, remainder
from sgmpi.schemes.uncertain.solves import Difference, Solves
from sgmpi.schemes.uncertain.variables import RANDOM_CHECKS, Point, Variable, checks

# The part of the tolerance that the error in space may take, and the part that is asked of it.
_IN_SPACE, _ASKED_OF_SPACE = 0.5, 0.4
# The meshes are chosen once the statistics, and so a relative tolerance, are known to this part;
# or after about so many solves for each parameter, as a coarse mesh may make the response rough.
_ROUGHLY, _PATIENCE = 0.3, 20
# A relative tolerance is that of each statistic itself, but not of less than these parts of the
# other one: the mean may be 0, and so may the deviation.
_LEAST_MEAN, _LEAST_DEVIATION = 1e-2, 1e-3
# A difference of this part of the largest starts with the corners, and axes that span the range.
_LARGE = 0.2
# Interpolants whose errors would all add up to this part of what is allowed are left as they are.
_NEGLIGIBLE = 0.3
# One is far off at so many times what is allowed.
_FAR_OFF = 10
# The points in tails that the meshes are made to suit. Each takes a solve on every mesh.
_MOST_TAILS = 3
# The random checks on the coarsest mesh, at least. More find a narrower peak, and cost every run.
_FIRST_CHECKS = 64
# A solve's error, over the linear solver's tolerance and the size of the answer.
_NOISE = 10


class Target(NamedTuple):
    goals: tuple[str, ...]
    absolute: float
    relative: float

    def tolerances(self, moments: Array) -> Array:
        """For the means and the deviations (2, goals)."""
        least = moments[::-1] * [[_LEAST_MEAN], [_LEAST_DEVIATION]]
        sizes = np.maximum(np.abs(moments), np.abs(least))
        return np.maximum(self.relative * sizes, max(self.absolute, 1e-280))


class Round(NamedTuple):
    components: int
    unknowns: int
    estimate: float
    tolerance: float
    """Both for the statistic that is furthest from its tolerance."""


class Collocation:
    """`names` are those of all functionals."""

    def __init__(
        self,
        names: Sequence[str],
        variables: Sequence[Variable],
        space: SpaceLevels,
        solves: Solves,
        rtol: float,
        is_usable: Callable[[Point], bool],
    ) -> None:
        self._names, self.space, self._solves, self._rtol = list(names), space, solves, rtol
        self.polynomials = Polynomials(variables, is_usable)
        self._interpolants: dict[Difference, Interpolant] = {}
        self._remainders: dict[Interpolant, Remainder] = {}
        self._growers: dict[Interpolant, Grower] = {}
        self._asked = _ASKED_OF_SPACE
        self._tails: list[Point] = []
        self._noise = np.zeros(len(names))
        self.coefficients = np.zeros((0, len(names)))
        """(polynomials, functionals)"""
        self.history: list[Round] = []
        self.limit: str | None = None

    @property
    def moments(self) -> Array:
        """(2, functionals): the means and the standard deviations."""
        return np.array([self.coefficients[0], np.linalg.norm(self.coefficients[1:], axis=0)])

    @property
    def errors(self) -> Array:
        """Their estimates, for space and parameters together."""
        return self.space.errors + self._in_parameters

    @property
    def typical_errors(self) -> Array:
        """(functionals,): the root mean square of the surrogate's error at a point."""
        return self.space.errors[0] + sum(each.typical for each in self._remainders.values())

    def to_level(self, level: int) -> None:
        """All indices whose levels add up to no more."""
        self._adopt(thoroughly=False)
        (interpolant,) = self._interpolants.values()
        for _ in range(level):
            margin = interpolant.margin
            indices = list(filter(margin.can_join, margin.indices))
            if self._grow({interpolant: Growth(indices, RANDOM_CHECKS)}):
                raise InputError(
                    f"scheme.parameter_level: {level} takes more than scheme.{self.limit} allows"
                    if self.limit != "memory"
                    else "the solves do not fit in the memory"
                )
        self._measure()

    def to_tolerance(self, target: Target) -> None:
        goals = [self._names.index(name) for name in target.goals]
        self._adopt()
        patience = _PATIENCE * (len(self.polynomials.variables) + 3)
        is_last = False  # whether the meshes were chosen with the parameters at a dead end
        while True:
            self._measure()
            self._heed_tail(goals)
            tolerances = target.tolerances(self.moments[:, goals])
            in_space, in_parameters = self.space.errors[:, goals], self._in_parameters[:, goals]
            self._record(in_space + in_parameters, tolerances)
            if self.limit:
                return
            is_known = in_parameters <= np.maximum(tolerances, _ROUGHLY * self.moments[1, goals])
            may_refine = not self.space.limit and (in_space > _IN_SPACE * tolerances).any()
            # Where space falls short, the parameters need be no better than it is.
            allowed = np.maximum(tolerances - in_space, in_space if self.space.limit else 0)
            allowed = (1 - _IN_SPACE) * tolerances if may_refine else allowed
            if may_refine and (is_known.all() or self.history[-1].components > patience):
                self._refine_space(target, goals, tolerances)
            elif (in_parameters <= allowed).all():
                self.limit = self.space.limit
                return
            elif growths := self._growths(goals, allowed):
                self._grow(self._affordable(growths))
            elif may_refine and not is_last:
                is_last = True
                self._refine_space(target, goals, np.maximum(tolerances, in_parameters))
            else:
                is_noise = (in_parameters <= np.maximum(allowed, 10 * self._noise[goals])).all()
                self.limit = self.limit or ("round-off" if is_noise else "not smooth")

    @property
    def _in_parameters(self) -> Array:
        return sum((each.errors for each in self._remainders.values()), self._noise * [[1], [1]])

    def _heed_tail(self, goals: list[int]) -> None:
        """Where a tail holds the variance, meshes that suit the usual values may not do."""
        if len(self._tails) < _MOST_TAILS and not (self.limit or self.space.limit):
            point = next(iter(self._interpolants.values())).heavy_tail(goals)
            if point and point not in self._tails:
                self._tails.append(point)
                self.space.heed(point)

    def _refine_space(self, target: Target, goals: list[int], tolerances: Array) -> None:
        # Only the varying part of the error reaches the deviation. At first, that is a guess.
        (mean, deviation), (of_mean, of_deviation) = (
            self.moments[:, goals],
            self.space.errors[:, goals],
        )
        with np.errstate(all="ignore"):
            guess = np.fmin(10 * deviation / np.abs(mean), 1)
            varying = np.where(np.isfinite(of_mean), np.fmin(of_deviation / of_mean, 1), guess)
            asked = self._asked * np.minimum(tolerances[0], tolerances[1] / varying)
        before = self.space.differences
        self.space.refine(dict(zip(target.goals, asked.tolist(), strict=True)))
        if self.space.differences == before:  # or it would be asked the same for ever
            self._asked /= 2
        self._adopt(goals)

    def _adopt(self, goals: Sequence[int] = (), thoroughly: bool = True) -> None:
        """Start an interpolant for each new difference in space."""
        known, solves = self._interpolants, self._solves
        points: list[Point] = [
            (),
            *checks(len(self.polynomials.variables), FEW_CHECKS),
            *self._tails,
        ]
        current = {
            d: known.get(d) or Interpolant(d, self.polynomials, solves, len(self._names))
            for d in merged(self.space.differences, solves, points, goals)
        }
        new = [each for difference, each in current.items() if difference not in known]
        centre = Growth([()], FEW_CHECKS)
        for each in new:
            each.add(centre)
        self._interpolants = current
        sizes = {each: np.abs(each.at_random[:FEW_CHECKS]).max(0) for each in current.values()}
        largest = np.max(list(sizes.values()), 0)
        large = [e for e in new if not known or self._tails or (sizes[e] > _LARGE * largest).any()]
        variables = enumerate(self.polynomials.variables)
        axes = [((k, n + 1),) for k, each in variables for n in range(1, each.first_level)]
        if thoroughly:
            self._grow({each: Growth(each.margin.indices, RANDOM_CHECKS) for each in large})
            first = next(iter(current.values()))
            self._grow({e: Growth(axes, _FIRST_CHECKS * (e is first), corners=True) for e in large})

    def _growths(self, goals: list[int], allowed: Array) -> dict[Interpolant, Growth]:
        """Each interpolant is allowed a part of the error, as √(its error × its work so far)."""
        noise = self._noise[goals]
        left = np.maximum(allowed - noise, noise)
        errors = np.array([each.errors[:, goals] for each in self._remainders.values()])
        works = [each.cost * (each.points + len(each.at_random)) for each in self._remainders]
        weights = np.sqrt(errors * np.reshape(works, (-1, 1, 1)))
        # One that is within its part leaves the rest of that to the others.
        least = _NEGLIGIBLE * left / len(errors)
        is_within = errors <= least
        for _ in errors:
            rest = left - (errors * is_within).sum(0)
            others = (weights * ~is_within).sum(0)
            parts = rest * weights / (np.maximum(others, weights) + 1e-300)
            is_within |= errors <= parts
        parts = np.maximum(np.maximum(parts, least), is_within * errors)
        # While one is far off, it is not known how much it will leave to those that are near.
        is_within |= (errors < left) & (errors.max(0) > _FAR_OFF * left)
        growths = {}
        for (each, own), part, is_done in zip(
            self._remainders.items(), parts, is_within, strict=True
        ):
            grower = self._growers.setdefault(each, Grower(each, self._solves, goals))
            if not is_done.all() and (growth := grower.next(own.details, part)):
                growths[each] = growth
        return growths

    def _affordable(self, growths: Mapping[Interpolant, Growth]) -> Mapping[Interpolant, Growth]:
        """These, or their better half or quarter, if that is all that the budgets allow."""
        fewer = growths
        for _ in range(3):
            if (wanted := _wanted(fewer)) and not self._solves.refusal(wanted):
                return fewer
            fewer = {each: own.halved(len(each.at_random)) for each, own in fewer.items()}
        return growths

    def _grow(self, growths: Mapping[Interpolant, Growth]) -> str | None:
        """Unless that breaks a limit."""
        growths = {each: each.screened(growth) for each, growth in growths.items()}
        wanted = _wanted(growths)
        self.limit = self.limit or self._solves.refusal(wanted)
        if not self.limit:
            self._solves.solve(wanted)
            for each, growth in growths.items():
                each.add(growth)
        return self.limit

    def _measure(self) -> None:
        shape = len(self.polynomials.numbers), len(self._names)
        every = self._interpolants.values()
        total = np.sum([padded(each.coefficients, shape) for each in every], 0)
        self._noise = _NOISE * self._rtol * np.linalg.norm(total, axis=0)
        self._remainders = {}
        for each in every:
            others = total - padded(each.coefficients, shape)
            self._remainders[each] = remainder(each, others, self._noise)
            total = others + self._remainders[each].coefficients
        to_mean, to_variance = np.sum([each.correction for each in self._remainders.values()], 0)
        total[0] += to_mean
        total[1:] *= np.sqrt(np.maximum(1 + to_variance / ((total[1:] ** 2).sum(0) + 1e-300), 0))
        self.coefficients = total

    def _record(self, errors: Array, tolerances: Array) -> None:
        worst = np.argmax(errors / tolerances)
        count = len(self._solves.manager.solved)
        if self.history and self.history[-1].components == count:
            self.history.pop()
        own = float(errors.flat[worst]), float(tolerances.flat[worst])
        self.history.append(Round(count, self._solves.unknowns, *own))


def _wanted(growths: Mapping[Interpolant, Growth]) -> list[tuple[Difference, Point]]:
    return [pair for each, growth in growths.items() for pair in each.wanted(growth)]
