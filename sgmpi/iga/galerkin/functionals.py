"""The functionals of one component, and their derivatives, which are the adjoint problems' loads.

The functions here are collective.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeGuard

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.base.errors import InputError
from sgmpi.equations.problem import (
    BoundaryValueProblem,
    Eigenvalue,
    Extremum,
    Flux,
    Functional,
    Integral,
    PointValue,
)
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.fields.extrema import PeakSearch
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin.floating import monomials
from sgmpi.iga.galerkin.interface_fluxes import InterfaceBalance
from sgmpi.iga.galerkin.system import FINER, GalerkinSystem
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.spaces.batch import Batch

_Quantity = Callable[[Points, Array, Array], Array]
"""Of the points, the values (m, …) and the gradients (m, d, …)."""


class _Slab(NamedTuple):
    """Some points of a functional, which is the sum of `density` times its quantity."""

    batch: Batch
    frame: Frame
    points: Points
    density: Array

    @property
    def rows(self) -> slice:
        return self.points.where[1]


def evaluate(
    system: GalerkinSystem,
    u: Array,
    field: Array | None,
    fluxes: Mapping[BoundaryValueProblem, Mapping[Functional, float]],
) -> tuple[float, ...]:
    """The value of each functional, and then the coordinates of each extremum.

    `u` has all entries of the field, and `fluxes` are those of each stage.
    """
    problem, values, places = system.problem, [], []
    for each in problem.functionals:
        assert not isinstance(each, Eigenvalue)
        if isinstance(each, Flux):
            own = problem.in_heat(each)
            values.append(
                fluxes[problem.heat][own] if own and problem.heat else fluxes[problem][each]
            )
        elif isinstance(each, Extremum):
            value, *x = _extremum(system, each, field)
            values.append(value)
            places += x
        elif _is_plain(each, system):
            values.append(system.team.dot(_derivative(system, each), u))
        else:
            values.append(_from_fields(system, each, u))
    return (*values, *places)


def adjoint_data(system: GalerkinSystem, functional: Functional) -> tuple[Array, Array]:
    """The load and the Dirichlet values for z, the functional's sensitivity to the residual.

    Both have a row for each entry of the field.
    """
    numbering, problem = system.numbering, system.problem
    assert not isinstance(functional, Extremum | Eigenvalue)  # whose derivatives depend on u
    if not isinstance(functional, Flux):
        return _derivative(system, functional), _zeros(system)
    load, values = _zeros(system), _zeros(system)
    if not functional.about:
        own = slice(problem.value_size)
        load[own], values[own] = _of_flux(system, functional.facets, functional.entry)
        return load, numbering.scaled(values)
    coordinates = monomials(system.discretization)
    for entry, k, sign in functional.levers:
        lever = coordinates[1 + k] - functional.about[k] * coordinates[0]
        values[: problem.value_size] += sign * lever * _of_flux(system, functional.facets, entry)[1]
    return load, values


def _of_flux(system: GalerkinSystem, facets: tuple[Facet, ...], entry: int) -> tuple[Array, Array]:
    """The adjoint's load, and its values at the nodes."""
    numbering, problem = system.numbering, system.problem
    load = numbering.zeros()
    for face in system.discretization.faces(facets):
        if face.condition and not face.condition.fixed and face.condition.robin.constant != 0:
            load[entry, face.functions] += face.load(face.robin_density())
    whole = system.discretization.whole
    nodal = whole.numbering.zeros()
    for face in whole.faces(facet for facet in facets if facet in problem.held):
        projector = problem.held[Facet(int(face.batch.patches[0]), face.side)]
        nodal[:, whole.numbering.nodes[face.functions].ravel()] = projector[:, [entry]]
    values = nodal[:, numbering.nodes]
    # Across an interface, z jumps.
    if inner := [facet for facet in facets if facet not in problem.conditions]:
        balance = InterfaceBalance(whole, _zeros(system, whole), whole.numbering.zeros())
        values[entry] += balance.test_function(inner)[system.partition.window]
    return load, values


def _zeros(system: GalerkinSystem, on: GalerkinDiscretization | None = None) -> Array:
    """A broken vector with all entries of the field."""
    return np.zeros((system.problem.field_size, (on or system).partition.size))


def point_derivative(system: GalerkinSystem, point: PointValue, slopes: Array) -> Array:
    """This rank's part of the load for a quantity with these slopes in the entries of u and ∇u."""

    def linearized(_: Points, value: Array, gradient: Array) -> Array:
        return np.tensordot(slopes, np.concatenate([value, *gradient]), 1)

    load = _zeros(system)
    for slab in _slabs(system, point):
        _add_derivative(load, slab, linearized)
    return load


