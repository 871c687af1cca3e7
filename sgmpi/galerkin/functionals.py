"""The functionals of one component."""

import numpy as np

from sgmpi.arrays import Array, slabs
from sgmpi.equations.problem import Flux, Integral, PointValue
from sgmpi.errors import InputError
from sgmpi.galerkin.fluxes import Fluxes
from sgmpi.galerkin.system import FINER, GalerkinSystem
from sgmpi.geometry.part import Facet
from sgmpi.iga.volume import SLAB_POINTS


def evaluate(system: GalerkinSystem, u: Array, residual: Array) -> tuple[float, ...]:
    values, fluxes = [], Fluxes(system, u, residual)
    for functional in system.problem.functionals:
        match functional:
            case Integral():
                values.append(_integral(system, u, functional))
            case PointValue():
                values.append(_point_value(system, u, functional))
            case Flux(facets, component):
                values.append(sum(float(fluxes.through(facet)[component]) for facet in facets))
    return tuple(values)


def _point_value(system: GalerkinSystem, u: Array, point: PointValue) -> float:
    space = system.spaces[point.patch].at_point(point.parameters)
    frame, material = space.frame(), system.problem.materials[point.patch]
    fields = space.solution(system.numbering.block(u, point.patch), frame)
    return float(material.quantity(point.quantity, frame.x, *fields).item())


def _integral(system: GalerkinSystem, u: Array, integral: Integral) -> float:
    parts = [_over_patch(system, u, integral, patch) for patch in integral.patches]
    parts += [_over_side(system, u, integral, facet) for facet in integral.facets]
    value, measure = np.sum(parts, axis=0).tolist()
    if integral.mean and measure == 0:
        raise InputError(
            f"{integral.weight.key} integrates to zero on this grid, so there is no mean; {FINER}"
        )
    return value / measure if integral.mean else value


def _over_patch(system: GalerkinSystem, u: Array, integral: Integral, patch: int) -> list[float]:
    """∫ weight·quantity, and ∫ weight."""
    space, coefficients = system.spaces[patch], system.numbering.block(u, patch)
    moments, names = system.volumes[patch].moments(integral.weight), system.problem.values
    scale = system.numbering.scale
    measure = (moments if scale is None else moments * system.numbering.block(scale, patch)).sum()
    if integral.quantity in names:
        return [(moments * coefficients[names.index(integral.quantity)]).sum(), measure]
    total, material = 0.0, system.problem.materials[patch]
    for rows in slabs(space.grid, SLAB_POINTS):
        frame = space.frame(rows)
        density = integral.weight(frame.x) * np.abs(frame.determinant) * space.weights(rows)
        fields = space.solution(coefficients, frame, rows)
        total += (density * material.quantity(integral.quantity, frame.x, *fields)).sum()
    return [total, measure]


def _over_side(system: GalerkinSystem, u: Array, integral: Integral, facet: Facet) -> list[float]:
    face, material = system.face(facet), system.problem.materials[facet.patch]
    density = integral.weight(face.frame.x) * face.measure
    fields = face.solution(system.numbering.block(u, facet.patch))
    values = material.quantity(integral.quantity, face.frame.x, *fields)
    return [(density * values).sum(), density.sum()]
