"""One step of the auto scheme: a choice of splines, solved and measured."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import structs

from sgmpi.base import index_sets
from sgmpi.base.component import Component, Level, Term, hashed
from sgmpi.base.index_sets import Combination
from sgmpi.config import schema
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.model.case import Case
from sgmpi.model.extra_knots import class_representatives
from sgmpi.model.goals import Goal
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.auto.estimator import Evidence
from sgmpi.schemes.auto.indicating_solver import IndicatingSolver
from sgmpi.schemes.auto.modal_indicators import IndicatingModalSolver
from sgmpi.schemes.auto.planning import Choice
from sgmpi.schemes.auto.remeshing import Mesh, MeshLine


@dataclass(frozen=True, eq=False)
class Step:
    """Its `case` has the chosen splines, and a solver that also gives the error indicators."""

    choice: Choice
    case: Case
    manager: Manager
    richer: bool
    """Whether it is finer in every respect than the step before."""
    rtol: float

    @cached_property
    def combination(self) -> Combination:
        return index_sets.coefficients(index_sets.simplex(self.case.colours, self.choice.depth, 0))

    @property
    def requests(self) -> list[tuple[Any, Level]]:
        return [(self.case.solver, level) for level in self.combination]

    @cached_property
    def unknowns(self) -> int:
        """Those of u alone."""
        return sum(map(self.case.solver.unknowns, self.combination))

    @property
    def components(self) -> dict[Level, Component]:
        return self.manager.components(self.case.solver)

    @property
    def seconds(self) -> float:
        return sum(each.seconds for each in self.components.values())

    @property
    def pace(self) -> float:
        """The clocked time over the predicted one."""
        return self.seconds / sum(map(self.case.solver.cost, self.combination))

    @property
    def spent(self) -> int:
        """The unknowns that were solved for, those of the adjoint problems too."""
        outcomes = (each.outcome for each in self.components.values())
        return sum(
            each.dofs * (1 + (each.indicators or {}).get("adjoints", 0)) for each in outcomes
        )

    @cached_property
    def solution(self) -> SplineSum:
        fields = self.manager.fields(self.case.solver, self.components)
        terms = [Term(c, level, fields[level]) for level, c in self.combination.items()]
        return SplineSum.of(self.case.spaces, terms)

    @cached_property
    def meshes(self) -> dict[int, Mesh]:
        """By class: the finest mesh of the combination."""
        meshes = {}
        for number, (patch, k) in class_representatives(self.case.domain).items():
            breaks = self.case.spaces.refinements[patch][k].breaks(self.choice.depth)
            anchors = self.choice.meshes[number].anchors
            # The anchors are looked up by their values, which round-off may have moved.
            nearest = np.abs(breaks[:, None] - list(anchors)).argmin(0)
            breaks[nearest] = list(anchors)
            meshes[number] = Mesh(breaks, anchors)
        return meshes

    def evidence(self, goal: int) -> Evidence:
        """Each class has its losses from a component that is finest along it."""
        indicators = (each.outcome.indicators for each in self.components.values())
        reports = [each["goals"][goal] for each in indicators if each]
        losses = {int(n): rows for report in reports for n, rows in report["errors"].items()}
        return Evidence(
            self.choice.degree,
            self.meshes,
            losses={number: np.array(losses[number]) for number in sorted(losses)},
            size=max(report["size"] for report in reports),
            terms=max(report["terms"] for report in reports),
            rtol=self.rtol,
            richer=self.richer,
        )


def prepare(
    base: Case,
    manager: Manager,
    goals: tuple[Goal, ...],
    choice: Choice,
    rtol: float,
    richer: bool,
    before: Step | None,
    singular: dict[MeshLine, list[int]],
) -> Step:
    """The step that solves a choice, starting from the solution `before`. Nothing is solved yet."""
    # A power of ten, so that round-off in the estimates does not change the fingerprint.
    rtol = 10.0 ** math.floor(math.log10(rtol))
    case = base.with_discretization(_table(base, choice), combined=choice.depth > 0)
    own = case.solver
    assert isinstance(own, SplineSolver) and isinstance(base.solver, SplineSolver)
    # A step starts from the one before, so its numbers depend on all that led to it.
    earlier = before.case.solver.fingerprint if before else None
    history = [own.fingerprint, earlier, goals, choice.depth, rtol, *singular.items()]
    solver = (IndicatingModalSolver if own.problem.modes else IndicatingSolver)(
        hashed(repr(history).encode()),
        own.spaces,
        own.problem,
        replace(base.solver.linear_solver, rtol=rtol),
        own.may_choose,
        goals,
        (choice.depth,) * case.colours,
        {number: sorted(mesh.anchors) for number, mesh in choice.meshes.items()},
        singular,
        before.solution if before else None,
    )
    config = structs.replace(case.config, solver=structs.replace(case.config.solver, rtol=rtol))
    return Step(choice, replace(case, config=config, solver=solver), manager, richer, rtol)


def _table(base: Case, choice: Choice) -> schema.Discretization:
    """A choice as a `[discretization]` table.

    The user's own keys all stand, but layers become knots, or the new spans would move them.
    """
    given = base.given
    knots = list(given.knots or ())
    for number, (patch, k) in class_representatives(base.domain).items():
        mesh, own = choice.meshes[number], base.spaces.refinements[patch][k]
        known = set((own.geometry.breaks if given.layers else own.knots).tolist())
        by_continuity: dict[int | None, list[float]] = {}
        for x in mesh.breaks[1:-1].tolist():
            # The two halves of a twisted class mirror each other by themselves.
            is_mirrored = number in base.domain.twisted and x > 0.5 and x not in mesh.anchors
            continuity = mesh.anchors.get(x)
            if continuity is not None or not (x in known or is_mirrored):
                by_continuity.setdefault(continuity, []).append(x)
        knots += [
            schema.Knots(patch=patch + 1, direction=k + 1, at=at, continuity=continuity)
            for continuity, at in by_continuity.items()
        ]
    degree = given.degree if schema.is_given(given.degree) else choice.degree
    # Layers make elements as unlike as on thin grids, so the data are anchored on one grid too.
    rule = base.config.discretization.dirichlet
    return structs.replace(given, degree=degree, knots=knots, layers=None, dirichlet=rule)
