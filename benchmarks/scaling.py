"""The simulated efficiencies of docs/cluster.md: real layouts, played back with measured times."""

import json
import pickle
import statistics
import sys
import tempfile
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from team_member import replayed, solvers, timed_solve  # first, as it limits the threads

# isort: split
import numpy as np
from timing import FOLDER, timed

from sgmpi.combination.index_sets import coefficients, simplex
from sgmpi.component import Level
from sgmpi.parallel import startup
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.teams import Layout

RUNS = [("thick_ring", 16), ("horseshoe", 11)]
RANKS = [16, 64, 256, 1024]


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
    """The seconds of each level on teams of these sizes, and alone. They take turns."""
    petsc, embedded = solvers(file)
    teams = [(level, size) for level, own in sizes.items() for size in own if size > 1]
    trials = (timed_solve(petsc, (1, 1, 1)) - timed_solve(embedded, (1, 1, 1)) for _ in range(21))
    for_petsc, seconds = max(statistics.median(trials), 0), {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "teams.json").write_text(json.dumps(teams))
        launcher = ["mpiexec", "--oversubscribe", "-n", max(map(max, sizes.values()))]
        timed([*launcher, sys.executable, FOLDER / "team_member.py", file, folder])
        for level, own in sizes.items():
            seconds[level, 1] = min(timed_solve(petsc, level) for _ in range(2))
            for size in own - {1}:
                files = Path(folder).glob(f"{teams.index((level, size))}.*")
                records = (pickle.loads(each.read_bytes()) for each in files)
                members = (min(replayed(embedded, level, r) for _ in range(2)) for r in records)
                seconds[level, size] = max(members) + for_petsc
    return seconds


def efficiencies(name: str, top: int) -> None:
    file = FOLDER / f"{name}.toml"
    (solver, _), levels = solvers(file), list(coefficients(simplex(3, top, 1)))
    requests = [(solver, level) for level in levels]
    policies = {"1": Policy(), '"auto"': Policy(team="auto")}
    layouts = {key: [each.layout(requests, n) for n in RANKS] for key, each in policies.items()}
    sizes = {
        level: {len(layout.teams[i]) for own in layouts.values() for layout in own}
        for i, level in enumerate(levels)
    }
    seconds = measured(file, sizes)
    total = sum(seconds[level, 1] for level in levels)
    for key, own in layouts.items():
        tasks = (zip(levels, map(len, each.teams), strict=True) for each in own)
        spans = map(played_back, own, ([seconds[task] for task in each] for each in tasks))
        cells = (f"{total / (n * span):.0%}" for n, span in zip(RANKS, spans, strict=True))
        print(f"| {name}, level {top}, {total:.0f} s | {key} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    startup.start_petsc()
    print(f"| Run | Teams | {' | '.join(map(str, RANKS))} |\n{'|---' * (len(RANKS) + 2)}|")
    for run in RUNS:
        efficiencies(*run)
