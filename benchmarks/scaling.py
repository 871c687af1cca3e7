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

from sgmpi.combination.index_sets import coefficients, simplex
from sgmpi.component import Level
from sgmpi.parallel import startup
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.teams import Layout

RANKS = [64, 256, 1024]
ROUNDS = 3


def played_back(layout: Layout, seconds: Sequence[float]) -> float:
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


def measured(file: Path, sizes: Mapping[Level, set[int]]) -> dict[tuple[Level, int], float]:
    """The seconds of each level alone, and on teams of these sizes: the best of a few rounds."""
    petsc, embedded = solvers(file)
    teams = [(level, size) for level, own in sizes.items() for size in own - {1}]
    trials = (timed_solve(petsc, (1, 1, 1)) - timed_solve(embedded, (1, 1, 1)) for _ in range(21))
    for_petsc, times = max(statistics.median(trials), 0), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "teams.json").write_text(json.dumps(teams))
        launcher = ["mpiexec", "--oversubscribe", "-n", max(map(max, sizes.values()))]
        timed([*launcher, sys.executable, FOLDER / "team_member.py", file, folder])
        for level in [*sizes] * ROUNDS:
            for line in {each for space in petsc.spaces.at(level) for each in space.lines}:
                _ = line.reduced.table, line.table.band_products  # one rank has them from before
            times[level, 1, None].append(timed_solve(petsc, level))
            for size in sizes[level] - {1}:
                for path in Path(folder).glob(f"{teams.index((level, size))}.*"):
                    record = pickle.loads(path.read_bytes())
                    times[level, size, path].append(replayed(embedded, level, record) + for_petsc)
    seconds: dict[tuple[Level, int], float] = {}
    for (level, size, _), own in times.items():  # a team waits for its slowest member
        seconds[level, size] = max(seconds.get((level, size), 0), min(own))
    return seconds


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
