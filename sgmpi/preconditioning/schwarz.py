"""The preconditioner: a sum of approximate inverses on subspaces (additive Schwarz)."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.partition import Partition
from sgmpi.iga.space import Space
from sgmpi.preconditioning.decomposition import Decomposition
from sgmpi.preconditioning.fast_diagonalization import FastDiagonalization, KroneckerSum, Sharing
from sgmpi.preconditioning.trading import Interiors


class Schwarz:
    """For the functions that point in one direction, on this rank's nodes. Collective."""

    def __init__(
        self,
        plan: Decomposition,
        partition: Partition,
        models: Sequence[KroneckerSum],
        diagonals: Sequence[Array],
        dtype: type,
    ) -> None:
        numbering, self._team = partition.numbering, partition.team
        self.direction: np.ndarray = np.array(plan.direction, dtype)
        # A node's residual is given to the first of its functions, which then speaks for it.
        span = partition.span(partition.pieces, "layers")
        self._firsts, self._size = (
            numbering.firsts[partition.own] - span.start,
            span.stop - span.start,
        )
        self._blocks, self._boxes, self._solvers = {}, {}, {}
        for piece in partition.pieces:
            patch, space, first = piece.patch, numbering.spaces[piece.patch], piece.layers.start
            self._blocks[patch] = partition.part(piece), (-1, *space.shape[1:])
            if patch not in plan.interiors:
                continue
            box = tuple(plan.interiors[patch][k] for k in space.directions)
            model, diagonal = models[patch].restricted(box), diagonals[patch][box]
            if diagonal.size:
                low, high, _ = box[0].indices(space.shape[0])
                sharing = (
                    None if piece.interval == (0, 1) else _sharing(partition, patch, low, high)
                )
                scale = None if _steps_in_layers(space, model, diagonal) else diagonal
                self._boxes[patch] = (slice(max(low - first, 0), max(high - first, 0)), *box[1:])
                self._solvers[patch] = FastDiagonalization(model, scale, dtype, sharing)
        self._interiors = Interiors(self._solvers, partition)
        self._skeleton = None
        if plan.stars:
            from sgmpi.preconditioning.skeleton import Skeleton

            self._skeleton = Skeleton(plan, partition, models, diagonals, dtype)
        sizes = [math.prod(solver.shape) for solver in self._solvers.values()]
        self._is_one_box = self._team.size == 1 and not plan.stars and sizes == [len(self._firsts)]

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        if self._is_one_box:
            return next(iter(self._solvers.values()))(residual)
        given, found = np.zeros((2, self._size), residual.dtype)
        given[self._firsts] = residual
        residuals, corrections = (
            {patch: each[part].reshape(shape) for patch, (part, shape) in self._blocks.items()}
            for each in (given, found)
        )
        inner = {patch: residuals[patch][box] for patch, box in self._boxes.items()}
        for patch, part in self._interiors(inner, residual.dtype).items():
            corrections[patch][self._boxes[patch]] = part
        if self._skeleton:
            self._skeleton.add(residuals, corrections)
        return found.take(self._firsts)


def _sharing(partition: Partition, patch: int, low: int, high: int) -> Sharing:
    """For the layers from `low` to `high`."""
    spans = [[each.layers for each in pieces if each.patch == patch] for pieces in partition.shares]
    counts = [sum(len(range(max(s.start, low), min(s.stop, high))) for s in own) for own in spans]
    return Sharing(counts, list(map(bool, spans)), partition.team.rank)


def _steps_in_layers(space: Space, model: KroneckerSum, diagonal: Array) -> bool:
    """Whether scaling by the diagonal would do more harm than good.

    Where a coefficient jumps, the scaling gives smooth functions the energy of a step. That is
    large if the mesh has layers towards the jump, and the model's own misfit is then the smaller.
    """
    if not any(line.has_inner_layers for line in space.lines):
        return False
    logs = np.log(diagonal / model.diagonal())
    return any(np.abs(np.diff(logs, axis=k)).max(initial=0) > 1.4 for k in range(logs.ndim))


def summed(parts: Sequence[Schwarz], partition: Partition) -> Callable[[np.ndarray], np.ndarray]:
    """The preconditioner for all directions of u."""
    numbering = partition.numbering
    if numbering.components == 1:
        return parts[0]
    directions = np.array([part.direction for part in parts])

    def precondition(residual: np.ndarray) -> np.ndarray:
        along = directions @ residual.reshape(-1, numbering.components).T
        corrections = np.array([part(each) for part, each in zip(parts, along, strict=True)])
        return numbering.project((corrections.T @ directions).ravel(), partition.own.start)

    return precondition
