"""The `[discretization]` table as a family of spline spaces."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from sgmpi.base import limits
from sgmpi.base.component import Level
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis
from sgmpi.config.schema import Discretization
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.spaces.mesh import Extra, Refinement
from sgmpi.iga.spaces.space import Spaces
from sgmpi.model.extra_knots import extra_knots


def per_direction(key: str, value: Any, dimension: int) -> list:
    return _listed(key, value, dimension, f"the geometry is {dimension}D")


def per_colour(key: str, value: Any, domain: Domain) -> list:
    count = domain.colour_count
    if len(domain.patches) == 1 and count == domain.dimension:
        return per_direction(key, value, count)
    return _listed(key, value, count, f"the geometry's directions have {count} colours")


def _listed(key: str, value: Any, count: int, reason: str) -> list:
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{key}: has {len(value)} entries, but {reason}")
    return value


def resolve(table: Discretization, domain: Domain, dirichlet: str) -> tuple[Discretization, Spaces]:
    """The table with one entry per colour and no default left open, and its spaces."""

    def listed(key: str, default: list | None = None) -> list:
        value = getattr(table, key)
        return per_colour(f"discretization.{key}", default if value is None else value, domain)

    degree = listed("degree")
    columns = {
        "degree": degree,
        "regularity": listed("regularity", [p - 1 for p in degree]),
        "subdivisions": listed("subdivisions"),
        "grading": listed("grading"),
        "quadrature": listed("quadrature", [p + 1 for p in degree]),
    }
    # Directions that are alike share one refinement, and with it their tables.
    known: dict[tuple, Refinement] = {}

    def refinement(basis: Basis, colour: int, extra: Extra) -> Refinement:
        settings = [*(column[colour] for column in columns.values()), extra]
        key = (basis.degree, basis.knots.tobytes(), *settings)
        return known.get(key) or known.setdefault(key, Refinement(basis, *settings))

    rows = zip(domain.patches, domain.colours, extra_knots(table, domain), strict=True)
    refinements = tuple(tuple(map(refinement, patch.bases, *others)) for patch, *others in rows)
    if table.basis == "nurbs" and not domain.weights_agree:
        raise InputError(
            "discretization.basis: the geometry's weights differ across a joint, so that NURBS "
            'would not be continuous there; use "bspline"'
        )
    for each in known.values():
        if each.regularity >= each.degree:
            raise InputError(
                f"discretization.regularity: {each.regularity} must be below the degree, "
                f"{each.degree}"
            )
        if each.gauss_points <= each.degree:
            raise InputError(
                f"discretization.quadrature: degree {each.degree} needs at least "
                f"{each.degree + 1} Gauss points, not {each.gauss_points}"
            )
        if table.basis == "nurbs" and each.degree < each.geometry.degree:
            raise InputError(
                f"discretization.degree: the nurbs basis needs at least the geometry's degree, "
                f"{each.geometry.degree}, not {each.degree}"
            )
    spaces = Spaces.on(domain, refinements, table.basis == "nurbs")
    return replace(table, **columns, dirichlet=table.dirichlet or dirichlet), spaces


def least_degree(table: Discretization, domain: Domain) -> int:
    """The lowest degree that a table's other keys allow."""
    own = max(b.degree for p in domain.patches for b in p.bases) if table.basis == "nurbs" else 1
    return min(max(own, 1 + int(np.max(table.regularity or 0))), limits.DEGREE)


def obstacle(spaces: Spaces, level: Level) -> str | None:
    """Why the mesh of a level cannot be built, if it cannot."""
    for refinement, colour in spaces.coloured:
        n = level[colour]
        if refinement.elements(n) > limits.ELEMENTS_PER_DIRECTION:
            return (
                f"level {n} with discretization.subdivisions = {refinement.subdivisions} exceeds "
                f"the limit of {limits.ELEMENTS_PER_DIRECTION} elements in one direction"
            )
        if refinement.narrowest(n) < limits.ELEMENT_WIDTH:
            cause, remedy = f"discretization.grading = {refinement.grading:g}", "lower one of them"
            if refinement.extra and refinement.grading == 1:
                cause = "discretization.knots or layers"
                remedy = "lower the level, or keep the knots further apart"
            return (
                f"level {n} with {cause} makes elements narrower than double precision can hold; "
                + remedy
            )
    return None
