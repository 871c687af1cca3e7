"""The `ComponentSolver` of the auto scheme: it also says where each goal's error comes from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level, Outcome
from sgmpi.base.team import Team
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin import solving
from sgmpi.iga.galerkin.functionals import adjoint_data
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.solvers.linear_solver import PreparedSolver
from sgmpi.model.goals import ExtremeQuantity, Goal
from sgmpi.parallel import startup
from sgmpi.schemes.auto import peaks
from sgmpi.schemes.auto.indicators import Indicators
from sgmpi.schemes.auto.remeshing import MeshLine
from sgmpi.schemes.auto.start import has_many_patches

# z only weighs the errors of u, so half of the digits will do: its rtol is a factor times the root
# of u's, up to a bound. Many patches take many iterations for each digit, so they get fewer.
_ADJOINT_RTOL, _ADJOINT_RTOL_ON_MANY = (0.1, 1e-4), (10, 3e-3)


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
        system, settings = self.system(level, team), self.settings(level)
        if not settings.direct:
            startup.start_petsc()  # if it has waited so far
        with settings.prepared(system) as solver:
            return self._with_indicators(level, system, solver)

    def _with_indicators(
        self, level: Level, system: GalerkinSystem, solver: PreparedSolver
    ) -> tuple[Outcome, Array | None]:
        guess = None if solver.settings.direct else self._guess(system)
        solution = solving.solve(system, solver, guess)
        outcome, field = solving.finished(system, solution)
        u, energy = solution.coefficients, solution.energy(system.load, system.team)
        colours = [c for c, n in enumerate(level) if n == self.finest[c]]
        if not colours:
            return outcome, field
        indicators = Indicators(system, u, colours, self.anchors, self.singular)
        reports, adjoints = [], 0
        for goal in self.goals:
            if isinstance(goal, str):
                size, errors = indicators.of_norm(goal)
                reports.append({"size": size, "terms": size, "errors": errors})
                continue
            if isinstance(goal, ExtremeQuantity):
                load = peaks.adjoint_load(system, goal, *self._latest(level, system, field))
                data: Array | float = np.array([load, np.zeros_like(load)])
            else:
                data = self._adjoint_data(system, goal.slopes(outcome.functionals))
            z, z_energy, terms, solved = self._adjoint(system, solver, u, energy, data)
            adjoints += solved
            errors = indicators.of_functional(z)
            reports.append({"size": math.sqrt(energy * z_energy), "terms": terms, "errors": errors})
        return replace(outcome, indicators={"goals": reports, "adjoints": adjoints}), field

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

    def _adjoint_data(
        self, system: GalerkinSystem, slopes: dict[int, float] | float
    ) -> Array | float:
        """The load and the Dirichlet values, or the size of a goal that is like the energy."""
        if not isinstance(slopes, dict):
            return slopes
        total = np.array([system.numbering.zeros()] * 2)
        for i, slope in slopes.items():
            if slope:  # a stress depends on few of the functionals at its point
                total += np.multiply(slope, adjoint_data(system, self.problem.functionals[i]))
        return total

    def _adjoint(
        self,
        system: GalerkinSystem,
        solver: PreparedSolver,
        u: Array,
        energy: float,
        data: Array | float,
    ) -> tuple[Array, float, float, bool]:
        """z, its energy, the size of the goal's terms, and whether z took a solve."""
        if not isinstance(data, np.ndarray):  # the goal is a multiple of the energy, or like one
            factor = data / energy if energy else 0.0
            return factor * u, factor**2 * energy, abs(data), False
        load, lifted = data
        ours, given = map(system.partition.summed, (load, system.load))
        terms = float(np.abs(ours * system.partition.joined(u)).sum())
        factor = float(np.vdot(ours, given) / (np.vdot(given, given) or 1))
        is_own = np.abs(ours - factor * given).max() <= 1e-9 * np.abs(ours).max()
        if is_own and self.problem.homogeneous and not system.team.size_of(lifted):
            return factor * u, factor**2 * energy, terms, False
        has_many = has_many_patches(self.problem.domain)
        share, loosest = _ADJOINT_RTOL_ON_MANY if has_many else _ADJOINT_RTOL
        rtol = min(share * math.sqrt(solver.settings.rtol), loosest)
        load = system.balanced(load)
        z = solving.iterate(system, solver, load, lifted, rtol)
        return z.coefficients, z.energy(load, system.team), terms, True

    def _guess(self, system: GalerkinSystem) -> Array | None:
        """The previous solution, interpolated at the Greville points."""
        if self.previous is None:
            return None
        guess = np.zeros((system.block_size, system.partition.bounds[-1]))
        for batch in system.discretization.uncut_batches:
            batch.put(self.previous.interpolated(batch), guess)
        return guess[:, system.partition.window]
