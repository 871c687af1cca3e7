"""The preconditioner: a sum of approximate inverses on subspaces (additive Schwarz)."""

from collections.abc import Callable, Sequence

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.numbering import Numbering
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
                solve = FastDiagonalization(models[patch].restricted(box), diagonals[patch][box])
                self._interiors.append((slots, solve))
        self._skeleton: Callable[[Array], Array] = np.zeros_like
        if plan.stars:
            from sgmpi.preconditioning.skeleton import Skeleton

            self._skeleton = Skeleton(plan, numbering, models, diagonals)

    def __call__(self, residual: Array) -> Array:
        correction = self._skeleton(np.append(residual, 0.0))[:-1]
        for slots, solve in self._interiors:
            correction[slots] += solve(residual[slots])
        return correction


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
