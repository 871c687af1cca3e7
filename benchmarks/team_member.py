"""What a component costs a member of a team that is larger than this machine.

Under mpiexec, real teams solve the components, and two members of each record what they receive.
Later, such a member runs again with a core to itself, and takes its messages from the record.
"""

import json
import math
import pickle
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from sgmpi.parallel import startup

startup.prepare_process()

import numpy as np  # noqa: E402

from sgmpi.base.component import Level  # noqa: E402
from sgmpi.base.team import Team  # noqa: E402
from sgmpi.config.loading import load  # noqa: E402
from sgmpi.iga.galerkin.spline_solver import SplineSolver  # noqa: E402
from sgmpi.model import case  # noqa: E402

# Seconds for a collective call, for each doubling of the team; and bytes a second for each rank.
LATENCY, BANDWIDTH = 2e-6, 1e10


class Record:
    """Stands in for a communicator: first beside a real one, and after that for it."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        self.received: list[np.ndarray] = []
        self.bytes = self.played = 0

    def Allreduce(self, given: np.ndarray, result: np.ndarray, *operation: Any) -> None:  # noqa: N802
        self._call("Allreduce", (given, result, *operation), result, 2 * given.nbytes)

    def Alltoallv(self, given: tuple, result: tuple) -> None:  # noqa: N802
        self._call("Alltoallv", (given, result), result[0], max(given[0].nbytes, result[0].nbytes))

    def _call(self, name: str, arguments: tuple, result: np.ndarray, moved: int) -> None:
        if self.comm:
            getattr(self.comm, name)(*arguments)
            self.received.append(result.copy())
            self.bytes += moved
        else:
            result[:] = self.received[self.played]
            self.played += 1

    @property
    def seconds(self) -> float:
        return len(self.received) * LATENCY * math.log2(self.size) + self.bytes / BANDWIDTH


def solvers(file: Path) -> tuple[SplineSolver, SplineSolver]:
    """With PETSc's CG and with the embedded one, which takes the same steps and can be recorded."""
    solver = case.build(*load(file)).solver
    return solver, replace(solver, linear_solver=replace(solver.linear_solver, backend="scipy"))


def timed_solve(solver: SplineSolver, level: Level, team: Team | None = None) -> float:
    start = time.perf_counter()
    solver.solve(level, team)
    return time.perf_counter() - start


def replayed(solver: SplineSolver, level: Level, record: Record) -> float:
    """With its messages, and with no tables yet, as on a rank of a large job."""
    for refinement, _ in solver.spaces.coloured:
        refinement._lines.clear()
    record.played = 0
    seconds = timed_solve(solver, level, Team(record))
    assert record.played == len(record.received)
    return seconds + record.seconds


def main(file: str, folder: str) -> None:
    world, (_, solver) = startup.mpi().COMM_WORLD, solvers(Path(file))
    for number, (level, size) in enumerate(json.loads(Path(folder, "teams.json").read_text())):
        comm = world.Split(world.rank < size)
        if world.rank < size:
            record = Record(comm)
            solver.solve(tuple(level), Team(record))
            record.comm = None
            if comm.rank in (0, size // 2):
                Path(folder, f"{number}.{comm.rank}").write_bytes(pickle.dumps(record))
        comm.Free()
        waiting = world.Ibarrier()
        while not waiting.Test():  # leaves the cores to the team
            time.sleep(0.01)


if __name__ == "__main__":
    import team_member  # so that records can be unpickled elsewhere

    team_member.main(*sys.argv[1:])
