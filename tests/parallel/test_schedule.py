import itertools

import numpy as np
import pytest

from sgmpi.parallel import schedule


@pytest.mark.parametrize("seed", range(40))
def test_lpt_is_within_four_thirds_of_the_optimum(seed):
    rng = np.random.default_rng(seed)
    ranks, costs = int(rng.integers(1, 5)), rng.integers(1, 20, rng.integers(1, 8)).astype(float)
    shares = schedule.partition(costs.tolist(), ranks)
    assert len(shares) == ranks
    assert sorted(itertools.chain(*shares)) == list(range(len(costs)))
    assignments = itertools.product(range(ranks), repeat=len(costs))
    best = min(np.bincount(owners, costs).max() for owners in assignments)
    assert (
        best <= schedule.makespan(costs.tolist(), ranks) <= (4 / 3 - 1 / (3 * ranks)) * best + 1e-9
    )


def test_grahams_worst_case():
    assert schedule.makespan([5, 5, 4, 4, 3, 3, 3], 3) == 11
