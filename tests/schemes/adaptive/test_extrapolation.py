"""Predictions of surpluses that are known in closed form."""

import math

import pytest

from sgmpi.base import index_sets
from sgmpi.schemes.adaptive.extrapolation import margin


def predicted(size, levels, order=4, rough=(), singular=math.inf):
    return margin({level: size(*level) for level in levels}, order, False, rough, singular)


def test_a_product_of_geometric_series_is_carried_on_exactly():
    def size(i, j):
        return 0.25**i * 0.125**j

    predictions = predicted(size, index_sets.box((3, 3), 0), order=9)
    assert predictions.keys() == index_sets.box((4, 4), 0) - index_sets.box((3, 3), 0)
    for level, prediction in predictions.items():
        assert prediction.size == pytest.approx(size(*level))
    tail = math.fsum(size(i, 0) for i in range(4, 60))
    assert predictions[4, 0].with_tail == pytest.approx(tail)


@pytest.mark.parametrize("last", [1e-9, 0.0])
def test_no_surplus_falls_faster_than_the_order(last):
    sizes = [1, 2**-4, last]
    assert predicted(sizes.__getitem__, [(0,), (1,), (2,)])[3,].size == 2**-12


def test_a_ridge_is_followed_along_the_diagonal():
    predictions = predicted(lambda i, j: 0.3**i * (i == j), index_sets.simplex(2, 4, 0))
    assert predictions[3, 3].size == pytest.approx(0.3**3)


def test_a_corner_slows_the_diagonal_alone():
    predictions = predicted(lambda i, j: 1.0, [(0, 0)], singular=4 / 3)
    assert predictions[1, 1].size == pytest.approx(2 ** (-4 / 3))
    assert predictions[1, 0].size == 2**-4


def test_along_a_rough_direction_surpluses_only_halve():
    predictions = predicted(lambda i, j: float(i + j == 0), index_sets.box((3, 3), 0), rough={0})
    assert (predictions[4, 0].size, predictions[4, 0].with_tail) == (1 / 16, 1 / 8)
    assert predictions[0, 4].size == 0


def test_a_flat_ray_has_a_finite_tail_and_blames_the_unresolved_direction():
    levels = index_sets.box((6, 1, 1), 0)
    flat = predicted(lambda i, j, k: 0.9**j * 0.01**k, levels)[7, 0, 0]
    assert flat.with_tail == pytest.approx(5)
    assert flat.too_coarse == (1,)
