"""The patches' interiors in the Schwarz method: S⁻¹ Ã⁻¹ S⁻¹, where S² is the misfit of the model Ã.

A patch that the ranks of a team share is cut along its leading axis. Each rank changes its own rows
to the modes. A transpose over the team then gives each rank some whole columns to solve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices, equal_rows
from sgmpi.base.team import Team
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.fast_diagonalization import FastDiagonalization, inverse_of
from sgmpi.iga.preconditioners.fitting import Fit
from sgmpi.iga.spaces.numbering import Numbering
from sgmpi.iga.spaces.partition import Partition

# A model counts as exact if the logarithm of its misfit varies by less than this.
_EXACT_RANGE = 0.02
# Where a coefficient jumps, scaling gives smooth functions the energy of a step. With layers
# towards the jump, and a step in that logarithm above this, the unscaled model does better.
_LARGEST_STEP = 1.4


class _Boxes(NamedTuple):
    """Interiors of one shape."""

    patches: Indices
    first: Indices
    """(batch, d): the indices of each one's first function."""
    shape: tuple[int, ...]
    functions: Indices
    """(batch, …): those that this rank owns, in a whole broken vector."""


def record_interiors(
    program: Program,
    decomposition: Decomposition,
    numbering: Numbering,
    fit: Fit,
    residual: np.ndarray,
    correction: np.ndarray,
) -> None:
    """From one vector on this rank's nodes, added to the other. Collective."""
    partition = numbering.partition
    groups = list(_boxes(partition, decomposition))
    ranges, steps = _roughness(partition, fit.misfit, groups)
    transposes = _Transposes(program, partition.team)
    results = []
    for patches, first, shape, functions in groups:
        model = fit.models.on_box(patches, first, shape)
        facts = partition.space.domain.diagnostics[patches[0]]
        exact = facts.orthogonal and bool(ranges[patches].max() < _EXACT_RANGE)
        # In 2D an exact inverse may need the second axis banded, which would leave one column.
        shared = None
        if patches[0] in partition.shared:
            shared = FastDiagonalization(program, model, 0, exact and len(shape) > 2)
        inverse = shared or inverse_of(program, model, exact)

        nodes, scale = inverse.arranged(numbering.own_nodes(functions)), None
        x = program.gather(residual, nodes)
        if fit.misfit is not None:
            misfit = fit.misfit[functions - partition.window.start]
            misfit[steps[patches] > _LARGEST_STEP] = 1
            program.scale(x, scale := program.constant(inverse.arranged(misfit) ** -0.5))
        if shared:
            low, high = partition.owned_ranges(patches, np.arange(partition.team.size))
            counts = np.diff(np.clip([low, high], first[0, 0], first[0, 0] + shape[0]), axis=0)[0]
            transposes.add(
                shared, shared.to_modes(x), counts * shared.rows_per_function, high > low
            )
        results.append((None if shared else inverse.solve(x), nodes, scale))

    solved = iter(transposes.solve() if partition.shared else ())
    for y, nodes, scale in results:
        y = next(solved) if y is None else y
        if scale is not None:
            program.scale(y, scale)
        program.scatter(y, nodes, correction)


def _boxes(partition: Partition, decomposition: Decomposition) -> Iterator[_Boxes]:
    space, patches = partition.space, partition.patches
    ends = decomposition.interior_ends[patches[:, None], space.directions[patches]]
    first = 1 - ends[..., 0]
    shapes = space.shapes[patches] - 2 + ends.sum(-1)
    orthogonal = np.array([space.domain.diagnostics[p].orthogonal for p in patches.tolist()], bool)
    alone = np.where((patches[:, None] == partition.shared).any(1), patches, -1)
    for (*shape, _, _), own in equal_rows(shapes, orthogonal, alone).items():
        if min(shape) > 0:
            low, high = partition.owned_ranges(patches[own[0]], partition.team.rank)
            start = first[own]
            stop, start[:, 0] = min(start[0, 0] + shape[0], high), np.maximum(start[:, 0], low)
            count = max(stop - start[0, 0], 0)
            functions = space.functions(patches[own], start, (count, *shape[1:]))
            yield _Boxes(patches[own], first[own], tuple(shape), functions)


