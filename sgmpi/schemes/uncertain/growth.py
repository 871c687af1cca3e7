"""What an interpolant gets next: indices from its margin, or more checks for a sampled estimate."""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.schemes.uncertain.interpolant import Growth, Interpolant
from sgmpi.schemes.uncertain.margin import Index
from sgmpi.schemes.uncertain.remainder import Details
from sgmpi.schemes.uncertain.sampling import LEAST_SAMPLE
from sgmpi.schemes.uncertain.solves import Solves
from sgmpi.schemes.uncertain.variables import RANDOM_CHECKS, Point, checks

# A round aims at this part of the allowed error, and takes at most the second part of the present
# one away. More makes fewer and larger batches, which keep more ranks busy, and overshoots further.
_AIM, _BULK = 0.8, 0.9
# It multiplies the points by a factor between these, as a prediction may be far off.
_SLOWEST, _FASTEST, _SMALL_BATCH = 1.15, 3, 128
# Within so many times the allowed error, a smaller factor saves overshooting.
_NEAR, _FASTEST_IF_NEAR = 10, 1.7
# The points of a grid for each of its random checks, and the most checks that it gets so.
_POINTS_PER_CHECK, _ROUTINE_CHECKS = 12, 256
# A grid that would need so many times its points tries how a sample does, up to the second size.
# That is for a tolerance above the third part of the deviation.
_FAR, _TRIAL, _LOOSE = 20, 1024, 5e-4
# A sample may be so many times as large as the grid, or as the second number; never than the third.
_SAMPLE_PER_POINT, _SMALL_SAMPLE, _LARGEST_SAMPLE = 8, 4096, 2**15
# A grid of so many points is given up if it converges slowly, and would need the second number.
_PATIENCE, _HOPELESS = 4000, 3e6
# Or of so many for each pair of parameters: until all have their first 4, the error hardly falls.
_PATIENCE_PER_PAIR = 12
# An axis whose surpluses fall by less than this gets several levels at once.
_SLOW = 0.5
# In the search for a hidden term, a level more counts as e^(−this) of the involvement.
_PER_LEVEL = 1.0


