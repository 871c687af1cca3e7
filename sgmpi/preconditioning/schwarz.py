"""The preconditioner: a sum of approximate inverses on subspaces (additive Schwarz)."""

from collections.abc import Callable, Sequence

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.numbering import Numbering
from sgmpi.iga.space import Space
from sgmpi.preconditioning.decomposition import Decomposition
from sgmpi.preconditioning.fast_diagonalization import FastDiagonalization, KroneckerSum


class Schwarz:
    """For the functions that point in one direction."""

    def __init__(
        self,
        plan: Decomposition,
        numbering: Numbering,
        models: Sequence[KroneckerSum],
        diagonals: Sequence[Array],
    ) -> None:
        self.direction = np.array(plan.direction)
        self._interiors = []
        for patch, box in plan.interiors.items():
            box = tuple(box[k] for k in numbering.spaces[patch].directions)
            if (slots := numbering.block(numbering.slots, patch)[box].ravel()).size:
                model, diagonal = models[patch].restricted(box), diagonals[patch][box]
                scaled = not _steps_in_layers(numbering.spaces[patch], model, diagonal)
                self._interiors.append(
                    (slots, FastDiagonalization(model, diagonal if scaled else None))
                )
        self._skeleton: Callable[[Array], Array] = np.zeros_like
        if plan.stars:
            from sgmpi.preconditioning.skeleton import Skeleton

            self._skeleton = Skeleton(plan, numbering, models, diagonals)

    def __call__(self, residual: Array) -> Array:
        correction = self._skeleton(np.append(residual, 0.0))[:-1]
        for slots, solve in self._interiors:
            correction[slots] += solve(residual[slots])
        return correction


def _steps_in_layers(space: Space, model: KroneckerSum, diagonal: Array) -> bool:
    """Whether scaling by the diagonal would do more harm than good.

    Where a coefficient jumps, the scaling gives smooth functions the energy of a step. That is
    large if the mesh has layers towards the jump, and the model's own misfit is then the smaller.
    """
    if not any(line.has_inner_layers for line in space.lines):
        return False
    logs = np.log(diagonal / model.diagonal())
    return any(np.abs(np.diff(logs, axis=k)).max(initial=0) > 1.4 for k in range(logs.ndim))


def summed(parts: Sequence[Schwarz], numbering: Numbering) -> Callable[[Array], Array]:
    """The preconditioner for all directions of u."""
    if numbering.components == 1:
        return parts[0]
    directions = np.array([part.direction for part in parts])

    def precondition(residual: Array) -> Array:
        along = directions @ residual.reshape(-1, numbering.components).T
        corrections = np.array([part(each) for part, each in zip(parts, along, strict=True)])
        return numbering.project((corrections.T @ directions).ravel())

    return precondition
