"""One component, from its space to its coefficients and functionals."""

from typing import Any

import numpy as np

from sgmpi import splines
from sgmpi.arrays import Array
from sgmpi.component import Outcome
from sgmpi.errors import InputError
from sgmpi.galerkin.separable import separable_model
from sgmpi.iga.assembly import assemble
from sgmpi.iga.boundary import Face, free_box
from sgmpi.iga.kernels import Operator
from sgmpi.iga.lifting import lifting
from sgmpi.iga.problem import Flux, Functional, Integral, PointValue, Problem
from sgmpi.iga.space import Space
from sgmpi.iga.volume import Volume, integrate
from sgmpi.solvers.fast_diagonalization import FastDiagonalization
from sgmpi.solvers.system import LinearSolver

_FINER = "if it misses a small region, raise scheme.min_level or discretization.subdivisions"


def solve(space: Space, problem: Problem, solver: LinearSolver) -> tuple[Outcome, Array]:
    """The outcome, and the spline coefficients with their axes in the order ξ1, ξ2, ξ3."""
    volume = integrate(space, problem)
    coefficients = lifting(space, problem)
    system = GalerkinSystem(space, problem, volume, coefficients)
    iterations, method = 0, "none"
    if system.rhs.size:
        unknowns, iterations, method = solver.solve(system)
        coefficients[system.free] = unknowns.reshape(system.shape)
    values = tuple(_evaluate(f, space, problem, volume, coefficients) for f in problem.functionals)
    field = np.ascontiguousarray(coefficients.transpose(np.argsort(space.directions)))
    return Outcome(values, system.rhs.size, iterations, method), field


class GalerkinSystem:
    """The equations for the free coefficients, as a `LinearSystem`."""

    def __init__(self, space: Space, problem: Problem, volume: Volume, lifted: Array) -> None:
        self._space, self._volume = space, volume
        self._operator = Operator(space, volume.form)
        self._padded = np.zeros(space.shape)
        self.free = free_box(space, problem)
        self.shape = self._padded[self.free].shape

        load = volume.moments[problem.source].copy()
        self._springs: list[tuple[Face, Array]] = []
        for side, condition in problem.robin.items():
            if side in problem.survey.collapsed:
                continue
            face = Face(space, side)
            load[face.layer] += face.robin_load(condition)
            if condition.coefficient.constant != 0:
                self._springs.append((face, condition.coefficient(face.frame.x) * face.measure))
        masses = [face.mass(density) for face, density in self._springs]
        self._robin = sum(masses[1:], masses[0]) if masses else None
        self.definite = volume.definite and all(alpha.min() >= 0 for _, alpha in self._springs)
        held = volume.reactive or any(alpha.any() for _, alpha in self._springs)
        if not (held or problem.dirichlet):
            raise InputError(
                "the reaction and the Robin coefficients vanish on this grid, which leaves a "
                f"singular Neumann problem; {_FINER}"
            )
        if lifted.any():
            load -= self._apply_to_all(lifted)
        self.rhs = load[self.free].ravel()

    def apply(self, unknowns: Array) -> Array:
        self._padded[self.free] = unknowns.reshape(self.shape)
        return self._apply_to_all(self._padded)[self.free].ravel()

    def matrix(self) -> Any:
        matrix = assemble(self._space.tables, self._volume.form)
        if self._robin is not None:
            matrix = matrix + self._robin
        places = np.arange(self._padded.size).reshape(self._space.shape)[self.free].ravel()
        return matrix[places][:, places]

    def preconditioner(self) -> FastDiagonalization:
        diagonal = self._volume.diagonal
        if self._robin is not None:
            diagonal = diagonal + np.abs(self._robin.diagonal()).reshape(diagonal.shape)
        model = separable_model(self._space, self._volume.form, self._springs)
        return FastDiagonalization(model.restricted(self.free), diagonal[self.free])

    def _apply_to_all(self, coefficients: Array) -> Array:
        result = self._operator(coefficients)
        if self._robin is not None:
            result += (self._robin @ coefficients.ravel()).reshape(result.shape)
        return result


def _evaluate(
    functional: Functional, space: Space, problem: Problem, volume: Volume, coefficients: Array
) -> float:
    match functional:
        case Integral(weight, mean):
            if mean and volume.totals[weight] == 0:
                raise InputError(
                    f"{weight.key} integrates to zero on this grid, so there is no mean; {_FINER}"
                )
            integral = float((volume.moments[weight] * coefficients).sum())
            return integral / volume.totals[weight] if mean else integral
        case PointValue(parameters):
            point = np.array(parameters)[list(space.directions), None]
            tables = [line.basis.tabulate(xi) for line, xi in zip(space.lines, point, strict=True)]
            value = splines.at_points(tables, coefficients)[0]
            return float(
                (value / space.patch.at_points(point).weight if space.rational else value)[0]
            )
        case Flux(sides):
            faces = (Face(space, side) for side in sides if side not in problem.survey.collapsed)
            return sum((face.flux(problem.diffusion, coefficients) for face in faces), 0.0)
