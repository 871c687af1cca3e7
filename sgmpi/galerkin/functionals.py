"""The functionals of one component."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sgmpi.arrays import Array, contract_all, slabs
from sgmpi.equations.problem import Flux, Functional, Integral, PointValue
from sgmpi.errors import InputError
from sgmpi.galerkin.fluxes import Fluxes
from sgmpi.galerkin.system import FINER, GalerkinSystem
from sgmpi.geometry.frame import Frame, dot
from sgmpi.iga.space import Space
from sgmpi.iga.volume import SLAB_POINTS

_Quantity = Callable[[Any, Array, Array], Array]
"""Of the points, the values and the gradients; linear in the last two."""


def evaluate(system: GalerkinSystem, u: Array, residual: Array) -> tuple[float, ...]:
    fluxes = Fluxes(system, u, residual)
    values = []
    for each in system.problem.functionals:
        if isinstance(each, Flux):
            values.append(
                sum(float(fluxes.through(facet)[each.component]) for facet in each.facets)
            )
        elif (
            isinstance(each, Integral)
            and each.quantity in system.problem.equation.values
            and each.patches
        ):
            values.append(float(np.vdot(moments(system, each), u)))
        else:
            values.append(_from_fields(system, each, u))
    return tuple(values)


def _from_fields(system: GalerkinSystem, functional: Integral | PointValue, u: Array) -> float:
    total = measure = 0.0
    for patch, space, frame, density, rows in _points(system, functional):
        fields = space.solution(system.numbering.block(u, patch), frame, rows)
        values = system.problem.materials[patch].quantity(functional.quantity, frame.x, *fields)
        total, measure = total + float((density * values).sum()), measure + float(density.sum())
    return total / _divisor(functional, measure)


def _points(
    system: GalerkinSystem, functional: Integral | PointValue
) -> Iterator[tuple[int, Space, Frame, Array, slice]]:
    """Where a functional looks: patches and spaces, with the frames and weights of some rows."""
    if isinstance(functional, PointValue):
        space = system.spaces[functional.patch].at_point(functional.parameters)
        yield functional.patch, space, space.frame(), np.ones(1), slice(None)
        return
    for patch in functional.patches:
        space = system.spaces[patch]
        for rows in slabs(space.grid, SLAB_POINTS):
            frame = space.frame(rows)
            density = functional.weight(frame.x) * np.abs(frame.determinant) * space.weights(rows)
            yield patch, space, frame, density, rows
    for facet in functional.facets:
        face = system.face(facet)
        density = functional.weight(face.frame.x) * face.measure
        yield facet.patch, face.trace, face.frame, density, slice(None)


def _divisor(functional: Integral | PointValue, measure: float) -> float:
    if isinstance(functional, PointValue) or not functional.mean:
        return 1.0
    if measure == 0:
        raise InputError(
            f"{functional.weight.key} integrates to zero on this grid, so there is no mean; {FINER}"
        )
    return measure


def moments(system: GalerkinSystem, functional: Integral | PointValue) -> Array:
    """A linear functional's value for each function, as broken coefficients."""
    numbering, names = system.numbering, system.problem.equation.values
    result, measure = numbering.zeros(), 0.0
    if isinstance(functional, Integral) and functional.patches and functional.quantity in names:
        own, weighted = result[names.index(functional.quantity)], system.moments(functional.weight)
        for patch in functional.patches:
            numbering.block(own, patch)[:] = numbering.block(weighted, patch)
        return (
            result / _divisor(functional, numbering.scaled(own).sum())
            if functional.mean
            else result
        )
    for patch, space, frame, density, rows in _points(system, functional):
        quantity = partial(system.problem.materials[patch].quantity, functional.quantity)
        _add(numbering.block(result, patch), space, frame, density, quantity, rows)
        measure += float(density.sum())
    return result / _divisor(functional, measure)


def adjoint_data(system: GalerkinSystem, functional: Functional) -> tuple[Array, Array]:
    """The load and the Dirichlet values for z, the functional's sensitivity to the residual."""
    numbering, problem = system.numbering, system.problem
    if not isinstance(functional, Flux):
        return moments(system, functional), numbering.zeros()
    load, nodal, c = (
        numbering.zeros(),
        np.zeros((problem.components, numbering.node_count)),
        functional.component,
    )
    for facet in functional.facets:
        face, condition = system.face(facet), problem.conditions.get(facet)
        if condition is None:  # an interface

            def through(x: Any, _: Array, gradient: Array, facet: Any = facet) -> Array:
                flux = problem.materials[facet.patch].flux(x, list(gradient))
                return dot(system.face(facet).normal, flux[c])

            _add(numbering.block(load, facet.patch), face.trace, face.frame, np.ones(1), through)
        elif facet in problem.held:
            nodal[:, numbering.layer(numbering.nodes, facet).ravel()] = problem.held[facet][:, [c]]
        elif condition.spring.constant != 0:
            numbering.layer(load, facet)[c] += face.load(
                condition.spring(face.frame.x) * face.measure
            )
    return load, numbering.scaled(nodal[:, numbering.nodes])


def _add(
    out: Array,
    space: Space,
    frame: Frame,
    density: Array,
    quantity: _Quantity,
    rows: slice = slice(None),
) -> None:
    """Add Σ_q density·quantity(v) for each function v, by trying a unit value and unit slopes."""
    first, window = space.tables[0].rows(rows).window()
    m, d = len(out), space.dimension
    for i, a in np.ndindex(m, d + 1):
        jet = np.zeros((1 + d, m, *frame.weight.shape))
        jet[a, i] = 1
        value, *slopes = frame.divide_by_weight(list(jet)) if space.rational else jet
        factor = density * quantity(frame.x, value, frame.gradients(slopes))
        if factor.any():
            tests = [t.transposes[k == a - 1] for k, t in enumerate([first, *space.tables[1:]])]
            out[i, window] += contract_all(tests, factor)
