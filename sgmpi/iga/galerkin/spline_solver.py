"""The built-in `ComponentSolver`: isogeometric Galerkin on the space of each level."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self, cast

from sgmpi.base.arrays import Array
from sgmpi.base.component import Divisibility, Level, Outcome, Trial
from sgmpi.base.team import Team
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.fields.sampling import GridSampler
from sgmpi.iga.galerkin import solving
from sgmpi.iga.galerkin.coarsening import Coarsening, needs_coarse_problem
from sgmpi.iga.galerkin.cost import Method, Workload
from sgmpi.iga.galerkin.modal_cost import ModalWorkload
from sgmpi.iga.galerkin.outlook import Outlook
from sgmpi.iga.galerkin.repeated_cost import RepeatedWorkload
from sgmpi.iga.galerkin.repetition import Repetition
from sgmpi.iga.galerkin.solving import Stage
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.preconditioners.coarse import CoarseProblem
from sgmpi.iga.preconditioners.decomposition import Decomposition, decompositions
from sgmpi.iga.solvers import petsc_options
from sgmpi.iga.solvers.linear_solver import LinearSolver, NotConvergedError
from sgmpi.iga.spaces.space import Spaces

# The most memory for a direct solve that was not asked for. It is fixed, not the machine's, so
# that the same config gives the same bits anywhere.
_DIRECT_BYTES = 2e9


@dataclass(frozen=True, eq=False)
class SplineSolver:
    fingerprint: str
    spaces: Spaces
    problem: BoundaryValueProblem
    linear_solver: LinearSolver
    may_choose: bool
    """Whether a component is solved directly where that is predicted to be faster than CG."""
    has_fields = True
    known_on = None
    _repetition = cast(Repetition | None, None)
    _typical = cast("SplineSolver | None", None)

    @property
    def backend(self) -> str:
        return self.linear_solver.backend

    def repeated(self, typical: BoundaryValueProblem) -> Self:
        """From a solver whose formulas hold parameters, that for the problem at their means.

        Its costs leave out the set-up, which it shares with the solvers of `with_problem`.
        """
        other = replace(self, problem=typical)
        vars(other)["_repetition"] = Repetition(self.spaces, self.problem, typical)
        return other

    def with_problem(self, problem: BoundaryValueProblem) -> Self:
        """For one that comes from ours by `with_data`. It shares our choices of method."""
        other = replace(self, problem=problem)
        kept = ("_outlook", "_workloads", "_decompositions", "_coarsening", "_repetition")
        vars(other).update({name: getattr(self, name) for name in kept}, _typical=self)
        return other

    def describe(self, level: Level) -> str:
        return f"component {level}"

    def check(self) -> None:
        self.linear_solver.check()

    def trial(self, level: Level) -> Trial | None:
        """Time a solve by CG on this rank alone, without starting PETSc."""
        if self.workload(level).direct:
            return None
        # The embedded CG takes the same steps as PETSc's.
        settings, times = replace(self.linear_solver, backend="scipy", fallback=False), []
        for _ in range(2):  # in a run, the tables are cached and the memory is mapped
            start = time.perf_counter()
            system = self.system(level, Team())  # any solved temperature counts as zero
            with settings.prepared(system) as solver:
                solution = solving.solve(system, solver)
            times.append(time.perf_counter() - start)
        return Trial(min(times), solution.iterations)

    def unknowns(self, level: Level) -> int:
        heat = self._heat(level)
        return round(self._outlook.unknowns(level).sum()) + (heat.unknowns(level) if heat else 0)

    def cost(self, level: Level, iterations: float | None = None) -> float:
        heat = self._heat(level)
        return self.workload(level).seconds(iterations) + (
            heat.workload(level).seconds() if heat else 0
        )

    def memory(self, level: Level) -> float:
        heat = self._heat(level)
        return self.workload(level).bytes + (heat.memory(level) if heat else 0)

    def field_bytes(self, level: Level) -> float:
        return 8 * self.problem.field_size * self.spaces.functions(level)

    def divisibility(self, level: Level) -> Divisibility:
        """Only our own preconditioner is shared: the others need the whole matrix."""
        settings, workload = self.linear_solver, self.workload(level)
        alone = workload.direct or settings.backend != "petsc" or self._has_options
        return Divisibility() if alone else workload.divisibility

    def solve(self, level: Level, team: Team | None = None) -> tuple[Outcome, Array | None] | None:
        """Collective. If a team's CG stalls, only its first rank returns an outcome."""
        if team and team.size > 1:
            if self.may_choose and self.workload(level).direct:
                # The team was formed for a like problem, on which CG is the faster.
                return replace(self, may_choose=False).solve(level, team)
            try:
                with team.together():
                    return self._solve(level, team)
            except NotConvergedError:
                if not self.linear_solver.fallback:
                    raise
            # The direct solver needs the whole matrix, and so one rank starts again.
            team.recover()
            if team.rank:
                return None
        return self._solve(level, Team())

    def _solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None]:
        with ExitStack() as prepared:
            return solving.finished(self._stages(level, team, prepared))

    def _stages(self, level: Level, team: Team, prepared: ExitStack) -> list[Stage]:
        """Any heat problem and then ours, on the same space. `prepared` keeps their solvers."""
        stages, temperature = [], None
        if heat := self._heat(level):
            stages = heat._stages(level, team, prepared)
            temperature = stages[-1].solution.coefficients
        system = self.system(level, team, temperature)
        solver = prepared.enter_context(self.settings(level).prepared(system))
        guess = None if solver.settings.direct else self._guess(system)
        return [*stages, Stage(system, solver, solving.solve(system, solver, guess))]

    def _guess(self, system: GalerkinSystem) -> Array | None:
        """Where CG starts."""
        return None

    def _heat(self, level: Level) -> "SplineSolver | None":
        """The solver of any heat problem. It is direct where ours is, so that a team suits both."""
        if not self.problem.heat:
            return None
        if self._typical and (typical := self._typical._heat(level)):
            return typical.with_problem(self.problem.heat)
        direct = self.workload(level).direct
        if direct not in self._heat_solvers:
            settings = replace(self.linear_solver, direct=direct)
            own = replace(self, problem=self.problem.heat, linear_solver=settings, may_choose=False)
            vars(own)["_repetition"] = self._repetition and self._repetition.heat
            self._heat_solvers[direct] = own
        return self._heat_solvers[direct]

    def sampler(self, patch: int, axes: Sequence[Array]) -> GridSampler:
        return GridSampler(self.spaces, patch, axes, self.problem.field_size)

    def system(
        self, level: Level, team: Team | None = None, temperature: Array | None = None
    ) -> GalerkinSystem:
        """Collective. A KSP that the user's PETSc options concern gets double precision."""
        workload = self.workload(level)
        method = None if workload.direct else workload.method
        if self._has_options or (method is not None and self._has_ksp_options):
            method = Method.DOUBLE
        coarse, team = partial(self._coarse_problem, level), team or Team()
        others = lambda: self._decompositions, method, coarse, temperature
        if self._repetition and team.size == 1:
            return self._repetition.system(level, workload, self.problem, *others)
        discretization = GalerkinDiscretization(self.spaces.at(level), self.problem, team)
        return GalerkinSystem(discretization, *others)

    def settings(self, level: Level) -> LinearSolver:
        return replace(self.linear_solver, direct=self.workload(level).direct)

    def workload(self, level: Level) -> Workload:
        """That of the solver which the level will get."""
        if level not in self._workloads:
            kind: Callable[..., Workload] = ModalWorkload if self.problem.modes else Workload
            if self._repetition and not self.problem.modes:
                kind = partial(RepeatedWorkload, self._repetition.tree)
            make = partial(kind, self._outlook, level, self._outlook.sizes(level))
            self._workloads[level] = given = make(self.linear_solver.direct)
            if self.may_choose and (direct := make(True)).bytes < _DIRECT_BYTES:
                self._workloads[level] = min(given, direct, key=lambda each: each.seconds())
        return self._workloads[level]

    def __reduce__(self) -> tuple:
        """Ship the fields alone, and none of what is cached."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _coarsening(self) -> Coarsening | None:
        return Coarsening(self.spaces) if needs_coarse_problem(self.problem) else None

    def _coarse_problem(self, level: Level) -> CoarseProblem | None:
        chosen = self._coarsening.choose(level) if self._coarsening else None
        if chosen is None:
            return None
        if chosen not in self._last_coarse_problem:
            spaces, own = chosen
            discretization = GalerkinDiscretization(spaces.at(own), self.problem, Team())
            system = GalerkinSystem(discretization, lambda: self._decompositions, None)
            self._last_coarse_problem.clear()
            self._last_coarse_problem[chosen] = system.as_coarse_problem()
        return self._last_coarse_problem[chosen]

    @cached_property
    def _last_coarse_problem(self) -> dict[tuple[Spaces, Level], CoarseProblem | None]:
        """Components that follow one another mostly have the same one."""
        return {}

    @cached_property
    def _has_options(self) -> bool:
        return petsc_options.change_the_method(self.linear_solver.petsc_options)

    @cached_property
    def _has_ksp_options(self) -> bool:
        return petsc_options.concern_the_ksp(self.linear_solver.petsc_options)

    @cached_property
    def _heat_solvers(self) -> "dict[bool, SplineSolver]":
        return {}

    @cached_property
    def _workloads(self) -> dict[Level, Workload]:
        return {}

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(
            self.spaces, self.problem, sum(len(each.stars) for each in self._decompositions)
        )

    @cached_property
    def _decompositions(self) -> list[Decomposition]:
        return decompositions(self.problem)
