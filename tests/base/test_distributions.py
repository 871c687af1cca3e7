"""The distributions, against SciPy's."""

import math

import numpy as np
import pytest
from scipy import stats

from sgmpi.base.distributions import Distribution

_VARIANCE = math.log(1.25)
PAIRS = [
    (Distribution("uniform", (2, 5)), stats.uniform(2, 3)),
    (Distribution("normal", (150, 10)), stats.norm(150, 10)),
    (Distribution("lognormal", (4, 2)), stats.lognorm(_VARIANCE**0.5, scale=4 / 1.25**0.5)),
    (Distribution("triangular", (5, 10, 25)), stats.triang(0.25, 5, 20)),
    (Distribution("triangular", (0, 0, 1)), stats.triang(0)),
    (Distribution("beta", (2, 5, 0.25, 0.35)), stats.beta(2, 5, 0.25, 0.1)),
    (Distribution("beta", (0.5, 0.5, 0, 1)), stats.beta(0.5, 0.5)),
]
every = pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=[str(d) for d, _ in PAIRS])


@every
def test_moments_and_quantiles(ours, theirs):
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-12)
    levels = np.array([1e-4, 0.1, 0.3, 0.5, 0.95])
    assert ours.value(ours.quantile(levels)) == pytest.approx(theirs.ppf(levels), rel=1e-7)


@every
def test_the_polynomials_are_orthonormal(ours, theirs):
    def mean_of(i, j):
        return theirs.expect(lambda x: ours.polynomials(ours.standard(x), 4)[[i, j]].prod())

    assert [mean_of(3, 3), mean_of(3, 1), mean_of(2, 0)] == pytest.approx([1, 0, 0], abs=1e-5)


@every
def test_the_nodes_are_distinct_and_interpolate_well(ours, theirs):
    nodes = ours.nodes(1 if ours.is_bounded else 6)[:21]
    coefficients = np.linalg.solve(ours.polynomials(nodes, 21).T, np.cos(nodes))
    expected = theirs.expect(lambda x: np.cos(ours.standard(x)))
    assert coefficients[0] == pytest.approx(expected, abs=1e-7)
