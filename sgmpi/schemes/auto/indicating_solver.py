"""The `ComponentSolver` of the auto scheme: it also says where each goal's error comes from."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level, Outcome
from sgmpi.base.team import Team
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin import solving
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.model.goals import ExtremeQuantity, Goal
from sgmpi.parallel import startup
from sgmpi.schemes.auto import peaks
from sgmpi.schemes.auto.adjoints import adjoint_loads, of_functional, of_norm
from sgmpi.schemes.auto.indicators import Indicators
from sgmpi.schemes.auto.remeshing import MeshLine


@dataclass(frozen=True, eq=False)
class IndicatingSolver(SplineSolver):
    goals: tuple[Goal, ...]
    finest: Level
    """Only a component that reaches this level in a colour has indicators for that colour."""
    anchors: dict[int, list[float]]
    singular: dict[MeshLine, list[int]]
    """As in `Start`."""
    previous: SplineSum | None
    """The last step's solution, from which CG starts."""

    def _solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None]:
        if self.backend == "petsc" and not self.settings(level).direct:
            startup.start_petsc()  # if it has waited so far
        with ExitStack() as prepared:
            stages = self._stages(level, team, prepared)
            outcome, field = solving.finished(stages)
            colours = [c for c, n in enumerate(level) if n == self.finest[c]]
            if not colours:
                return outcome, field
            indicators = [
                Indicators(system, solution.coefficients, colours, self.anchors, self.singular)
                for system, _, solution in stages
            ]
            reports, system = [], stages[-1].system
            for goal in self.goals:
                if isinstance(goal, str):
                    reports.append(of_norm(goal, stages, indicators))
                    continue
                if isinstance(goal, ExtremeQuantity):
                    load = peaks.adjoint_load(system, goal, *self._latest(level, system, field))
                    data: Array | float = np.array([load, np.zeros_like(load)])
                else:
                    data = adjoint_loads(stages, goal.slopes(outcome.functionals))
                reports.append(of_functional(data, stages, indicators))
        adjoints = sum(each.solves for each in reports)
        goals = [{"size": r.size, "terms": r.terms, "errors": r.errors} for r in reports]
        return replace(outcome, indicators={"goals": goals, "adjoints": adjoints}), field

    def cost(self, level: Level, iterations: float | None = None) -> float:
        """Each goal's adjoint problem and indicators take about as long as the solve."""
        return (1 + len(self.goals)) * super().cost(level, iterations)

    def _latest(
        self, level: Level, system: GalerkinSystem, field: Array | None
    ) -> tuple[SplineSum | None, SplineSum | None]:
        """The best solution at hand, and any before it. A sparse grid's component is a poor one."""
        if self.previous and level != self.finest:
            return self.previous, None
        space = system.discretization.space
        return None if field is None else SplineSum.single(space, field), self.previous

    def _guess(self, system: GalerkinSystem) -> Array | None:
        """The previous solution, interpolated at the Greville points."""
        if self.previous is None:
            return None
        guess = np.zeros((self.previous.value_size, system.partition.bounds[-1]))
        for batch in system.discretization.uncut_batches:
            batch.put(self.previous.interpolated(batch), guess)
        # The temperature follows the displacement.
        own = slice(-1, None) if system.block_size == 1 else slice(system.block_size)
        return guess[own, system.partition.window]
