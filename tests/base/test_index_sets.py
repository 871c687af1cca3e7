import math
from collections import Counter

import numpy as np
import pytest

from sgmpi.base import index_sets


def random_set(seed):
    rng = np.random.default_rng(seed)
    dimension, min_level = int(rng.integers(2, 4)), int(rng.integers(3))
    tops = min_level + rng.integers(0, 5, (rng.integers(1, 6), dimension))
    return index_sets.closure(map(tuple, tops.tolist()), min_level), min_level, rng


@pytest.mark.parametrize("seed", range(30))
def test_coefficients_sum_to_one_above_every_level_of_the_set(seed):
    levels, _, _ = random_set(seed)
    combination = index_sets.coefficients(levels)
    assert sum(combination.values()) == 1
    assert 0 not in combination.values()
    for level in levels:
        assert sum(c for beta, c in combination.items() if min(np.subtract(beta, level)) >= 0) == 1


@pytest.mark.parametrize("seed", range(30))
def test_telescoping(seed):
    """Components that are sums of increments combine to the sum of the set's increments."""
    levels, min_level, rng = random_set(seed)
    increments = {level: rng.normal() for level in levels}
    values = {b: sum(increments[a] for a in index_sets.box(b, min_level)) for b in levels}
    combined = index_sets.combine(index_sets.coefficients(levels), values)
    assert combined == pytest.approx(sum(increments.values()), abs=1e-10)
    top = max(levels)
    assert index_sets.coefficients(index_sets.box(top, min_level)) == {top: 1}
    surplus = index_sets.combine(index_sets.surplus(top, min_level), values)
    assert surplus == pytest.approx(increments[top], abs=1e-10)


@pytest.mark.parametrize("level", range(3, 9))
def test_the_papers_counts_and_coefficients(level):
    plane = index_sets.coefficients(index_sets.simplex(2, level, 1))
    assert Counter(plane.values()) == {1: level, -1: level - 1}
    space = index_sets.coefficients(index_sets.simplex(3, level, 1))
    assert len(space) == 3 * level * (level - 1) // 2 + 1
    for beta, coefficient in space.items():
        below = level + 2 - sum(beta)
        assert coefficient == (-1) ** below * math.comb(2, below)


def test_weights_slow_a_direction_down():
    assert index_sets.finest(index_sets.simplex(3, 7, 1, [2, 4, 6])) == (7, 4, 3)
