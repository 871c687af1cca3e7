"""The adaptive scheme where surpluses fall slowly, or say nothing at first."""

import pytest
from answers import posed, true_error
from problems import config, point

import sgmpi


@pytest.mark.parametrize("degree", [3, 4, 5])
@pytest.mark.parametrize(
    ("name", "tolerance"), [("one-patch L, f = 1", 1e-4), ("L, near the corner", 1e-3)]
)
def test_a_reentrant_corner(name, tolerance, degree):
    tables = posed(name, tolerance, type="adaptive") | {"discretization": {"degree": degree}}
    result = sgmpi.solve(tables)
    assert result.info["status"] == "done"
    assert true_error(name, result) <= tolerance


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("strip 300, point", 1e-3), ("strip 40", 1e-3), ("change of type", 1e-2)],
)
def test_slender_domains_and_a_change_of_type(name, tolerance):
    result = sgmpi.solve(posed(name, tolerance, type="adaptive"))
    assert result.info["status"] == "done"
    assert true_error(name, result) <= tolerance


@pytest.mark.parametrize("kind", ["adaptive", "auto"])
def test_a_first_step_that_has_seen_nothing_is_no_success(kind):
    """The budget ends the run while its elements are far longer than the end effect."""
    tables = posed("strip 100000, point", 1e-3, type=kind, max_unknowns=1)
    assert sgmpi.solve(tables).info["status"] == "max_unknowns"


@pytest.mark.parametrize("kind", ["adaptive", "auto"])
def test_a_source_that_the_first_gauss_points_miss(kind):
    spot = "exp(-((x - 0.3)^2 + (y - 0.4)^2)/(2*0.005^2))/(2*pi*0.005^2)"
    tables = config(
        "square",
        problem={"source": spot},
        scheme={"type": kind, "goal": "u", "tolerance": 3e-3},
        functional=[point("u", 0.7, 0.8)],
    )
    result = sgmpi.solve(tables)
    assert result.info["status"] == "done"
    assert result.functionals["u"] == pytest.approx(0.02856682099, abs=3e-3)  # Green's function
