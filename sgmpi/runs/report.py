"""The `Result` of a run whose components are solved."""

import math

import numpy as np
from msgspec.structs import replace

from sgmpi import notices
from sgmpi.adaptivity.accuracy import order
from sgmpi.adaptivity.adaptive import LIMITS
from sgmpi.adaptivity.cautions import cautions, doubt
from sgmpi.adaptivity.growth import Growth
from sgmpi.adaptivity.indicator import indicator
from sgmpi.arrays import Array
from sgmpi.combination import index_sets
from sgmpi.combination.index_sets import Combination
from sgmpi.component import Level, Term
from sgmpi.config.schema import Scheme
from sgmpi.fields.spline_sum import SplineSum
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Columns, Result, from_rows
from sgmpi.runs import bookkeeping, reductions


def collect(
    case: Case, scheme: Scheme, manager: Manager, combination: Combination, grown: Growth | None
) -> Result:
    solved = manager.components(case.solver)
    values = {
        name: {level: component.outcome.functionals[i] for level, component in solved.items()}
        for i, name in enumerate(case.names)
    }
    indicators = {
        name: indicator(combination, each, order(case, name))
        for name, each in values.items()
        if scheme.type == "sparse"
    }
    errors = reductions.errors(case, manager, combination)
    grid = reductions.on_grid(case, manager, combination)
    splines = _spline_sum(case, manager, combination) if case.config.output.coefficients else None

    bookkeeping.warn_of_fallbacks(manager)
    warnings, history, refinement = [], {}, {}
    if grown:
        errors["estimate"] = grown.history[-1].estimate
        history = from_rows([step._asdict() for step in grown.history])
        steps = dict(sorted(grown.steps.items()))
        sizes = dict.fromkeys(steps, math.nan) | grown.sizes
        refinement = _table(case, manager, {"step": steps, "surplus": sizes})
        warnings += [_shortfall(scheme, grown)] if grown.limit else []
    else:
        warnings += cautions(case, combination)
    indicators = {name: value for name, value in indicators.items() if value is not None}
    reason = doubt(case, bool(warnings)) if indicators else ""
    for warning in warnings:
        notices.warn(warning)
    info = bookkeeping.record(case, replace(case.config, scheme=scheme), manager)
    return Result(
        functionals={name: index_sets.combine(combination, each) for name, each in values.items()},
        errors=errors,
        indicators=indicators,  # type: ignore[arg-type]
        components=_table(case, manager, {"coefficient": combination}),
        ranks=_ranks(case, manager),
        grid=grid,
        history=history,
        info=info
        | {"status": (grown and grown.limit) or "done"}
        | ({"doubt": reason} if reason else {}),
        _patches=case.domain.patches,
        _colours=case.domain.colours,
        _sketch=_sketch(case, manager, combination),
        _splines=splines,
        _refinement=refinement,
    )


def _shortfall(scheme: Scheme, grown: Growth) -> str:
    assert scheme.tolerance and grown.limit
    estimate = grown.history[-1].estimate
    doubt = ", but the set is too small for it to be believed" * (estimate <= scheme.tolerance)
    return (
        f"the tolerance {scheme.tolerance:g} was not reached: stopped by {LIMITS[grown.limit]}; "
        f"the estimate of the error in {scheme.goal} is {estimate:.2e}{doubt}"
    )


def _table(case: Case, manager: Manager, columns: dict[str, dict]) -> Columns:
    """A row for each level of the columns, which map levels to values."""
    solved, rows = manager.components(case.solver), []
    for level in next(iter(columns.values())):
        row = bookkeeping.component_row(solved[level]) | {
            key: each[level] for key, each in columns.items()
        }
        rows.append(row | {"predicted": _predicted(case, manager, level)})
    return from_rows(rows)


def _predicted(case: Case, manager: Manager, level: Level) -> float:
    return manager.predicted.get((case.solver.fingerprint, level), math.nan)


def _ranks(case: Case, manager: Manager) -> Columns:
    table = {"predicted": np.zeros(manager.ranks), "measured": np.zeros(manager.ranks)}
    for level, component in manager.components(case.solver).items():
        if not math.isnan(component.start):
            table["predicted"][component.rank] += _predicted(case, manager, level)
            table["measured"][component.rank] += component.seconds
    return table


def _spline_sum(case: Case, manager: Manager, combination: Combination) -> SplineSum:
    fields = manager.fields(case.solver, combination)
    return SplineSum.of(
        case.spaces, [Term(c, level, fields[level]) for level, c in combination.items()]
    )


def _sketch(case: Case, manager: Manager, combination: Combination) -> Array | None:
    solved, total = manager.components(case.solver), np.zeros(())
    for level, coefficient in combination.items():
        if (sketch := solved[level].sketch) is None:
            return None
        total = total + coefficient * sketch.astype(float)
    return total.astype(np.float32) if manager.policy.sketch else None
