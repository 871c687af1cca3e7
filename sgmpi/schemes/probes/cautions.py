"""Warnings about a fixed scheme that is valid, but will not be as accurate as its user expects."""

import itertools
import operator
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.errors import InputError
from sgmpi.base.index_sets import Combination
from sgmpi.base.team import Team
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem, is_stiff
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.lifting import corner_spike
from sgmpi.model import wellposed
from sgmpi.model.case import Case
from sgmpi.schemes.probes.corners import find_corners
from sgmpi.schemes.probes.features import hidden_levels, layer_levels
from sgmpi.schemes.probes.jumps import find_jumps

# The corners are probed on grids of at most so many levels above the coarsest, which is cheap; the
# error on thinner ones is extrapolated.
_PROBE_DEPTH = 3
# A smaller relative error at a corner is not worth a warning.
_NOTICEABLE = 1e-6
_AUTO = "or give scheme.tolerance in place of the level, and sgmpi chooses the mesh"


def cautions(case: Case, combination: Combination) -> list[str]:
    if not case.problem:
        return []
    checks = _missed_data, _polluted_corners
    pairs = itertools.product(case.problem.stages, checks)
    return [warning for problem, check in pairs for warning in check(case, problem, combination)]


def doubt(case: Case, warned: bool) -> str:
    """Why the error indicators of a sparse run cannot be trusted, if they cannot."""
    if warned:
        return "the grids miss some of the data; see the warnings"
    corners = [
        c for each in (case.problem.stages if case.problem else ()) for c in find_corners(each)
    ]
    if singular := [corner for corner in corners if corner.exponent < 0.99]:
        return f"the solution is singular at {format_point(singular[0].point)}, {singular[0].cause}"
    return ""


def _missed_data(
    case: Case, problem: BoundaryValueProblem, combination: Combination
) -> Iterator[str]:
    finest, said = index_sets.finest(combination), set()
    cure = "put a knot there with geometry.split"
    if case.domain.is_drawn:
        cure = "draw a named shape, or a point on the edge, where it jumps"
    for jump in find_jumps(case.spaces, problem):
        if (not jump.aligned or jump.level > finest[jump.colour]) and jump.key not in said:
            said.add(jump.key)
            yield (
                f"{jump.key} jumps inside the elements, as at {format_point(jump.point)}, so the "
                f"result may be far off; {cure}, {_AUTO}"
            )
    needs = [*hidden_levels(case.spaces, problem, quick=True), *layer_levels(case.spaces, problem)]
    for level, key, what in sorted(needs, key=lambda need: -sum(need.level)):
        if key not in said and not any(all(map(operator.le, level, own)) for own in combination):
            said.add(key)
            yield (
                f"{key} {what}, which these grids miss, so the result may be far off; "
                f"it takes a grid of at least level {level}: raise the levels, {_AUTO}"
            )


def _polluted_corners(
    case: Case, problem: BoundaryValueProblem, combination: Combination
) -> Iterator[str]:
    if len(combination) == 1:
        return
    harm = "are off at the corners of thin grids, which slows convergence, and makes gradients"
    harm += " and fluxes there worse with each level"
    if not problem.anchored and not problem.homogeneous:
        if any(
            _pollution(case, problem, combination, g) > _NOTICEABLE for g in problem.fixed.values()
        ):
            yield f'the projected Dirichlet data {harm}; set discretization.dirichlet = "anchored"'
    elif stiff := _stiff_sides(problem):
        fixed = next(iter(problem.fixed.values()), {})
        if _pollution(case, problem, combination, fixed | stiff) > _NOTICEABLE:
            key = problem.conditions[next(iter(stiff))].robin.key
            yield (
                f"{key} is so large that its Robin side acts like projected Dirichlet data, which "
                f'{harm}; make it a dirichlet side, or use scheme.type = "full"'
            )


def _stiff_sides(problem: BoundaryValueProblem) -> dict[Facet, Datum]:
    """The Robin sides that all but fix u, with the value that they fix it to."""
    stiff, domain = {}, problem.domain
    for facet, condition in problem.conditions.items():
        if condition.robin.constant != 0:
            ((_, x),) = wellposed.points(domain, [facet])
            modulus = problem.materials[facet.patch].modulus(x)
            if is_stiff(condition.robin(x).mean(), float(np.mean(modulus)), domain):
                value = condition.load[0].function / condition.robin.function
                stiff[facet] = Datum(condition.load[0].key, value)
    return stiff


def _pollution(
    case: Case, problem: BoundaryValueProblem, combination: Combination, data: Mapping[Facet, Datum]
) -> float:
    """The relative error at the corners, times the aspect ratio of the thinnest grid."""
    floor, worst = index_sets.coarsest(combination), 0.0
    for k, top in enumerate(index_sets.finest(combination)):
        probe = index_sets.moved(floor, k, min(floor[k] + _PROBE_DEPTH, top))
        whole = GalerkinDiscretization(case.spaces.at(probe), problem, Team())
        with suppress(InputError):  # data that have no value at a corner cannot be anchored
            worst = max(worst, corner_spike(whole, data) * 2 ** (top - floor[k]))
    return worst
