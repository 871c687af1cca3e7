"""A maximum or a minimum as a goal, in terms of the heights of `iga.fields.extrema`.

Its error is that of a point value, but the point is not known: the true peak may lie where the
present solution is lower. So each point gets a *ceiling*, the height that it may yet reach, from
how the last step has changed it. The *contenders* are the peak, the points whose ceiling is above
it, and the singular points that still rise. The adjoint problem is that of their weighted mean, so
that the mesh is refined for all of them, and the highest ceiling enters the error estimate.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sgmpi.base.arrays import Array, grouped
from sgmpi.equations.problem import BoundaryValueProblem, Extremum, PointValue
from sgmpi.iga.fields.extrema import Cells, PeakSearch, spread
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin.functionals import point_derivative
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.model.goals import ExtremeQuantity, PointQuantity

SETTLED = 1e-4
"""A singular point has settled once a step changes it by less than this part of the peak. A larger
one lets weak singularities pass, and a smaller one makes finite peaks beside corners dear."""
# A point may rise by this many times its last rise. More refines for rivals that have no chance.
_FURTHER_RISE = 3
# The most rivals, and singular points, in the adjoint's load. Each costs about a millisecond.
_RIVALS, _SUSPECTS = 24, 8
# The least weight of a rival, beside the peak's own.
_LEAST_WEIGHT = 0.1


def hidden_change(
    problem: BoundaryValueProblem, goal: ExtremeQuantity, value: float, u: SplineSum, old: SplineSum
) -> float:
    """The largest rise of any point in the step from `old` to u, less a part of its distance below
    the peak. The peak's own change may be small by chance, or because a rival is still lower."""
    ceiling = _high_cells(PeakSearch(problem, goal.extremum, u), goal, value, old).scores[0]
    return float(ceiling - goal.extremum.sign * value) / _FURTHER_RISE


def heights_at(
    problem: BoundaryValueProblem, extremum: Extremum, u: SplineSum, points: Sequence[PointValue]
) -> Array:
    heights = np.empty(len(points))
    for patch, own in grouped(point.patch for point in points).items():
        parameters = np.transpose([points[n].parameters for n in own])
        x, jet = u.patches[patch].at_points(parameters).x, u.on_patch(patch, parameters)
        heights[own] = problem.materials[patch].quantity(extremum.quantity, x, *jet)
    return extremum.sign * heights


def adjoint_load(
    system: GalerkinSystem, goal: ExtremeQuantity, u: SplineSum | None, old: SplineSum | None
) -> Array:
    """This rank's part of it. Collective; only the team's first rank needs the solutions."""
    problem, d, m = system.problem, system.problem.domain.dimension, system.problem.field_size
    # For each contender: its patch, its parameters, and the quantity's slopes times its weight.
    table = np.zeros((1 + _RIVALS + _SUSPECTS, 1 + d + m * (1 + d)))
    if u and not system.team.rank:
        weights = _contenders(problem, goal, u, old)
        for row, (point, weight) in zip(table, weights.items(), strict=False):
            slopes = _slopes(problem, point, u) * weight / sum(weights.values())
            row[:] = point.patch, *point.parameters, *slopes
    load = np.zeros((m, system.partition.size))
    for patch, *row in system.team.total(table).tolist():
        if any(row[d:]):
            point = PointValue(goal.extremum.quantity, round(patch), tuple(row[:d]))
            load += point_derivative(system, point, np.array(row[d:]))
    return load


def _contenders(
    problem: BoundaryValueProblem, goal: ExtremeQuantity, u: SplineSum, old: SplineSum | None
) -> dict[PointValue, float]:
    """With their weights."""
    extremum = goal.extremum
    search, point = PeakSearch(problem, extremum, u), partial(PointValue, extremum.quantity)
    peak = search.peak()
    cells = _high_cells(search, goal, peak.value, old)
    weights = {point(peak.patch, tuple(peak.parameters)): 1.0}
    excess, places = cells.scores - extremum.sign * peak.value, cells.parameters(cells.starts)
    is_open = excess > 0
    while is_open.any() and len(weights) <= _RIVALS:
        n = int(is_open.argmax())
        rival = point(int(cells.patches[n]), tuple(places[n]))
        weights.setdefault(rival, max(excess[n] / excess[0], _LEAST_WEIGHT))
        # It stands for the cells that touch its own.
        (low, high), (lows, highs) = cells.boxes[n], cells.boxes.swapaxes(0, 1)
        touches = (np.maximum(lows - high, low - highs) < 1e-9).all(1)
        is_open &= ~(touches & (cells.patches == cells.patches[n]))
    rises = heights_at(problem, extremum, u, goal.suspects)
    if old:
        rises -= heights_at(problem, extremum, old, goal.suspects)
    for n in np.argsort(-rises, kind="stable")[:_SUSPECTS]:
        if rises[n] > SETTLED * abs(peak.value):
            weights[goal.suspects[n]] = 1.0
    return weights


def _high_cells(
    search: PeakSearch, goal: ExtremeQuantity, value: float, old: SplineSum | None
) -> Cells:
    """Those with the highest ceilings."""
    # Where the height goes to −∞, its errors grow without bound, and would make rivals for ever.
    most = abs(value) if goal.suspects else np.inf
    if old is None:
        return search.best_cells(lambda heights, _: heights + spread(heights).clip(0, most))

    def ceilings(heights: Array, of: Callable[[SplineSum], Array]) -> Array:
        before = of(old)
        counts = np.isfinite(heights) & np.isfinite(before)
        rise = np.subtract(heights, before, out=np.zeros_like(heights), where=counts)
        # A point that has fallen may come back, but no further.
        return heights + np.maximum(_FURTHER_RISE * rise, -rise).clip(0, most)

    return search.best_cells(ceilings)


def _slopes(problem: BoundaryValueProblem, point: PointValue, u: SplineSum) -> Array:
    """The quantity's derivatives with respect to the entries of u, and then to those of ∇u."""
    parameters = np.c_[list(point.parameters)]
    x = u.patches[point.patch].at_points(parameters).x[:, 0]
    jet = np.concatenate([each.ravel() for each in u.on_patch(point.patch, parameters)])
    quantity = PointQuantity(0, 0, point.quantity, problem.materials[point.patch], tuple(x))
    return np.array(list(quantity.slopes(jet.tolist()).values()))
