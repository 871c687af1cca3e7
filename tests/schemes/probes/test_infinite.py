"""A functional that has no finite value gets a warning, under any scheme."""

import pytest
from problems import TOTAL, config, flux, full, point

import sgmpi

LID = {"sides": [4], "type": "dirichlet", "value": 1}


def infinite(tables):
    return [each.split()[0] for each in sgmpi.solve(tables).info["warnings"] if "infinite" in each]


@pytest.mark.parametrize("scheme", [full(3), {"goal": "total", "tolerance": 1e-3}])
def test_the_flux_through_a_hot_lid(scheme):
    functionals = [TOTAL, flux("lid", 4), flux("floor", 3), flux("all", 1, 2, 3, 4)]
    tables = config("square", scheme=scheme, boundary=[LID], functional=functionals)
    assert infinite(tables) == ["lid"]


def test_the_gradient_at_a_reentrant_corner():
    functionals = [point("slope", 0, 0, quantity="du_dx"), point("value", 0, 0)]
    assert infinite(config("lshape", scheme=full(2), functional=functionals)) == ["slope"]


@pytest.mark.parametrize("tolerance", [7.4e-8, 4.1e-9])
def test_the_value_under_a_hot_lid_is_finite_and_found(tolerance):
    scheme = {"goal": "centre", "tolerance": tolerance}
    tables = config(
        "square", problem={}, scheme=scheme, boundary=[LID], functional=[point("centre", 0.5, 0.5)]
    )
    result = sgmpi.solve(tables)
    assert result.info["status"] == "done"
    assert result.functionals["centre"] == pytest.approx(0.25, abs=tolerance)  # by symmetry


def test_the_slope_along_a_side_where_its_flux_ends():
    heated = {"sides": [4], "type": "neumann", "value": "where(x < 0.5, 1, 0)"}
    functionals = [
        point("along", 0.5, 1, 0.3, quantity="du_dx"),
        point("across", 0.5, 1, 0.3, quantity="du_dy"),
        point("beside", 0.51, 1, 0.3, quantity="du_dx"),
    ]
    tables = config("cube", scheme=full(1), boundary=[heated], functional=functionals)
    assert infinite(tables) == ["along"]


@pytest.mark.parametrize(
    ("load", "expected"),
    [({"type": "traction", "value": [1, 0]}, ["s"]), ({"type": "pressure", "value": 1}, [])],
)
def test_a_shear_traction_that_runs_into_a_symmetry_plane(load, expected):
    problem = {"equation": "elasticity", "young": 1, "poisson": 0.3, "plane": "strain"}
    boundary = [{"sides": [1], "type": "symmetry"}, {"sides": [3]}, {"sides": [4]} | load]
    stress = point("s", 0, 1, quantity="stress_xx")
    tables = config("square", problem=problem, scheme=full(1), boundary=boundary)
    assert infinite(tables | {"functional": [stress]}) == expected


@pytest.mark.parametrize(("others", "count"), [("neumann", 1), ("dirichlet", 0)])
def test_a_support_on_a_pole_unless_its_sides_are_held_too(others, count):
    triangle = {"knots": [[0, 0, 1, 1]] * 2, "control_points": [[0, 0], [1, 0], [0, 0], [1, 1]]}
    boundary = [{"sides": [1, 2]}, {"sides": [3, 4], "type": others, "value": 0}]
    tables = config("square", scheme=full(2), boundary=boundary) | {"geometry": triangle}
    assert sum("pole" in each for each in sgmpi.solve(tables).info["warnings"]) == count


def test_a_formula_that_jumps_just_at_a_corner():
    lid = {"sides": [1, 2, 3, 4], "value": "where(y > 1 - 1e-12, 1, 0)"}
    tables = config("square", scheme=full(2), boundary=[lid], functional=[flux("lid", 4)])
    assert infinite(tables) == ["lid"]


def test_the_adaptive_scheme_does_not_succeed_on_an_infinite_goal():
    scheme = {"type": "adaptive", "goal": "lid", "tolerance": 10}
    tables = config("square", scheme=scheme, boundary=[LID], functional=[flux("lid", 4)])
    assert sgmpi.solve(tables).info["status"] == "unbounded"
