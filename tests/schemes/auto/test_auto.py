"""The auto scheme's answers, its estimates, and the ways in which it ends."""

import math

import known
import numpy as np
import pytest
from answers import posed, true_error
from launching import sgmpi as run
from problems import SMOOTH, SMOOTH_INTEGRAL, TORSION, TOTAL, config, flux, point, write
from scipy.special import j1

import sgmpi

CENTRE = known.strip_value(0.5, 1)
TORSION_BAR = config("square", functional=[TOTAL, point("centre", 0.5, 0.5), flux("out", 1)])
TRUTHS = {"total": TORSION, "centre": CENTRE, "out": -1 / 4}


@pytest.mark.parametrize(
    ("name", "tolerance", "budget"),
    [
        ("ring", 1e-8, 20_000),
        ("square, f = 1", 1e-11, 20_000),
        ("L, f = 1", 1e-8, 40_000),
        ("one-patch L, f = 1", 1e-6, 20_000),
        ("L, H1", 1e-2, 20_000),
        ("change of type", 1e-4, 20_000),
        ("strip 100000, point", 1e-6, 20_000),
        ("reaction layer", 1e-3, 20_000),
        ("boundary layer", 1e-3, 20_000),
        ("two materials", 1e-8, 5_000),
        ("hot lid", 1e-4, 20_000),
        ("point source", 1e-6, 20_000),
        ("disk, f = 1", 1e-7, 20_000),
        ("NAFEMS T4, flux", 1e-1, 20_000),
        ("cube, f = 1", 1e-7, 40_000),
    ],
)
def test_the_true_error_is_within_the_tolerance(name, tolerance, budget):
    result = sgmpi.solve(posed(name, tolerance))
    assert (result.info["config"]["scheme"]["type"], result.info["status"]) == ("auto", "done")
    assert max(true_error(name, result), result.errors["estimate"]) <= tolerance
    assert result.history["unknowns"][-1] <= budget


def test_a_knot_goes_where_the_data_jump():
    tables = config(
        "square",
        problem={"diffusion": "where(x < 0.37, 1, 10)"},
        boundary=[known.neumann(3, 4), {"sides": [2], "value": 1}],
        scheme={"tolerance": 1e-9, "goal": "q"},
        functional=[flux("q", 1)],
    )
    result = sgmpi.solve(tables)
    assert result.functionals["q"] == pytest.approx(-1 / 0.433, abs=1e-9)
    (knot,) = [k for k in result.info["config"]["discretization"]["knots"] if "continuity" in k]
    assert (knot["direction"], knot["at"], knot["continuity"]) == (1, [pytest.approx(0.37)], 0)
    assert not result.info["warnings"]


@pytest.mark.parametrize("goal", ["l2", "total"])
def test_exact_is_not_looked_at(goal):
    tables = config(
        scheme={"tolerance": 1e-5, "goal": goal}, boundary=[{"sides": [1, 2, 3, 4], "value": 0}]
    )
    result = sgmpi.solve(tables)
    misled = sgmpi.solve(tables | {"problem": {"source": 1, "exact": "tanh(300*(x - 1.2))"}})
    assert misled.history["estimate"].tolist() == result.history["estimate"].tolist()
    assert misled.functionals == result.functionals


def test_a_relative_tolerance_does_not_depend_on_the_units():
    scheme, steps = {"relative_tolerance": 1e-7, "goal": "total"}, []
    for source in (2.0**-40, 2.0**40):
        result = sgmpi.solve(config("square", problem={"source": source}, scheme=scheme))
        assert result.info["status"] == "done"
        assert result.functionals["total"] / source == pytest.approx(TORSION, rel=1e-7)
        steps.append(result.history["unknowns"].tolist())
    assert steps[0] == steps[1]


def test_a_relative_tolerance_on_a_goal_that_is_zero():
    nothing = config("square", problem={"source": 0}, scheme={"relative_tolerance": 1e-6})
    assert sgmpi.solve(nothing).info["status"] == "done"
    scheme = {"relative_tolerance": 1e-6, "goal": "total"}
    odd = sgmpi.solve(config("square", problem={"source": "x - 0.5"}, scheme=scheme))
    assert odd.info["status"] == "round-off"
    assert "total may be 0, which takes an absolute" in odd.info["warnings"][0]


def test_every_goal_of_a_list_meets_the_tolerance():
    result = sgmpi.solve(TORSION_BAR | {"scheme": {"tolerance": 1e-7, "goal": [*TRUTHS, "L2"]}})
    assert result.info["status"] == "done"
    assert result.functionals == pytest.approx(TRUTHS, abs=1e-7)
    assert set(result.estimates) == {*TRUTHS, "l2"}
    assert max(result.estimates.values()) <= 1e-7


