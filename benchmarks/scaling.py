"""The simulated efficiencies of docs/cluster.md: real layouts, played back with measured times."""

import json
import pickle
import statistics
import sys
import tempfile
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from team_member import replayed, solvers, timed_solve  # first, as it limits the threads

# isort: split
import numpy as np
from cluster import RUNS
from timing import FOLDER, timed

from sgmpi.base.component import Level
from sgmpi.base.index_sets import coefficients, simplex
from sgmpi.parallel import startup
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.teams import TeamSizes

RANKS = [64, 256, 1024]
ROUNDS = 3


def played_back(layout: TeamSizes, seconds: Sequence[float]) -> float:
    """A task starts once it is next on all of its ranks."""
    queues, clocks = [deque(share) for share in layout.shares], np.zeros(len(layout.shares))
    while any(queues):
        for task in {queue[0] for queue in queues if queue}:
            team = layout.teams[task]
            if all(queues[rank][0] == task for rank in team):
                clocks[team] = clocks[team].max() + seconds[task]
                for rank in team:
                    queues[rank].popleft()
    return clocks.max()


class Clock:
    """A shared machine's speed drifts, so times are taken relative to one small solve."""

    def __init__(self, file: Path) -> None:
        self._solver, _ = solvers(file)
        self._level = next((n,) * 3 for n in range(1, 9) if self._solver.cost((n,) * 3) > 4e-3)
        self.ticks: list[float] = []
        self.tick()

    def tick(self) -> float:
        """Its time now and at the last call, on average."""
        self.ticks.append(min(timed_solve(self._solver, self._level) for _ in range(2)))
        return statistics.mean(self.ticks[-2:])


def measured(file: Path, sizes: Mapping[Level, set[int]]) -> dict[tuple[Level, int], float]:
    """The seconds of each level alone, and on teams of these sizes: the median of a few rounds."""
    petsc, embedded = solvers(file)
    teams = [(level, size) for level, own in sizes.items() for size in own - {1}]
    trials = (timed_solve(petsc, (1, 1, 1)) - timed_solve(embedded, (1, 1, 1)) for _ in range(21))
    for_petsc, times, clock = max(statistics.median(trials), 0), defaultdict(list), Clock(file)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "teams.json").write_text(json.dumps(teams))
        launcher = ["mpiexec", "--oversubscribe", "-n", max(map(max, sizes.values()))]
        timed([*launcher, sys.executable, FOLDER / "team_member.py", file, folder])
        for level in [*sizes] * ROUNDS:
            for line in {each for space in petsc.spaces.at(level) for each in space.lines}:
                _ = line.reduced.table, line.table.band_products  # one rank has them from before
            found = {(level, 1, ""): timed_solve(petsc, level)}
            for size in sizes[level] - {1}:
                for path in Path(folder).glob(f"{teams.index((level, size))}.*"):
                    record = pickle.loads(path.read_bytes())
                    found[level, size, path.name] = replayed(embedded, level, record) + for_petsc
            tick = clock.tick()
            for key, seconds in found.items():
                times[key].append(seconds / tick)
    slowest: dict[tuple[Level, int], float] = defaultdict(float)
    for (level, size, _), own in times.items():
        seconds = statistics.median(own) * statistics.median(clock.ticks)
        slowest[level, size] = max(slowest[level, size], seconds)
    return slowest


def efficiencies(name: str, top: int) -> str:
    file = FOLDER / f"{name}.toml"
    (solver, _), levels = solvers(file), list(coefficients(simplex(3, top, 1)))
    requests = [(solver, level) for level in levels]
    layouts = [Policy(team=team).layout(requests, n) for team in (1, "auto") for n in RANKS]
    sizes = {level: {len(each.teams[i]) for each in layouts} for i, level in enumerate(levels)}
    seconds = measured(file, sizes)
    total, cells = sum(seconds[level, 1] for level in levels), []
    for layout in layouts:
        own = [seconds[task] for task in zip(levels, map(len, layout.teams), strict=True)]
        cells.append(f"{total / len(layout.shares) / played_back(layout, own):.0%}")
    return f"| {name}, level {top}, {total:.0f} s | {' | '.join(cells)} |"


if __name__ == "__main__":
    startup.start_petsc()
    heads = [f"{kind}, {ranks}" for kind in ("No teams", "Teams") for ranks in RANKS]
    print(f"| Run | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    for run in RUNS:
        print(efficiencies(*run), flush=True)
