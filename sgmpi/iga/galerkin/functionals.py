"""The functionals of one component. The functions here are collective."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from sgmpi.base.arrays import Array, contract_all, slabs
from sgmpi.base.errors import InputError
from sgmpi.equations.problem import Flux, Functional, Integral, PointValue
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.iga.galerkin.fluxes import Fluxes
from sgmpi.iga.galerkin.system import FINER, GalerkinSystem
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.volume import SLAB_POINTS
from sgmpi.iga.spaces.space import Space

_Quantity = Callable[[Any, Array, Array], Array]
"""Of the points, the values and the gradients; linear in the last two."""


def evaluate(system: GalerkinSystem, u: Array, residual: Array) -> tuple[float, ...]:
    partition, values = system.partition, []
    if any(isinstance(each, Flux) for each in system.problem.functionals):
        fluxes = Fluxes(system, partition.joined(u), partition.summed(residual))
    for each in system.problem.functionals:
        if isinstance(each, Flux):
            values.append(
                sum(float(fluxes.through(facet)[each.component]) for facet in each.facets)
            )
        elif _is_plain(each, system):
            values.append(system.team.dot(moments(system, each), u))
        else:
            values.append(_from_fields(system, each, u))
    return tuple(values)


def _is_plain(functional: Integral | PointValue, system: GalerkinSystem) -> TypeGuard[Integral]:
    """Whether it integrates u itself over patches, so that the system has its moments."""
    of_u = functional.quantity in system.problem.equation.values
    return of_u and isinstance(functional, Integral) and bool(functional.patches)


def _from_fields(system: GalerkinSystem, functional: Integral | PointValue, u: Array) -> float:
    total = measure = 0.0
    for patch, space, frame, density, rows in _points(system, functional):
        fields = space.solution(system.numbering.block(u, patch), frame, rows)
        values = system.problem.materials[patch].quantity(functional.quantity, frame.x, *fields)
        total, measure = total + float((density * values).sum()), measure + float(density.sum())
    total, measure = system.team.add(total, measure)
    return total / _divisor(functional, measure)


def _points(
    system: GalerkinSystem, functional: Integral | PointValue
) -> Iterator[tuple[int, Space, Frame, Array, slice]]:
    """Where a functional looks in this rank's pieces: the frames and weights of some rows."""
    for piece in system.partition.pieces:
        patch, whole = piece.patch, system.spaces[piece.patch]
        if isinstance(functional, PointValue):
            if patch == functional.patch and piece.has(functional.parameters[whole.directions[0]]):
                space = piece.of(whole).at_point(functional.parameters)
                yield patch, space, space.frame(), np.ones(1), slice(None)
            continue
        space = piece.of(whole)
        for rows in slabs(space.grid, SLAB_POINTS) if patch in functional.patches else ():
            frame = space.frame(rows)
            density = functional.weight(frame.x) * np.abs(frame.determinant) * space.weights(rows)
            yield patch, space, frame, density, rows
        for side in (facet.side for facet in functional.facets if facet.patch == patch):
            face = Face(space, side)
            if face.axis or piece.has(side.end):
                density = functional.weight(face.frame.x) * face.measure
                yield patch, face.trace, face.frame, density, slice(None)


def _divisor(functional: Integral | PointValue, measure: float) -> float:
    if isinstance(functional, PointValue) or not functional.mean:
        return 1.0
    if measure == 0:
        raise InputError(
            f"{functional.weight.key} integrates to zero on this grid, so there is no mean; {FINER}"
        )
    return measure


def moments(system: GalerkinSystem, functional: Integral | PointValue) -> Array:
    """A linear functional's value for each function: this rank's part, as of a load."""
    numbering, names = system.numbering, system.problem.equation.values
    result, measure = numbering.zeros(), 0.0
    if _is_plain(functional, system):
        own, weighted = result[names.index(functional.quantity)], system.moments(functional.weight)
        for patch in system.partition.parts.keys() & functional.patches:
            numbering.block(own, patch)[:] = numbering.block(weighted, patch)
        if functional.mean:
            result /= _divisor(functional, *system.team.add(numbering.scaled(own).sum()))
        return result
    for patch, space, frame, density, rows in _points(system, functional):
        quantity = partial(system.problem.materials[patch].quantity, functional.quantity)
        _add(numbering.block(result, patch), space, frame, density, quantity, rows)
        measure += float(density.sum())
    return result / _divisor(functional, *system.team.add(measure))


def adjoint_data(system: GalerkinSystem, functional: Functional) -> tuple[Array, Array]:
    """The load and the Dirichlet values for z, the functional's sensitivity to the residual."""
    numbering, problem, partition = system.numbering.whole, system.problem, system.partition
    if not isinstance(functional, Flux):
        return moments(system, functional), system.numbering.zeros()
    load, nodal, c = (
        numbering.zeros(),
        np.zeros((problem.value_size, numbering.node_count)),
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
        elif condition.robin.constant != 0:
            numbering.layer(load, facet)[c] += face.load(
                condition.robin(face.frame.x) * face.measure
            )
    return partition.share(load), numbering.scaled(nodal[:, numbering.nodes])[:, partition.window]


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