def test_functionals_that_are_no_goals_get_estimates_too():
    result = sgmpi.solve(TORSION_BAR | {"scheme": {"tolerance": 1e-8, "goal": "total"}})
    for name, truth in TRUTHS.items():
        assert abs(result.functionals[name] - truth) <= result.estimates[name] < 1e-3


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            config("square", boundary=[{"sides": [4], "value": 1}], functional=[flux("q", 4)]),
            "a jump of the Dirichlet data",
        ),
        (
            config("lshape", functional=[point("q", 0, 0, quantity="du_dx")]),
            "(0, 0), where there is a re-entrant corner",
        ),
        (
            config("square", point_source=[{"at": [0.3, 0.4]}], functional=[point("q", 0.3, 0.4)]),
            "(0.3, 0.4), where there is a point source",
        ),
        (
            config("square", problem={"source": "1/x^3"}, functional=[{"name": "q"}]),
            "the mesh line at 0 along direction 1",
        ),
    ],
    ids=["flux", "gradient", "point source", "source"],
)
def test_a_goal_without_a_finite_value_ends_soon_and_says_why(tables, cause):
    write(tables | {"scheme": {"tolerance": 1e-3, "goal": "q"}})
    said = run("run", "case.toml", status=3).stderr
    assert "q has no finite value" in said
    assert cause in said
    result = sgmpi.load_result("case.h5")
    assert result.info["status"] == "unbounded"
    assert result.history["unknowns"][-1] < 100_000


@pytest.mark.parametrize(
    ("budget", "status"),
    [
        ({"max_unknowns": 2500}, "max_unknowns"),
        ({"max_level": 4}, "max_level"),
        ({"max_seconds": 1e-3}, "max_seconds"),
    ],
)
def test_a_budget_leaves_the_best_result(budget, status):
    result = sgmpi.solve(posed("L, f = 1", 1e-10, **budget), output="r.h5")
    estimates, estimate = result.history["estimate"], result.errors["estimate"]
    assert result.info["status"] == status
    assert true_error("L, f = 1", result) <= estimate == estimates[len(estimates) > 1 :].min()
    assert result.history["unknowns"][-1] <= budget.get("max_unknowns", math.inf)
    stored = sgmpi.load_result("r.h5")
    assert stored.functionals == result.functionals
    assert f"scheme.{status}" in stored.info["warnings"][0]


def test_a_lucky_estimate_does_not_make_a_coarse_step_the_best():
    """The source jumps along a circle. The truth is a series of Bessel functions."""
    m = np.arange(1, 1000, 2.0)[:, None]
    k, sine = np.pi * np.hypot(m, m.T), np.sin(m * np.pi / 2) / m
    truth = (9.6 / np.pi * sine * sine.T * j1(0.3 * k) / k**3).sum()
    tables = posed("square, f = 1", 1e-9, max_unknowns=100_000)
    result = sgmpi.solve(tables | {"problem": {"source": "hypot(x - 0.5, y - 0.5) < 0.3"}})
    assert result.components["dofs"] == result._refinement["dofs"].max()
    assert abs(result.functionals["goal"] - truth) <= result.errors["estimate"] < 1e-4
    assert "jumps across the mesh lines" in result.info["warnings"][0]


def test_a_tolerance_below_round_off_is_not_claimed():
    scheme = {"tolerance": 1e-18, "goal": "total"}
    result = sgmpi.solve(config(problem={"exact": SMOOTH}, scheme=scheme))
    assert result.info["status"] == "round-off"
    assert abs(result.functionals["total"] - SMOOTH_INTEGRAL) <= result.errors["estimate"] < 1e-11


@pytest.mark.parametrize(
    "keys",
    [
        {"degree": 3},
        {"degree": [2, 4]},
        {"regularity": 0},
        {"regularity": 4},
        {"basis": "nurbs", "quadrature": 6},
        {"subdivisions": 3, "grading": 1.5, "dirichlet": "projected"},
    ],
    ids=str,
)
def test_the_users_discretization_is_kept(keys):
    result = sgmpi.solve(posed("ring, total", 1e-7) | {"discretization": keys})
    assert result.info["status"] == "done"
    assert true_error("ring, total", result) <= 1e-7
    for key, value in keys.items():
        assert np.all(np.equal(result.info["config"]["discretization"][key], value)), key


def test_the_users_knots_and_layers_are_kept():
    keys = {
        "knots": [{"direction": 1, "at": [0.123], "continuity": 0}],
        "layers": [{"direction": 2, "at": 1, "count": 3, "ratio": 0.5}],
    }
    result = sgmpi.solve(posed("square, f = 1", 1e-7) | {"discretization": keys})
    assert true_error("square, f = 1", result) <= 1e-7
    for spans, wanted in zip(result._spans[0], ([0.123], [0.5, 0.75, 0.875]), strict=True):
        assert np.abs(spans[:, None] - wanted).min(0).max() < 1e-14


@pytest.mark.parametrize(
    ("scheme", "fault"),
    [
        ({"type": "auto"}, "scheme.tolerance is missing"),
        ({"tolerance": 1, "goal": []}, "the list is empty"),
        ({"tolerance": 1, "goal": ["l2", "totl"]}, "unknown goal 'totl'.*total"),
        ({"type": "adaptive", "tolerance": 1, "goal": ["l2"]}, "a list needs"),
        ({"type": "adaptive", "relative_tolerance": 1}, "relative_tolerance: applies only"),
        ({"relative_tolerance": 0}, "scheme.relative_tolerance"),
    ],
)
def test_bad_schemes_are_refused(scheme, fault):
    with pytest.raises(sgmpi.InputError, match=fault):
        sgmpi.solve(config(scheme=scheme))
