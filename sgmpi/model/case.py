"""A case: one config, checked, with the solver for its components."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from sgmpi import limits
from sgmpi.arrays import Array
from sgmpi.component import Component, ComponentSolver, Level
from sgmpi.config import schema
from sgmpi.errors import InputError
from sgmpi.fields.norms import norm_rules
from sgmpi.galerkin.solver import SplineSolver
from sgmpi.geometry.patch import Patch
from sgmpi.geometry.survey import Survey
from sgmpi.iga.problem import Exact
from sgmpi.iga.space import Spaces
from sgmpi.model import discretization, domain
from sgmpi.model.fingerprint import fingerprint, problem_data
from sgmpi.model.formulation import Formulation
from sgmpi.results.hdf5 import link_name
from sgmpi.solvers.system import LinearSolver, backend_name
from sgmpi.splines import Rule

_log = logging.getLogger("sgmpi")
_ADAPTIVE_RTOL = 1e-13


@dataclass(frozen=True, eq=False)
class Case:
    config: schema.Config
    """With `[discretization]` and `output.grid` resolved."""
    file: Path | None
    survey: Survey
    spaces: Spaces
    exact: Exact | None
    solver: ComponentSolver

    @property
    def patch(self) -> Patch:
        return self.spaces.patch

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(table.name for table in self.config.functional)

    @property
    def grid(self) -> list[Array] | None:
        """The parametric coordinates of the reference grid."""
        return _grid_axes(self.config.output)

    @property
    def own_solver(self) -> bool:
        """Whether the user's solver takes the place of ours."""
        return not isinstance(self.solver, SplineSolver)

    @property
    def has_fields(self) -> bool:
        """Whether the solver gives more than functionals."""
        return not self.own_solver or self.grid is not None

    @property
    def resumable(self) -> bool:
        """Nothing tells whether a Python function is still the one that a checkpoint came from."""
        return not any(map(callable, problem_data(self.config)))

    def norm_rules(self, finest: Level) -> list[Rule]:
        """Where to measure a combination of components up to this level."""
        return self._grid_rules or norm_rules(self.spaces.refinements, finest)

    def mesh_rules(self, level: Level) -> list[Rule]:
        """Where to measure a function that lives on the mesh of one level."""
        return self._grid_rules or [self.spaces.line(*key).rule for key in enumerate(level)]

    @property
    def _grid_rules(self) -> list[Rule]:
        """A black box's solution is known on the reference grid alone."""
        return [Rule.trapezoid(axis) for axis in self.grid or ()] if self.own_solver else []

    def order(self, goal: str) -> float:
        """The rate at which a norm or a functional converges for a smooth solution."""
        p = min(each.degree for each in self.spaces.refinements)
        kind = next((table.type for table in self.config.functional if table.name == goal), goal)
        return {"l2": p + 1, "point": p + 1, "h1": p, "flux": p}.get(kind, 2 * p)

    def noise(self, components: Sequence[Component]) -> float:
        """The relative error that round-off and the solver's tolerance leave in a combination.

        An assembled matrix loses ε times the square of the elements in a row; the matrix-free
        operator about ε times their number. The components' errors add up like random ones.
        """
        squares = 0.0
        for component in components:
            pairs = zip(self.spaces.refinements, component.level, strict=True)
            elements = max(refinement.elements(level) for refinement, level in pairs)
            method, iterations = component.outcome.method, component.outcome.iterations
            loss = 2e-16 * (8 + elements if method == "cg" else 8 + elements**2 / 50)
            # A single iteration meets a tight tolerance only by hitting the solution itself.
            rtol = self.config.solver.rtol
            squares += (loss + 0.3 * rtol * (iterations > 1 or (iterations and rtol > 1e-6))) ** 2
        return math.sqrt(squares)

    @property
    def inputs(self) -> list[Path]:
        """The files that no output may replace."""
        return [Path(path) for path in (self.file, self.config.geometry.file) if path]

    def check_level(self, key: str, level: Level) -> None:
        if reason := discretization.obstacle(self.spaces.refinements, level):
            raise InputError(f"{key}: {reason}")

    def with_discretization(self, table: schema.Discretization) -> "Case":
        return _build(
            replace(self.config, discretization=table), self.file, self.patch, self.survey
        )


def build(config: schema.Config, file: Path | None) -> Case:
    patch, survey = domain.build(config.geometry)
    _check_names([table.name for table in config.functional])
    config = replace(config, output=_resolved_output(config.output, patch.dimension))
    if config.scheme.type == "adaptive":  # surpluses are small differences of large numbers
        solver = replace(config.solver, rtol=min(config.solver.rtol, _ADAPTIVE_RTOL))
        config = replace(config, solver=solver)
    if backend_name() == "scipy" and config.solver.petsc_options:
        _log.warning("solver.petsc_options has no effect without PETSc")
    return _build(config, file, patch, survey)


def _build(config: schema.Config, file: Path | None, patch: Patch, survey: Survey) -> Case:
    table, refinements = discretization.resolve(config.discretization, patch)
    config = replace(config, discretization=table)
    spaces = Spaces(patch, refinements, table.basis == "nurbs", survey.orientation)
    formulation = Formulation(config, patch, survey)
    exact, settings = formulation.exact(), config.solver
    if settings.plugin is not None or settings.command is not None:
        from sgmpi.model import own_solver

        return Case(config, file, survey, spaces, exact, own_solver.build(config, file, spaces))
    if settings.options:
        raise InputError("solver.options: applies only with solver.plugin or solver.command")
    linear = LinearSolver(
        settings.type == "direct",
        settings.rtol,
        settings.max_iterations,
        settings.fallback,
        settings.petsc_options,
        backend_name(),
    )
    solver = SplineSolver(fingerprint(config, patch), spaces, formulation.problem(), linear)
    return Case(config, file, survey, spaces, exact, solver)


def _check_names(names: list[str]) -> None:
    links: set[str] = set()
    for i, name in enumerate(names, 1):
        if not name.strip() or len(name) > 200 or re.search("[\0-\x1f\x7f-\x9f]", name):
            raise InputError(f"functional[{i}].name: expected 1 to 200 printable characters")
        if link_name(name) in links:
            raise InputError(f"functional[{i}].name: '{name}' is given twice")
        links.add(link_name(name))


def _resolved_output(table: schema.Output, dimension: int) -> schema.Output:
    if table.grid is None and not table.vtk:
        return table
    grid = discretization.per_direction(
        "output.grid", table.grid or (129, 33)[dimension - 2], dimension
    )
    if max(grid) > limits.GRID_POINTS[dimension]:
        raise InputError(
            f"output.grid: {max(grid)} exceeds the limit of {limits.GRID_POINTS[dimension]} "
            f"points per direction in {dimension}D"
        )
    return replace(table, grid=grid)


def _grid_axes(table: schema.Output) -> list[Array] | None:
    return [np.linspace(0, 1, n) for n in table.grid] if isinstance(table.grid, list) else None
