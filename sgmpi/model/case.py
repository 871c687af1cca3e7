"""A case: one config, checked, with the solver for its components."""

import dataclasses
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from sgmpi.base import limits, notices
from sgmpi.base.arrays import Array
from sgmpi.base.component import ComponentSolver, Level
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.config import schema
from sgmpi.config.formulas import Formulas
from sgmpi.equations.catalogue import EQUATIONS
from sgmpi.equations.equation import Equation
from sgmpi.equations.problem import BoundaryValueProblem, Exact
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.fields.norms import norm_rules
from sgmpi.iga.galerkin.cost import may_be_direct
from sgmpi.iga.galerkin.modal_solver import ModalSolver
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.iga.solvers.linear_solver import LinearSolver, backend_name
from sgmpi.iga.spaces.space import Spaces
from sgmpi.model import (
    balance,
    discretization_table,
    functional_tables,
    geometry_table,
    mode_tables,
    wellposed,
)
from sgmpi.model.fingerprint import fingerprint, has_functions
from sgmpi.model.formulation import Formulation
from sgmpi.model.goals import QuantityOfInterest

# Surpluses are small differences of large numbers; CG cannot reach much less than this.
_ADAPTIVE_RTOL = 1e-13


@dataclass(frozen=True, eq=False)
class Case:
    config: schema.Config
    """With `[discretization]` and `output.grid` resolved."""
    given: schema.Discretization
    """That table as it was written, with its defaults still open."""
    file: Path | None
    equation: Equation
    spaces: Spaces
    exact: Exact | None
    problem: BoundaryValueProblem | None
    """None for a user's own solver, which reads the tables itself."""
    solver: ComponentSolver
    quantities_of_interest: dict[str, QuantityOfInterest]
    """The config's functionals, by name."""
    materials: list[dict[str, Any]]
    """Each patch's coefficients, as they were written."""
    floor: Level = ()
    """The least level of a component, if the problem itself has one."""

    @property
    def domain(self) -> Domain:
        return self.spaces.domain

    @property
    def colours(self) -> int:
        """How many entries a level has."""
        return self.domain.colour_count

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(table.name for table in self.config.functional)

    @property
    def grid(self) -> list[Array] | None:
        """The parametric coordinates of the reference grid, the same in every patch."""
        counts = self.config.output.grid
        return [np.linspace(0, 1, n) for n in counts] if isinstance(counts, list) else None

    @property
    def resumable(self) -> bool:
        """Nothing tells whether a Python function is still the one that a checkpoint came from."""
        return not has_functions(self.config)

    @property
    def inputs(self) -> list[Path]:
        """The files that no output may replace."""
        return [Path(path) for path in (self.file, self.config.geometry.file) if path]

    def norm_rules(self, finest: Level) -> list[list[Rule]]:
        """Where, on each patch, to measure a combination of components up to this level."""
        return self._grid_rules or norm_rules(self.spaces, finest)

    def mesh_rules(self, level: Level) -> list[list[Rule]]:
        """Where, on each patch, to measure a function that lives on the mesh of one level."""
        lines = (self.spaces.lines(patch, level) for patch in range(len(self.domain.patches)))
        return self._grid_rules or [[line.rule for line in each] for each in lines]

    def check_level(self, key: str, level: Level) -> None:
        if reason := discretization_table.obstacle(self.spaces, level):
            raise InputError(f"{key}: {reason}")

    def with_discretization(self, table: schema.Discretization, combined: bool) -> "Case":
        """The same problem on other splines, for a scheme that may be `combined` of components."""
        assert self.problem
        config = replace(self.config, discretization=table)
        config, spaces, problem, solver = _discretized(config, self.problem, combined)
        return dataclasses.replace(
            self, config=config, spaces=spaces, problem=problem, solver=solver
        )

    @property
    def _grid_rules(self) -> list[list[Rule]]:
        axes = self.solver.known_on
        return [list(map(Rule.trapezoid, axes))] * len(self.domain.patches) if axes else []


