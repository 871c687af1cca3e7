"""The differences in space for a fixed scheme, and for the adaptive one."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from msgspec import structs

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array
from sgmpi.base.component import Level
from sgmpi.base.index_sets import Combination
from sgmpi.config.schema import Scheme
from sgmpi.model.case import Case
from sgmpi.model.discretization_table import obstacle
from sgmpi.model.family import Family, Members
from sgmpi.schemes.adaptive import surpluses
from sgmpi.schemes.probes import accuracy
from sgmpi.schemes.runs.choice import fixed_combination
from sgmpi.schemes.uncertain.solves import Difference, Grid, Solves
from sgmpi.schemes.uncertain.variables import Point, Variable, checks, values_at

FEW_CHECKS = 4
"""Those of a small difference."""
# By how much more the error may vary over the parameters than the last differences do.
_MORE_VARIATION = 3
# If a difference varies by the first part of what the answer does, all from the second part on are
# merged. Smaller ones give up more of the gain from coarse meshes.
_MUCH, _SOME = 0.3, 0.01
# The answer counts as varying by no less than this part of its size.
_STEADY = 1e-6


class SpaceLevels(Protocol):
    errors: Array
    """(2, functionals): what that answer misses of the mean and of the deviation."""
    limit: str | None
    """What has kept it from a tolerance."""
    reason: str
    """Why no run could reach that, if so."""

    @property
    def differences(self) -> list[Difference]:
        """They add up to the finest answer."""

    def refine(self, tolerances: dict[str, float]) -> None:
        """Until each goal is within its tolerance all over the parameters."""

    def heed(self, point: Point) -> None:
        """From now on, the meshes must suit this point too."""

    def central(self) -> tuple[Case, Combination]:
        """The finest answer at the centre."""


def with_variation(errors: Array, last: Array) -> Array:
    """The errors (functionals,) of a value, as those of a mean and a deviation.

    A constant error leaves the deviation alone. `last` is the last difference at some points.
    """
    size = np.sqrt((last**2).mean(0))
    part = _MORE_VARIATION * last.std(0, ddof=1) / np.where(size > 0, size, np.inf)
    return np.array([errors, errors * np.where(size > 0, np.minimum(part, 1), 1)])


def merged(
    differences: Sequence[Difference], solves: Solves, points: Sequence[Point], goals: Sequence[int]
) -> list[Difference]:
    """With those that vary much added to the first. All are solved at the points.

    On a mesh that misses a moving source, the answer is rough in the parameters, and so is the
    difference that corrects it. Their sum is smooth.
    """
    # Whatever the budgets, as the sum would be wrong without them.
    solves.solve((each, point) for each in differences for point in points)
    values = np.array([solves.values(each, points)[:, list(goals)] for each in differences])
    scale = np.maximum(values.sum(0).std(0), _STEADY * np.abs(values.sum(0)).max(0))
    parts = (values.std(1) / (scale + 1e-300)).max(1, initial=0)
    is_merged = parts > (_SOME if (parts[1:] > _MUCH).any() else _MUCH)
    is_merged[0] = True
    signs: Counter[Grid] = Counter()
    for sign, grid in itertools.chain(*itertools.compress(differences, is_merged)):
        signs[grid] += sign
    first = tuple((sign, grid) for grid, sign in signs.items() if sign)
    return [first, *itertools.compress(differences, ~is_merged)]


class FixedLevels:
    """The scheme's own combination, whose error is the user's concern."""

    limit: str | None = None
    reason = ""

    def __init__(self, family: Family, variables: Sequence[Variable], scheme: Scheme) -> None:
        self._case = family.case_at(values_at(variables, ()))
        self._combination, members = fixed_combination(self._case, scheme), Members(family)
        terms = self._combination.items()
        self.differences = [tuple((c, Grid(members, each, tuple(variables))) for each, c in terms)]
        self.errors = np.zeros((2, len(self._case.names)))

    def refine(self, tolerances: dict[str, float]) -> None:
        """There is nothing to refine."""

    def heed(self, point: Point) -> None:
        """Nor anything to choose."""

    def central(self) -> tuple[Case, Combination]:
        return self._case, self._combination


class AdaptiveLevels:
    """The surpluses of the adaptive scheme, each measured by its size over a few points.

    It is that scheme's `Oracle`, with sizes in units of the tolerances.
    """

    reason = ""

    def __init__(
        self, family: Family, variables: Sequence[Variable], scheme: Scheme, solves: Solves
    ) -> None:
        self._case = family.case_at(values_at(variables, ()))
        self._scheme, self._solves = scheme, solves
        self._members, self._variables = Members(family), tuple(variables)
        self._points: list[Point] = [(), *checks(len(variables))[:FEW_CHECKS]]
        self._grids: dict[Level, Grid] = {}
        self._weights = np.zeros(len(self._case.names))
        floor = (scheme.min_level or 0,) * self._case.colours
        self._case.check_level("scheme.min_level", floor)
        self._levels, self.differences = [floor], [self._difference(floor, floor)]
        self.errors = np.full((2, len(self._weights)), np.inf)
        self.limit: str | None = None

    def refine(self, tolerances: dict[str, float]) -> None:
        self._weights = np.array([1 / tolerances.get(n, np.inf) for n in self._case.names])
        slowest = min(tolerances, key=lambda name: accuracy.order(self._case, name))
        scheme = structs.replace(self._scheme, goal=slowest, tolerance=1.0)
        grown = surpluses.refine(self._case, scheme, self)
        self._levels, self.limit = sorted(grown.sizes), grown.limit
        self.differences = [self._difference(level, grown.floor) for level in self._levels]
        outermost = (self._difference(n, grown.floor) for n in index_sets.outermost(self._levels))
        last = np.array([self._solves.values(each, self._points) for each in outermost])
        # The estimate is for the worst goal. The other functionals go by their outermost surpluses.
        sizes = np.sqrt((last**2).mean(1)).sum(0)
        worst = (sizes * self._weights).max()
        errors = grown.history[-1].estimate * sizes / (worst or 1)
        self.errors = with_variation(errors, np.abs(last).sum(0))

    def central(self) -> tuple[Case, Combination]:
        return self._case, index_sets.coefficients(self._levels)

    def heed(self, point: Point) -> None:
        self._points.append(point)
        self.errors[:] = np.inf

    def cost(self, level: Level) -> int:
        return len(self._points) * self._case.solver.unknowns(level)

    def obstacle(self, level: Level) -> str | None:
        if max(level) > (self._scheme.max_level or 0):
            return "max_level"
        return "mesh" if obstacle(self._case.spaces, level) else None

    def refusal(self, batch: Sequence[Level]) -> str | None:
        return self._solves.refusal(self._wanted(batch))

    def surpluses(self, batch: Sequence[Level], floor: Level) -> list[float]:
        self._solves.solve(self._wanted(batch))
        values = (self._solves.values(self._difference(n, floor), self._points) for n in batch)
        return [float((np.sqrt((each**2).mean(0)) * self._weights).max()) for each in values]

    def noise(self, levels: Iterable[Level]) -> float:
        solved = ((n, self._solves.component(self._grid(n), ())) for n in levels)
        return accuracy.noise(self._case, [replace(each, level=n) for n, each in solved])

    def _wanted(self, batch: Sequence[Level]) -> list[tuple[Difference, Point]]:
        return [(((1, self._grid(level)),), point) for level in batch for point in self._points]

    def _difference(self, level: Level, floor: Level) -> Difference:
        return tuple((c, self._grid(n)) for n, c in index_sets.surplus(level, floor).items())

    def _grid(self, level: Level) -> Grid:
        return self._grids.setdefault(level, Grid(self._members, level, self._variables))
