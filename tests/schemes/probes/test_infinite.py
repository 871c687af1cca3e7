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