def _roughness(
    partition: Partition, misfit: Array | None, groups: list[_Boxes]
) -> tuple[Array, Array]:
    """Of the misfit's logarithm on each interior: its range and, with layers, its largest step."""
    space = partition.space
    found = np.full((3, len(space.shapes)), -np.inf)  # the highest, minus the lowest, the step
    if misfit is None:
        return np.zeros(len(space.shapes)), np.zeros(len(space.shapes))
    has_layers = np.array([line.has_inner_layers for line in space.lines])[space.line_numbers].any(
        1
    )
    for patches, _, _, functions in groups:
        if not functions.size:
            continue
        values, axes = misfit[functions - partition.window.start], tuple(range(1, functions.ndim))
        found[:2, patches] = np.log([values.max(axes), 1 / values.min(axes)])
        if (layered := has_layers[patches]).any():
            steps = [np.abs(np.diff(np.log(values[layered]), axis=k)) for k in axes]
            found[2, patches[layered]] = np.max(
                [each.max(axes, initial=0) for each in steps], axis=0
            )
    above, below, largest = partition.team.total(found, "MAX")
    return above + below, largest


class _Transposes:
    """The middle step of fast diagonalization on this rank's cut patches, in one all-to-all."""

    def __init__(self, program: Program, team: Team) -> None:
        self._program, self._team = program, team
        self._sent, self._received = np.zeros((2, team.size), int)
        self._patches: list[tuple[FastDiagonalization, slice, Indices]] = []
        self._by_rows: list[np.ndarray] = []
        self._by_columns: list[np.ndarray] = []

    def add(
        self, inverse: FastDiagonalization, x: np.ndarray, rows: Indices, shares: np.ndarray
    ) -> None:
        """x has our rows. Each rank has so many `rows`, and gets columns if it `shares` them."""
        rank, bounds = (
            self._team.rank,
            np.cumsum([0, *shares]) * inverse.column_count // shares.sum(),
        )
        counts = np.diff(bounds)
        self._sent += rows[rank] * counts
        self._received += rows * counts[rank]
        blocks = np.split(np.arange(x.size).reshape(x.shape[1:]), np.unique(bounds)[1:-1], axis=1)
        order = np.concatenate([block.ravel() for block in blocks])  # by the rank of the column
        self._by_rows.append(self._program.gather(x, order))
        self._by_columns.append(self._program.zeros(1, rows.sum(), counts[rank]))
        places = np.empty(x.shape, np.int64)
        places.reshape(-1)[order] = np.arange(x.size)
        self._patches.append((inverse, slice(*bounds[rank : rank + 2]), places))

    def solve(self) -> list[np.ndarray]:
        """Collective.

        A rank shares one patch with lower ranks and one with higher ones, so their blocks follow
        one another in the messages.
        """
        program, counts = self._program, (self._sent.tolist(), self._received.tolist())
        program.call(self._swap, self._by_rows, self._by_columns, *counts)
        pairs = zip(self._patches, self._by_columns, strict=True)
        solved = [inverse.solve_columns(x, columns) for (inverse, columns, _), x in pairs]
        program.call(self._swap, solved, self._by_rows, *counts[::-1])
        pairs = zip(self._patches, self._by_rows, strict=True)
        return [inverse.from_modes(program.gather(x, places)) for (inverse, _, places), x in pairs]

    def _swap(self, given: list, into: list, counts: list[int], expected: list[int]) -> None:
        sent = np.concatenate([self._program.zeros(0), *(each.ravel() for each in given)])
        received = self._team.swap(sent, counts, expected)
        for each in into:
            each[...], received = received[: each.size].reshape(each.shape), received[each.size :]
