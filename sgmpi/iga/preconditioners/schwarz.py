"""The preconditioner: a sum of approximate inverses on subspaces (additive Schwarz)."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.kernels.indexing import Places
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.fast_diagonalization import FastDiagonalization, Sharing
from sgmpi.iga.preconditioners.fitting import Fit
from sgmpi.iga.preconditioners.trading import Interiors
from sgmpi.iga.spaces.numbering import Numbering
from sgmpi.iga.spaces.partition import Partition

Box = tuple[slice, ...]
_EXACT, _STEP = 0.02, 1.4


class Schwarz:
    """For the functions that point in one direction, on this rank's nodes. Collective."""

    def __init__(self, plan: Decomposition, numbering: Numbering, fit: Fit, dtype: type) -> None:
        partition = numbering.partition
        self.direction: np.ndarray = np.array(plan.direction, dtype)
        # A node's residual is given to the first of its functions, which then speaks for it.
        self._firsts = Places(numbering.firsts, partition.layers.stop - partition.layers.start, 1)
        self._blocks, self._boxes, self._solvers = {}, {}, {}
        boxes = {
            patch: tuple(
                slice(*box[k].indices(n))
                for k, n in zip(space.directions, space.shape, strict=True)
            )
            for patch, space in enumerate(partition.spaces)
            if (box := plan.interiors.get(patch))
        }
        boxes = {patch: box for patch, box in boxes.items() if all(s.start < s.stop for s in box)}
        spreads, steps = _roughness(partition, fit, boxes)
        for piece in partition.pieces:
            patch = piece.patch
            self._blocks[patch] = partition.part(piece), (-1, *partition.spaces[patch].shape[1:])
            if not (box := boxes.get(patch)):
                continue
            self._boxes[patch], misfit = _within(box, piece.layers), None
            # Where a coefficient jumps, scaling gives smooth functions the energy of a step. With
            # layers towards the jump that is large, and the model's own misfit is the smaller.
            if patch in fit.misfits and steps[patch] <= _STEP:
                misfit = fit.misfits[patch][piece.owned][self._boxes[patch]]
            sharing = None if piece.interval == (0, 1) else _sharing(partition, patch, box[0])
            exact = spreads[patch] < _EXACT and plan.domain.diagnostics[patch].orthogonal
            self._solvers[patch] = FastDiagonalization(
                fit.models[patch].restricted(box), misfit, exact, dtype, sharing
            )
        self._interiors = Interiors(self._solvers, partition)
        self._skeleton = None
        if plan.stars:
            from sgmpi.iga.preconditioners.skeleton import Skeleton

            self._skeleton = Skeleton(plan, partition, fit, dtype)
        sizes = [math.prod(part.stop - part.start for part in box) for box in boxes.values()]
        self._is_one_box = not plan.stars and sizes == [numbering.size // numbering.value_size]

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        if self._is_one_box:
            parts = self._interiors(dict.fromkeys(self._solvers, residual), residual.dtype)
            return next(iter(parts.values()), residual).ravel()
        given, found = np.zeros((2, self._firsts.size), residual.dtype)
        nothing = self._firsts.rest(residual.dtype)
        self._firsts.add(residual, given, nothing)
        residuals, corrections = (
            {patch: each[part].reshape(shape) for patch, (part, shape) in self._blocks.items()}
            for each in (given, found)
        )
        inner = {patch: residuals[patch][box] for patch, box in self._boxes.items()}
        for patch, part in self._interiors(inner, residual.dtype).items():
            corrections[patch][self._boxes[patch]] = part
        if self._skeleton:
            self._skeleton.add(residuals, corrections)
        return self._firsts.take(found, nothing)


def _within(box: Box, layers: slice) -> Box:
    """A box of a patch's functions, as an index into some layers of them."""
    return slice(*(max(n - layers.start, 0) for n in (box[0].start, box[0].stop))), *box[1:]


def _sharing(partition: Partition, patch: int, inner: slice) -> Sharing:
    spans = [[each.layers for each in pieces if each.patch == patch] for pieces in partition.shares]
    counts = [
        sum(len(range(max(s.start, inner.start), min(s.stop, inner.stop))) for s in own)
        for own in spans
    ]
    return Sharing(counts, list(map(bool, spans)), partition.team.rank)


def _roughness(partition: Partition, fit: Fit, boxes: Mapping[int, Box]) -> tuple[Array, Array]:
    """Of the misfit's logarithm on each box: its range and, with layers, its largest step."""
    found = np.full((3, len(partition.spaces)), -np.inf)
    for patch, _, window, _ in partition.pieces:
        if patch not in fit.misfits or patch not in boxes:
            continue
        if (misfit := fit.misfits[patch][_within(boxes[patch], window)]).size:
            found[:2, patch] = np.log([misfit.max(), 1 / misfit.min()])
            if any(line.has_inner_layers for line in partition.spaces[patch].lines):
                steps = (np.diff(np.log(misfit), axis=k) for k in range(misfit.ndim))
                found[2, patch] = max(np.abs(each).max(initial=0) for each in steps)
    above, below, largest = partition.team.total(found, "MAX")
    return above + below, largest


def summed(parts: Sequence[Schwarz], numbering: Numbering) -> Callable[[np.ndarray], np.ndarray]:
    """The preconditioner for all directions of u."""
    if numbering.value_size == 1:
        return parts[0]
    directions = np.array([part.direction for part in parts])

    def precondition(residual: np.ndarray) -> np.ndarray:
        along = directions @ residual.reshape(-1, numbering.value_size).T
        corrections = np.array([part(each) for part, each in zip(parts, along, strict=True)])
        return numbering.project((corrections.T @ directions).ravel())

    return precondition
