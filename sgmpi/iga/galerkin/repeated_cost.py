"""What one more solve of a level costs, once its set-up is shared. See repetition.py."""

from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.iga.galerkin.cost import Method, Work, Workload, sweep_of
from sgmpi.iga.spaces.elimination import MIXED, EliminationTree

# The measured parts of some units that are left: with new forms, and with scaled ones.
_LEFT = {"component": 0.5, "patch": 0.15, "further batch": 0.4, "unknown": 0.3, "line point": 0}
_LEFT_IF_SCALED = _LEFT | {"component": 0.2, "patch": 0.01, "further batch": 0.02}
_LEFT_IF_SCALED |= {"point entry": 0, "fresh byte": 0, "unknown": 0.1}
# The kept fronts are priced as if so many solves shared them. A fine mesh may get no more, and then
# CG is quicker than one large factorization.
_SOLVES = 16


class RepeatedWorkload(Workload):
    """`tree` has the labels of the materials, if their stiffness only scales."""

    def __init__(self, tree: EliminationTree | None, *others: Any) -> None:
        super().__init__(*others)
        self._tree = tree

    def work(self, iterations: float | None = None, method: Method | None = None) -> Work:
        work, left = super().work(iterations, method), _LEFT
        if self._fronts and self._tree:
            work, left = work | self._on_mixed_fronts(work, self._tree), _LEFT_IF_SCALED
        return {unit: amount * left.get(unit, 1) for unit, amount in work.items()}

    @cached_property
    def bytes(self) -> float:
        """With the factor on the labelled tree, and the Schur complements that are kept."""
        if not (self._fronts and self._tree):
            return super().bytes
        size, pivots = self._tree.sizes(self._outlook.unknowns(self._level))
        kept = (size - pivots)[self._tree.kept_roots]
        return super().bytes + 8 * float(max(size @ pivots - self._factor, 0) + kept @ kept)

    @property
    def _factor(self) -> float:
        assert self._fronts
        return float(self._fronts[0] @ self._fronts[1])

    def _on_mixed_fronts(self, work: Work, tree: EliminationTree) -> Work:
        """Only they are factorized, so the substitution and the residual begin to count."""
        size, pivots = tree.sizes(self._outlook.unknowns(self._level))
        is_mixed, flops = tree.labels == MIXED, (size**3 - (size - pivots) ** 3) / 3
        return {
            "patch nonzero": work["patch nonzero"] * is_mixed[tree.patches >= 0].mean(),
            "front entry": float(size**2 @ is_mixed),
            "front flop": float(flops @ np.where(is_mixed, 1, 1 / _SOLVES)),
            "substituted entry": float(size @ pivots),
            "double sweep": sweep_of(self._sizes, self._m),
        }
