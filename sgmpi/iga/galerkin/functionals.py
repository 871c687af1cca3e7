"""The functionals of one component, and their derivatives, which are the adjoint problems' loads.

The functions here are collective.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeGuard

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.base.errors import InputError
from sgmpi.equations.problem import Extremum, Flux, Functional, Integral, PointValue
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.fields.extrema import PeakSearch
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin.fluxes import side_fluxes
from sgmpi.iga.galerkin.interface_fluxes import InterfaceBalance
from sgmpi.iga.galerkin.system import FINER, GalerkinSystem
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
    system: GalerkinSystem, u: Array, residual: Array, field: Array | None
) -> tuple[float, ...]:
    """The value of each functional, and then the coordinates of each extremum."""
    functionals, values, places = system.problem.functionals, [], []
    if facets := [facet for each in functionals if isinstance(each, Flux) for facet in each.facets]:
        fluxes = side_fluxes(system, u, residual, facets)
    for each in functionals:
        if isinstance(each, Flux):
            values.append(
                sum(float(fluxes[each.entry, patch][side]) for patch, side in each.facets)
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
    """The load and the Dirichlet values for z, the functional's sensitivity to the residual."""
    numbering, problem = system.numbering, system.problem
    assert not isinstance(functional, Extremum)  # whose derivative depends on u
    if not isinstance(functional, Flux):
        return _derivative(system, functional), numbering.zeros()
    load, entry = numbering.zeros(), functional.entry
    for face in system.discretization.faces(functional.facets):
        if face.condition and not face.condition.fixed and face.condition.robin.constant != 0:
            load[entry, face.functions] += face.load(face.robin_density())
    whole = system.discretization.whole
    nodal = whole.numbering.zeros()
    for face in whole.faces(facet for facet in functional.facets if facet in problem.held):
        projector = problem.held[Facet(int(face.batch.patches[0]), face.side)]
        nodal[:, whole.numbering.nodes[face.functions].ravel()] = projector[:, [entry]]
    values = nodal[:, numbering.nodes]
    # Across an interface, z jumps.
    if inner := [facet for facet in functional.facets if facet not in problem.conditions]:
        balance = InterfaceBalance(whole, *[whole.numbering.zeros()] * 2)
        values[entry] += balance.test_function(inner)[system.partition.window]
    return load, numbering.scaled(values)


def point_derivative(system: GalerkinSystem, point: PointValue, slopes: Array) -> Array:
    """This rank's part of the load for a quantity with these slopes in the entries of u and ∇u."""

    def linearized(_: Points, value: Array, gradient: Array) -> Array:
        return np.tensordot(slopes, np.concatenate([value, *gradient]), 1)

    load = system.numbering.zeros()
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
    of_u = functional.quantity in system.problem.equation.values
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
    numbering, names = system.numbering, system.problem.equation.values
    result, measure = numbering.zeros(), 0.0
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
