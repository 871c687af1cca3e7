"""Warnings about functionals that are asked for where the equation makes them infinite."""

from collections.abc import Iterator

from sgmpi.config.schema import Scheme
from sgmpi.equations.problem import Extremum, PointValue
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.model.case import Case
from sgmpi.schemes.probes.singularities import Singularities, Singularity


def infinite_functionals(case: Case, scheme: Scheme) -> Iterator[str]:
    """The goals of the auto scheme are left out, as it ends by saying that they have no value."""
    problem = case.problem
    if not problem or case.exact:
        return
    singularities = Singularities(case.spaces, problem)
    for support in singularities.point_supports[:1]:
        yield (
            f"the side at {format_point(support.point)} is a pole, collapsed to a point or a line, "
            "which can hold nothing in place: all that its Dirichlet condition carries depends on "
            "the mesh; fix a side of some size instead"
        )
    goals = [scheme.goal] if isinstance(scheme.goal, str) else scheme.goal
    for name, wanted in case.quantities_of_interest.items():
        functional = problem.functionals[wanted.index]
        if scheme.type == "auto" and name in goals:
            continue
        if not (found := singularities.of_functional(functional)):
            continue
        infinite = "infinite" if found.is_certain else "in general infinite"
        if isinstance(functional, PointValue):
            yield (
                f"{name} is taken at {found.cause}, where it is {infinite}, so its "
                "value depends on the mesh; take a point some way off, or a mean"
            )
        else:
            advice = f"; {remedy(found)}" * isinstance(functional, Extremum)
            yield (
                f"{name} is {infinite}, as it reaches {found}; "
                f"its value depends on the mesh{advice}"
            )


def remedy(found: Singularity | None) -> str:
    """For a maximum or a minimum that is infinite."""
    elsewhere = "take it over other sides or subdomains, away from there"
    if found and found.is_source:
        return f"spread the load over an area, or {elsewhere}"
    return f"round a sharp corner with a fillet, or {elsewhere}"


def infinite_goal(case: Case, scheme: Scheme) -> str:
    """Why a scheme's one goal has no value, if that is certain."""
    if not case.problem or not isinstance(name := scheme.goal, str):
        return ""
    singularities, wanted = Singularities(case.spaces, case.problem), case.quantities_of_interest
    if name in wanted:
        found = singularities.of_functional(case.problem.functionals[wanted[name].index])
    else:
        found = singularities.of_norm(name)
    return f"{name} has no finite value at {found}" if found and found.is_certain else ""
