"""Each type of scheme, from its table to what it finds."""

import math

from msgspec import structs

from sgmpi.base import index_sets, notices
from sgmpi.base.index_sets import Combination
from sgmpi.config.schema import Scheme
from sgmpi.model import scheme_table as schemes
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import from_rows
from sgmpi.schemes.probes.cautions import cautions, doubt
from sgmpi.schemes.probes.infinite import infinite_functionals, infinite_goal
from sgmpi.schemes.runs.report import SchemeResult

# The unknowns that an adaptive run spends on a goal that is known to be infinite.
_IN_VAIN = 20_000


def follow(case: Case, scheme: Scheme, manager: Manager) -> SchemeResult:
    for warning in infinite_functionals(case, scheme):
        notices.warn(warning)
    solve = {"adaptive": _adaptive, "auto": _auto}.get(scheme.type, _fixed)
    if case.config.problem.modes:
        from sgmpi.schemes.runs.modal_run import follow_modes

        return follow_modes(solve, case, scheme, manager)
    return solve(case, scheme, manager)


def fixed_combination(case: Case, scheme: Scheme) -> Combination:
    combination = schemes.combination(scheme, case.colours)
    case.check_level("scheme.level", index_sets.finest(combination))
    return index_sets.raised(combination, case.floor) if case.floor else combination


def _fixed(case: Case, scheme: Scheme, manager: Manager) -> SchemeResult:
    from sgmpi.schemes.probes.accuracy import order
    from sgmpi.schemes.runs.surplus_indicator import indicator

    combination = fixed_combination(case, scheme)
    manager.solve((case.solver, level) for level in combination)
    warnings = cautions(case, combination)
    for warning in warnings:
        notices.warn(warning)
    indicators, solved = {}, manager.components(case.solver)
    for name, wanted in case.quantities_of_interest.items() if scheme.type == "sparse" else ():
        values = {level: wanted.value(solved[level].outcome.functionals) for level in combination}
        if (size := indicator(combination, values, order(case, name))) is not None:
            indicators[name] = size
    reason = doubt(case, bool(warnings)) if indicators else ""
    return SchemeResult(
        case, combination, indicators=indicators, notes={"doubt": reason} if reason else {}
    )


def _adaptive(case: Case, scheme: Scheme, manager: Manager) -> SchemeResult:
    from sgmpi.schemes.adaptive import surpluses

    if reason := infinite_goal(case, scheme):
        scheme = structs.replace(scheme, max_unknowns=min(scheme.max_unknowns, _IN_VAIN))
    grown = surpluses.refine(case, scheme, surpluses.CaseOracle(case, scheme, manager))
    status = grown.limit or "done"
    if reason:  # its surpluses may be small all the same
        status = "unbounded"
        notices.warn(f"the tolerance cannot be reached: {reason}")
    elif grown.limit:
        notices.warn(surpluses.shortfall(scheme, grown))
    return SchemeResult(
        case,
        index_sets.coefficients(grown.sizes),
        status,
        grown.history[-1].estimate,
        history=from_rows([step._asdict() for step in grown.history]),
        solved=[
            (case, level, {"step": step, "surplus": grown.sizes.get(level, math.nan)})
            for level, step in sorted(grown.steps.items())
        ],
    )


def _auto(case: Case, scheme: Scheme, manager: Manager) -> SchemeResult:
    from sgmpi.schemes.auto import reporting
    from sgmpi.schemes.auto.loop import AutoScheme

    run = AutoScheme(case, scheme, manager).run()
    if run.limit:
        notices.warn(reporting.shortfall(run))
    best, steps = run.best, [record.step for record in run.records]
    return SchemeResult(
        best.step.case,
        best.step.combination,
        run.limit or "done",
        best.estimates[best.worst],
        best.estimates,
        history=reporting.history(run),
        solved=[
            (s.case, level, {"step": i}) for i, s in enumerate(steps) for level in s.combination
        ],
        notes={"chosen": reporting.in_words(best.step)},
    )
