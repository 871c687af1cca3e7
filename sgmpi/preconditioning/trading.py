"""Fast diagonalization on a team, whose ranks trade their layers of a patch for its columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.preconditioning.fast_diagonalization import FastDiagonalization
from sgmpi.team import Team


def solve_all(
    solvers: Sequence[FastDiagonalization], residuals: Sequence[np.ndarray], team: Team, dtype: Any
) -> list[np.ndarray]:
    """Each solver on its own residual. Collective, as the shared ones trade layers for columns."""
    modal = [solver.to_modes(x) for solver, x in zip(solvers, residuals, strict=True)]
    shared = [i for i, solver in enumerate(solvers) if solver.sharing]
    for i in set(range(len(solvers))) - set(shared):
        modal[i] = solvers[i].solve_columns(modal[i])
    if team.size > 1:
        # Two ranks share one patch at most, and so each pair has at most one message.
        me, ranks = team.rank, range(team.size)
        cuts = {i: np.cumsum([0, *solvers[i].columns]).tolist() for i in shared}
        pairs = [(i, rank) for rank in ranks for i in shared if rank != me]
        sent = [
            sum(solvers[i].rows(me) * solvers[i].columns[r] for i in shared if r != me)
            for r in ranks
        ]
        got = [
            sum(solvers[i].rows(r) * solvers[i].columns[me] for i in shared if r != me)
            for r in ranks
        ]
        layers = {(i, r): modal[i][:, cuts[i][r] : cuts[i][r + 1]] for i in shared for r in ranks}
        columns = {}
        for i in shared:
            starts = np.cumsum([0, *map(solvers[i].rows, ranks)]).tolist()
            columns[i, -1] = whole = np.empty((starts[-1], solvers[i].columns[me]), dtype)
            columns |= {(i, r): whole[starts[r] : starts[r + 1]] for r in ranks}

        def trade(source: dict, target: dict, counts: list[int], expected: list[int]) -> None:
            given = np.concatenate([np.zeros(0, dtype), *(source[pair].ravel() for pair in pairs)])
            received, start = team.swap(given, counts, expected), 0
            for pair in pairs:
                target[pair][:] = received[start : start + target[pair].size].reshape(
                    target[pair].shape
                )
                start += target[pair].size
            for i in shared:
                target[i, me][:] = source[i, me]

        trade(layers, columns, sent, got)
        for i in shared:
            columns[i, -1][:] = solvers[i].solve_columns(columns[i, -1])
        trade(columns, layers, got, sent)
    return [solver.from_modes(x) for solver, x in zip(solvers, modal, strict=True)]
