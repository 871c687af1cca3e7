"""The error estimator on made-up steps, whose errors are known in closed form."""

import math

import numpy as np
import pytest

from sgmpi.config.schema import Scheme
from sgmpi.schemes.auto.estimator import ErrorEstimator, Evidence, extrapolate_in_degree
from sgmpi.schemes.auto.remeshing import End, Mesh
from sgmpi.schemes.auto.singular_ends import SingularEnds
from sgmpi.schemes.probes.corners import Corner

ENDS = {0.0: None, 1.0: None}
EVEN = Mesh(np.linspace(0, 1, 5), ENDS)
ORIGIN = End(0.0, 1)


def corner(alpha):
    return {(0, 0.0): Corner(alpha, np.zeros(2), "a corner", ())}


def estimator(name="q", tolerance=1e-12, corners=None, rough=False, **scheme):
    scheme = Scheme(tolerance=tolerance, **scheme)
    return ErrorEstimator(name, scheme, corners or {}, rough)


def evidence(losses, mesh=EVEN, rtol=0.0):
    return Evidence(3, {0: mesh}, {0: losses}, size=1.0, terms=1.0, rtol=rtol, richer=True)


def smooth(total, decay=0.1):
    """The losses of four elements, whose errors add up to `total` and fall by `decay` a degree."""
    return np.outer([1 / decay, 1 / decay**2, 0, 0, 0], np.full(4, total / 4))


def layered(width, rate):
    """A mesh whose last element has the error width^rate, and would reach thrice as far."""
    mesh, losses = Mesh(np.array([0, width, 3 * width, 1]), ENDS), np.zeros((5, 3))
    losses[2, 0] = (3 * width) ** rate - width**rate if rate else 1.0
    return evidence(losses, mesh)


def converge(goal, errors, bias=1.0):
    """Steps with these true errors, which the indicators report `bias` times too large."""
    for n, error in enumerate(errors):
        change = abs(errors[n - 1] - error) if n else None
        goal.record(evidence(smooth((bias * error) ** goal.power)), 1 + error, change)
    return goal


def test_losses_that_are_geometric_in_the_degree_give_the_next_term():
    errors = np.array([1e-3, 5e-4, 2e-6, 1e-4])
    losses = np.array([errors / 0.05, errors / 0.05**2, 0 * errors, 0 * errors, [1e-7] * 4])
    indicators, decays = extrapolate_in_degree(losses)
    assert decays == pytest.approx(0.05)
    assert indicators == pytest.approx(errors + 1e-7)


def test_a_loss_that_vanishes_by_symmetry_hides_nothing():
    losses = smooth(4.0)
    losses[0, 1] = 0
    # The neighbours give γ = (5 + 0 + 5)/(50 + 100 + 50), and then η = γ²·ℓ2.
    assert extrapolate_in_degree(losses)[0][1] == pytest.approx(0.05**2 * 100)


@pytest.mark.parametrize("name", ["q", "h1"])
@pytest.mark.parametrize("bias", [0.1, 1, 5])
@pytest.mark.parametrize("rho", [0.3, 0.5, 0.8])
def test_a_geometric_series_is_summed_whatever_the_indicators_scale(name, bias, rho):
    """Once the indicators have fallen far enough to be calibrated."""
    last = math.ceil(math.log(1e-3, rho))
    goal = converge(estimator(name), [rho**n for n in range(last + 1)], bias)
    assert goal.calibration == pytest.approx((1 - rho) / bias)
    assert goal.estimate == pytest.approx(3 * rho**last)


def recorded(totals, changes):
    goal = estimator()
    for total, change in zip(totals, [None, *changes], strict=True):
        goal.record(evidence(smooth(total)), 1.0, change)
    return goal


def test_a_goal_that_stands_still_does_not_discredit_indicators_that_hardly_fall():
    goal = recorded([10, 7.4, 4.3], [1.7, 0.06])
    assert goal.estimate > 4.3
    assert goal.has_stalled
    assert not recorded([10, 1, 0.1], [1.7, 0.06]).has_stalled


def test_changes_that_have_risen_stay_in_the_estimate():
    assert recorded([100, 10, 2, 1], [0, 0.9, 0.1]).estimate == pytest.approx(1)
    assert recorded([100, 10, 2, 1], [9, 0.9, 0.1]).estimate < 0.5


def test_after_a_large_gain_most_of_the_last_change_stays():
    assert converge(estimator(), [1, 1e-2, 1e-4]).estimate == pytest.approx(0.8 * (1e-2 - 1e-4))


def test_with_rough_data_the_largest_of_three_changes_counts():
    goal = converge(estimator(rough=True), [1, 0.3, 0.1, 0.099, 0.098])
    assert goal.estimate == pytest.approx(2 * 0.2)


@pytest.mark.parametrize(("rough", "steps"), [(False, 3), (True, 4)])
def test_an_estimate_is_believed_only_after_some_steps(rough, steps):
    errors = [0.1**n for n in range(steps)]
    assert not converge(estimator(rough=rough), errors[:-1]).is_credible
    assert converge(estimator(rough=rough), errors).is_credible


def test_an_exact_solution_is_believed_at_once_and_keeps_the_solvers_error():
    goal = estimator(tolerance=None, relative_tolerance=1e-6)
    for change in (None, 0.0):
        goal.record(evidence(smooth(0.0), rtol=1e-9), -20.0, change)
    assert goal.is_credible
    assert goal.tolerance == pytest.approx(2e-5)
    assert goal.estimate == pytest.approx(1e-9, rel=1e-3)


@pytest.mark.parametrize(("name", "rate"), [("q", 4 / 3), ("h1", 4 / 3), ("l2", 10 / 3)])
def test_the_error_at_a_reentrant_corner_is_that_of_its_power_law(name, rate):
    goal = estimator(name, corners=corner(2 / 3))
    goal.record(layered(0.01, rate), 1.0, None)
    assert goal.indicators[0] == pytest.approx([0.01**rate, 0, 0])


def test_a_rate_is_measured_where_no_corner_is_known():
    ends = SingularEnds({}, 0)
    for reach in (0.1, 0.05):  # too small a change to tell
        ends.measure(0, ORIGIN, reach, 7 * reach**0.6, degree=3)
    assert ends.rate(0, ORIGIN) == math.inf
    ends.measure(0, ORIGIN, 1e-2, 7 * 1e-2**0.6, degree=3)
    assert ends.rate(0, ORIGIN) == 1  # one low rate is not believed
    ends.measure(0, ORIGIN, 1e-3, 7 * 1e-3**0.6, degree=3)
    assert ends.rate(0, ORIGIN) == pytest.approx(0.6)


@pytest.mark.parametrize(("rate", "found"), [(0, ("unbounded", [(0, 0.0)])), (1, (None, []))])
def test_a_goal_is_unbounded_if_every_layer_adds_the_same(rate, found):
    goal = estimator(corners=corner(0.0))
    for change, width in [(None, 1e-2), (1.0, 1e-4), (1.0, 1e-6)]:
        goal.record(layered(width, rate), 1.0, change)
    assert goal.dead_end() == found


def test_a_tolerance_below_round_off_is_a_dead_end():
    errors = [1e-13, 1e-15, 1e-17]
    assert converge(estimator(tolerance=1e-18), errors).dead_end() == ("round-off", [])
    assert converge(estimator(tolerance=1e-12), errors).dead_end() == (None, [])
