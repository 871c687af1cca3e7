"""A run for modes: what it adds before and after each type of scheme."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from msgspec import structs

from sgmpi.base import index_sets, notices
from sgmpi.base.arrays import Array
from sgmpi.config.schema import Scheme
from sgmpi.iga.galerkin.matched_solver import MatchedSolver
from sgmpi.model import scheme_table
from sgmpi.model.case import Case
from sgmpi.model.goals import ALL_MODES, MatchedQuantity, ModeQuantity
from sgmpi.model.mode_goals import with_quantities
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Columns
from sgmpi.schemes.runs import mode_matching
from sgmpi.schemes.runs.report import SchemeResult

Solve = Callable[[Case, Scheme, Manager], SchemeResult]


def follow_modes(solve: Solve, case: Case, scheme: Scheme, manager: Manager) -> SchemeResult:
    found = solve(_prepared(case, scheme, manager), scheme, manager)
    eigenvalues = mode_matching.diagonalize(found.case, manager, found.combination)
    # The goals that the scheme has made up are no functionals of the user's.
    own = replace(
        found.case,
        config=structs.replace(found.case.config, functional=case.config.functional),
        quantities_of_interest={n: found.case.quantities_of_interest[n] for n in case.names},
    )
    estimates = {name: each for name, each in found.estimates.items() if name in case.names}
    return replace(found, case=own, estimates=estimates, modes=_table(found, scheme, eigenvalues))


def _prepared(case: Case, scheme: Scheme, manager: Manager) -> Case:
    """With a solver whose modes can be combined, where the scheme does that."""
    if scheme.type in ("full", "auto"):
        return case
    if scheme.type == "adaptive":
        floor, top = ((n or 0,) * case.colours for n in (scheme.min_level, scheme.max_level))
        case.check_level("scheme.min_level", floor)
    else:
        levels = scheme_table.combination(scheme, case.colours)
        floor, top = index_sets.coarsest(levels), index_sets.finest(levels)
        case.check_level("scheme.level", top)
    case = mode_matching.matched(case, manager, floor, top)
    if case.floor != floor:
        notices.log.info("the grids start from level %s, as coarser ones miss modes", case.floor)
    if scheme.type != "adaptive" or scheme.goal != ALL_MODES:
        return case
    return with_quantities(case, {ALL_MODES: _all_modes(case)})


def _all_modes(case: Case) -> ModeQuantity:
    """The adaptive scheme has one goal. Its changes are the largest of any mode."""
    assert case.problem
    last, is_frequency = case.problem.modes - 1, case.equation.traits.bends
    if isinstance(case.solver, MatchedSolver):
        return MatchedQuantity(last, is_frequency, 0, case.solver.count)
    return ModeQuantity(last, is_frequency)


def _table(found: SchemeResult, scheme: Scheme, eigenvalues: Array) -> Columns:
    frequencies = np.sqrt(np.where(eigenvalues > 0, eigenvalues, np.nan)) / math.tau
    table = {"eigenvalue": eigenvalues, "frequency": frequencies}
    if not found.estimates:
        return table
    # A goal's estimate is the better one, and so comes last.
    goals, estimates = np.atleast_1d(scheme.goal), np.zeros(len(eigenvalues))
    for name in sorted(found.estimates, key=lambda name: name in goals):
        each = found.case.quantities_of_interest[name]
        assert isinstance(each, ModeQuantity)
        estimates[each.index] = found.estimates[name] / each.slope(eigenvalues.tolist())
    return table | {"estimate": estimates}
