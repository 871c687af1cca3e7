"""Fast diagonalization on a team, whose ranks trade their layers of a patch for its columns."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.iga.preconditioners.fast_diagonalization import FastDiagonalization
from sgmpi.iga.spaces.partition import Partition


class _Trade(NamedTuple):
    patch: int
    shape: tuple[int, int]
    """Of this rank's columns."""
    sent: list[int]
    received: list[int]
    order: Indices
    """Sorts the entries of its layers by the rank that has their column."""
    restore: Indices


class Interiors:
    """The solvers of this rank's patches. Its calls are collective."""

    def __init__(self, solvers: Mapping[int, FastDiagonalization], partition: Partition) -> None:
        self._solvers, self._team = solvers, partition.team
        counts = Counter(piece.patch for pieces in partition.shares for piece in pieces)
        shared = [patch for patch, count in counts.items() if count > 1]
        # A rank shares two patches at most, and they follow one another: so two rounds will do.
        self._rounds = [
            next((self._trade(patch) for patch in shared[turn::2] if patch in solvers), None)
            for turn in range(min(len(shared), 2))
        ]

    def __call__(
        self, residuals: Mapping[int, np.ndarray], dtype: np.dtype
    ) -> dict[int, np.ndarray]:
        solvers, swap = self._solvers, self._team.swap
        modal = {patch: solver.to_modes(residuals[patch]) for patch, solver in solvers.items()}
        for patch, solver in solvers.items():
            if not solver.sharing:
                modal[patch] = solver.solve_columns(modal[patch])
        for trade in self._rounds:
            if trade is None:
                for _ in range(2):
                    swap(np.zeros(0, dtype), *[[0] * self._team.size] * 2)
                continue
            columns = swap(modal[trade.patch].take(trade.order), trade.sent, trade.received)
            solved = solvers[trade.patch].solve_columns(columns.reshape(trade.shape))
            modal[trade.patch] = swap(solved.ravel(), trade.received, trade.sent).take(
                trade.restore
            )
        return {patch: solver.from_modes(modal[patch]) for patch, solver in solvers.items()}

    def _trade(self, patch: int) -> _Trade:
        solver, me = self._solvers[patch], self._team.rank
        rows, columns = [solver.rows(rank) for rank in range(self._team.size)], solver.columns
        places = np.arange(rows[me] * sum(columns)).reshape(rows[me], sum(columns))
        blocks = np.split(places, np.cumsum(columns)[:-1], axis=1)
        order, restore = np.concatenate([block.ravel() for block in blocks]), np.empty_like(places)
        restore.ravel()[order] = places.ravel()
        sent, received = [rows[me] * n for n in columns], [n * columns[me] for n in rows]
        return _Trade(patch, (sum(rows), columns[me]), sent, received, order, restore)