def _extremum(system: GalerkinSystem, extremum: Extremum, field: Array | None) -> list[float]:
    """Its value and its coordinates. The team's first rank has the field, and searches it."""
    found = np.zeros(1 + system.problem.domain.dimension)
    if field is not None:
        solution = SplineSum.single(system.discretization.space, field)
        peak = PeakSearch(system.problem, extremum, solution).peak()
        found[:] = peak.value, *peak.x
    return system.team.total(found).tolist()


def _is_plain(functional: Integral | PointValue, system: GalerkinSystem) -> TypeGuard[Integral]:
    """Whether it integrates u itself over patches, so that its derivative is a load vector."""
    of_u = functional.quantity in system.problem.equation.entries
    return of_u and isinstance(functional, Integral) and bool(functional.patches)


def _from_fields(system: GalerkinSystem, functional: Integral | PointValue, u: Array) -> float:
    total = measure = 0.0
    for slab in _slabs(system, functional):
        batch, frame, points, density = slab
        fields = batch.solution(batch.take(u), frame, slab.rows)
        values = system.discretization.material(batch).quantity(
            functional.quantity, points, *fields
        )
        total, measure = total + float((density * values).sum()), measure + float(density.sum())
    total, measure = system.team.add(total, measure)
    return total / _divisor(functional, measure)


def _derivative(system: GalerkinSystem, functional: Integral | PointValue) -> Array:
    """With respect to each coefficient, for one that is affine in u: this rank's part of a load."""
    numbering, names = system.numbering, system.problem.equation.entries
    result, measure = _zeros(system), 0.0
    if _is_plain(functional, system):
        load = system.discretization.load(functional.weight, functional.patches)
        result[names.index(functional.quantity)], measure = load, numbering.scaled(load).sum()
    else:
        for slab in _slabs(system, functional):
            material = system.discretization.material(slab.batch)
            _add_derivative(result, slab, partial(material.quantity, functional.quantity))
            measure += float(slab.density.sum())
    return result / _divisor(functional, *system.team.add(measure))


def _slabs(system: GalerkinSystem, functional: Integral | PointValue) -> Iterator[_Slab]:
    """This rank's points of a functional."""
    discretization = system.discretization
    if isinstance(functional, PointValue):
        if at_point := discretization.at_point(functional.patch, functional.parameters):
            frame = at_point.frame()
            yield _Slab(at_point, frame, at_point.points_of(frame), np.ones(1))
        return
    patches = np.intersect1d(discretization.partition.patches, functional.patches).astype(int)
    for batch in map(discretization.partition.own_part, discretization.batches_of(patches)):
        for rows in batch.slabs:
            frame = batch.frame(rows)
            points = batch.points_of(frame, rows)
            yield _Slab(batch, frame, points, functional.weight(points) * points.measure)
    for face in discretization.faces(functional.facets):
        density = functional.weight(face.points) * face.points.measure
        yield _Slab(face.trace, face.frame, face.points, density)


def _divisor(functional: Integral | PointValue, measure: float) -> float:
    if isinstance(functional, PointValue) or not functional.mean:
        return 1.0
    if measure == 0:
        raise InputError(
            f"{functional.weight.key} integrates to zero on this grid, so there is no mean; {FINER}"
        )
    return measure


def _add_derivative(load: Array, slab: _Slab, quantity: _Quantity) -> None:
    """Add Σ_q density·(Q(v) − Q(0)) for each function v, where the quantity Q is affine.

    Q's coefficients come from trying a unit value, and a unit slope along each axis, of each entry.
    """
    (batch, frame, points, density), m = slab, len(load)
    first, window = batch.tables[0].rows(slab.rows).window()
    d, result = batch.dimension, batch.take(load)
    jet = np.zeros((1 + d, m, *frame.weight.shape))
    at_zero = quantity(points, jet[0].copy(), np.zeros((m, d, *frame.weight.shape)))
    for i, a in np.ndindex(m, d + 1):
        jet[...] = 0
        jet[a, i] = 1
        value, *slopes = frame.divide_by_weight(list(jet)) if batch.rational else jet
        factor = density * (quantity(points, value, frame.gradients(slopes)) - at_zero)
        if factor.any():
            tests = [t.transposes[k == a - 1] for k, t in enumerate([first, *batch.tables[1:]])]
            result[i, :, window] += contract_all(tests, factor)
    batch.put(result, load)
