"""Modes that can be combined: every component gives them in the basis of one set of shapes.

Components order their modes differently, and mix those that are close. So each takes the n modes U
that overlap most with n reference shapes Φ, and turns them as near to those as it can:

    Q = the orthogonal factor of Φᵀ·M·U,    shapes = U·Qᵀ,    H = Q·Λ·Qᵀ.

Unlike Λ and U, these depend smoothly on the mesh widths, also where eigenvalues cross. So H and the
shapes are what is combined. The eigenpairs of the combined H then give the modes.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level, Outcome
from sgmpi.base.team import Team
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin.modal_solver import ModalSolver, interpolated

# The modes must hold this part of any reference shape's mass; else more are sought, so many times.
_CAPTURED, _ATTEMPTS = 0.5, 3


@dataclass(frozen=True, eq=False)
class MatchedSolver(ModalSolver):
    """Its functionals are H, row by row. Its fields have n shapes until they are `mixed`."""

    reference: SplineSum
    """Φ, on a grid that every component contains."""

    @property
    def count(self) -> int:
        return self.reference.value_size // self.problem.value_size

    def _solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None]:
        count = self.count
        for _ in range(_ATTEMPTS):
            found = self._spectrum(level, team, count, self.reference)
            loads = map(
                found.inertia.act, interpolated(self.reference, found.system.discretization)
            )
            overlaps = team.total(np.array([np.tensordot(found.shapes, each) for each in loads]))
            chosen = np.argsort(-(overlaps**2).sum(0), kind="stable")[: self.count]
            left, cosines, right = np.linalg.svd(overlaps[:, chosen])
            if chosen.max() < count and cosines.min() ** 2 >= _CAPTURED:
                break
            count = len(found.eigenvalues)  # so the guards converge too
        q = left @ right
        matrix = q * found.eigenvalues[chosen] @ q.T
        return found.outcome(matrix.ravel(), np.tensordot(q, found.shapes[chosen], 1))


def mixed(mix: Array, starts: Sequence[int], field: Array) -> Array:
    """The field of the shapes `mix`·(those of a field), where `starts` are its `Layout`'s."""
    entries = field.size // starts[-1]
    blocks = (field[entries * low : entries * high] for low, high in itertools.pairwise(starts))
    return np.concatenate([(mix @ each.reshape(mix.shape[1], -1)).ravel() for each in blocks])
