"""The fields of one solve, on the same parametric grid of each patch."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import ComponentSolver, Level, Sampler, Term
from sgmpi.base.index_sets import Combination
from sgmpi.base.team import Team
from sgmpi.iga.fields.stacked_sampling import StackedSampler
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.model.family import Members, Values

# The grid's ends are moved in by this much for a stress, which has no value at a pole.
_INSIDE = 2e-4


class Mesh(NamedTuple):
    """One discretization, for all values of the parameters."""

    members: Members
    combination: Combination

    @property
    def seconds(self) -> float:
        return sum(map(self.members.typical.cost, self.combination))

    @property
    def unknowns(self) -> int:
        return sum(map(self.members.typical.unknowns, self.combination))


class FieldSampler:
    """A sample has the shape (patches, entries, n1, …). Its entries are those of u, and for a
    solid then the von Mises stress and any temperature."""

    def __init__(self, axes: Sequence[Array], patches: int) -> None:
        self._axes, self._patches = axes, patches
        self._inside = [axis.clip(_INSIDE, 1 - _INSIDE) for axis in axes]
        self._layout: object = None
        self._samplers: dict[tuple[int, bool], Sampler] = {}  # by patch, and whether `_inside`
        self._stacked: StackedSampler | None = None

    def __call__(self, solver: ComponentSolver, terms: Sequence[Term]) -> Array:
        layout = solver.spaces if isinstance(solver, SplineSolver) else solver
        if layout is not self._layout:
            self._layout, self._samplers, self._stacked = layout, {}, None
        values = self._values(solver, terms)
        if not (isinstance(solver, SplineSolver) and solver.problem.equation.nonlinear):
            return values
        return np.array([self._of_solid(solver, terms, *each) for each in enumerate(values)])

    def _values(self, solver: ComponentSolver, terms: Sequence[Term]) -> Array:
        """By the shorter loop: over the terms, or over the patches."""
        if isinstance(solver, SplineSolver) and len(terms) < self._patches:
            self._stacked = self._stacked or StackedSampler(solver.spaces, self._axes)
            return self._stacked(terms)
        samplers = (self._sampler(solver, patch, False) for patch in range(self._patches))
        return np.array([each(terms, slice(None), False)[0] for each in samplers])

    def _of_solid(
        self, solver: SplineSolver, terms: Sequence[Term], patch: int, values: Array
    ) -> Array:
        problem, material = solver.problem, solver.problem.materials[patch]
        frame = problem.domain.patches[patch].on_grid(self._inside)
        field, *slopes = self._sampler(solver, patch, True)(terms, slice(None), True)
        stress = material.quantity("von_mises", frame.x, field, frame.gradients(slopes))
        heat = [material.thermal.temperature(frame.x, values)] if material.thermal else []
        return np.array(np.broadcast_arrays(*values[: problem.equation.value_size], stress, *heat))

    def _sampler(self, solver: ComponentSolver, patch: int, inside: bool) -> Sampler:
        if (patch, inside) not in self._samplers:
            axes = self._inside if inside else self._axes
            self._samplers[patch, inside] = solver.sampler(patch, axes)
        return self._samplers[patch, inside]

    def of_fields(
        self, solver: ComponentSolver, combination: Combination, fields: Mapping[Level, Array]
    ) -> Array:
        return self(solver, [Term(c, level, fields[level]) for level, c in combination.items()])


def solve_and_sample(
    mesh: Mesh, points: Sequence[Values], axes: Sequence[Array]
) -> list[tuple[Array, Array]]:
    """For each point, on this rank alone: the functionals, and the sample of the fields."""
    sampler, found = FieldSampler(axes, len(mesh.members.family.template.domain.patches)), []
    for values in points:
        solver, quantities = mesh.members.at(values)
        functionals, fields = np.zeros(len(quantities)), {}
        with np.errstate(all="ignore"):
            for level, coefficient in mesh.combination.items():
                solved = solver.solve(level, Team())
                assert solved and solved[1] is not None
                outcome, fields[level] = solved[0], solved[1]
                own = [each.value(outcome.functionals) for each in quantities]
                functionals += coefficient * np.array(own)
            found.append((functionals, sampler.of_fields(solver, mesh.combination, fields)))
    return found
