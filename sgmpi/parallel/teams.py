"""Sizing teams of ranks, and placing them by longest processing time first."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.component import Divisibility
from sgmpi.parallel import schedule

_DEADLINES = 16
# Teams give up the same bits on any rank count, so they have to gain this part and these seconds.
_GAIN, _GAIN_SECONDS = 0.05, 0.03


class Layout(NamedTuple):
    """Who solves what. Ranks meet their teams first, and all in one order, so none is stuck."""

    shares: list[list[int]]
    """Each rank's tasks."""
    teams: list[range]
    """Each task's ranks."""
    makespan: float


def place(
    costs: Sequence[float], models: Sequence[Divisibility], sizes: Sequence[int], ranks: int
) -> Layout:
    """Teams stand side by side in rows; the tasks of one rank then fill the gaps."""
    seconds = [m.seconds(cost, size) for m, cost, size in zip(models, costs, sizes, strict=True)]
    shares: list[list[int]] = [[] for _ in range(ranks)]
    teams, loads, free = [range(0)] * len(costs), [0.0] * ranks, 0
    order = schedule.longest_first(seconds)
    for task in sorted((task for task in order if sizes[task] > 1), key=lambda task: -sizes[task]):
        size = sizes[task]
        first = free
        if first + size > ranks:
            first = min(range(0, ranks - size + 1, size), key=lambda r: max(loads[r : r + size]))
        teams[task], free = range(first, first + size), max(free, first + size)
        loads[first : first + size] = [max(loads[first : first + size]) + seconds[task]] * size
        for rank in teams[task]:
            shares[rank].append(task)
    alone = [task for task in order if sizes[task] == 1]
    for rank, share in enumerate(schedule.partition([costs[task] for task in alone], ranks, loads)):
        for task in (alone[i] for i in share):
            shares[rank].append(task)
            teams[task], loads[rank] = range(rank, rank + 1), loads[rank] + costs[task]
    return Layout(shares, teams, max(loads))


def fixed(costs: Sequence[float], models: Sequence[Divisibility], size: int, ranks: int) -> Layout:
    return place(costs, models, [min(size, ranks, model.limit) for model in models], ranks)


def fastest(
    costs: Sequence[float], models: Sequence[Divisibility], least: int, ranks: int
) -> Layout:
    """For each of several deadlines, every task gets the smallest team that meets it."""
    plain = fixed(costs, models, least, ranks)
    ideal = sum(costs) / ranks
    if ranks == 1 or plain.makespan * (1 - _GAIN) - _GAIN_SECONDS <= ideal:
        return plain
    useful = [_useful(cost, model, ranks) for cost, model in zip(costs, models, strict=True)]

    def sizes(deadline: float) -> tuple[int, ...]:
        return tuple(
            max(_smallest(cost, model, most, deadline), min(least, ranks, model.limit))
            for cost, model, most in zip(costs, models, useful, strict=True)
        )

    low = max(min(ideal, max(costs)) / 2, 1e-9)
    deadlines = np.geomspace(low, max(costs), _DEADLINES)
    # The best is often the tightest deadline at which all teams fit in one row.
    finer = np.geomspace(ideal or low, 3 * ideal or low, 2 * _DEADLINES)
    candidates = sorted({sizes(each) for each in (*deadlines, *finer)}, key=sum)
    best = min((place(costs, models, each, ranks) for each in candidates), key=lambda x: x.makespan)
    return best if best.makespan < plain.makespan * (1 - _GAIN) - _GAIN_SECONDS else plain


def advice(alone: float, shared: float, ranks: int) -> str | None:
    """Words for a job that takes `alone` seconds without teams, if they gain enough."""
    if shared > 0.75 * alone or alone - shared < 1:
        return None
    return (
        f'parallel.ranks_per_component = "auto" would take about {shared:.1f} s on {ranks} ranks, '
        f"in place of {alone:.1f} s"
    )


def _useful(cost: float, model: Divisibility, ranks: int) -> int:
    """The team beyond which one more rank gains nothing."""
    sizes = range(1, min(model.limit, ranks))
    return 1 + bisect.bisect(
        sizes, False, key=lambda n: model.seconds(cost, n + 1) >= model.seconds(cost, n)
    )


def _smallest(cost: float, model: Divisibility, most: int, deadline: float) -> int:
    if cost <= deadline:
        return 1
    return 1 + bisect.bisect(
        range(1, most), False, key=lambda n: model.seconds(cost, n) <= deadline
    )
