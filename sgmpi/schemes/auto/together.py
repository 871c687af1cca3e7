"""The auto scheme for several cases of one layout, which all take the same steps on full grids."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import RunError
from sgmpi.config.schema import Discretization, Scheme
from sgmpi.model.case import Case
from sgmpi.parallel.forecast import Request
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.auto.loop import (
    DAMPINGS,
    FIRST_RTOL,
    AutoScheme,
    EstimatedStep,
    expected_unknowns,
)
from sgmpi.schemes.auto.planning import Choice
from sgmpi.schemes.auto.start import start
from sgmpi.schemes.auto.step import Step
from sgmpi.schemes.auto.strategy import Move, Strategy

Budget: TypeAlias = Callable[[float, float, Sequence[Request]], str | None]
"""The limit that so many unknowns and seconds, for these components, would break."""

_LOWEST_DEGREE = 2


class Together:
    """The scheme's goals are a list of functionals."""

    def __init__(self, cases: Sequence[Case], scheme: Scheme, manager: Manager) -> None:
        self._case, self._scheme, self._manager = cases[0], scheme, manager
        self._goals = [self._case.quantities_of_interest[name].index for name in scheme.goal]
        self._start = start(cases, 2 ** (scheme.min_level or 0), self._goals)
        self._members = [AutoScheme(case, scheme, manager, self._start) for case in cases]
        self._strategy = self._new_strategy()
        self._moves: list[Move] = []

    @property
    def steps(self) -> list[Step]:
        """Those of the first case."""
        return [record.step for record in self._members[0].progress.records[: len(self._moves)]]

    @property
    def records(self) -> list[EstimatedStep]:
        """Each case's last."""
        return [member.progress.records[-1] for member in self._members if member.progress.records]

    @property
    def spent(self) -> int:
        return sum(member.progress.spent for member in self._members)

    def changes(self, names: Sequence[str]) -> Array:
        """(cases, functionals), in the last step."""
        pairs = (member.progress.records[-2:] for member in self._members)
        return np.array([[new.values[n] - old.values[n] for n in names] for old, new in pairs])

    def first_splines(self) -> tuple[Discretization, Discretization]:
        """Those of the first step, and the coarsest that the geometry and the config allow."""
        meshes = {number: mesh.on_anchors for number, mesh in self._start.meshes.items()}
        moves = self._first_move, Move(Choice(self._least_degree, meshes, 0), FIRST_RTOL, False)
        first, coarsest = (
            self._members[0].prepare(move).case.config.discretization for move in moves
        )
        return first, coarsest

    def with_lower_degrees(self, step: Step) -> Iterator[Discretization]:
        """On a step's mesh, from the highest down."""
        for degree in range(step.choice.degree - 1, self._least_degree - 1, -1):
            move = Move(step.choice._replace(degree=degree), FIRST_RTOL, False)
            yield self._members[0].prepare(move).case.config.discretization

    def join(self, case: Case) -> None:
        """One more case, which takes the steps so far when they go on."""
        self._members.append(AutoScheme(case, self._scheme, self._manager, self._start))
        self._strategy = self._new_strategy()

    def refine(self, tolerances: Mapping[str, float], budget: Budget) -> tuple[str | None, str]:
        """Until all meet these. Else the limit, and any reason why no run could pass it."""
        for estimator in (each for member in self._members for each in member.estimators):
            estimator.aim_at(tolerances[estimator.name])
        self._moves = self._moves or [self._first_move]
        while not (limit := self._catch_up()):
            lasts = [(member, member.progress.records[-1].step) for member in self._members]
            if not (unfinished := [pair for pair in lasts if not pair[0].has_converged(pair[1])]):
                return None, ""
            for member, last in unfinished:
                if (end := member.dead_end(last))[0]:
                    return end
            if limit := self._plan(budget):
                break
        return limit, ""

    @property
    def _least_degree(self) -> int:
        return max(_LOWEST_DEGREE, *(each.degree for each, _ in self._case.spaces.coloured))

    @property
    def _first_move(self) -> Move:
        return Move(Choice(self._strategy.degrees[0], self._start.meshes, 0), FIRST_RTOL, False)

    def _new_strategy(self) -> Strategy:
        assert self._case.problem
        estimators = [each for member in self._members for each in member.estimators]
        goals = [self._case.problem.functionals[index] for index in self._goals]
        strategy = Strategy(self._case, estimators, bool(self._start.rough), goals)
        strategy.may_combine = False
        return strategy

    def _catch_up(self) -> str | None:
        """Have every case take all moves. A move that one of them fails in is taken back."""
        for number, move in enumerate(self._moves):
            behind = [each for each in self._members if len(each.progress.records) == number]
            steps = [each.prepare(move) for each in behind]
            with suppress(RunError):  # each meets its own failure again, and explains it
                self._manager.solve((r for step in steps for r in step.requests), may_fail=True)
            for member, step in zip(behind, steps, strict=True):
                if not member.take(step):
                    del self._moves[max(number, len(self._moves) - 1) :]
                    return member.progress.limit
        return None

    def _plan(self, budget: Budget) -> str | None:
        """Add the next move, damped as far as the budget asks."""
        first, last, count = self._members[0], self.steps[-1], len(self._members)
        for damping in DAMPINGS:
            move = self._strategy.after(last, damping)
            step = first.prepare(move)
            seconds = last.pace * self._manager.makespan(step.requests * count)
            limit = "max_level" if first.is_too_fine(step) else None
            limit = limit or budget(count * expected_unknowns(step, last), seconds, step.requests)
            if not limit:
                self._moves.append(move)
                break
        return limit
