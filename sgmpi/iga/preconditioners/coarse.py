"""The coarse correction P A_c⁻¹ Pᵀ: a direct solve on a coarse mesh, with the true form.

It is for bending, which couples the entries of u, so that no separable model can follow it.
P interpolates the coarse splines at the fine Greville points, one axis at a time.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, equal_rows
from sgmpi.base.team import Team
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.spaces.batch import Stack
from sgmpi.iga.spaces.numbering import Numbering

# Linear elements are too stiff in bending, so their correction is this many times too small.
_LINEAR_WEIGHT = 3


class CoarseProblem(NamedTuple):
    """Every rank of a team has all of it."""

    numbering: Numbering
    inverse: Callable[[Array], Array]


def record_coarse_correction(
    program: Program, fine: Numbering, coarse: CoarseProblem, residual: Array, correction: Array
) -> None:
    """From one vector on this rank's unknowns, added to the other. Collective."""
    partition, m = fine.partition, fine.value_size
    space, other, d = partition.space, coarse.numbering.partition.space, partition.space.dimension
    patches, broken = partition.patches, program.zeros(*coarse.numbering.zeros().shape)
    # The coarse space has its own order of axes. These tables have it in the fine one's.
    turned = patches[:, None], other.axes[patches[:, None], space.directions[patches]]
    lines, shapes, strides = other.line_numbers[turned], other.shapes[turned], other.strides[turned]

    @cache
    def interpolation(pair: tuple[int, int]) -> Array:
        return space.lines[pair[0]].basis.represent(other.lines[pair[1]].basis)

    ranges, batches = partition.owned_ranges(patches, partition.team.rank), []
    program.call(broken.fill, 0)
    for key, alike in equal_rows(*ranges, space.shapes[patches], shapes).items():
        own, (low, high), shape = patches[alike], key[:2], (key[1] - key[0], *key[3 : 2 + d])
        pairs = np.stack([space.line_numbers[own], lines[alike]], -1).swapaxes(0, 1).tolist()
        stacks = [Stack.of(map(tuple, each)).array(interpolation) for each in pairs]
        matrices = [each.reshape(-1, *each.shape[-2:]) for each in stacks]
        matrices[0] = matrices[0][:, low:high]

        # The indices have the shape (batch, m, n1, …, nd).
        entries = np.arange(m).reshape(-1, *[1] * d)
        functions = space.functions(own, np.eye(1, d, dtype=int) * low, shape)[:, None]
        nodes = fine.own_nodes(functions)
        unknowns = np.where(nodes >= 0, m * nodes + entries, -1)
        coarse_functions = other.functions(own, np.zeros(d, int), key[2 + d :], strides[alike])
        targets = coarse_functions[:, None] + entries * broken.shape[1]

        x, scale = program.gather(residual, unknowns), None
        if fine.scale is not None:
            weights = np.broadcast_to(fine.scale[functions - partition.window.start], x.shape)
            program.scale(x, scale := program.constant(1 / weights))
        for axis, each in enumerate(matrices, 2):
            x = program.contract(each.swapaxes(1, 2), x, axis)
        program.scatter(x, targets, broken)
        batches.append((unknowns, targets, matrices, scale))

    is_linear = all(line.basis.degree == 1 for line in other.lines)
    program.call(_solve, coarse, _LINEAR_WEIGHT if is_linear else 1, partition.team, broken)
    for unknowns, targets, matrices, scale in batches:
        y = program.gather(broken, targets)
        for axis in reversed(range(d)):
            y = program.contract(matrices[axis], y, axis + 2)
        if scale is not None:
            program.scale(y, scale)
        program.scatter(y, unknowns, correction)


def _solve(coarse: CoarseProblem, weight: float, team: Team, broken: np.ndarray) -> None:
    """From this rank's part of a load to the solution, in place."""
    load = coarse.numbering.restrict(team.total(broken.astype(float)))
    broken[...] = coarse.numbering.extend(weight * coarse.inverse(load))
