"""What accuracy can be expected of a case: the rates of its goals, and the noise of its solves."""

import math
from collections.abc import Sequence

from sgmpi.base.component import Component
from sgmpi.model.case import Case
from sgmpi.schemes.probes.corners import find_corners

_RESULTANTS = ("flux", "force", "moment")


def order(case: Case, goal: str) -> float:
    """The rate at which a norm or a functional converges for a smooth solution."""
    p = min(refinement.degree for refinement, _ in case.spaces.coloured)
    table = next((table for table in case.config.functional if table.name == goal), None)
    if table is None:
        return p + (goal == "l2")
    derivative = (table.quantity or "u").lower() not in (*case.equation.values, "u", "temperature")
    if table.type in ("point", "max", "min"):
        return p + (not derivative)
    on_sides = table.sides is not None or table.where is not None
    return p if table.type in _RESULTANTS or (derivative and on_sides) else 2 * p


def singular_order(case: Case, goal: str) -> float:
    """The rate to which the worst corner, or a point source, can slow a goal down."""
    if not case.problem:
        return math.inf
    # Where the energy is infinite, the goals that have a value converge at first order.
    stages = case.problem.stages
    exponents = [
        c.exponent or 0.5 for each in stages for c in find_corners(each) if c.exponent < 0.99
    ]
    exponent = min(exponents, default=0.5 if any(s.point_sources for s in stages) else math.inf)
    kind = next((table.type for table in case.config.functional if table.name == goal), goal)
    return exponent if kind in ("h1", "point", "max", "min", *_RESULTANTS) else 2 * exponent


def noise(case: Case, components: Sequence[Component]) -> float:
    """The relative error that round-off and the solver's tolerance leave in a combination.

    An assembled matrix loses ε times the square of the elements in a row; the matrix-free
    operator about ε times their number. The components' errors add up like random ones.
    """
    squares, rtol = 0.0, case.config.solver.rtol
    for component in components:
        elements = max(each.elements(component.level[c]) for each, c in case.spaces.coloured)
        method, iterations = component.outcome.method, component.outcome.iterations
        assembled = method.partition(",")[0] != "cg"
        loss = 2e-16 * (8 + (elements**2 / 50 if assembled else elements))
        # A single iteration meets a tight tolerance only by hitting the solution itself.
        squares += (loss + 0.3 * rtol * (iterations > 1 or (iterations and rtol > 1e-6))) ** 2
    return math.sqrt(squares)
