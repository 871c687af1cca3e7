"""Which `[[boundary]]` table each outer side gets its condition from."""

from typing import TypeAlias

from msgspec.structs import replace

from sgmpi.base import notices
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.equations.equation import Equation
from sgmpi.geometry.patches.part import Facet
from sgmpi.model import balance
from sgmpi.model.selection import Selection

Listed: TypeAlias = dict[Facet, tuple[str, schema.Boundary]]
"""For each side that has a table: its key, such as `boundary[2]`, and the table."""


def listed(config: schema.Config, equation: Equation, select: Selection, prefix: str) -> Listed:
    """`prefix` goes before the tables' names in messages."""
    tables = {f"{prefix}boundary[{i}]": table for i, table in enumerate(config.boundary, 1)}
    for key, table in tables.items():
        if table.type not in equation.boundary_types:
            raise InputError(
                f"{key}.type: '{table.type}' does not apply to {equation.name}, "
                f"which has {', '.join(equation.boundary_types)}"
            )
    rest = [key for key, table in tables.items() if table.rest]
    if len(rest) > 1:
        raise InputError(f"{rest[1]}.rest: {rest[0]} takes the rest already")
    found: Listed = {}
    for key in sorted(tables, key=lambda key: key in rest):
        pick = _rest if key in rest else _picked
        facets, table = pick(key, tables[key], select, found), tables[key]
        facets = _off_axis(key, table, facets, select)
        if table.type == "force":
            table = _spread(key, table, facets, select)
        found |= dict.fromkeys(facets, (key, table))
    if select.domain.is_drawn and config.problem.exact is None:
        _warn_of_unlisted(found, select, prefix)
    return found


def _picked(key: str, table: schema.Boundary, select: Selection, taken: Listed) -> list[Facet]:
    if table.sides is None and table.where is None:
        raise InputError(f"{key}.sides is missing: give one of sides, where and rest = true")
    facets = select.sides(key, table)
    picker = f"{key}.{'sides' if table.where is None else 'where'}"
    for facet in facets:
        if facet in taken:
            raise InputError(
                f"{picker}: {select.name(facet)} is given twice: {taken[facet][0]} has a "
                "condition on it"
            )
        if not select.domain.is_outer(facet):
            raise InputError(
                f"{picker}: {select.name(facet)} is an interface, not a part of the boundary"
            )
    return list(facets)


def _rest(key: str, table: schema.Boundary, select: Selection, taken: Listed) -> list[Facet]:
    if table.sides is not None or table.where is not None:
        raise InputError(
            f"{key}.rest: clashes with `{'where' if table.sides is None else 'sides'}`"
        )
    facets = [facet for facet in select.surface if facet not in taken]
    if not facets and table.type != "force":
        notices.warn(f"{key}.rest: has no effect, as the other entries pick every side")
    return facets


def _off_axis(
    key: str, table: schema.Boundary, facets: list[Facet], select: Selection
) -> list[Facet]:
    """The axis has no area. It takes only what holds there anyway, and a name may include it."""
    others = [facet for facet in facets if facet not in select.domain.axis]
    is_radial = isinstance(table.value, list) and table.value[:1] == [0]
    is_radial = is_radial and all(map(schema.is_free, table.value[1:]))
    is_natural = table.type in ("symmetry", "insulated", "neumann", "traction") and not table.value
    if facets and not (others or is_natural or (is_radial and table.type == "dirichlet")):
        raise InputError(
            f"{key}: picks only the axis, which is a line inside the body, and can neither hold "
            "nor load it; the axis needs no condition"
        )
    return others


def _spread(
    key: str, table: schema.Boundary, facets: list[Facet], select: Selection
) -> schema.Boundary:
    """The table of a total force, with that force divided by the sides' length or area."""
    domain, d = select.domain, select.domain.dimension
    if not isinstance(table.value, list) or len(table.value) != d:
        raise InputError(f"{key}.value: a force needs a list of {d} numbers, one for each axis")
    force = [
        select.formulas.expression(f"{key}.value[{i}]", f) for i, f in enumerate(table.value, 1)
    ]
    for i, entry in enumerate(force, 1):
        if entry.is_spatial:
            raise InputError(
                f"{key}.value[{i}]: expected a number, or a formula without x, y and z"
            )
    if not (facets := [facet for facet in facets if facet not in domain.poles]):
        raise InputError(f"{key}: picks no side of any size over which to spread the force")
    measure = balance.measure(domain, facets)
    return replace(table, value=[entry / measure for entry in force])


def _warn_of_unlisted(found: Listed, select: Selection, prefix: str) -> None:
    """Who gives convection or a flux seldom means to hold all other sides at 0."""
    has_exchange = any(
        table.type in ("convection", "robin") or (table.type == "neumann" and table.value)
        for _, table in found.values()
    )
    if has_exchange and (left := [facet for facet in select.surface if facet not in found]):
        notices.warn(
            f"{prefix}boundary: no entry picks {select.names(left)}, so u is held at 0 there. "
            f"To insulate what is left, add [[{prefix}boundary]] with rest = true and "
            'type = "insulated"; '
            "rest = true alone keeps it at 0"
        )
