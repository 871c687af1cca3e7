"""The functionals of one component."""

from collections.abc import Callable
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
    return tuple(
        sum(float(fluxes.through(facet)[each.component]) for facet in each.facets)
        if isinstance(each, Flux)
        else float((moments(system, each) * u).sum())
        for each in system.problem.functionals
    )


def moments(system: GalerkinSystem, functional: Integral | PointValue) -> Array:
    """The functional's value for each function, as broken coefficients."""
    numbering, problem = system.numbering, system.problem
    result, measure = numbering.zeros(), 0.0

    def quantity(patch: int) -> _Quantity:
        return partial(problem.materials[patch].quantity, functional.quantity)

    if isinstance(functional, PointValue):
        space = system.spaces[functional.patch].at_point(functional.parameters)
        own = numbering.block(result, functional.patch)
        _add(own, space, space.frame(), np.ones(1), quantity(functional.patch))
        return result
    for patch in functional.patches:
        space, own = system.spaces[patch], numbering.block(result, patch)
        plain = system.volumes[patch].moments(functional.weight)
        measure += (
            plain if numbering.scale is None else plain * numbering.block(numbering.scale, patch)
        ).sum()
        if functional.quantity in problem.values:
            own[problem.values.index(functional.quantity)] = plain
            continue
        for rows in slabs(space.grid, SLAB_POINTS):
            frame = space.frame(rows)
            density = functional.weight(frame.x) * np.abs(frame.determinant) * space.weights(rows)
            _add(own, space, frame, density, quantity(patch), rows)
    for facet in functional.facets:
        face = system.face(facet)
        density = functional.weight(face.frame.x) * face.measure
        measure += density.sum()
        _add(
            numbering.block(result, facet.patch),
            face.trace,
            face.frame,
            density,
            quantity(facet.patch),
        )
    if functional.mean and measure == 0:
        raise InputError(
            f"{functional.weight.key} integrates to zero on this grid, so there is no mean; {FINER}"
        )
    return result / measure if functional.mean else result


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
