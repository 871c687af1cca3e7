"""The `[scheme]` table, checked, and the combination that a fixed scheme stands for."""

from msgspec.structs import replace

from sgmpi.base import index_sets, notices
from sgmpi.base.errors import InputError
from sgmpi.base.index_sets import Combination
from sgmpi.config.schema import SCHEMES_OF_KEY, Scheme
from sgmpi.config.validation import suggestion
from sgmpi.geometry.joining.domain import Domain
from sgmpi.model.discretization_table import per_colour
from sgmpi.model.goals import ALL_MODES

_NEEDS = {"sparse": "level", "full": "level", "explicit": "levels"}
_MAX_LEVEL = 18


def resolve(table: Scheme, domain: Domain, names: tuple[str, ...]) -> Scheme:
    """The table with its defaults filled in."""
    for key, owners in SCHEMES_OF_KEY.items():
        if getattr(table, key) is not None and table.type not in owners:
            types = " or ".join(f'"{owner}"' for owner in owners)
            raise InputError(f"scheme.{key}: applies only with scheme.type = {types}")
    needed = _NEEDS.get(table.type, "tolerance")
    if getattr(table, needed) in (None, []) and table.relative_tolerance is None:
        raise InputError(f"scheme.{needed} is missing: the {table.type} scheme needs it")
    if needed != "level" and table.level is not None:
        notices.warn("scheme.level is ignored by the %s scheme", table.type)
        table = replace(table, level=None)
    if table.weights is not None:
        per_colour("scheme.weights", table.weights, domain)
    for i, level in enumerate(table.levels or (), 1):
        per_colour(f"scheme.levels[{i}]", level, domain)
    if table.type == "full":
        return replace(table, min_level=table.level)
    if table.min_level is None:
        table = replace(table, min_level=int(table.type == "adaptive" and table.max_level != 0))
    if table.type == "adaptive" and table.max_level is None:
        table = replace(table, max_level=_MAX_LEVEL)
    top = {"level": table.level, "max_level": table.max_level}
    top["levels"] = min(map(min, table.levels)) if table.levels else None
    for key, value in top.items():
        if value is not None and value < (table.min_level or 0):
            raise InputError(f"scheme.min_level: {table.min_level} exceeds scheme.{key}, {value}")
    if needed != "tolerance":
        return table
    if isinstance(table.goal, str):
        return replace(table, goal=known_goal(table.goal, names))
    if table.type != "auto" or not table.goal:
        fault = 'a list needs scheme.type = "auto"' if table.goal else "the list is empty"
        raise InputError(f"scheme.goal: {fault}")
    return replace(table, goal=list(dict.fromkeys(known_goal(goal, names) for goal in table.goal)))


def known_goal(goal: str, names: tuple[str, ...]) -> str:
    if goal in names and goal in ("l2", "h1"):
        raise InputError(
            f"scheme.goal: '{goal}' is both a norm and a functional; rename the functional"
        )
    if goal in (*names, ALL_MODES):
        return goal
    if goal.lower() in ("l2", "h1"):
        return goal.lower()
    raise InputError(
        f"scheme.goal: unknown goal '{goal}'; {suggestion(goal, ['l2', 'h1', *names])}"
    )


def combination(table: Scheme, colours: int) -> Combination:
    """The components of a resolved scheme that is not adaptive."""
    min_level = table.min_level or 0
    if table.levels:
        return index_sets.coefficients(index_sets.closure(map(tuple, table.levels), min_level))
    assert table.level is not None
    levels = index_sets.simplex(colours, table.level, min_level, table.weights)
    return index_sets.coefficients(levels)
