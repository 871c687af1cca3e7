"""The differences in space for the auto scheme: a ladder of its discretizations.

They must suit the whole range. So auto refines for several points at once: the centre, two opposite
points, and any check at which the last step has changed a goal much more than at those.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import structs

from sgmpi.base.index_sets import Combination
from sgmpi.config.schema import Discretization, Scheme
from sgmpi.model.case import Case
from sgmpi.model.family import Family, Members
from sgmpi.parallel.forecast import Request
from sgmpi.schemes.auto.together import Together
from sgmpi.schemes.uncertain.levels import FEW_CHECKS, with_variation
from sgmpi.schemes.uncertain.solves import Difference, Grid, Solves
from sgmpi.schemes.uncertain.variables import Point, Variable, checks, opposite_points, values_at

# A rung must be cheaper than the next by this factor, as its points take a solve on both.
_CHEAPER = 2.5
# The lowest rung takes nearly all points, so a smaller saving there is worth a rung.
_LOWEST_CHEAPER = 1.5
# A check joins the points that steer if it has changed by so many times as much as any of them.
_UNSUITED = 2.0
# The linear solver's tolerance, over that which auto asks of it. Its errors act as noise.
_QUIETER = 0.1


class Ladder:
    def __init__(
        self, family: Family, variables: Sequence[Variable], scheme: Scheme, solves: Solves
    ) -> None:
        self._family, self._variables, self._solves = family, tuple(variables), solves
        points: list[Point] = [(), *opposite_points(len(variables))]
        self._checks = checks(len(variables))[:FEW_CHECKS]
        # The tolerances come later, as numbers.
        scheme = structs.replace(scheme, tolerance=1.0, relative_tolerance=None)
        self._auto = Together(list(map(self._case, points)), scheme, solves.manager)
        self._grids: dict[int, Grid] = {}
        first, coarsest = (self._grid(each, None) for each in self._auto.first_splines())
        # Data that vary in space would be rough in the parameters on a mesh that misses them.
        problem = family.template.problem
        assert problem
        data = (datum for stage in problem.stages for datum, _, _ in stage.varying_data())
        is_plain = not problem.modes and not any(datum.function.is_spatial for datum in data)
        pays = _LOWEST_CHEAPER * coarsest.cost() < first.cost()
        self._rungs = [coarsest if is_plain and pays else first]
        self._spent = 0
        self.errors = np.full((2, len(family.template.names)), np.inf)
        self.limit: str | None = None
        self.reason = ""

    @property
    def differences(self) -> list[Difference]:
        pairs = zip(self._rungs, self._rungs[1:], strict=False)
        return [((1, self._rungs[0]),), *(((-1, low), (1, high)) for low, high in pairs)]

    def refine(self, tolerances: dict[str, float]) -> None:
        names, known = self._family.template.names, len(self._auto.steps)
        while True:
            self.limit, self.reason = self._auto.refine(tolerances, self._affordable)
            self._count_unknowns()
            self.errors[:] = [max(each.estimates[n] for each in self._auto.records) for n in names]
            if self.limit:
                break
            top: Difference = (-1, self._of_step(-2)), (1, self._of_step(-1))
            wanted = [(top, point) for point in self._checks]
            if limit := self._solves.refusal(wanted):
                self.limit = limit
                break
            self._solves.solve(wanted)
            own, checked = self._auto.changes(names), self._solves.values(top, self._checks)
            allowed = np.maximum(
                _UNSUITED * np.abs(own).max(0), [tolerances.get(n, np.inf) for n in names]
            )
            excess = (np.abs(checked) / allowed).max(1)
            if excess.max() <= 1:
                errors = np.maximum(self.errors[0], np.sqrt((checked**2).mean(0)))
                self.errors = with_variation(errors, np.vstack([own, checked]))
                break
            self._auto.join(self._case(self._checks[int(excess.argmax())]))
        self._add_rungs(range(known, len(self._auto.steps)))

    def heed(self, point: Point) -> None:
        self._auto.join(self._case(point))
        self.errors[:] = np.inf

    def central(self) -> tuple[Case, Combination]:
        if not self._auto.steps:
            case = self._family.case_at(
                values_at(self._variables, ()), self._rungs[0].members.splines
            )
            return case, {self._rungs[0].level: 1}
        return self._auto.steps[-1].case, self._auto.steps[-1].combination

    def _add_rungs(self, steps: range) -> None:
        """The last step, and those before it that are far enough from their neighbours in cost."""
        chosen: list[Grid] = []
        for grid in map(self._of_step, reversed(steps)):
            is_apart = chosen and _CHEAPER * grid.cost() < chosen[-1].cost()
            if not chosen or (is_apart and grid.cost() > _CHEAPER * self._rungs[-1].cost()):
                chosen.append(grid)
        if chosen and (between := self._between(self._rungs[-1], chosen[-1])):
            chosen.append(between)
        self._rungs += reversed(chosen)

    def _between(self, low: Grid, high: Grid) -> Grid | None:
        """Where auto has leapt: the upper mesh with a lower degree, to take most of its points."""
        if high.cost() < _CHEAPER**2 * low.cost():
            return None
        step = self._auto.steps[next(n for n, grid in self._grids.items() if grid is high)]
        for splines in self._auto.with_lower_degrees(step):
            grid = self._grid(splines, high.members.rtol)
            if _CHEAPER * grid.cost() < high.cost():
                return grid if grid.cost() > _CHEAPER * low.cost() else None
        return None

    def _affordable(
        self, unknowns: float, seconds: float, requests: Sequence[Request]
    ) -> str | None:
        self._count_unknowns()
        return self._solves.limit(unknowns, seconds, requests)

    def _count_unknowns(self) -> None:
        self._solves.unknowns += self._auto.spent - self._spent
        self._spent = self._auto.spent

    def _of_step(self, number: int) -> Grid:
        number %= len(self._auto.steps)
        if number not in self._grids:
            step = self._auto.steps[number]
            self._grids[number] = self._grid(step.case.config.discretization, _QUIETER * step.rtol)
        return self._grids[number]

    def _grid(self, splines: Discretization, rtol: float | None) -> Grid:
        level = (0,) * self._family.template.colours
        return Grid(Members(self._family, splines, rtol), level, self._variables)

    def _case(self, point: Point) -> Case:
        return self._family.case_at(values_at(self._variables, point))
