"""A component's linear system: the stiffness of a discretization, its load and preconditioner."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.equation import Form, Material
from sgmpi.iga.galerkin.coarsening import needs_coarse_problem
from sgmpi.iga.galerkin.cost import Method
from sgmpi.iga.galerkin.floating import FloatingPieces
from sgmpi.iga.galerkin.thermal_load import thermal_load
from sgmpi.iga.operators import assembly, multifrontal
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.matrix_free import MatrixFree, Operator
from sgmpi.iga.operators.natural import NaturalSides
from sgmpi.iga.preconditioners.boxes import distorted_boxes
from sgmpi.iga.preconditioners.coarse import CoarseProblem
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.distortion import is_nearly_separable
from sgmpi.iga.preconditioners.exact import ExactBoxes
from sgmpi.iga.preconditioners.fitting import Fit, Fitter
from sgmpi.iga.preconditioners.schwarz import Schwarz
from sgmpi.iga.solvers.embedded import factorize
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.solvers.inner import Single
from sgmpi.iga.solvers.linear_solver import NotConvergedError

FINER = "if it misses a small region, raise scheme.min_level or discretization.subdivisions"
# The most steps in single precision: several times what a scalar problem takes for five digits.
# It grows as the square of u's entries, or of the order beyond that of cubics. High degrees resolve
# a map's distortion, and so need more steps; and a new start in double precision costs them more.
_SINGLE_STEPS, _CUBIC_ORDER = 60, 4
# The matrix diagonal must lie well within single precision's range, or its products would not.
_SINGLE_RANGE = 1e25
# Raises the diagonal of a preconditioning matrix above the round-off in a very slender body.
_SHIFT = 1e-13


class GalerkinSystem:
    """A `LinearSystem`. `load` and `act` are on broken coefficients, before any are fixed.

    `method` is None for one that is to be solved directly, and `temperature` has the coefficients
    of one that was solved for. Building it and its methods are collective.
    """

    def __init__(
        self,
        discretization: GalerkinDiscretization,
        decompositions: Callable[[], Sequence[Decomposition]],
        method: Method | None,
        coarse: Callable[[], CoarseProblem | None] = lambda: None,
        temperature: Array | None = None,
    ) -> None:
        self.discretization, self._decompositions, self._coarse = (
            discretization,
            decompositions,
            coarse,
        )
        self.problem, self.team = problem, team = discretization.problem, discretization.team
        self.partition, self.numbering = discretization.partition, discretization.numbering
        self.size, self.block_size = self.numbering.size, problem.value_size
        self.bends, self._method = problem.equation.traits.bends, method

        self.natural = NaturalSides(discretization)
        # The preconditioner is fitted to the operator that its iteration uses.
        self._fitter = self._new_fitter() if method in (Method.DOUBLE, Method.SINGLE) else None
        self.stiffness = self._new_stiffness()
        self._reduced: Operator | None = None
        self.temperature = temperature
        self.floating = FloatingPieces(discretization) if problem.floating else None
        self.load = self.balanced(self.sources() + self.natural.load)
        (indefinite,) = team.add(sum(not form.definite for form in self.stiffness.forms))
        self.definite = not indefinite and self.natural.is_definite
        self._check_held()

    @cached_property
    def apply(self) -> MatrixFree:
        return self._matrix_free(self.stiffness)

    def act(self, u: Array, boundary: bool = True) -> Array:
        return self.apply.act(u, boundary)

    def matrix(self) -> Any:
        return self.stiffness.matrix(self._boundary)

    def inverse(self, shift: float = 0) -> Map | None:
        if not (self.definite and multifrontal.suits(self.numbering)):
            return None
        fronts = multifrontal.fronts_of(self.numbering)
        factor = multifrontal.FrontalFactor(self.stiffness, fronts, self._boundary, shift)
        return self.completed(factor.solve)

    def completed(self, inverse: Map) -> Map:
        return self.floating.exchanged(inverse) if self.floating else inverse

    @cached_property
    def preconditioner(self) -> Map:
        return self._schwarz(np.float64)

    @cached_property
    def single(self) -> Single | None:
        if self._method in (None, Method.DOUBLE) or not self.definite:
            return None
        diagonals = [fit.diagonal for fit in self._fits if fit.diagonal.size]
        fits = all(
            1 / _SINGLE_RANGE < each.min() <= each.max() < _SINGLE_RANGE for each in diagonals
        )
        if self.team.add(not fits)[0]:
            return None
        reduced, self._reduced, project = self._reduced, None, self.numbering.project
        # Beside a reduced operator, the full one is applied too rarely to pay for a copy.
        copy = not reduced and self.stiffness.is_worth_copying
        order = 1 + max(line.basis.degree for line in self.discretization.space.lines)
        return Single(
            self._matrix_free(self.stiffness, np.float32, copy),
            self._schwarz(np.float32),
            reduced and self._matrix_free(reduced, np.float32, copy=True),
            lambda x: project(x.astype(float)),
            round(_SINGLE_STEPS * max(self.block_size, order / _CUBIC_ORDER) ** 2),
        )

    def drop_single(self) -> None:
        self._method = Method.DOUBLE
        del self.single

    def as_coarse_problem(self) -> CoarseProblem | None:
        return CoarseProblem(self.numbering, self._shifted_inverse()) if self.size else None

    def precondition_by_factor(self) -> None:
        self._method, self.single = Method.DOUBLE, None
        self.preconditioner = self._shifted_inverse()

    def _shifted_inverse(self) -> Map:
        with suppress(NotConvergedError):  # LU also takes what round-off has made indefinite
            if inverse := self.inverse(_SHIFT):
                return inverse
        matrix = self.matrix()
        matrix.setdiag(matrix.diagonal() * (1 + _SHIFT))
        return self.completed(factorize(matrix).solve)

    def energy_of(self, rhs: Array) -> float:
        """About that of the solution for a right-hand side: r·M⁻¹r."""
        precondition = self.single.precondition if self.single else self.preconditioner
        scale = self.team.size_of(rhs) or 1.0
        return abs(self.team.dot(rhs, precondition(rhs / scale))) * scale

    @property
    def matrix_error(self) -> float:
        return 2e-16 * self.discretization.space.thinness

    def null_space(self) -> Array | None:
        if not self.bends:
            return None
        numbering, d = self.numbering, self.discretization.space.dimension
        x = np.empty((d, self.partition.size))
        for batch in self.discretization.batches:
            values = batch.with_lines(lambda line: line.at_greville, range(d)).frame().x
            batch.put(values if batch.rational else batch.interpolate(values), x)
        motions = self.problem.equation.free_motions(x - x.mean(1, keepdims=True))
        return np.array([numbering.unknowns(numbering.scaled(motion)) for motion in motions])

    def sources(self) -> Array:
        """∫ f·v, with the point sources and the thermal load."""
        discretization = self.discretization
        total = thermal_load(discretization, self.temperature)
        for entry, row in enumerate(total):
            sources: dict[Datum, list[int]] = {}
            for material, patches in self.problem.patches_by_material:
                if material.source[entry].constant != 0:
                    sources.setdefault(material.source[entry], []).extend(patches)
            for datum, patches in sources.items():
                row += discretization.load(datum, patches)
        for source in self.problem.point_sources:
            if batch := discretization.at_point(source.patch, source.parameters):
                weight = batch.frame().weight
                density = np.multiply.outer(source.strength, weight ** -float(batch.rational))
                batch.put(batch.take(total) + assembly.load_vector(batch.tables, density), total)
        return total

    def balanced(self, load: Array) -> Array:
        return self.floating.balanced(load) if self.floating else load

    def with_temperature(self, u: Array) -> Array:
        """The broken coefficients of the whole field."""
        return u if self.temperature is None else np.vstack([u, self.temperature])

    def _new_stiffness(self) -> Operator:
        return self.discretization.operator(_stiffness, self._data, self._fitter)

    def _matrix_free(
        self, operator: Operator, dtype: type = np.float64, copy: bool = False
    ) -> MatrixFree:
        penalty = self.floating.penalty if self.floating else None
        return MatrixFree(operator, self.natural.matrix, dtype, copy, penalty)

    def _data(self, patch: int) -> list[Datum]:
        """All whose load vectors will be needed."""
        problem = self.problem
        floats = problem.domain.pieces[patch] in problem.floating
        return [*problem.materials[patch].source, *problem.weights(patch), *[ONE] * floats]

    def _new_fitter(self) -> Fitter:
        problem, space = self.problem, self.discretization.space
        is_separable = not (space.rational or problem.floating or problem.robin_sides) and all(
            is_nearly_separable(problem, patch) for patch in range(len(problem.materials))
        )
        # Scaling by the true diagonal would strain a body's rigid motions. It pays only where the
        # material varies within a patch.
        is_unscaled = is_separable or needs_coarse_problem(problem)
        units = [each.unit for each in self._decompositions()]
        return Fitter(self.discretization, units, self.natural.robin, is_unscaled)

    @cached_property
    def _fits(self) -> list[Fit]:
        fitter, self._fitter = self._fitter, None
        if fitter is None:
            fitter, is_reduced = self._new_fitter(), self._method is Method.REDUCED
            operator = self.discretization.operator(_stiffness, observer=fitter, reduced=is_reduced)
            self._reduced = operator if is_reduced else None
        robin = self.natural.matrix
        diagonal = np.zeros(self.partition.size) if robin is None else np.abs(robin.diagonal())
        return fitter.fits(self.numbering.scaled(self.numbering.scaled(diagonal)))

    def _schwarz(self, dtype: type) -> Map:
        discretization, decompositions = self.discretization, self._decompositions()
        schwarz = Schwarz(discretization, decompositions, self._fits, self._coarse(), dtype)
        # Other models are scaled by the true diagonal, which mends most of their local misfit.
        if not needs_coarse_problem(self.problem):
            return schwarz
        boxes = distorted_boxes(discretization.space, decompositions, self.team.size)
        reduced = self._method is Method.REDUCED
        return ExactBoxes(discretization, boxes, schwarz, dtype, reduced) if boxes else schwarz

    @cached_property
    def _boundary(self) -> Any:
        """What a matrix has beside the patches: the Robin terms, and springs on floating pieces."""
        robin = self.natural.matrix
        if not self.floating:
            return robin
        return self.floating.springs if robin is None else self.floating.springs + robin

    def _check_held(self) -> None:
        problem, pieces = self.problem, np.array(self.problem.domain.pieces)
        held = np.zeros(pieces.max() + 1)
        held[pieces[[facet.patch for facet in problem.held]]] = held[list(problem.floating)] = 1
        held[pieces[self.natural.is_holding.any((1, 2))]] = 1
        for batch, form in zip(self.stiffness.batches, self.stiffness.forms, strict=True):
            held[pieces[batch.patches]] += form.reactive
        if not self.team.total(held).all():
            raise InputError(
                "the reaction and the Robin coefficients vanish on this grid, which leaves a "
                f"singular Neumann problem; {FINER}"
            )


def _stiffness(material: Material) -> Form:
    return material
