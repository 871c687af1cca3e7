"""Sides, regions, splits and sizes, and the functionals over them."""

import math

import pytest
from pieces import box, extruded
from problems import TOTAL, config, disk, flux, full, insulated, point, sector, several, table

import sgmpi

TWO = several(box((0, 0), (1, 1)), box((1, 0), (3, 1)))
HALVED = {"name": "square", "split": [{"direction": 1, "at": 0.5}]}


@pytest.mark.parametrize(
    "pick", [{"sides": [6]}, {"sides": ["right"]}, {"sides": [[3, 2]]}, {"where": "x > 1 - 1e-9"}]
)
def test_every_way_to_pick_a_side(pick):
    tables = config(
        "lshape",
        1,
        problem={"exact": "x^2 + x*y"},
        boundary=[pick | {"type": "neumann", "value": "2 + y"}],
        functional=[pick | {"name": "q", "type": "flux"}, pick | {"name": "u", "type": "mean"}],
    )
    result = sgmpi.solve(tables)
    assert result.functionals == pytest.approx({"q": 2.5, "u": 1.5})
    assert result.errors["h1"] < 1e-8


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"boundary": [{"sides": []}]}, "empty"),
        ({"boundary": [{}]}, "missing"),
        ({"boundary": [{"sides": [1], "where": "x < 0"}]}, "clashes"),
        ({"boundary": [{"sides": [7]}]}, "1 to 6"),
        ({"boundary": [{"sides": [0]}]}, "1 to 6"),
        ({"boundary": [{"sides": ["inlet"]}]}, "no boundary 'inlet'"),
        ({"boundary": [{"sides": [[3, 1]]}]}, "no pair"),
        ({"boundary": [{"sides": [[1]]}]}, "no pair"),
        ({"boundary": [{"sides": [[1, 1], [1, 1]]}]}, "twice"),
        ({"boundary": [{"sides": [[1, 1]]}, {"where": "x < 1e-6"}]}, "twice"),
        ({"boundary": [{"where": "x < -1"}]}, "picks nothing"),
        ({"boundary": [{"where": "y < 1e-6 and x < 0.5"}]}, "geometry.split"),
        ({"region": [{"patches": [3], "source": 1}]}, "no number 3"),
        ({"region": [{"patches": [], "source": 1}]}, "empty"),
        ({"region": [{"subdomains": [9], "source": 1}]}, "no number 9"),
        ({"region": [{"source": 1}]}, "exactly one"),
        ({"region": [{"patches": [1]}]}, "sets nothing"),
        ({"region": [{"patches": [1], "source": 1}, {"where": "x < 1", "source": 2}]}, "already"),
        ({"region": [{"patches": [1], "diffusion": -1}]}, r"region\[1\].diffusion"),
        ({"functional": [TOTAL | {"patches": [1], "sides": [1]}]}, "only one"),
        ({"functional": [point("u", 4, 0)]}, "outside"),
        ({"functional": [point("u", 1, 0, quantity="du_dz")]}, "du_dz"),
        ({"functional": [flux("q", 1) | {"weight": "x"}]}, "does not apply"),
        ({"geometry": TWO["patches"][0] | {"weights": [1, 1, 1, 1e14]}}, "weights range"),
        ({"geometry": TWO | {"size": 2}}, "built-in"),
        ({"geometry": TWO | {"scale": 0}}, "scale"),
        ({"geometry": TWO | {"gap": -1}}, "gap"),
        ({"geometry": TWO | {"split": [{"direction": 3, "at": 0.5}]}}, "direction"),
        ({"geometry": TWO | {"split": [{"patch": 0, "direction": 1, "at": 0.5}]}}, "patch"),
        ({"geometry": TWO | {"split": [{"direction": 1, "at": 1}]}}, "split"),
        ({"geometry": {"name": "square", "size": [1, -1]}}, "size"),
        ({"geometry": {"name": "annulus", "radii": [2, 1]}}, "radii"),
        ({"geometry": {"name": "horseshoe", "size": 2}}, "fixed sizes"),
    ],
)
def test_refusals(tables, cause):
    with pytest.raises(sgmpi.InputError, match=cause):
        sgmpi.solve(config(geometry=TWO) | tables)


@pytest.mark.parametrize("pick", [{"patches": [2]}, {"where": "x > 1"}])
def test_a_region_has_its_own_data(pick):
    """u = x, and then a parabola with the same flux."""
    tables = config(
        geometry=TWO,
        problem={"source": 0},
        region=[pick | {"diffusion": 4}, pick | {"source": 0.5}],
        boundary=[{"where": "y < 1e-6 or y > 1 - 1e-6 or x > 3 - 1e-6", "type": "neumann"}],
        functional=[point("joint", 1, 0.5), point("end", 3, 0.5), flux("q", [1, 1])],
    )
    assert sgmpi.solve(tables).functionals == pytest.approx({"joint": 1, "end": 1.25, "q": -1})


