"""Sizing teams of ranks, and placing them by longest processing time first."""

import bisect
import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.component import Divisibility
from sgmpi.parallel import schedule

# The deadlines and the sizes of a team that are tried: more find a better plan, more slowly.
_DEADLINES, _SIZES = 16, 200
# Teams give up the same bits on any rank count, so they have to gain this part and these seconds.
_GAIN, _GAIN_SECONDS = 0.05, 0.03


class TeamSizes(NamedTuple):
    """Who solves what. Ranks meet their teams first, and all in one order, so none is stuck."""

    shares: list[list[int]]
    """Each rank's tasks."""
    teams: list[range]
    """Each task's ranks."""
    makespan: float


def place(seconds: Sequence[float], sizes: Sequence[int], ranks: int) -> TeamSizes:
    """Teams stand side by side in rows; the tasks of one rank then fill the gaps."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    teams, busy, free = [range(0)] * len(sizes), [0.0] * ranks, 0
    order = schedule.longest_first(seconds)
    shared = sorted((task for task in order if sizes[task] > 1), key=lambda task: -sizes[task])
    for size, tasks in itertools.groupby(shared, sizes.__getitem__):
        places: list[tuple[float, int]] = []  # once the first row is full: a heap of (load, first)
        for task in tasks:
            if free + size <= ranks:
                load, first, free = max(busy[free : free + size]), free, free + size
            else:
                starts = range(0, ranks - size + 1, size)
                places = places or sorted((max(busy[n : n + size]), n) for n in starts)
                load, first = places[0]
                heapq.heapreplace(places, (load + seconds[task], first))
                free = max(free, first + size)
            teams[task] = range(first, first + size)
            busy[first : first + size] = [load + seconds[task]] * size
            for rank in teams[task]:
                shares[rank].append(task)
    alone = [task for task in order if sizes[task] == 1]
    for rank, share in enumerate(schedule.partition([seconds[i] for i in alone], ranks, busy)):
        for task in (alone[i] for i in share):
            shares[rank].append(task)
            teams[task], busy[rank] = range(rank, rank + 1), busy[rank] + seconds[task]
    return TeamSizes(shares, teams, max(busy))


def fixed(
    costs: Sequence[float], models: Sequence[Divisibility], size: int, ranks: int
) -> TeamSizes:
    sizes = [min(size, ranks, model.limit) for model in models]
    tasks = zip(costs, models, sizes, strict=True)
    seconds = [float(model.seconds(cost, n)) if n > 1 else cost for cost, model, n in tasks]
    return place(seconds, sizes, ranks)


def fastest(
    costs: Sequence[float], models: Sequence[Divisibility], least: int, ranks: int
) -> TeamSizes:
    """For each of several deadlines, every task gets the smallest team that meets it."""
    best = plain = fixed(costs, models, least, ranks)
    ideal, to_beat = sum(costs) / ranks, plain.makespan * (1 - _GAIN) - _GAIN_SECONDS
    if ranks == 1 or to_beat <= ideal or all(model.limit == 1 for model in models):
        return plain
    choices = np.unique(np.geomspace(min(least, ranks), ranks, _SIZES).round().astype(int))
    # The points of uncertain parameters are thousands of tasks, but of few kinds.
    kinds: dict[tuple[float, Divisibility], int] = {}
    tasks = np.array([kinds.setdefault(k, len(kinds)) for k in zip(costs, models, strict=True)])
    sizes = np.minimum(choices, [[model.limit] for _, model in kinds])
    seconds = np.array([m.seconds(c, n) for (c, m), n in zip(kinds, sizes, strict=True)])
    reached = np.minimum.accumulate(seconds, 1)

    def meeting(deadline: float) -> tuple[Array, Indices]:
        chosen = tasks, (reached <= np.maximum(reached[:, -1:], deadline)).argmax(1)[tasks]
        return seconds[chosen], sizes[chosen]

    def overflows(deadline: float) -> bool:
        times, counts = meeting(deadline)
        return np.where(counts > 1, counts, times / deadline).sum() > ranks

    # The best is often about the tightest deadline at which all teams fit in one row.
    finest = np.geomspace(ideal, to_beat, 1000)
    tightest = finest[bisect.bisect(finest[:-1], False, key=lambda each: not overflows(each))]
    others = np.geomspace(min(ideal, max(costs)) / 2, max(costs), _DEADLINES)
    plans = map(meeting, (*tightest * 1.02 ** np.arange(8), *others))
    for times, counts in {plan[1].tobytes(): plan for plan in plans}.values():
        if max(times.max(), times @ counts / ranks) >= to_beat:
            continue
        if (layout := place(times.tolist(), counts.tolist(), ranks)).makespan < to_beat:
            best, to_beat = layout, layout.makespan
    return best


def advice(alone: float, shared: float, ranks: int) -> str | None:
    """Words for a job that takes `alone` seconds without teams, if they gain enough."""
    if shared > 0.75 * alone or alone - shared < 1:
        return None
    return (
        f'parallel.ranks_per_component = "auto" would take about {shared:.1f} s on {ranks} ranks, '
        f"in place of {alone:.1f} s"
    )
