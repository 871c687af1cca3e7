"""Which `[[boundary]]` table each outer side gets its condition from."""

from typing import TypeAlias

from sgmpi.base import notices
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.equations.equation import Equation
from sgmpi.geometry.patches.part import Facet
from sgmpi.model.selection import Selection

Listed: TypeAlias = dict[Facet, tuple[str, schema.Boundary]]
"""For each side that has a table: its key, such as `boundary[2]`, and the table."""


def listed(config: schema.Config, equation: Equation, select: Selection) -> Listed:
    tables = {f"boundary[{i}]": table for i, table in enumerate(config.boundary, 1)}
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
        found |= dict.fromkeys(pick(key, tables[key], select, found), (key, tables[key]))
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
    if not (facets := [facet for facet in select.surface if facet not in taken]):
        notices.warn(f"{key}.rest: has no effect, as the other entries pick every side")
    return facets
