"""The `[scheme]` table of a run with uncertain parameters, checked."""

from msgspec import structs

from sgmpi.base import notices
from sgmpi.base.errors import InputError
from sgmpi.config.formulas import Formulas
from sgmpi.config.schema import Functional, Scheme, is_given
from sgmpi.model import scheme_table
from sgmpi.model.case import Case
from sgmpi.model.family import Family
from sgmpi.model.goals import ALL_MODES, ExtremeQuantity, ModeQuantity
from sgmpi.schemes.uncertain.collocation import Target


def resolve(family: Family) -> tuple[Scheme, Target | None]:
    """The table with a list of goals; and the target, unless a level takes its place."""
    case, given = family.template, family.template.config.scheme
    if not case.names:
        raise InputError("functional: uncertain parameters need one, to give its statistics")
    goals = [given.goal] if isinstance(given.goal, str) else given.goal
    if not is_given(given.goal) or (goals == [ALL_MODES] and case.config.problem.modes):
        goals = list(case.names)
    if not goals:
        raise InputError("scheme.goal: the list is empty")
    goals = list(dict.fromkeys(scheme_table.known_goal(goal, case.names) for goal in goals))
    if norm := next((goal for goal in goals if goal not in case.names), None):
        raise InputError(f"scheme.goal: with uncertain parameters, name functionals, not '{norm}'")

    # The adaptive scheme gets its one absolute tolerance later.
    stand_in = (
        {"tolerance": 1.0, "relative_tolerance": None}
        if given.type == "adaptive" and given.relative_tolerance
        else {}
    )
    scheme = structs.replace(given, goal=goals[0], **stand_in)
    scheme = scheme_table.resolve(scheme, case.domain, case.names)
    scheme = structs.replace(
        scheme, goal=goals, tolerance=given.tolerance, relative_tolerance=given.relative_tolerance
    )
    _check_combinable(family, scheme)
    if scheme.type == "auto" and not case.problem:
        raise InputError('scheme.type: a solver of your own needs "adaptive", not "auto"')
    if scheme.type in ("auto", "adaptive"):
        return scheme, Target(tuple(goals), scheme.tolerance or 0, scheme.relative_tolerance or 0)
    if (scheme.parameter_tolerance is None) == (scheme.parameter_level is None):
        raise InputError(
            f"scheme: with uncertain parameters, the {scheme.type} scheme needs exactly one of "
            "parameter_tolerance and parameter_level; or a tolerance in place of the level"
        )
    if scheme.parameter_tolerance is None:
        return scheme, None
    return scheme, Target(tuple(goals), scheme.parameter_tolerance, 0)


def tables(family: Family) -> list[Functional]:
    """The functionals, with numbers for `above`."""
    formulas, found = Formulas(family.config.parameters or {}, keeps_uncertain=True), []
    for i, table in enumerate(family.config.functional, 1):
        above = (
            None if table.above is None else formulas.number(f"functional[{i}].above", table.above)
        )
        if formulas.taken_as_numbers:
            raise InputError(
                f"functional[{i}].above: must be certain, but depends on "
                f"{min(formulas.taken_as_numbers)}"
            )
        found.append(structs.replace(table, above=above))
    return found


def warn_of_missing_output(case: Case) -> None:
    if case.config.problem.modes and case.grid:
        notices.warn(
            "output: with uncertain parameters there is no grid and no file for ParaView, as the "
            "modes' shapes have no mean; fix the parameters with --set to see them"
        )


def _check_combinable(family: Family, scheme: Scheme) -> None:
    """Several grids at one point would need their fields, which are not kept."""
    for name, each in family.template.quantities_of_interest.items():
        if isinstance(each, ExtremeQuantity | ModeQuantity) and scheme.type not in ("auto", "full"):
            raise InputError(
                f"scheme.type: with uncertain parameters, {name} cannot be combined from the grids "
                f'of the {scheme.type} scheme; use "auto" or "full"'
            )
