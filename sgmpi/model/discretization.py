"""The `[discretization]` table as a family of spline spaces."""

from typing import Any

from msgspec.structs import replace

from sgmpi import limits
from sgmpi.component import Level
from sgmpi.config.schema import Discretization
from sgmpi.errors import InputError
from sgmpi.geometry.patch import Patch
from sgmpi.iga.mesh import Refinement


def per_direction(key: str, value: Any, dimension: int) -> list:
    if not isinstance(value, list):
        return [value] * dimension
    if len(value) != dimension:
        raise InputError(f"{key}: has {len(value)} entries, but the geometry is {dimension}D")
    return value


def resolve(table: Discretization, patch: Patch) -> tuple[Discretization, tuple[Refinement, ...]]:
    """The table with one entry per direction and no default left open, and its refinements."""

    def listed(key: str, default: list | None = None) -> list:
        value = getattr(table, key)
        return per_direction(
            f"discretization.{key}", default if value is None else value, patch.dimension
        )

    degree = listed("degree")
    columns = {
        "degree": degree,
        "regularity": listed("regularity", [p - 1 for p in degree]),
        "subdivisions": listed("subdivisions"),
        "grading": listed("grading"),
        "quadrature": listed("quadrature", [p + 1 for p in degree]),
    }
    refinements = tuple(map(Refinement, patch.bases, *columns.values()))
    for each in refinements:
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
    return replace(table, **columns), refinements


def obstacle(refinements: tuple[Refinement, ...], level: Level) -> str | None:
    """Why the mesh of a level cannot be built, if it cannot."""
    for refinement, n in zip(refinements, level, strict=True):
        if refinement.elements(n) > limits.ELEMENTS_PER_DIRECTION:
            return (
                f"level {n} with discretization.subdivisions = {refinement.subdivisions} exceeds "
                f"the limit of {limits.ELEMENTS_PER_DIRECTION} elements in one direction"
            )
        if refinement.narrowest(n) < limits.ELEMENT_WIDTH:
            return (
                f"level {n} with discretization.grading = {refinement.grading:g} makes elements "
                "narrower than double precision can hold; lower one of them"
            )
    return None
