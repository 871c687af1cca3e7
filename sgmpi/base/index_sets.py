"""Downward-closed sets of levels, and the coefficients that combine their components."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from sgmpi.base.component import Level

Floor: TypeAlias = int | Level
"""The least level: one for all directions, or one for each."""
Combination: TypeAlias = dict[Level, int]
"""The nonzero coefficients, by level in ascending order."""


def simplex(
    dimension: int, level: int, min_level: int, weights: Sequence[float] | None = None
) -> set[Level]:
    """{β ≥ m : Σ wk(βk − m) ≤ L − m}, with the weights scaled so that the least is 1."""
    weights = [weight / min(weights) for weight in weights] if weights else [1] * dimension
    return {
        beta
        for beta in box([level] * dimension, min_level)
        if sum(w * (b - min_level) for w, b in zip(weights, beta, strict=True))
        <= level - min_level + 1e-9
    }


def box(top: Sequence[int], min_level: Floor) -> set[Level]:
    pairs = zip(_per_direction(min_level), top, strict=False)
    return set(itertools.product(*(range(low, high + 1) for low, high in pairs)))


def _per_direction(min_level: Floor) -> Iterable[int]:
    return itertools.repeat(min_level) if isinstance(min_level, int) else min_level


def closure(levels: Iterable[Level], min_level: Floor) -> set[Level]:
    """The least downward-closed set that holds these levels."""
    closed: set[Level] = set()
    for level in sorted(levels, reverse=True):
        if level not in closed:
            closed |= box(level, min_level)
    return closed


def outermost(levels: Iterable[Level]) -> list[Level]:
    """The levels that lie below no other: those from which `closure` rebuilds a set."""
    kept: list[Level] = []
    for level in sorted(levels, reverse=True):
        if not any(all(map(operator.le, level, other)) for other in kept):
            kept.append(level)
    return kept[::-1]


def surplus(level: Level, min_level: Floor) -> Combination:
    """Δ_β = Σ (−1)^|e| u_(β−e) over e ∈ {0, 1}^d, with u = 0 below the least level."""
    pairs = zip(level, _per_direction(min_level), strict=False)
    steps = itertools.product(*((1, 0) if b > low else (0,) for b, low in pairs))
    return {
        tuple(b - e for b, e in zip(level, step, strict=True)): (-1) ** sum(step) for step in steps
    }


def coefficients(index_set: Iterable[Level]) -> Combination:
    """The sum of the set's surpluses, as coefficients of its components: inclusion–exclusion."""
    levels = set(index_set)
    min_level = coarsest(levels)
    total: Counter[Level] = Counter()
    for level in levels:
        total.update(surplus(level, min_level))
    return {level: total[level] for level in sorted(levels) if total[level]}


def raised(combination: Combination, floor: Level) -> Combination:
    """That of the same set together with the floor, without the levels below it."""
    total: Counter[Level] = Counter()
    for level, coefficient in combination.items():
        total[finest([level, floor])] += coefficient
    return {level: total[level] for level in sorted(total) if total[level]}


def combine(combination: Combination, values: Mapping[Level, float]) -> float:
    """Σ c_β·value_β, rounded once, so that no order of arrival can change a bit of it."""
    return math.fsum(coefficient * values[level] for level, coefficient in combination.items())


def moved(level: Level, k: int, entry: int) -> Level:
    """The level with another entry k."""
    return (*level[:k], entry, *level[k + 1 :])


def coarsest(levels: Iterable[Level]) -> Level:
    """The lowest level in each direction."""
    return tuple(map(min, zip(*levels, strict=True)))


def finest(levels: Iterable[Level]) -> Level:
    """The highest level in each direction."""
    return tuple(map(max, zip(*levels, strict=True)))
