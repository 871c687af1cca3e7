"""The values of the config's functionals for a combination of solved components."""

import math
from functools import partial

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array, outer, slabs
from sgmpi.base.component import Term
from sgmpi.base.index_sets import Combination
from sgmpi.base.splines import Rule
from sgmpi.equations.problem import Integral
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.fields.extrema import PeakSearch
from sgmpi.iga.fields.norms import SLAB_POINTS, norm_rules
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.model.case import Case
from sgmpi.model.goals import ExtremeQuantity, FieldQuantity
from sgmpi.parallel.manager import Manager

_POINTS = 2**22


def functional_values(case: Case, manager: Manager, combination: Combination) -> dict[str, float]:
    return values_and_locations(case, manager, combination)[0]


def values_and_locations(
    case: Case, manager: Manager, combination: Combination
) -> tuple[dict[str, float], dict[str, Array]]:
    """By name: the value of every functional, and the place of each maximum and minimum."""
    own = combined_functionals(case, manager, combination)
    values, locations, solution = {}, {}, None
    for name, wanted in case.quantities_of_interest.items():
        values[name] = wanted.value(own)
        if isinstance(wanted, FieldQuantity) and len(combination) > 1:
            values[name] = _integral(case, manager, combination, wanted.integral)
        elif isinstance(wanted, ExtremeQuantity) and len(combination) > 1:
            assert case.problem
            solution = solution or spline_sum(case, manager, combination)
            values[name], locations[name], *_ = PeakSearch(
                case.problem, wanted.extremum, solution
            ).peak()
        elif isinstance(wanted, ExtremeQuantity):
            locations[name] = np.array(own[wanted.place])
    return values, locations


def combined_functionals(case: Case, manager: Manager, combination: Combination) -> list[float]:
    """The combination of all that the components' solver gives."""
    solved = manager.components(case.solver)
    columns = zip(*(solved[level].outcome.functionals for level in combination), strict=True)
    return [
        index_sets.combine(combination, dict(zip(combination, c, strict=True))) for c in columns
    ]


def spline_sum(case: Case, manager: Manager, combination: Combination) -> SplineSum:
    """The combined solution, with its fields fetched to this rank."""
    fields = manager.fields(case.solver, combination)
    terms = [Term(c, level, fields[level]) for level, c in combination.items()]
    return SplineSum.of(case.spaces, terms)


def _integral(case: Case, manager: Manager, combination: Combination, integral: Integral) -> float:
    """Of the combined solution: on its finest mesh or, if that is too large, on coarser cells."""
    assert case.problem
    finest, sums, materials = index_sets.finest(combination), np.zeros(2), case.problem.materials
    every = case.mesh_rules(finest) if case.spaces.starts(finest)[-1] < _POINTS else []
    if not every or sum(math.prod(map(len, rules)) for rules in every) > _POINTS:
        every = norm_rules(case.spaces, finest, _POINTS, thinned=False)

    def receive(
        patch: int, side: Side | None, rules: list[Rule], chunk: slice, fields: Array
    ) -> None:
        for rows in slabs(fields.shape[2:], SLAB_POINTS):
            own = [rules[0].rows(chunk).rows(rows), *rules[1:]]
            frame, (value, *slopes) = case.domain.patches[patch].on_rules(own), fields[:, :, rows]
            weights = outer([rule.weights for rule in own])
            density = frame.measure(weights, side.direction if side else None)
            density *= integral.weight(frame.x) * case.domain.circumference(frame.x)
            gradient = frame.gradients(slopes)
            found = materials[patch].quantity(integral.quantity, frame.x, value, gradient)
            sums[:] += (density * found).sum(), density.sum()

    for patch, side in [*((patch, None) for patch in integral.patches), *integral.facets]:
        rules = list(every[patch])
        if side:
            rules[side.direction] = Rule.at(side.end)
        axes = [rule.points for rule in rules]
        manager.reduce(
            case.solver, combination, patch, axes, True, partial(receive, patch, side, rules)
        )
    return float(sums[0] / sums[1] if integral.mean else sums[0])
