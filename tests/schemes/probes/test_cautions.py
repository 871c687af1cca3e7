"""What a fixed scheme says when it will be less accurate than it looks."""

import pytest
from launching import sgmpi as run
from problems import config, full

import sgmpi


def cooled(coefficient):
    side = {"sides": [1, 2, 3, 4], "type": "convection", "ambient": "exp(x)*sin(3*y)"}
    return config("square", 6, boundary=[side | {"coefficient": coefficient}])


def test_a_stiff_robin_side_is_named_where_grids_are_combined():
    (warning,) = sgmpi.solve(cooled(1e8)).info["warnings"]
    assert "boundary[1].coefficient is so large" in warning
    assert not sgmpi.solve(cooled(10)).info["warnings"]
    assert not sgmpi.solve(cooled(1e8) | {"scheme": full(3)}).info["warnings"]


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (config("lshape", 5), "singular at (0, 0), a re-entrant corner"),
        (config("square", 5, boundary=[{"sides": [4], "value": 1}]), "jump of the Dirichlet data"),
        (config("square", 5, problem={"source": "x < 0.3"}), "miss some of the data"),
    ],
    ids=["corner", "hot lid", "jump"],
)
def test_the_indicator_says_when_it_cannot_be_trusted(tables, reason):
    result = sgmpi.solve(tables)
    assert result.indicators
    assert reason in result.info["doubt"]


def test_a_smooth_problem_raises_no_doubt():
    result = sgmpi.solve(config(level=5))
    assert result.indicators
    assert "doubt" not in result.info


def test_show_repeats_the_doubt_and_the_warning():
    sgmpi.solve(config("square", 5, problem={"source": "x < 0.3"}), output="r.h5")
    shown = run("show", "r.h5").stdout
    assert "cannot be trusted: the grids miss" in shown
    assert "warning: problem.source jumps inside the elements" in shown
