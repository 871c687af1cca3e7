"""Under mpiexec: what one component costs a member of a team, apart from its messages.

Processor time outside MPI is counted, so the ranks may share their cores. Prints JSON.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from sgmpi.parallel import startup

startup.prepare_process()

import numpy as np  # noqa: E402

from sgmpi.config.loading import load  # noqa: E402
from sgmpi.model import case  # noqa: E402
from sgmpi.team import Team  # noqa: E402


class CountingTeam(Team):
    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self.waited, self.calls, self.summed, self.swapped = 0.0, 0, 0, 0
        self._inside = False

    def _counted(self, method: Any, *arguments: Any, **keys: Any) -> Any:
        outermost, self._inside, start = not self._inside, True, time.process_time()
        self.calls += 1
        result = method(*arguments, **keys)
        if outermost:
            self._inside, self.waited = False, self.waited + time.process_time() - start
        return result

    def total(self, array: np.ndarray) -> np.ndarray:
        self.summed += array.nbytes
        return self._counted(super().total, array)

    def swap(self, given: np.ndarray, *counts: Any) -> np.ndarray:
        self.swapped += given.nbytes
        return self._counted(super().swap, given, *counts)

    def _agree(self, *arguments: Any, **keys: Any) -> list[float]:
        return self._counted(super()._agree, *arguments, **keys)


def main() -> None:
    startup.start_petsc()
    comm, file, level = startup.mpi().COMM_WORLD, Path(sys.argv[1]), tuple(json.loads(sys.argv[2]))
    trials = []
    for _ in range(3):
        solver = case.build(*load(file)).solver  # with no tables yet, as on a rank of a large job
        team, start = CountingTeam(comm if comm.size > 1 else None), time.process_time()
        solver.solve(level, team)
        seconds = time.process_time() - start - team.waited
        trials.append([seconds, team.calls, team.summed, team.swapped])
    own = min(trials)
    everyone = comm.gather(own)
    if not comm.rank:
        print(json.dumps(np.max(everyone, axis=0).tolist()))


if __name__ == "__main__":
    main()
