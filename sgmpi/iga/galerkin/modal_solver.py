"""The `ComponentSolver` for modes: the lowest eigenpairs of K·u = λ·M·u on each level's space."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level, Outcome, Trial
from sgmpi.base.errors import InputError
from sgmpi.base.team import Team
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin import shifting
from sgmpi.iga.galerkin.floating import FloatingPieces
from sgmpi.iga.galerkin.inertia import Inertia
from sgmpi.iga.galerkin.orientation import oriented, weighted_moments
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.solvers import eigensolver
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.solvers.inner import rough_inverse
from sgmpi.iga.solvers.linear_solver import NotConvergedError
from sgmpi.iga.solvers.served import ServedMaps

# The eigensolver's preconditioner is CG to this tolerance. A tighter one saves few of its
# iterations, and a looser one spends more products in double precision.
_INNER_RTOL = 0.15
# Where a static solve takes no more iterations, the plain preconditioner is about as good.
_FEW_ITERATIONS = 12
# A shift that is too small gets this many times its margin.
_WIDER = 4


class Spectrum(NamedTuple):
    """A component's modes in ascending order, followed by the eigensolver's guards."""

    system: GalerkinSystem
    """That of K + σ·M."""
    inertia: Inertia
    shift: float
    """σ"""
    eigenvalues: Array
    shapes: Array
    """(modes, m, functions): broken coefficients, orthonormal in the mass."""
    iterations: int
    method: str

    def outcome(self, values: Array, shapes: Array) -> tuple[Outcome, Array | None]:
        """Collective. The field has the entries of these shapes, mode after mode."""
        numbering = self.system.numbering
        outcome = Outcome(tuple(values.tolist()), numbering.dofs, self.iterations, self.method)
        return outcome, numbering.field(shapes.reshape(len(shapes) * shapes.shape[1], -1))


@dataclass(frozen=True, eq=False)
class ModalSolver(SplineSolver):
    """Its functionals are the eigenvalues."""

    @property
    def count(self) -> int:
        """How many shapes a solve gives."""
        return self.problem.modes

    def field_bytes(self, level: Level) -> float:
        return 8 * self.count * self.problem.value_size * self.spaces.functions(level)

    def scales(self, eigenvalues: Array) -> Array:
        """What their errors are relative to: their size, without a reaction's constant part."""
        shift, margin = self._first_shift
        return np.abs(eigenvalues + shift) + margin

    def available(self, level: Level) -> int:
        """How many modes a level has."""
        return self.unknowns(level) - sum(map(len, self.problem.floating.values()))

    def trial(self, level: Level) -> Trial | None:
        return None

    def _solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None]:
        found = self._spectrum(level, team, self.count)
        return found.outcome(found.eigenvalues[: self.count], found.shapes[: self.count])

    def _spectrum(
        self, level: Level, team: Team, count: int, near: SplineSum | None = None
    ) -> Spectrum:
        """Collective. The eigensolver starts from any shapes that are `near`."""
        if (available := self.available(level)) < count:
            raise InputError(
                f"problem.modes: this grid has only {max(available, 0)} modes, not {count}; "
                "raise scheme.level"
            )
        system, shift = self._definite_system(level, team)
        inertia, numbering = self._inertia(system), system.numbering
        served = ServedMaps(team, numbering.exchange.size)
        start = None
        if near:
            guesses = interpolated(near, system.discretization)
            start = np.array([served.gathered(numbering.unknowns(each)) for each in guesses])
        settings, methods = self.settings(level), ["direct"]

        def solve(*maps: Map) -> eigensolver.Eigenpairs:
            pencil = eigensolver.Pencil(system.size, available, *maps)
            return eigensolver.lowest(pencil, count, settings.rtol, settings.max_iterations, start)

        with settings.prepared(system) as solver:

            def inverse(residual: Array) -> Array:
                x, _, methods[0] = solver.solve(residual, _INNER_RTOL)
                return x

            cheaper = self._cheap_inverse(system, level) or inverse
            pairs = served.run(solve, [system.apply, inertia, inverse, cheaper, numbering.project])
        width = min(eigensolver.block_size(count), available)
        values, vectors, iterations = pairs or (np.zeros(width), np.empty((width, 0)), 0)
        shapes = np.array([inertia.shape(served.scattered(each)) for each in vectors])
        values, moments = (
            team.total(values),
            weighted_moments(system.discretization, inertia, shapes),
        )
        shapes = np.tensordot(oriented(values, moments), shapes, 1)
        return Spectrum(system, inertia, shift, values - shift, shapes, iterations, methods[0])

    def _cheap_inverse(self, system: GalerkinSystem, level: Level) -> Map | None:
        if self.workload(level).direct or not system.definite or self._has_options:
            return None
        if self._outlook.iterations <= _FEW_ITERATIONS:
            return lambda residual: system.preconditioner(residual)  # built only if it is needed
        single = system.single
        return single and partial(rough_inverse, single, system.team, _INNER_RTOL)

    def _definite_system(self, level: Level, team: Team) -> tuple[GalerkinSystem, float]:
        shift, margin = self._first_shift
        if not margin:
            return self.system(level, team), 0.0
        while True:
            system = replace(self, problem=shifting.shifted(self.problem, shift)).system(
                level, team
            )
            if not system.definite and team.size > 1:
                raise NotConvergedError("a team cannot solve an indefinite system")
            if system.definite or shifting.has_positive_pivots(system):
                return system, shift
            shift, margin = shift + (_WIDER - 1) * margin, _WIDER * margin

    def _inertia(self, system: GalerkinSystem) -> Inertia:
        if system.floating or not self.problem.floating:
            return Inertia(system.discretization, system.floating)
        unshifted = GalerkinDiscretization(system.discretization.space, self.problem, system.team)
        return Inertia(unshifted, FloatingPieces(unshifted))

    @cached_property
    def _first_shift(self) -> tuple[float, float]:
        return shifting.first_shift(self.problem)


def interpolated(shapes: SplineSum, discretization: GalerkinDiscretization) -> Array:
    """(modes, m, functions): their broken coefficients in another space."""
    partition, m = discretization.partition, discretization.problem.value_size
    whole = np.zeros((shapes.value_size, partition.bounds[-1]))
    for batch in discretization.uncut_batches:
        batch.put(shapes.interpolated(batch), whole)
    return whole[:, partition.window].reshape(shapes.value_size // m, m, partition.size)
