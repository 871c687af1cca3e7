"""A direct solve on a coarse mesh, for the bending that no separable model can follow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.iga.spaces.numbering import Numbering
from sgmpi.iga.spaces.partition import Piece


class CoarseCorrection:
    """On this rank's unknowns. Collective: every rank of a team solves the coarse problem."""

    def __init__(
        self, fine: Numbering, coarse: Numbering, solve: Callable[[Array], Array], dtype: type
    ) -> None:
        self._fine, self._coarse, self._solve, partition = fine, coarse, solve, fine.partition
        self._firsts, self._size = fine.firsts, partition.layers.stop - partition.layers.start
        self._scale: Any = 1
        if fine.scale is not None:
            self._scale = (1 / fine.scale[partition.owned][fine.firsts]).astype(dtype)
        self._parts = []
        for piece in partition.pieces:
            own, other = fine.spaces[piece.patch], coarse.spaces[piece.patch]
            order = (0, *(other.axes[k] + 1 for k in own.directions))
            matrices: list[np.ndarray] = [each.astype(dtype) for each in self._interpolation(piece)]
            self._parts.append((piece.patch, partition.part(piece), order, matrices))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        coarse, m = self._coarse, self._coarse.value_size
        fine, moments = np.zeros((m, self._size), residual.dtype), coarse.zeros()
        fine[:, self._firsts] = residual.reshape(-1, m).T * self._scale
        for patch, part, order, matrices in self._parts:
            block = fine[:, part].reshape(m, *map(len, matrices))
            coarse.block(moments, patch).transpose(order)[:] = contract_all(
                [each.T for each in matrices], block
            )
        solution = coarse.extend(
            self._solve(coarse.restrict(self._fine.partition.team.total(moments)))
        )
        for patch, part, order, matrices in self._parts:
            block = coarse.block(solution, patch).transpose(order).astype(residual.dtype)
            fine[:, part] = contract_all(matrices, block).reshape(m, -1)
        correction = (fine.take(self._firsts, axis=1) * self._scale).T.ravel()
        return self._fine.project(correction)

    def _interpolation(self, piece: Piece) -> list[Array]:
        """Along each axis of a piece: its coefficients of the coarse splines."""
        own, other = self._fine.spaces[piece.patch], self._coarse.spaces[piece.patch]
        first, *rest = (
            line.basis.interpolate(
                other.lines[other.axes[k]].basis.tabulate(line.basis.greville).dense()
            )
            for line, k in zip(own.lines, own.directions, strict=True)
        )
        return [first[piece.layers], *rest]
