"""The `Result` of a run whose components are solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level
from sgmpi.base.index_sets import Combination
from sgmpi.config.schema import Scheme
from sgmpi.model.case import Case
from sgmpi.model.values import spline_sum, values_and_locations
from sgmpi.parallel import teams
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Columns, Result, from_rows
from sgmpi.schemes.runs import bookkeeping, free_pieces, reductions


@dataclass(frozen=True)
class SchemeResult:
    """What a scheme has arrived at, and what it knows of the errors."""

    case: Case
    combination: Combination
    status: str = "done"
    estimate: float | None = None
    estimates: dict[str, float] = field(default_factory=dict)
    indicators: dict[str, float] = field(default_factory=dict)
    history: Columns = field(default_factory=dict)
    solved: Sequence[tuple[Case, Level, dict[str, Any]]] = ()
    """For a scheme that takes steps: every component, with more columns for its row."""
    notes: dict[str, str] = field(default_factory=dict)
    modes: Columns = field(default_factory=dict)


def collect(found: SchemeResult, scheme: Scheme, manager: Manager) -> Result:
    case, combination = found.case, found.combination
    functionals, locations = values_and_locations(case, manager, combination)
    errors = reductions.errors(case, manager, combination)
    grid = reductions.on_grid(case, manager, combination)
    splines = spline_sum(case, manager, combination) if case.config.output.coefficients else None
    bookkeeping.warn_of_fallbacks(manager)
    info = bookkeeping.record(case, replace(case.config, scheme=scheme), manager)
    info |= free_pieces.note(case)
    rows = [(case, level, {"coefficient": c}) for level, c in combination.items()]
    extra = any(each.extra for each, _ in case.spaces.coloured)
    return Result(
        functionals=functionals,
        errors=errors | ({} if found.estimate is None else {"estimate": found.estimate}),
        indicators=found.indicators,
        components=_table(manager, rows),
        ranks=rank_table(manager),
        grid=grid,
        history=found.history,
        info=info | {"status": found.status} | found.notes | _advice_on_teams(found, manager),
        estimates=found.estimates,
        locations=locations,
        modes=found.modes,
        _patches=case.domain.patches,
        _colours=case.domain.colours,
        _spans=[[each.knots for each in own] for own in case.spaces.refinements] if extra else None,
        _materials=case.materials if case.equation.nonlinear else [],
        _sketch=_sketch(case, manager, combination),
        _splines=splines,
        _refinement=_table(manager, found.solved) if found.solved else {},
    )


def _table(manager: Manager, rows: Sequence[tuple[Case, Level, dict[str, Any]]]) -> Columns:
    solved = {case: manager.components(case.solver) for case in {case for case, _, _ in rows}}
    shared = any(component.team > 1 for component in manager.solved.values())
    table = []
    for case, level, more in rows:
        component = solved[case][level]
        row = bookkeeping.component_row(component) | ({"team": component.team} if shared else {})
        predicted = manager.predicted.get((case.solver.fingerprint, level), math.nan)
        table.append(row | more | {"predicted": predicted})
    return from_rows(table)


def _advice_on_teams(found: SchemeResult, manager: Manager) -> dict[str, str]:
    if manager.policy.team != 1 or manager.ranks == 1 or not manager.predicted:
        return {}
    solver, ranks = found.case.solver, manager.ranks
    solved = manager.components(solver).values()
    seconds, models = [c.seconds for c in solved], [solver.divisibility(c.level) for c in solved]
    alone = teams.fixed(seconds, models, 1, ranks).makespan
    saved = alone - teams.fastest(seconds, models, 1, ranks).makespan
    advice = teams.advice(manager.seconds, manager.seconds - min(saved, manager.seconds), ranks)
    return {"teams": advice} if advice else {}


def rank_table(manager: Manager) -> Columns:
    table = {"predicted": np.zeros(manager.ranks), "measured": np.zeros(manager.ranks)}
    for key, predicted in manager.predicted.items():
        component = manager.solved[key]
        members = slice(component.rank, component.rank + component.team)
        table["predicted"][members] += predicted / component.team
        table["measured"][members] += component.seconds
    return table


def _sketch(case: Case, manager: Manager, combination: Combination) -> Array | None:
    solved, total = manager.components(case.solver), np.zeros(())
    for level, coefficient in combination.items():
        if (sketch := solved[level].sketch) is None:
            return None
        total = total + coefficient * sketch.astype(float)
    return total.astype(np.float32) if manager.policy.sketch else None