class Grower:
    """`goals` are the numbers of the functionals that have a tolerance."""

    def __init__(self, interpolant: Interpolant, solves: Solves, goals: Sequence[int]) -> None:
        self._interpolant, self._solves, self._goals = interpolant, solves, list(goals)
        self._history: dict[int, Array] = {}  # the predicted errors, by the number of points

    def next(self, remainder: Details | None, allowed: Array) -> Growth | None:
        """Towards the errors (2, goals). None if nothing would reach them."""
        interpolant = self._interpolant
        points, count = interpolant.points, len(interpolant.at_random)
        if remainder is None:
            return Growth(interpolant.margin.indices, RANDOM_CHECKS // 2)
        self._history[points] = remainder.predicted[:, self._goals]
        indices, (needed, rate) = self._marked(remainder, allowed), self._points_needed(allowed)
        pairs = math.comb(len(interpolant.polynomials.variables), 2)
        patience = max(_PATIENCE, _PATIENCE_PER_PAIR * pairs)
        is_stuck = not indices or (points > patience and rate < 1 and needed > _HOPELESS)
        sample = self._checks_needed(remainder, allowed)
        is_due = sample <= max(_SAMPLE_PER_POINT * points, _SMALL_SAMPLE)
        if sample < math.inf and (is_stuck or (is_due and sample - count < needed - points)):
            return Growth((), int(min(sample, 4 * count)))
        if is_stuck:
            trial = int(min(max(4 * count, LEAST_SAMPLE), _TRIAL, interpolant.most_checks))
            return Growth((), trial) if trial > count else None
        after = points + sum(2 ** len(index) for index in indices)
        is_loose = (allowed[1] > _LOOSE * remainder.deviation[self._goals]).any()
        if is_loose and needed > _FAR * points:
            return Growth(indices, min(max(after // 2, LEAST_SAMPLE), _TRIAL))
        return Growth(indices, min(after // _POINTS_PER_CHECK, _ROUTINE_CHECKS))

    def _points_needed(self, allowed: Array) -> tuple[float, float]:
        """If the error goes on as points^(−rate), as since a third of them; and that rate."""
        points = self._interpolant.points
        excess = {n: (errors / allowed).max() + 1e-30 for n, errors in self._history.items()}
        earlier = max((n for n in excess if 3 * n <= points), default=0)
        if not earlier:
            return points, math.inf
        rate = math.log(excess[earlier] / excess[points]) / math.log(points / earlier)
        return points * min(excess[points], 1e30) ** (1 / max(rate, 0.5)), rate

    def _checks_needed(self, remainder: Details, allowed: Array) -> float:
        """For the sampled estimate to do; infinite if too many."""
        if not remainder.sample:
            return math.inf
        goals, count = self._goals, len(self._interpolant.at_random)
        is_done = (remainder.predicted[:, goals] <= allowed).all(0)
        while (count := count + count // 4) <= min(_LARGEST_SAMPLE, self._interpolant.most_checks):
            is_enough = (remainder.sample.best(count)[1][:, goals] <= allowed).all(0)
            if (is_done | is_enough).all():
                return count
        return math.inf

    def _marked(self, remainder: Details, allowed: Array) -> list[Index]:
        """Dörfler's marking, by error over cost; and those that may uncover a hidden term."""
        goals, margin, own = self._goals, remainder.margin, self._interpolant.margin
        shares = (remainder.shares[..., goals] / allowed).reshape(len(margin.indices), -1)
        out_of_reach = [k for k in range(len(own.axes)) if not own.can_join(margin.indices[k])]
        out_of_reach += [i for i, each in enumerate(margin.indices) if each in own.barred]
        lost, total = shares[out_of_reach].sum(0), shares.sum(0)
        shares[out_of_reach] = 0
        if (lost > np.maximum(1, total / 2)).any():
            return []
        # Rounded, so that round-off does not decide between parameters that are alike.
        profits = np.log(shares.max(1) / 2**margin.orders + 1e-300).round(3)
        order = np.argsort(-profits, kind="stable")[: np.count_nonzero(shares.any(1))]
        aim = np.maximum(np.maximum(_AIM, (1 - _BULK) * total), lost + (total - lost) / 10)
        is_wanted = (total - shares[order].cumsum(0) + shares[order] > aim).any(1)
        points, batch = self._interpolant.points, (2 ** margin.orders[order]).cumsum()
        is_wanted |= batch <= (_SLOWEST - 1) * points
        fastest = _FASTEST if total.max() > _NEAR else _FASTEST_IF_NEAR
        is_wanted &= batch <= max((fastest - 1) * points, _SMALL_BATCH)
        marked: list[Index] = []
        for i in order[is_wanted].tolist():
            marked.append(margin.indices[i])
            if i < len(own.axes) and margin.decays[i, goals].max() > _SLOW:
                level = len(own.axes[i]) + 1
                marked += filter(own.can_join, (((i, level + n + 1),) for n in range(level // 3)))
        hidden = remainder.hidden[:, goals] / allowed.min(0)
        if hidden.max() > max(1 - _AIM, total.max() / 2):
            check, goal = np.argwhere(hidden >= 0.999 * hidden.max())[0]
            marked += self._suspects(self._involvement(int(check), goals[goal]))
        return list(dict.fromkeys(marked))

    def _suspects(self, involvement: Array) -> list[Index]:
        """The margin's lowest indices in the parameters that are most involved in a hidden term."""
        margin, logs = self._interpolant.margin, np.log(involvement + 1e-9).round(1).tolist()
        indices = list(filter(margin.can_join, margin.indices))
        scores = np.array([sum(logs[k] - _PER_LEVEL * (n - 1) for k, n in i) for i in indices])
        order = np.argsort(-scores, kind="stable")
        order = order[scores[order] > scores.max(initial=-np.inf) - _PER_LEVEL * 3]
        points = np.cumsum([2 ** len(indices[i]) for i in order])
        most = max(self._interpolant.points // 2, _SMALL_BATCH // 2)
        return [indices[i] for i in order[: np.searchsorted(points, most) + 1]]

    def _involvement(self, check: int, goal: int) -> Array:
        """From 0 to 1: how the error at a check moves as each parameter goes back to the centre."""
        interpolant, polynomials = self._interpolant, self._interpolant.polynomials
        count, random = len(polynomials.variables), len(interpolant.at_random)
        (point,) = (
            checks(count, check + 1, check)
            if check < random
            else [polynomials.corners[check - random]]
        )
        points: list[Point] = [point, *(point[:k] + point[k + 1 :] for k in range(count))]
        wanted = [(interpolant.difference, each) for each in points]
        if self._solves.refusal(wanted) or not all(map(polynomials.is_usable, points)):
            return np.ones(count)
        self._solves.solve(wanted)
        error, *others = interpolant.residuals(points)[:, goal]
        moves = np.abs(np.subtract(others, error))
        return np.minimum(moves / (min(abs(error), moves.max()) + 1e-300), 1)
