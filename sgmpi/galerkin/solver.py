"""The built-in `ComponentSolver`: isogeometric Galerkin on the space of each level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sgmpi.arrays import Array
from sgmpi.component import Level, Outcome
from sgmpi.fields.sampling import GridSampler
from sgmpi.galerkin import component as galerkin
from sgmpi.galerkin.cost import Workload
from sgmpi.geometry.patch import Side
from sgmpi.iga.problem import Problem
from sgmpi.iga.space import Spaces
from sgmpi.solvers.system import LinearSolver


@dataclass(frozen=True, eq=False)
class SplineSolver:
    fingerprint: str
    spaces: Spaces
    problem: Problem
    linear_solver: LinearSolver

    def check(self) -> None:
        self.linear_solver.check()

    def unknowns(self, level: Level) -> int:
        return math.prod(
            refinement.size(level[k])
            - sum(Side(k, end) in self.problem.dirichlet for end in (0, 1))
            for k, refinement in enumerate(self.spaces.refinements)
        )

    def cost(self, level: Level) -> float:
        return self.workload(level).seconds()

    def memory(self, level: Level) -> float:
        return self.workload(level).bytes

    def field_bytes(self, level: Level) -> float:
        return 8 * math.prod(r.size(n) for r, n in zip(self.spaces.refinements, level, strict=True))

    def solve(self, level: Level) -> tuple[Outcome, Array]:
        return galerkin.solve(self.spaces.at(level), self.problem, self.linear_solver)

    def sampler(self, axes: Sequence[Array]) -> GridSampler:
        return GridSampler(self.spaces, axes)

    def workload(self, level: Level) -> Workload:
        return Workload(self.spaces, self.problem, self.linear_solver.direct, level)
