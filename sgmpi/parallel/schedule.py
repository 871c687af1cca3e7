"""Greedy longest-processing-time (LPT) scheduling."""

import heapq
from collections.abc import Sequence


def longest_first(costs: Sequence[float]) -> list[int]:
    return sorted(range(len(costs)), key=lambda task: -costs[task])


def partition(costs: Sequence[float], ranks: int, busy: Sequence[float] = ()) -> list[list[int]]:
    """Each rank's tasks: the longest remaining task goes to the least loaded rank.

    The busiest rank then has at most 4/3 − 1/(3·ranks) times the load of the best partition.
    `busy` is the load that each rank has already.
    """
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = sorted((load, rank) for rank, load in enumerate(busy or [0.0] * min(ranks, len(costs))))
    for task in longest_first(costs):
        load, rank = loads[0]
        shares[rank].append(task)
        heapq.heapreplace(loads, (load + costs[task], rank))
    return shares


def makespan(costs: Sequence[float], ranks: int) -> float:
    """The time that the busiest rank needs."""
    shares = partition(costs, max(1, min(ranks, len(costs))))
    return max(sum(costs[task] for task in share) for share in shares)
