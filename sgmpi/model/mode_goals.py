"""Goals for modes that no `[[functional]]` names."""

from collections.abc import Mapping
from dataclasses import replace

from msgspec import structs

from sgmpi.config import schema
from sgmpi.model.case import Case
from sgmpi.model.goals import ALL_MODES, ModeQuantity


def with_every_mode(case: Case, goals: list[str]) -> tuple[Case, list[str]]:
    """The case with a quantity for each mode, and the goals with those in place of `ALL_MODES`.

    They are frequencies in elasticity, and else eigenvalues.
    """
    quantities = {}
    for index in range(case.config.problem.modes or 0):
        name = f"mode {index + 1}"
        while name in case.names:
            name += "'"
        quantities[name] = ModeQuantity(index, case.equation.traits.bends)
    if quantities and ALL_MODES in goals:
        goals = [*(goal for goal in goals if goal != ALL_MODES), *quantities]
    return with_quantities(case, quantities) if quantities else case, goals


def with_quantities(case: Case, quantities: Mapping[str, ModeQuantity]) -> Case:
    """As though the config had asked for these too."""
    tables = [
        schema.Functional(
            name=name, type="frequency" if each.is_frequency else "eigenvalue", mode=each.index + 1
        )
        for name, each in quantities.items()
    ]
    config = structs.replace(case.config, functional=[*case.config.functional, *tables])
    return replace(
        case, config=config, quantities_of_interest={**case.quantities_of_interest, **quantities}
    )
