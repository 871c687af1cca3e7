"""The fields of the mean and of the deviation, from one further pass of bounded cost.

The solves for the statistics keep no fields. So the fields are interpolated anew, on one cheap
mesh, over the first level of each parameter and the indices that hold most of the functionals'
variance. Where the finest answer at the centre is at hand, it corrects the mean:

    mean = fine(centre) + E[coarse − coarse(centre)],    deviation = that of coarse
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array
from sgmpi.base.index_sets import Combination
from sgmpi.iga.fields.stacked_sampling import grid_points
from sgmpi.model.case import Case
from sgmpi.model.family import Members
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Columns
from sgmpi.results.surrogate import Surrogate
from sgmpi.schemes.runs.driver import sketch_points
from sgmpi.schemes.uncertain.field_samples import FieldSampler, Mesh, solve_and_sample
from sgmpi.schemes.uncertain.interpolant import Index, tensor_grid
from sgmpi.schemes.uncertain.solves import Solves
from sgmpi.schemes.uncertain.variables import Point, Variable, values_at

# The pass may cost this part of the run, by the cost model; the second if a grid was asked for.
# Seconds that vanish in the start of a process are always allowed.
_SHARE, _SHARE_IF_ASKED, _FREE_SECONDS, _FREE_IF_ASKED = 0.07, 1.0, 0.04, 1.0
# The part of a functional's variance that the indices may leave out. Less costs a coarser mesh.
_LEFT_OUT, _LEFT_OUT_IF_ASKED = 3e-3, 1e-3
# Indices that hold less are not worth their solves, even if the budget allows them.
_NEGLIGIBLE = 1e-5
# Higher levels would oscillate where a field has a kink in the parameters.
_TOP_LEVEL = 4
# A mesh within this factor of the cheapest is as good a choice, whatever the budget.
_AS_CHEAP = 1.2
# The most samples that are held at once, and their most bytes.
_MOST_POINTS, _MOST_BYTES = 256, 2**27
# What a sample costs, for each patch and each of its numbers. A stress costs several times that.
_PATCH_SECONDS, _NUMBER_SECONDS, _FOR_A_STRESS = 1e-4, 2e-8, 6


class MomentFields(NamedTuple):
    grid: Columns
    """`points`, and `NAME_mean` and `NAME_std` for each field."""
    solves: int
    unknowns: int
    deviations: Array
    """(functionals,), as this pass gives them. They tell how good the fields are."""


def moment_fields(
    case: Case, finest: Combination, surrogate: Surrogate, solves: Solves
) -> MomentFields:
    """`case` and `finest` are the finest answer at the centre."""
    manager, is_asked = solves.manager, case.grid is not None
    patches, d = case.domain.patches, case.domain.dimension
    axes = case.grid or [np.linspace(0, 1, sketch_points(case.domain))] * d
    size = len(patches) * math.prod(map(len, axes))
    is_solid = bool(case.problem and case.equation.nonlinear)
    sampling = _PATCH_SECONDS * len(patches) + _NUMBER_SECONDS * size * case.equation.value_size
    sampling *= _FOR_A_STRESS if is_solid else 1
    spent = sum(count * grid.cost() for grid, count in solves.counts.items())
    # The cost model does not see the time that it takes to build a case anew.
    free = _FREE_SECONDS * next(iter(solves.counts)).members.family.is_in_data
    budget = _FREE_IF_ASKED + _SHARE_IF_ASKED * spent if is_asked else free + _SHARE * spent

    variables, meshes = next(iter(solves.counts)).variables, _meshes(case, finest, solves)
    room = int(np.clip(_MOST_BYTES / (8 * size * (d + 2)), 3, _MOST_POINTS))

    def grouped(mesh: Mesh, left_out: float) -> list[list[Index]]:
        spare = budget / (mesh.seconds + sampling) - 2 * len(variables) - 1
        return _groups(_telling(surrogate, left_out), len(variables), room, spare)

    # The finest mesh that leaves room for the leading indices, and then as many as fit.
    least = _count(grouped(meshes[0], _LEFT_OUT_IF_ASKED if is_asked else _LEFT_OUT))
    allowed = max(budget / least - sampling, _AS_CHEAP * meshes[0].seconds)
    mesh = [each for each in meshes if each.seconds <= allowed][-1]
    groups = grouped(mesh, _NEGLIGIBLE)

    # The functionals go along as the first numbers of each sample.
    rules = [_interpolation(group, variables) for group in groups]
    every = [(), *(point for points, _ in rules for point in points)]
    rounds = (every[start : start + room] for start in range(0, len(every), room))
    samples = (row for own in rounds for row in _samples(manager, mesh, variables, own, axes))
    centre = next(samples).copy()
    shift, variance = np.zeros_like(centre), np.zeros_like(centre)
    for points, matrix in rules:
        changes = np.array([row - centre for row in itertools.islice(samples, len(points))])
        shift += matrix[0] @ changes
        for row in matrix[1:]:
            variance += (row @ changes) ** 2

    n, shape = len(case.names), (len(patches), -1, *map(len, axes))
    base = centre[n:].reshape(shape)
    if manager.policy.hold_fields and finest.keys() <= manager.components(case.solver).keys():
        fields = manager.fields(case.solver, finest)
        base = FieldSampler(axes, len(patches)).of_fields(case.solver, finest, fields)
    deviation = np.sqrt(variance)
    grid = _columns(case, axes, base + shift[n:].reshape(shape), deviation[n:].reshape(shape))
    return MomentFields(grid, _count(groups), mesh.unknowns, deviation[:n])


def _meshes(case: Case, finest: Combination, solves: Solves) -> list[Mesh]:
    """Those to choose from, the cheapest first."""
    if case.config.scheme.type == "auto":
        meshes = [Mesh(grid.members, {grid.level: 1}) for grid in solves.counts]
        return sorted(meshes, key=lambda mesh: mesh.seconds)
    members: Members = next(iter(solves.counts)).members
    best, top = Mesh(members, finest), index_sets.finest(finest)
    lowest = min(min(map(min, finest)), max(max(top) - 2, 0))
    full = (Mesh(members, {tuple(min(n, k) for k in top): 1}) for n in range(lowest, max(top)))
    return [*itertools.takewhile(lambda mesh: mesh.seconds < best.seconds, full), best]


def _telling(surrogate: Surrogate, left_out: float) -> list[Index]:
    """The indices that hold all but that part of each variance, the weightiest first."""
    squares = surrogate.coefficients[1:] ** 2
    # Round-off on a functional that does not vary must not choose them.
    least = 1e-12 * surrogate.coefficients[0] ** 2 + 1e-300
    shares = squares / np.maximum(squares.sum(0), least)
    order = np.argsort(-shares.max(1), kind="stable")
    tails = shares[order][::-1].cumsum(0)[::-1].max(1)
    levels = np.minimum((surrogate.degrees[1:][order[tails > left_out]] + 1) // 2, _TOP_LEVEL)
    rows = (tuple((k, n) for k, n in enumerate(row) if n) for row in levels.tolist())
    return list(dict.fromkeys(rows))


def _groups(
    telling: Iterable[Index], parameters: int, room: int, spare: float
) -> list[list[Index]]:
    """Downward closed sets of at most `room` points, which share no parameter and so add up.

    Every parameter gets its first level, as it may move a field and yet no functional. The other
    indices take no more than `spare` points.
    """
    chosen: dict[Index, None] = {}
    for index in telling:
        below = itertools.product(*([(), *(((k, n + 1),) for n in range(top))] for k, top in index))
        wider = chosen | dict.fromkeys(filter(None, (sum(parts, ()) for parts in below)))
        points = sum(2 ** len(each) for each in wider)
        on_axes = sum(2 for each in wider if len(each) == 1 and each[0][1] == 1)
        if points <= room and points - on_axes <= spare:
            chosen = wider
    axes: list[Index] = [((k, 1),) for k in range(parameters) if ((k, 1),) not in chosen]
    others = [axes[start : start + room // 2] for start in range(0, len(axes), room // 2)]
    return list(filter(None, [list(chosen), *others]))


def _count(groups: list[list[Index]]) -> int:
    """Their points, with the centre."""
    return 1 + sum(2 ** len(index) for group in groups for index in group)


def _interpolation(
    indices: list[Index], variables: Sequence[Variable]
) -> tuple[list[Point], Array]:
    """The points but the centre; and the matrix (1 + points, points), from the changes of a value
    against the centre to its coefficients, of which the first is the mean."""
    every = itertools.chain.from_iterable(map(tensor_grid, indices))
    numbers = {point: n for n, point in enumerate(dict.fromkeys(every))}
    matrix = np.zeros((len(numbers), len(numbers)))
    for index in indices:
        own = [numbers[point] for point in tensor_grid(index)]
        factors = (variables[k].surplus_matrix(level) for k, level in index)
        matrix[np.ix_(own, own)] += reduce(np.kron, factors)
    return list(numbers)[1:], matrix[:, 1:]


def _samples(
    manager: Manager,
    mesh: Mesh,
    variables: Sequence[Variable],
    points: Sequence[Point],
    axes: Sequence[Array],
) -> Array:
    """(points, functionals + numbers of a sample)"""
    ranks, values = min(manager.ranks, len(points)), [values_at(variables, p) for p in points]
    ends = [len(points) * rank // ranks for rank in range(ranks + 1)]
    calls = [(values[start:end], axes) for start, end in itertools.pairwise(ends)]
    shares = manager.map(solve_and_sample, calls, [1.0] * ranks, common=(mesh,))
    return np.array([np.append(*pair) for share in shares for pair in share])


def _columns(case: Case, axes: Sequence[Array], mean: Array, deviation: Array) -> Columns:
    """As a reference grid has them, from samples."""
    patches, m = case.domain.patches, case.equation.value_size
    grid = {"points": np.moveaxis(grid_points(patches, axes), 1, -1)}
    entries: dict[str, slice | int] = {"solution": slice(m) if m > 1 else 0}
    entries |= zip(("von_mises", "temperature"), range(m, mean.shape[1]), strict=False)
    for name, own in entries.items():
        for statistic, sample in (("mean", mean), ("std", deviation)):
            grid[f"{name}_{statistic}"] = np.moveaxis(sample, 1, -1)[..., own]
    if "von_mises" in entries:  # a difference of meshes may take it below zero
        grid["von_mises_mean"] = grid["von_mises_mean"].clip(0)
    return {name: array if len(patches) > 1 else array[0] for name, array in grid.items()}