def test_a_split_lets_a_condition_end_inside_a_side():
    tables = config(
        geometry=HALVED,
        problem={"source": 0},
        boundary=[
            {"where": "y > 1 - 1e-6 and x < 0.5", "type": "neumann", "value": 3},
            {"where": "y > 1 - 1e-6 and x > 0.5", "type": "neumann"},
            insulated(1, 2),
        ],
        functional=[flux("base", 3), flux("lid", 4), {"name": "u", "type": "mean", "sides": [4]}],
    )
    assert sgmpi.solve(tables).functionals == pytest.approx({"base": -1.5, "lid": 1.5, "u": 1.5})


def test_a_test_that_holds_on_a_part_of_a_side_is_warned_of():
    tables = config(geometry=TWO, boundary=[{"where": "y < 1e-6 and x < 2", "value": 1}])
    assert "only a part of" in str(sgmpi.solve(tables).info["warnings"])


@pytest.mark.parametrize("scale", [1e-6, 1e5])
@pytest.mark.parametrize("name", ["disk", "annulus", "fichera"])
def test_scale(name, scale):
    plain = sgmpi.solve(config(name, scheme=full(1))).functionals["total"]
    scaled = sgmpi.solve(config(geometry={"name": name, "scale": scale}, scheme=full(1)))
    power = 5 if name == "fichera" else 4
    assert scaled.functionals["total"] / scale**power == pytest.approx(plain, rel=1e-8)


@pytest.mark.parametrize(
    ("geometry", "measure"),
    [
        ({"name": "cube", "size": ["a", 3, "a^2"]}, 24),
        ({"name": "disk", "radii": "a"}, 4 * math.pi),
        ({"name": "pipe", "radii": ["a", 3], "height": "2*a"}, 20 * math.pi),
        ({"name": "lshape", "size": [4, "a"], "scale": "1/a"}, 1.5),
    ],
)
def test_sizes(geometry, measure):
    tables = config(
        geometry=geometry,
        parameters={"a": 2},
        problem={"exact": 1},
        discretization={"quadrature": 8},
        scheme=full(1),
    )
    assert sgmpi.solve(tables).functionals["total"] == pytest.approx(measure, rel=1e-8)


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
@pytest.mark.parametrize(
    ("functional", "value"),
    [
        (point("f", 2, 0.5, quantity="du_dx"), 2),
        (point("f", 1, 0.5, quantity="du_dy"), 1),
        ({"type": "mean"}, 1.5),
        ({"type": "mean", "patches": [2]}, 13 / 6),
        ({"type": "mean", "where": "x < 1", "weight": "x"}, 1 / 4),
        ({"where": "y > 1 - 1e-6"}, 9),
        ({"type": "mean", "sides": [[2, 2]], "quantity": "du_dx"}, 3),
        ({"sides": [[1, 2]], "weight": "y"}, 1 / 3),
        ({"patches": [1], "quantity": "du_dy"}, 1 / 3),
        (flux("f", [1, 2]), 1),
        (flux("f", [2, 1]), -1),
    ],
)
def test_functionals_of_a_polynomial(functional, value, basis):
    tables = config(
        geometry=TWO,
        level=1,
        problem={"exact": "x^2*y"},
        discretization={"basis": basis},
        functional=[functional | {"name": "f"}],
    )
    assert sgmpi.solve(tables).functionals["f"] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    ("patch", "functional", "cause"),
    [
        (sector(), point("f", 0, 0, quantity="du_dx"), "Jacobian vanishes"),
        (extruded(sector()), point("f", 0, 0, 0.5, quantity="du_dy"), "Jacobian vanishes"),
        (disk(), point("f", 0.5**0.5, 0.5**0.5, quantity="du_dx"), "Jacobian vanishes"),
        (sector(), {"name": "f", "type": "mean", "sides": [1]}, "collapsed side has no mean"),
    ],
)
def test_functionals_that_a_singular_map_does_not_have(patch, functional, cause):
    with pytest.raises(sgmpi.InputError, match=cause):
        sgmpi.solve(config(geometry=table(patch), functional=[functional]))


def test_a_derivative_near_a_pole():
    tables = config(
        geometry=table(sector()),
        problem={"exact": "x + 2*y + x*y"},
        scheme=full(4),
        functional=[point("f", 0.001, 0.001, quantity="du_dx")],
    )
    assert sgmpi.solve(tables).functionals["f"] == pytest.approx(1.001, abs=1e-4)
