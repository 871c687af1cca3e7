"""The figures of docs/cluster.md: plans against runs, the cost of checkpoints, and scaling."""

import json
import math
import re
import statistics
import sys
from collections import deque
from typing import NamedTuple

import numpy as np
from timing import FOLDER, command_line, run, timed

import sgmpi
from sgmpi.arrays import Array
from sgmpi.config.loading import load
from sgmpi.model import case
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.teams import Layout

RUNS = [("thick_ring", 16), ("horseshoe", 11)]
RANKS = [4, 16, 64, 128, 256, 512, 1024]
TEAM = 8
# Seconds for a collective call, for each doubling of the team; and bytes a second for each rank.
LATENCY, BANDWIDTH = 2e-6, 1e10


def plans() -> dict[str, sgmpi.Result]:
    print(
        "| Run, one rank | Planned | Measured | Planned memory | Measured |",
        "|---" * 5 + "|",
        sep="\n",
    )
    results = {}
    for name, level in RUNS:
        label, settings = f"{name}, level {level}", [f"scheme.level={level}"]
        plan = timed([*command_line("plan", name, settings), "--ranks=1"]).output
        seconds = float(re.search(r"predicted time +(\S+)", plan)[1])
        amount, unit = re.search(r"memory per rank +(\S+) (\w+)", plan).groups()
        size = float(amount) * {"MB": 1e6, "GB": 1e9}[unit]
        timing, results[label] = run(name, *settings)
        print(
            f"| {label} | {seconds:.0f} s ({seconds / timing.seconds - 1:+.0%}) "
            f"| {timing.seconds:.0f} s | {size / 1e6:.0f} MB ({size / timing.peak_bytes - 1:+.0%}) "
            f"| {timing.peak_bytes / 1e6:.0f} MB |",
            flush=True,
        )
    return results


def checkpoints() -> None:
    """Saving happens between components. Those gaps show it, where whole runs show only noise."""

    def idle_share(*settings: str) -> float:
        table = run("thick_ring", *settings)[1].components
        span = np.max(table["start"] + table["seconds"]) - table["start"].min()
        return 1 - table["seconds"].sum() / span

    for label, settings in (("functionals only", []), ("with fields", ["output.grid=9"])):
        shares = (
            idle_share(*settings) - idle_share(*settings, "checkpoint.enabled=false")
            for _ in range(5)
        )
        print(f"\ncheckpoints, {label}: {statistics.median(shares):.1%} of the solve time")


class Sharing(NamedTuple):
    """What a team adds to a component, as measured."""

    repeated: float
    """The part of the time that every member spends in full."""
    calls: float
    summed: float
    """The bytes that are summed over the team, for each second of the solve."""
    swapped: float
    """Those that all members together send to one another."""

    def seconds(self, alone: float, size: int) -> float:
        work = alone * (self.repeated + (1 - self.repeated) / size)
        sent = alone * (2 * self.summed + self.swapped / size)
        return work + (size > 1) * (self.calls * LATENCY * math.log2(size) + sent / BANDWIDTH)


def sharing(name: str, level: list[int]) -> Sharing:
    command = [sys.executable, FOLDER / "team_member.py", FOLDER / f"{name}.toml", level]
    launcher = ["mpiexec", "--oversubscribe", "-n", TEAM]
    alone, *_ = json.loads(timed(command).output)
    member, calls, summed, swapped = json.loads(timed([*launcher, *command]).output)
    repeated = max(TEAM * member / alone - 1, 0) / (TEAM - 1)
    return Sharing(repeated, calls, summed / alone, TEAM * swapped / alone)


def played_back(layout: Layout, seconds: Array, model: Sharing) -> float:
    """A task starts once it is next on all of its ranks."""
    queues, clocks = [deque(share) for share in layout.shares], np.zeros(len(layout.shares))
    while any(queues):
        for task in {queue[0] for queue in queues if queue}:
            team = layout.teams[task]
            if all(queues[rank][0] == task for rank in team):
                clocks[team] = clocks[team].max() + model.seconds(seconds[task], len(team))
                for rank in team:
                    queues[rank].popleft()
    return clocks.max()


def scaling(results: dict[str, sgmpi.Result]) -> None:
    rows = []
    for (name, level), (label, result) in zip(RUNS, results.items(), strict=True):
        table = result.components
        seconds, predicted = table["seconds"], table["predicted"].tolist()
        largest = np.argsort(predicted)[len(predicted) // 2 :]
        samples = [sharing(name, table["level"][i].tolist()) for i in largest[:: len(largest) // 5]]
        model = Sharing(*np.mean(samples, axis=0))
        print(f"\n{label}: {model}")
        solver = case.build(*load(FOLDER / f"{name}.toml", {"scheme.level": level})).solver
        requests = [(solver, tuple(each)) for each in table["level"].tolist()]
        for team in (1, "auto"):
            layouts = {n: Policy(team=team).layout(requests, n, predicted) for n in RANKS}
            cells = (seconds.sum() / (n * played_back(layouts[n], seconds, model)) for n in RANKS)
            rows.append(f"| {label} | {team} | {' | '.join(f'{cell:.0%}' for cell in cells)} |")
    print("\nSimulated efficiency\n")
    print(
        f"| Run | Teams | {' | '.join(map(str, RANKS))} |",
        "|---" * (len(RANKS) + 2) + "|",
        sep="\n",
    )
    print(*rows, sep="\n")


if __name__ == "__main__":
    measured = plans()
    checkpoints()
    scaling(measured)
