"""The efficiency of uncertain parameters on many ranks, simulated from measured times.

A real run on a coarse mesh gives the rounds of solves, and all that rank 0 does alone. The rounds
are played back on a fine mesh, whose solves are timed at a few points and scaled to the length of
the run. Each round is laid out by the real scheduler, and ends when its last rank does. Rank 0
sends its messages before that and reads the replies after it, with no overlap. Teams gain what the
cost model says, as with `parallel.ranks_per_component = "auto"`. The launcher,
the network's speed and the file system are left out.
"""

import argparse
import itertools
import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from timing import Row, timed

import sgmpi
from sgmpi.base.component import Component
from sgmpi.base.team import Team
from sgmpi.parallel import memory, startup
from sgmpi.parallel.dispatch import Dispatch, Task
from sgmpi.parallel.forecast import Policy, Request
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.worker import Worker

TERMS, COARSE, FINE, SAMPLES = 20, 2, 6, 7
# An idle rank looks for orders this often.
POLL_SECONDS = 2e-3
START = "import sgmpi.api, sgmpi.parallel.startup as s; s.start_petsc()"


def random_field(tolerance: float) -> dict[str, Any]:
    """A cube whose conductivity is a sum of cosines, with weights that decay as 1/n²."""
    waves = sorted(itertools.product(range(4), repeat=3), key=sum)[1 : TERMS + 1]
    terms = [
        f"w{n}*{0.5 / n**2}*cos({i}*pi*x)*cos({j}*pi*y)*cos({k}*pi*z)"
        for n, (i, j, k) in enumerate(waves, 1)
    ]
    uniform = {"distribution": "uniform", "min": -1, "max": 1}
    return {
        "geometry": {"name": "cube"},
        "parameters": {f"w{n}": uniform for n in range(1, TERMS + 1)},
        "problem": {"source": 1, "diffusion": " + ".join(["1", *terms])},
        "discretization": {"degree": 3},
        "functional": [{"name": "total"}],
        "scheme": {"type": "full", "level": COARSE, "parameter_tolerance": tolerance},
    }


class Recording:
    """Of a run on one rank."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.rounds: list[list[Request]] = []
        self.passes: list[int] = []
        """The points of each further round that samples the fields."""
        self._dispatched, run, solve, apply = 0.0, Dispatch.run, Manager.solve, Manager.map

        def timed_run(dispatch: Dispatch, *arguments: Any) -> None:
            start = time.process_time()
            run(dispatch, *arguments)
            self._dispatched += time.process_time() - start

        def noted_solve(manager: Manager, requests: Any, **options: Any) -> None:
            self.rounds.append(list(requests))
            solve(manager, self.rounds[-1], **options)
            self.component: Component = next(iter(manager.solved.values()))

        def noted_map(manager: Manager, function: Any, calls: Any, *rest: Any, **more: Any) -> list:
            self.passes += [len(call[0]) for call in calls if call]
            return apply(manager, function, calls, *rest, **more)

        with (
            patch.object(Dispatch, "run", timed_run),
            patch.multiple(Manager, solve=noted_solve, map=noted_map),
        ):
            start = time.process_time()
            sgmpi.solve(config)
            self.serial = time.process_time() - start - self._dispatched


def fine_solves(recording: Recording) -> tuple[Any, float, list[float]]:
    """The fine grid, the seconds of its set-up, and those of some solves."""
    coarse, last = recording.rounds[0][0][0], recording.rounds[-1]
    grid, seconds = replace(coarse, level=(FINE,) * len(coarse.level)), []
    for _, point in last[:: max(len(last) // SAMPLES, 1)]:
        start = time.process_time()
        grid.solve(point, Team())
        seconds.append(time.process_time() - start)
    return grid, max(seconds[0] - statistics.mean(seconds[1:]), 0), seconds[1:]


def messages(requests: list[Request], layout: Any, component: Component) -> float:
    """Rank 0's seconds for a round. It sends to itself, so the other side's work counts too."""
    from sgmpi.parallel.messages import Communicator

    comm, every = Communicator(startup.mpi().COMM_SELF), []
    for rank, share in enumerate(layout.shares):
        tasks, results = [], []
        for index in share:
            (grid, point), team = requests[index], layout.teams[index]
            arguments = (grid.fingerprint, point), False, (), team
            tasks.append((index, Task(Worker.solve, arguments, team)))
            results.append((index, replace(component, level=point) if rank == team[0] else None))
        every += [tasks, results] if share else []
    start = time.process_time()
    for message in every:
        sending = comm.isend(message, 0)
        comm.recv()
        sending.wait()
    return time.process_time() - start


def makespan(layout: Any, seconds: np.ndarray, model: Any) -> float:
    """A team starts when all its members are free. They meet their teams first, largest first."""
    ends = np.zeros(len(layout.shares))
    for index in sorted(range(len(seconds)), key=lambda each: -len(layout.teams[each])):
        team = layout.teams[index]
        members = slice(team.start, team.stop)
        own = model.seconds(seconds[index], len(team)) if len(team) > 1 else seconds[index]
        ends[members] = ends[members].max() + own
    return float(ends.max())


def efficiencies(ranks: int, hours: list[float], tolerance: float) -> Iterator[Row]:
    start_up = min(timed([sys.executable, "-c", START]).seconds for _ in range(3))
    startup.start_petsc()
    recording = Recording(random_field(tolerance))
    grid, set_up, samples = fine_solves(recording)
    count = sum(map(len, recording.rounds)) + sum(recording.passes)
    hosts = [memory.Host(f"node{rank // 64}", 256e9, np.inf) for rank in range(ranks)]
    for total in (3600 * each for each in hours):
        scale, rng = total / count / statistics.mean(samples), np.random.default_rng(0)
        parts = {"start": start_up + set_up, "rank 0's choices": recording.serial}
        parts |= dict.fromkeys(("scheduling", "messages", "solves"), 0.0)
        for coarse in recording.rounds:
            requests, start = [(grid, point) for _, point in coarse], time.process_time()
            layout, _ = Policy(team="auto").fitting(requests, hosts)
            parts["scheduling"] += time.process_time() - start
            parts["messages"] += messages(requests, layout, recording.component) + POLL_SECONDS
            seconds = scale * rng.choice(samples, len(requests))
            parts["solves"] += makespan(layout, seconds, grid.divisibility(()))
        parts["fields"] = sum(-(-n // ranks) * scale * max(samples) for n in recording.passes)
        alone = total + parts["start"] + recording.serial
        yield Row(
            f"% efficiency of {total / 3600:g} h on {ranks:,} ranks, simulated",
            100 * alone / ranks / sum(parts.values()),
            f"{count:,} solves of {total / count:.2f} s ({scale:.2f} times as measured) in "
            f"{len(recording.rounds)} rounds; ideally {total / ranks:.1f} s; "
            + ", ".join(f"{name} {seconds:.2f} s" for name, seconds in parts.items()),
        )
        in_rounds = sum(parts[name] for name in ("scheduling", "messages", "solves"))
        yield Row("the same, for the rounds of solves alone", 100 * total / ranks / in_rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=1024)
    parser.add_argument("--hours", type=float, nargs="+", default=[1])
    parser.add_argument("--tolerance", type=float, default=1e-7, help="it sets the solves")
    given = parser.parse_args()
    print(*efficiencies(given.ranks, given.hours, given.tolerance), sep="\n")
