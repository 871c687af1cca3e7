"""The adaptive scheme's view of a case: solves through the manager, and surpluses in the goal."""

import operator
from collections.abc import Iterable, Sequence
from functools import partial

from sgmpi.base import index_sets, notices
from sgmpi.base.component import Level
from sgmpi.base.errors import InputError
from sgmpi.config.schema import Scheme
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.model.case import Case
from sgmpi.model.discretization_table import obstacle
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.measuring import surplus_norms
from sgmpi.schemes.adaptive.growth import AdaptiveScheme, Growth, Oracle
from sgmpi.schemes.probes import accuracy
from sgmpi.schemes.probes.features import hidden_levels, layer_levels
from sgmpi.schemes.probes.jumps import Jump, find_jumps

# Of the first sparse grid. Its rays then have the three surpluses that a prediction looks at.
_START_DEPTH = 3

LIMITS = {
    "max_level": "scheme.max_level",
    "max_unknowns": "scheme.max_unknowns",
    "max_seconds": "scheme.max_seconds",
    "mesh": "the finest mesh that double precision allows",
    "memory": "the memory",
    "solver": "equations that the linear solver could not solve",
    "round-off": "the round-off floor",
    "no progress": "an error that has stopped falling",
}


def refine(case: Case, scheme: Scheme, oracle: Oracle) -> Growth:
    assert scheme.tolerance is not None and isinstance(scheme.goal, str)
    check(case, scheme)
    hidden, jumps = _probe_data(case)
    adaptive = AdaptiveScheme(
        oracle,
        scheme.tolerance,
        accuracy.order(case, scheme.goal),
        scheme.goal not in case.names,
        scheme.max_unknowns,
        frozenset(jump.colour for jump in jumps),
        accuracy.singular_order(case, scheme.goal),
    )
    floor = case.floor or (scheme.min_level or 0,) * case.colours
    return adaptive.refine(floor, partial(_seeds, case, hidden))


def shortfall(scheme: Scheme, grown: Growth) -> str:
    assert scheme.tolerance and grown.limit
    estimate = grown.history[-1].estimate
    doubt = ", but the set is too small for it to be believed" * (estimate <= scheme.tolerance)
    return (
        f"the tolerance {scheme.tolerance:g} was not reached: stopped by {LIMITS[grown.limit]}; "
        f"the estimate of the error in {scheme.goal} is {estimate:.2e}{doubt}"
    )


def check(case: Case, scheme: Scheme) -> None:
    case.check_level("scheme.min_level", (scheme.min_level or 0,) * case.colours)
    if scheme.goal not in case.names and not case.solver.has_fields:
        raise InputError(
            f"scheme.goal: with a solver of your own, the goal '{scheme.goal}' needs output.grid; "
            "or name a functional"
        )


def _probe_data(case: Case) -> tuple[set[Level], list[Jump]]:
    """The levels that the data call for, and their jumps inside elements."""
    if not case.problem:
        return set(), []
    spaces, problem = case.spaces, case.problem
    jumps = list(find_jumps(spaces, problem))
    levels = {need.level for need in hidden_levels(spaces, problem) | layer_levels(spaces, problem)}
    axes = range(case.colours)
    levels |= {tuple(jump.level * (k == jump.colour) for k in axes) for jump in jumps}
    inside = [jump for jump in jumps if not jump.aligned]
    if inside:
        notices.warn(
            "%s jumps inside the elements, as at %s, so the error falls only at first order; "
            "an edge of a shape or geometry.split along the jump would cure that",
            inside[0].key,
            format_point(inside[0].point),
        )
    return levels, inside


def _seeds(case: Case, hidden: set[Level], floor: Level) -> set[Level]:
    """A small simplex above the first level that has unknowns, and what the data call for."""
    d = case.colours
    base = floor if case.solver.unknowns(floor) else tuple(max(low, 1) for low in floor)
    offsets = index_sets.simplex(d, _START_DEPTH, 0) | {(1,) * d}
    seeds = {tuple(map(operator.add, base, offset)) for offset in offsets}
    return seeds | {
        tuple(max(pair) + 1 for pair in zip(level, base, strict=True)) for level in hidden
    }


class CaseOracle:
    def __init__(self, case: Case, scheme: Scheme, manager: Manager) -> None:
        self._case, self._scheme, self._manager = case, scheme, manager
        self._solved = manager.components(case.solver)

    def cost(self, level: Level) -> int:
        known = self._solved.get(level)
        return known.outcome.dofs if known else self._case.solver.unknowns(level)

    def obstacle(self, level: Level) -> str | None:
        if max(level) > (self._scheme.max_level or 0):
            return "max_level"
        return "mesh" if obstacle(self._case.spaces, level) else None

    def refusal(self, batch: Sequence[Level]) -> str | None:
        solver, manager = self._case.solver, self._manager
        if not manager.fits([(solver, level) for level in batch]):
            return "memory"
        pace = sum(c.seconds for c in self._solved.values()) / sum(map(solver.cost, self._solved))
        seconds = pace * manager.makespan([(solver, level) for level in batch])
        return "max_seconds" if manager.seconds + seconds > self._scheme.max_seconds else None

    def surpluses(self, batch: Sequence[Level], floor: Level) -> list[float]:
        case, goal = self._case, str(self._scheme.goal)
        self._manager.solve((case.solver, level) for level in batch)
        self._solved = self._manager.components(case.solver)
        if goal not in case.names:
            return surplus_norms(
                self._manager, case.solver, case.domain, case.mesh_rules, batch, floor, goal == "h1"
            ).tolist()
        wanted = case.quantities_of_interest[goal]
        values = {level: each.outcome.functionals for level, each in self._solved.items()}
        return [wanted.change(index_sets.surplus(level, floor), values) for level in batch]

    def noise(self, levels: Iterable[Level]) -> float:
        return accuracy.noise(self._case, [self._solved[level] for level in levels])
