"""The loop: refine in space, or expand the indices of most error for their cost.

No choice depends on the ranks or on the clock, apart from the stop at `max_seconds`.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.schemes.uncertain.interpolant import Index, Interpolant, Polynomials, padded
from sgmpi.schemes.uncertain.levels import FEW_CHECKS, SpaceLevels
from sgmpi.schemes.uncertain.remainder import Remainder, remainder
from sgmpi.schemes.uncertain.solves import Difference, Solves
from sgmpi.schemes.uncertain.variables import Point, Variable

# The part of the tolerance that the error in space may take, and the part that is asked of it.
_IN_SPACE, _ASKED_OF_SPACE = 0.5, 0.4
# The meshes are chosen once the statistics, and so a relative tolerance, are known to this part.
_ROUGHLY = 0.3
# A relative tolerance is that of each statistic itself, but not of less than these parts of the
# other one: the mean may be 0, and so may the deviation.
_LEAST_MEAN, _LEAST_DEVIATION = 1e-2, 1e-3
# A round expands the indices that hold this part of the error. More makes fewer and larger batches,
# which keep more ranks busy, and overshoots further.
_BULK = 0.75
# A difference of this part of the largest gets all checks, and starts with two levels on each axis.
_LARGE = 0.2
# A parameter is involved in a hidden term if it moves the error at a check by this part.
_INVOLVED = 0.3
# A solve's error, over the linear solver's tolerance and the size of the answer.
_NOISE = 10

Expansions = Mapping[Interpolant, Sequence[Index]]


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
    ) -> None:
        self._names, self.space, self._solves, self._rtol = list(names), space, solves, rtol
        self.polynomials = Polynomials(variables)
        self._interpolants: dict[Difference, Interpolant] = {}
        self._remainders: dict[Interpolant, Remainder] = {}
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
        ((_, interpolant),) = self._interpolants.items()
        for _ in range(level):
            if self._expand(
                {interpolant: list(filter(interpolant.can_expand, interpolant.active))}
            ):
                raise InputError(
                    f"scheme.parameter_level: {level} takes more than scheme.{self.limit} allows"
                    if self.limit != "memory"
                    else "the solves do not fit in the memory"
                )
        self._measure()

    def to_tolerance(self, target: Target) -> None:
        goals = [self._names.index(name) for name in target.goals]
        self._adopt()
        while True:
            self._measure()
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
            if may_refine and is_known.all():
                self._refine_space(target, goals, tolerances)
            elif (in_parameters <= allowed).all():
                self.limit = self.space.limit
                return
            elif expansions := self._marked(goals, allowed):
                self._expand(expansions)
            else:
                if may_refine:
                    self._refine_space(target, goals, np.maximum(tolerances, in_parameters))
                is_noise = (in_parameters <= np.maximum(allowed, 10 * self._noise[goals])).all()
                self.limit = self.limit or ("round-off" if is_noise else "not smooth")

    @property
    def _in_parameters(self) -> Array:
        return sum((each.errors for each in self._remainders.values()), self._noise * [[1], [1]])

    @property
    def _noise(self) -> Array:
        return _NOISE * self._rtol * np.linalg.norm(self.coefficients, axis=0)

    def _refine_space(self, target: Target, goals: list[int], tolerances: Array) -> None:
        # Only the varying part of the error reaches the deviation. At first, that is a guess.
        (mean, deviation), (of_mean, of_deviation) = (
            self.moments[:, goals],
            self.space.errors[:, goals],
        )
        with np.errstate(all="ignore"):
            guess = np.fmin(10 * deviation / np.abs(mean), 1)
            varying = np.where(np.isfinite(of_mean), np.fmin(of_deviation / of_mean, 1), guess)
            asked = _ASKED_OF_SPACE * np.minimum(tolerances[0], tolerances[1] / varying)
        self.space.refine(dict(zip(target.goals, asked.tolist(), strict=True)))
        self._adopt()

    def _adopt(self, thoroughly: bool = True) -> None:
        """Start an interpolant for each new difference in space."""
        known, solves = self._interpolants, self._solves
        current = {
            d: known.get(d) or Interpolant(d, self.polynomials, solves)
            for d in self.space.differences
        }
        new = [each for difference, each in current.items() if difference not in known]
        # These are solved whatever the budgets, as the sum would be wrong without them.
        solves.solve(itertools.chain(*(each.wanted([()], FEW_CHECKS) for each in new)))
        for each in new:
            each.add([], [()], FEW_CHECKS)
        self._interpolants = current
        sizes = {each: np.abs(each.checked[:FEW_CHECKS]).max(0) for each in current.values()}
        largest = np.max(list(sizes.values()), 0)
        large = [e for e in new if not known or (sizes[e] > _LARGE * largest).any()]
        for _ in range(2 * thoroughly):
            self._expand({each: list(each.active) for each in large}, on_axes=True)

    def _expand(self, expansions: Expansions, on_axes: bool = False) -> str | None:
        """Unless that breaks a limit. `on_axes` adds no mixed index, but all the checks."""
        joining = {each: each.children(own) for each, own in expansions.items()}
        if on_axes:
            joining = {each: [i for i in own if len(i) == 1] for each, own in joining.items()}
        checks = len(self.polynomials.checks) * on_axes
        wanted = [pair for each, own in joining.items() for pair in each.wanted(own, checks)]
        self.limit = self.limit or self._solves.refusal(wanted)
        if not self.limit:
            self._solves.solve(wanted)
            for each, own in joining.items():
                # Without its mixed children, an index of an axis must stay active.
                each.add([i for i in expansions[each] if not (on_axes and i)], own, checks)
        return self.limit

    def _measure(self) -> None:
        shape = len(self.polynomials.numbers), len(self._names)
        every = self._interpolants.values()
        self.coefficients = np.sum([padded(each.coefficients, shape) for each in every], 0)
        self._remainders = {e: remainder(e, self.coefficients, self._noise) for e in every}

    def _record(self, errors: Array, tolerances: Array) -> None:
        worst = np.argmax(errors / tolerances)
        count = len(self._solves.manager.solved)
        if self.history and self.history[-1].components == count:
            self.history.pop()
        own = float(errors.flat[worst]), float(tolerances.flat[worst])
        self.history.append(Round(count, self._solves.unknowns, *own))

    def _marked(self, goals: list[int], allowed: Array) -> Expansions:
        """Dörfler's marking, by error over cost; and all that may uncover a hidden term."""
        marked: dict[Interpolant, list[Index]] = {}
        candidates, beyond_reach = [], 0.0
        for interpolant, own in self._remainders.items():
            shares = (own.shares[..., goals] / allowed).max((1, 2)).tolist()
            is_noise = (own.shares[..., goals] <= self._noise[goals]).all((1, 2)).tolist()
            for index, share, is_small in zip(own.indices, shares, is_noise, strict=True):
                points = 2 ** (len(index) + 1) if index else 2 * len(self.polynomials.variables)
                if not interpolant.can_expand(index):
                    beyond_reach += share
                elif not is_small:
                    candidates.append(
                        (share / (points * interpolant.cost), share, interpolant, index)
                    )
            hidden = own.hidden[:, goals] / allowed.min(0)
            if (own.hidden_error[goals] / allowed.min(0)).max() > 0.5 / len(self._remainders):
                check, goal = np.argwhere(hidden == hidden.max())[0]
                involved = self._involved(interpolant, check, goals[goal])
                within = [i for i in own.indices if all(k in involved for k, _ in i)]
                if within := list(filter(interpolant.can_expand, within)):
                    marked[interpolant] = within
        if beyond_reach > 1:
            return {}
        total = sum(share for _, share, *_ in candidates)
        left = min(_BULK * total, max(total + beyond_reach - _BULK, total / 10))
        # Rounded, so that round-off does not decide between parameters that are alike.
        for _, share, interpolant, index in sorted(
            candidates, key=lambda each: -float(f"{each[0]:.3e}")
        ):
            if left <= 0 or total < 0.1:
                break
            left -= share
            marked.setdefault(interpolant, []).append(index)
        return {each: list(dict.fromkeys(own)) for each, own in marked.items()}

    def _involved(self, interpolant: Interpolant, check: int, goal: int) -> set[int]:
        """The parameters that the error at a check depends on: each is put back to the centre."""
        point = self.polynomials.checks[check]
        points: list[Point] = [point, *(point[:k] + point[k + 1 :] for k in range(len(point)))]
        wanted = [(interpolant.difference, each) for each in points]
        if self._solves.refusal(wanted):
            return set(range(len(point)))
        self._solves.solve(wanted)
        error, *others = interpolant.residuals(points)[:, goal]
        moves = np.abs(np.subtract(others, error))
        return set(np.flatnonzero(moves >= _INVOLVED * min(abs(error), moves.max())).tolist())
