"""A run with uncertain parameters, from its family to its result."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sgmpi.base import notices
from sgmpi.config.schema import Scheme
from sgmpi.model.family import Family
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Columns, Result, from_rows
from sgmpi.results.surrogate import Surrogate
from sgmpi.schemes.adaptive.surpluses import LIMITS
from sgmpi.schemes.probes.infinite import infinite_functionals
from sgmpi.schemes.runs import bookkeeping, driver, report
from sgmpi.schemes.uncertain import settings
from sgmpi.schemes.uncertain.collocation import Collocation, Target
from sgmpi.schemes.uncertain.ladder import Ladder
from sgmpi.schemes.uncertain.levels import AdaptiveLevels, FixedLevels, SpaceLevels
from sgmpi.schemes.uncertain.solves import Solves
from sgmpi.schemes.uncertain.statistics import statistics
from sgmpi.schemes.uncertain.variables import checked_variables

_LIMITS = LIMITS | {"not smooth": "a response that is not smooth enough in the parameters"}


def run(family: Family, manager: Manager, output: Path | None, resume: bool) -> Result:
    (scheme, target), tables = settings.resolve(family), settings.tables(family)
    template = family.template
    manager.policy = replace(driver.policy(template, scheme), sketch=(), timings={})
    vtk_file = driver.vtk_path(template, output)
    with bookkeeping.running(
        template, manager, output, resume, also=[vtk_file] if vtk_file else []
    ):
        solves = Solves(manager, scheme)
        found = collocate(family, scheme, target, solves)
        surrogate = _surrogate(family, found)
        result = _central_result(found, scheme, manager)
        info = result.info | {"status": found.limit or "done", "seconds": manager.seconds}
        info["config"]["parameters"] = family.config.parameters
        result = replace(
            result,
            functionals=dict(zip(template.names, found.moments[0].tolist(), strict=True)),
            estimates=dict(zip(template.names, found.errors[0].tolist(), strict=True)),
            errors={"estimate": found.history[-1].estimate} if found.history else {},
            locations={},
            history=from_rows([each._asdict() for each in found.history]) if found.history else {},
            info=info,
            statistics=statistics(surrogate, tables, found.errors, found.typical_errors),
            levels=_levels(solves),
            _surrogate=surrogate,
        )
        driver.write(result, template, output)
    return result


def collocate(family: Family, scheme: Scheme, target: Target | None, solves: Solves) -> Collocation:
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
    found = Collocation(template.names, variables, space, solves, template.config.solver.rtol)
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


def _surrogate(family: Family, found: Collocation) -> Surrogate:
    degrees = np.zeros((len(found.coefficients), len(family.distributions)), np.uint8)
    for row, point in zip(degrees, found.polynomials.numbers, strict=False):
        for k, degree in point:
            row[k] = degree
    return Surrogate(family.distributions, degrees.astype(int), found.coefficients)


def _central_result(found: Collocation, scheme: Scheme, manager: Manager) -> Result:
    """That of the finest discretization at the centre."""
    case, combination = found.space.central()
    manager.solve((case.solver, level) for level in combination)
    return report.collect(report.SchemeResult(case, combination), scheme, manager)


def _levels(solves: Solves) -> Columns:
    rows = [
        {"dofs": grid.unknowns(), "solves": count, "seconds": solves.seconds[grid]}
        for grid, count in solves.counts.items()
    ]
    return from_rows(sorted(rows, key=lambda row: row["dofs"]))
