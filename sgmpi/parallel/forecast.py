"""What a batch of components will take, in seconds and in bytes, before any is solved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from sgmpi.base.component import ComponentSolver, Divisibility, Level
from sgmpi.parallel import memory, teams
from sgmpi.parallel.teams import TeamSizes

Request: TypeAlias = tuple[ComponentSolver, Level]


@dataclass(frozen=True)
class Policy:
    """How a job treats its components."""

    dynamic: bool = False
    timings: Mapping[Level, float] = field(default_factory=dict)
    """Measured seconds, which replace the solver's estimates."""
    hold_fields: bool = False
    """Whether the ranks keep the fields of what they solve, for reductions on a grid."""
    result_bytes: float = 0.0
    """What rank 0 needs to put the result together."""
    sketch: tuple[int, ...] = ()
    """The shape (patches, n1, …) of the few points at which each component is sampled, if any."""
    team: int | Literal["auto"] = 1
    """The ranks for each component."""

    def seconds(self, requests: Sequence[Request]) -> list[float]:
        """Levels that were not measured get an estimate, scaled to fit those that were."""
        if not requests:
            return []
        estimated = math.fsum(requests[0][0].cost(level) for level in self.timings)
        scale = math.fsum(self.timings.values()) / estimated if estimated else 1.0
        return [self.timings.get(level) or scale * solver.cost(level) for solver, level in requests]

    def layout(
        self, requests: Sequence[Request], ranks: int, costs: Sequence[float] = (), least: int = 1
    ) -> TeamSizes:
        """`least` is the smallest team that "auto" may choose."""
        costs, models = costs or self.seconds(requests), [Divisibility()] * len(requests)
        if self.team != 1 and ranks > 1:
            models = [solver.divisibility(level) for solver, level in requests]
        if self.team == "auto" and requests:
            return teams.fastest(costs, models, least, ranks)
        return teams.fixed(costs, models, 1 if self.team == "auto" else self.team, ranks)

    def fitting(
        self, requests: Sequence[Request], hosts: Sequence[memory.Host], costs: Sequence[float] = ()
    ) -> tuple[TeamSizes, list[float]]:
        """The layout, with larger teams where only they fit in memory, and its `bytes`."""
        costs, least, ranks = costs or self.seconds(requests), 1, len(hosts)
        while True:
            layout = self.layout(requests, ranks, costs, least)
            needs, fixed = self.bytes(requests, layout), self.team != "auto" or least >= ranks
            if fixed or not memory.shortage(hosts, needs):
                return layout, needs
            least *= 2

    def bytes(self, requests: Sequence[Request], layout: TeamSizes) -> list[float]:
        """Each rank's peak. In the dynamic mode too, each rank starts with the same component."""
        peaks, held = [0.0] * len(layout.shares), [0.0] * len(layout.shares)
        for (solver, level), team in zip(requests, layout.teams, strict=True):
            need = solver.memory(level)
            need = solver.divisibility(level).bytes(need, len(team)) if len(team) > 1 else need
            for rank in team:
                peaks[rank] = max(peaks[rank], need)
            held[team[0]] += solver.field_bytes(level) * self.hold_fields
        held[0] += self.result_bytes
        return [memory.BASE_BYTES + sum(pair) for pair in zip(peaks, held, strict=True)]
