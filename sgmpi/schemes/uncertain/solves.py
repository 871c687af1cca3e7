"""Solves at points of the parameters. To the manager they are components like any other."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Component, Divisibility, Level, Outcome, Sampler, Trial, hashed
from sgmpi.base.team import Team
from sgmpi.config.schema import Scheme
from sgmpi.model.family import Members
from sgmpi.parallel import startup
from sgmpi.parallel.forecast import Request
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.uncertain.variables import Point, Variable, in_words, values_at


@dataclass(frozen=True, eq=False)
class Grid:
    """A `ComponentSolver` for one mesh, whose "levels" are points, flattened.

    It is shipped once. Its outcomes have the values of the config's functionals, and no field.
    """

    members: Members
    level: Level
    variables: tuple[Variable, ...]
    has_fields = False
    known_on = None

    @cached_property
    def fingerprint(self) -> str:
        nodes = [each.values for each in self.variables]
        key = self.members.typical.fingerprint, self.members.rtol, self.level, nodes
        return hashed(repr(key).encode())

    @property
    def backend(self) -> str:
        return self.members.typical.backend

    def check(self) -> None:
        self.members.typical.check()

    def describe(self, level: Level) -> str:
        return f"the solve with {in_words(self.variables, _unflattened(level))}"

    def trial(self, level: Level) -> Trial | None:
        return self.members.typical.trial(self.level)

    def unknowns(self, level: Level = ()) -> int:
        return self._forecast.unknowns

    def cost(self, level: Level = (), iterations: float | None = None) -> float:
        return self._forecast.seconds

    def memory(self, level: Level) -> float:
        return self._forecast.bytes

    def field_bytes(self, level: Level) -> float:
        return 0

    def divisibility(self, level: Level) -> Divisibility:
        return self._forecast.divisibility

    def solve(self, level: Level, team: Team) -> tuple[Outcome, None] | None:
        if self.backend == "petsc" and self.divisibility(level).limit > 1:
            startup.start_petsc()  # if it has waited so far
        solver, quantities = self.members.at(values_at(self.variables, _unflattened(level)))
        # On another shape, the solver may choose a method that this team cannot share.
        if team.size > 1 and solver.divisibility(self.level).limit < team.size:
            if team.rank:
                return None
            team = Team()
        if (solved := solver.solve(self.level, team)) is None:
            return None
        values = tuple(each.value(solved[0].functionals) for each in quantities)
        return replace(solved[0], functionals=values), None

    def sampler(self, patch: int, axes: Sequence[Array]) -> Sampler:
        return self.members.typical.sampler(patch, axes)

    @cached_property
    def _forecast(self) -> "_Forecast":
        """The same for all points."""
        solver, level = self.members.typical, self.level
        sizes = solver.unknowns(level), solver.cost(level), solver.memory(level)
        return _Forecast(*sizes, solver.divisibility(level))


class _Forecast(NamedTuple):
    unknowns: int
    seconds: float
    bytes: float
    divisibility: Divisibility


Difference: TypeAlias = tuple[tuple[int, Grid], ...]
"""A signed sum of the answers on some grids."""
Wanted: TypeAlias = Iterable[tuple[Difference, Point]]


class Solves:
    """Those of a run so far, and its budgets."""

    def __init__(self, manager: Manager, scheme: Scheme) -> None:
        self.manager, self._scheme = manager, scheme
        self.counts: dict[Grid, int] = {}
        self.seconds: dict[Grid, float] = {}
        self.unknowns = 0
        """Of all solves, also those that chose the meshes."""
        self._predicted = self._measured = 0.0

    def refusal(self, wanted: Wanted) -> str | None:
        """The limit that these would break, if any."""
        requests = self._missing(wanted)
        pace = self._measured / self._predicted if self._predicted else 1.0
        unknowns = sum(grid.unknowns(level) for grid, level in requests)
        seconds = pace * math.fsum(grid.cost(level) for grid, level in requests)
        # No rank has two solves at once, so one of each grid tells the memory.
        largest = [(grid, ()) for grid in dict(requests)]
        return self.limit(unknowns, seconds / self.manager.ranks, largest)

    def limit(self, unknowns: float, seconds: float, requests: Sequence[Request]) -> str | None:
        broken = {
            "max_unknowns": self.unknowns + unknowns > self._scheme.max_unknowns,
            "memory": bool(requests) and not self.manager.fits(requests),
            "max_seconds": self.manager.seconds + seconds > self._scheme.max_seconds,
        }
        return next((name for name in broken if broken[name]), None)

    def solve(self, wanted: Wanted) -> None:
        if not (requests := self._missing(wanted)):
            return
        self.manager.solve(requests)
        for grid, level in requests:
            component = self.manager.solved[grid.fingerprint, level]
            self.counts[grid] = self.counts.get(grid, 0) + 1
            self.seconds[grid] = self.seconds.get(grid, 0) + component.seconds
            self.unknowns += component.outcome.dofs
            self._predicted += grid.cost()
            self._measured += component.seconds

    def component(self, grid: Grid, point: Point) -> Component:
        return self.manager.solved[grid.fingerprint, _flattened(point)]

    def values(self, difference: Difference, points: Sequence[Point]) -> Array:
        """(points, functionals), once they are solved."""
        rows = ([self.component(g, p).outcome.functionals for p in points] for _, g in difference)
        return np.tensordot([sign for sign, _ in difference], np.array(list(rows)), 1)

    def _missing(self, wanted: Wanted) -> list[tuple[Grid, Level]]:
        every = ((grid, _flattened(point)) for own, point in wanted for _, grid in own)
        solved = self.manager.solved
        return [
            each for each in dict.fromkeys(every) if (each[0].fingerprint, each[1]) not in solved
        ]


def _flattened(point: Point) -> Level:
    return tuple(itertools.chain.from_iterable(point))


def _unflattened(level: Level) -> Point:
    return tuple(zip(level[::2], level[1::2], strict=True))
