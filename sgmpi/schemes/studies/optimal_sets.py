"""The profit of each hierarchical surplus, and the set that Dantzig's method picks."""

from collections.abc import Sequence

from sgmpi.base import index_sets
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.measuring import surplus_norms
from sgmpi.schemes.studies.convergence import Row
from sgmpi.schemes.studies.design import Design, labels


def dantzig(profits: Sequence[float], costs: Sequence[int], budget: int) -> list[int]:
    """The items in order of falling profit, up to the first that would exceed the budget."""
    picked = []
    for item in sorted(range(len(profits)), key=lambda item: -profits[item]):
        budget -= costs[item]
        if budget < 0:
            break
        picked.append(item)
    return picked


def rows(design: Design, manager: Manager) -> tuple[list[Row], list[Row]]:
    """One row for each surplus, and one for each discretization's set."""
    surpluses, sets = [], []
    for case in design.variants:
        revenues = surplus_norms(
            manager, case.solver, case.domain, case.mesh_rules, design.box, design.min_level, False
        ).tolist()
        costs = [case.solver.unknowns(level) for level in design.box]
        profits = [revenue / max(cost, 1) for revenue, cost in zip(revenues, costs, strict=True)]
        simplex = index_sets.simplex(case.colours, min(design.box[-1]), design.min_level)
        budget = design.table.budget or sum(map(case.solver.unknowns, simplex))
        picked = {design.box[item] for item in dantzig(profits, costs, budget)}
        for level, revenue, cost, profit in zip(design.box, revenues, costs, profits, strict=True):
            row = {"level": level, "revenue": revenue, "cost": cost, "profit": profit}
            surpluses.append(labels(case) | row | {"picked": level in picked})
        closed = index_sets.closure(picked, design.min_level)
        sets.append(
            labels(case)
            | {"budget": budget, "spent": sum(map(case.solver.unknowns, picked))}
            | {"surpluses": len(picked), "downward_closed": closed == picked}
            | {"outermost": " ".join(map(str, index_sets.outermost(picked))).replace(", ", ",")}
        )
    return surpluses, sets
