"""A run with uncertain parameters, from its family to its result."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from sgmpi.base import notices
from sgmpi.config.schema import Scheme
from sgmpi.model.family import Family
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Result
from sgmpi.schemes.adaptive.surpluses import LIMITS
from sgmpi.schemes.probes.infinite import infinite_functionals
from sgmpi.schemes.runs import bookkeeping, driver
from sgmpi.schemes.uncertain import outcome, settings
from sgmpi.schemes.uncertain.collocation import Collocation, Target
from sgmpi.schemes.uncertain.ladder import Ladder
from sgmpi.schemes.uncertain.levels import AdaptiveLevels, FixedLevels, SpaceLevels
from sgmpi.schemes.uncertain.solves import Solves
from sgmpi.schemes.uncertain.variables import checked_variables, screen

Watch: TypeAlias = Callable[[Callable[[], list[float]]], None]
"""It is given a function that tells each round's estimate so far, in units of the tolerance."""

_LIMITS = LIMITS | {"not smooth": "a response that is not smooth enough in the parameters"}


def run(
    family: Family, manager: Manager, output: Path | None, resume: bool, watch: Watch | None = None
) -> Result:
    (scheme, target), tables = settings.resolve(family), settings.tables(family)
    template = family.template
    manager.policy = policy(family, scheme)
    settings.warn_of_missing_output(template)
    vtk_file = None if template.config.problem.modes else driver.vtk_path(template, output)
    with bookkeeping.running(
        template, manager, output, resume, also=[vtk_file] if vtk_file else []
    ):
        solves = Solves(manager, scheme)
        found = collocate(family, scheme, target, solves, watch)
        result = outcome.collect(family, scheme, tables, found, solves)
        driver.write(result, template, output)
    return result


def policy(family: Family, scheme: Scheme) -> Policy:
    """Only auto's own solves keep their fields."""
    usual = driver.policy(family.template, scheme)
    return replace(usual, sketch=(), timings={}, hold_fields=scheme.type == "auto")


def started(family: Family, scheme: Scheme, solves: Solves) -> Collocation:
    """Checked, but with nothing solved yet."""
    variables = checked_variables(family)
    if scheme.type == "auto":
        space: SpaceLevels = Ladder(family, variables, scheme, solves)
    elif scheme.type == "adaptive":
        space = AdaptiveLevels(family, variables, scheme, solves)
    else:
        space = FixedLevels(family, variables, scheme)
    for warning in infinite_functionals(space.central()[0], scheme):
        notices.warn(warning)
    template = family.template
    return Collocation(
        template.names,
        variables,
        space,
        solves,
        template.config.solver.rtol,
        screen(family, variables),
    )


def collocate(
    family: Family,
    scheme: Scheme,
    target: Target | None,
    solves: Solves,
    watch: Watch | None = None,
) -> Collocation:
    found = started(family, scheme, solves)
    if watch and target:
        watch(lambda: [each.estimate / each.tolerance for each in found.history])
    if target is None:
        found.to_level(scheme.parameter_level or 0)
        return found
    found.to_tolerance(target)
    if found.space.reason:
        notices.warn(f"the tolerance cannot be reached: {found.space.reason}")
    elif found.limit:
        last = found.history[-1]
        notices.warn(
            f"the tolerance {last.tolerance:g} was not reached: stopped by {_LIMITS[found.limit]}; "
            f"the estimate of the error in the statistics is {last.estimate:.2e}"
        )
    return found
