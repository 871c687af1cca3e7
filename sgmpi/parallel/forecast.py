"""What a batch of components will take, in seconds and in bytes, before any is solved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from sgmpi.component import ComponentSolver, Level
from sgmpi.parallel import memory, schedule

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

    def seconds(self, requests: Sequence[Request]) -> list[float]:
        """Levels that were not measured get an estimate, scaled to fit those that were."""
        if not requests:
            return []
        estimated = math.fsum(requests[0][0].cost(level) for level in self.timings)
        scale = math.fsum(self.timings.values()) / estimated if estimated else 1.0
        return [self.timings.get(level) or scale * solver.cost(level) for solver, level in requests]

    def bytes(self, requests: Sequence[Request], ranks: int) -> list[float]:
        """Each rank's peak. In the dynamic mode too, each rank starts with the same component."""
        needs = []
        for rank, share in enumerate(schedule.partition(self.seconds(requests), ranks)):
            mine = [requests[task] for task in share]
            peak = max((solver.memory(level) for solver, level in mine), default=0)
            held = sum(solver.field_bytes(level) for solver, level in mine) * self.hold_fields
            needs.append(memory.BASE_BYTES + held + peak + self.result_bytes * (rank == 0))
        return needs
