"""Fast diagonalization for thin grids: a preconditioner for sums of Kronecker products.

All axes but one change to a basis of generalized eigenvectors. That leaves one banded system
for each mode, along the remaining axis, which may have millions of unknowns.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.preconditioners import modes
from sgmpi.iga.preconditioners.kronecker import KroneckerSum
from sgmpi.iga.solvers.banded import BandedCholesky


class Sharing(NamedTuple):
    """How the ranks of a team share a patch's first axis."""

    layers: list[int]
    """How many each rank has."""
    takes_part: list[bool]
    rank: int


class FastDiagonalization:
    """Approximates the inverse of a matrix from a separable model of it.

    One axis leads. Each of its layers changes to the modes of the axes that trail, and then each
    such mode, a *column*, is solved along the leading axis and any banded one. Ranks that share a
    patch so have some layers first, and then some columns.

    `misfit` is the true diagonal over the model's, on this rank's layers. The model is `exact` if
    that is nearly constant on all of them.
    """

    def __init__(
        self,
        model: KroneckerSum,
        misfit: Array | None = None,
        exact: bool = False,
        dtype: type = np.float64,
        sharing: Sharing | None = None,
    ) -> None:
        self.shape, self.sharing = tuple(band.shape[1] for band in model.bands), sharing
        lead = 0 if sharing else max(range(len(self.shape)), key=self.shape.__getitem__)
        exact, axes = exact and not (sharing and len(self.shape) == 2), range(len(self.shape))
        unlikeness = [modes.unlikeness(model, axis) for axis in axes] if exact else None
        plan = modes.plan(self.shape, lead, unlikeness)
        banded = plan.banded
        self._order = [lead, *[banded] * (banded != lead), *plan.trailing]
        self._restore = [self._order.index(k) for k in range(len(self._order))]
        scale: np.ndarray | None = None
        if misfit is not None:
            scale = np.array(1 / np.sqrt(misfit.transpose(self._order)), dtype, order="C")

        self._to_modes, self._from_modes, columns = modes.changes(model, plan, dtype, scale)
        self._turned = (-1, *(self.shape[k] for k in self._order[1:]))
        self._leading: np.ndarray | None = None
        self._middle, self.columns, outer = 1, [columns.shape[1]], np.ones((len(columns), 1))
        if banded != lead:
            vectors, outer = modes.diagonalized(model, [lead])
            self._leading, self._middle = vectors.astype(dtype), self.shape[banded]
        own = slice(None)
        if sharing:
            ends = np.cumsum([0, *sharing.takes_part]) * columns.shape[1] // sum(sharing.takes_part)
            self.columns, own = np.diff(ends).tolist(), slice(*ends[sharing.rank :][:2])
        columns, bands = columns[:, own], model.bands[banded]
        stacked = bands.reshape(len(bands), -1).T @ (outer.T[:, :, None] * columns)
        shape = outer.shape[1], *bands.shape[1:], columns.shape[1]
        self._solve = BandedCholesky(stacked.reshape(shape), dtype)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return self.from_modes(self.solve_columns(self.to_modes(residual))).ravel()

    def to_modes(self, x: np.ndarray) -> np.ndarray:
        """From this rank's layers to an array whose last axis has all columns."""
        return self._to_modes(x.reshape(-1, *self.shape[1:]).transpose(self._order))

    def solve_columns(self, x: np.ndarray) -> np.ndarray:
        if self._leading is None:
            return self._solve(x)
        rows = len(self._leading)
        solved = self._solve(self._leading.T @ x.reshape(rows, x.size // rows))
        return (self._leading @ solved).reshape(x.shape)

    def from_modes(self, x: np.ndarray) -> np.ndarray:
        return self._from_modes(x).reshape(self._turned).transpose(self._restore)

    def rows(self, rank: int) -> int:
        """How many a rank gets from `to_modes`."""
        return self._middle * (
            self.sharing.layers[rank] if self.sharing else self.shape[self._order[0]]
        )