def build(
    config: schema.Config,
    file: Path | None,
    formulas: Formulas | None = None,
    domain: Domain | None = None,
) -> Case:
    """A `domain` that is built already comes with the `formulas` that know its size."""
    formulas, given = formulas or Formulas(config.parameters or {}), config.discretization
    joined = domain or geometry_table.build(config, formulas)
    functional_tables.check_names(config.functional)
    config = mode_tables.resolved(config)
    config = replace(config, output=_resolved_output(config, joined))
    if config.scheme.type == "adaptive":
        rtol = min(config.solver.rtol, _ADAPTIVE_RTOL)
        config = replace(config, solver=replace(config.solver, rtol=rtol))
    if backend_name() == "scipy" and config.solver.petsc_options:
        notices.warn("solver.petsc_options has no effect without PETSc")
    formulation = Formulation(config, joined, formulas)
    equation, exact = formulation.equation, formulation.exact()
    names = [table.name for table in config.functional]
    solver: ComponentSolver
    if config.solver.plugin is not None or config.solver.command is not None:
        from sgmpi.model import own_solver

        table, spaces = discretization_table.resolve(config.discretization, joined, "projected")
        config = replace(config, discretization=table)
        problem, quantities = None, [QuantityOfInterest(i) for i in range(len(names))]
        solver = own_solver.build(config, file, spaces, formulas, equation)
    else:
        if config.solver.options:
            raise InputError("solver.options: applies only with solver.plugin or solver.command")
        problem, quantities = formulation.problem()
        if config.scheme.type == "auto" and not schema.is_given(given.degree):
            degree = discretization_table.least_degree(given, joined)
            config = replace(config, discretization=replace(given, degree=degree))
        combined = config.scheme.type != "full"
        config, spaces, problem, solver = _discretized(config, problem, combined)
        exact = exact and balance.centred(exact, problem)
    return Case(
        config=config,
        given=given,
        file=file,
        equation=equation,
        spaces=spaces,
        exact=exact,
        problem=problem,
        solver=solver,
        quantities_of_interest=dict(zip(names, quantities, strict=True)),
        materials=formulation.settings,
    )


def _discretized(
    config: schema.Config, problem: BoundaryValueProblem, combined: bool
) -> tuple[schema.Config, Spaces, BoundaryValueProblem, SplineSolver]:
    rule = (
        "anchored"
        if combined and all(map(wellposed.can_be_anchored, problem.stages))
        else "projected"
    )
    chosen = config.discretization.dirichlet is not None
    table, spaces = discretization_table.resolve(config.discretization, problem.domain, rule)
    config, settings = replace(config, discretization=table), config.solver
    problem = _variant(problem, table.dirichlet == "anchored", combined)
    linear = LinearSolver(
        settings.type == "direct",
        settings.rtol,
        settings.max_iterations,
        settings.fallback,
        settings.petsc_options,
        backend_name(),
    )
    may_choose = leaves_the_choice(settings) and may_be_direct(
        problem.equation.traits.bends, len(problem.domain.patches)
    )
    digest = fingerprint(
        config,
        problem.domain,
        problem,
        rule_matters=chosen or not all(s.homogeneous for s in problem.stages),
    )
    kind = ModalSolver if problem.modes else SplineSolver
    return config, spaces, problem, kind(digest, spaces, problem, linear, may_choose)


def leaves_the_choice(settings: schema.Solver) -> bool:
    """Between CG and the direct solver."""
    return settings.fallback and not (schema.is_given(settings.type) or settings.petsc_options)


@lru_cache(4)
def _variant(problem: BoundaryValueProblem, anchored: bool, combined: bool) -> BoundaryValueProblem:
    """The same object each time, so that what is cached on it serves all steps of a scheme."""
    if (anchored, combined) == (problem.anchored, problem.combined):
        return problem
    heat = problem.heat and _variant(problem.heat, anchored, combined)
    return dataclasses.replace(problem, anchored=anchored, combined=combined, heat=heat)


def _resolved_output(config: schema.Config, domain: Domain) -> schema.Output:
    table, solver = config.output, config.solver
    if not schema.is_given(table.coefficients):
        traits = EQUATIONS[config.problem.equation].traits
        wanted = (
            config.scheme.type == "auto" or traits.keeps_coefficients or bool(config.problem.modes)
        )
        table = replace(table, coefficients=wanted and not (solver.plugin or solver.command))
    if table.grid is None and not table.vtk:
        return table
    d = domain.dimension
    cells = max(8, int((128, 32)[d - 2] / len(domain.patches) ** (0.5 / d)))
    grid = discretization_table.per_direction("output.grid", table.grid or cells + 1, d)
    if max(grid) > limits.GRID_POINTS[d]:
        raise InputError(
            f"output.grid: {max(grid)} exceeds the limit of {limits.GRID_POINTS[d]} "
            f"points per direction in {d}D"
        )
    return replace(table, grid=grid)
