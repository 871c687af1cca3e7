"""Parameters, tensors, point sources, convection and floating pieces."""

import math

import pytest
from launching import sgmpi as run
from pieces import box
from problems import config, flux, full, insulated, point, sector, several, table, write

import sgmpi

APART = several(box((0, 0), (1, 1)), box((2, 0), (3, 1)), box((3, 0), (4, 1)))
WALLS = {"where": "x > -9", "type": "neumann"}


def test_parameters_from_the_command_line_and_stored_warnings():
    tables = config(
        geometry={"name": "square", "size": ["w", 1], "split": [{"direction": 1, "at": "1/w"}]},
        parameters={"f": "2*k", "k": 1, "w": 2},
        problem={"source": "f"},
        boundary=[insulated(3, 4)],
        region=[{"where": "x < 2.5", "reaction": 0}],
        functional=[point("u", "w/2", 0.5)],
    )
    said = run("run", write(tables), "--set", "parameters.k=3", "--set", "parameters.w=4").stderr
    result = sgmpi.load_result("case.h5")
    assert result.functionals["u"] == pytest.approx(12)
    (warning,) = result.info["warnings"]
    assert "only a part of patch 1" in warning
    assert said.count(warning) == 1
    shown = run("show", "case.h5")
    assert warning in shown.stdout + shown.stderr


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"parameters": {"a": "b", "b": "2*a"}}, "a -> b -> a"),
        ({"parameters": {"a": "a"}}, "a -> a"),
        *(({"parameters": {name: 1}}, "built-in") for name in ("x", "z", "pi", "sin", "where")),
        ({"parameters": {"2a": 1}}, "no name"),
        ({"parameters": {"a": "q"}}, r"parameters\.a.*'q'"),
        ({"parameters": {"a": [1]}}, r"parameters\.a"),
        ({"parameters": {"a": "z"}, "problem": {"source": "a"}}, "2D"),
        ({"parameters": {"a": "x"}, "functional": [point("u", "a", 0)]}, "without x"),
        ({"problem": {"source": 1, "diffusion": [[1, 0.5], [0, 1]]}}, "symmetric"),
        ({"problem": {"source": 1, "diffusion": [[1, 2], [2, 1]]}}, "positive definite"),
        ({"problem": {"source": 1, "diffusion": [[1, "2*x"], ["2*x", 1]]}}, "positive definite"),
        ({"problem": {"source": 1, "diffusion": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}}, "diffusion"),
        ({"point_source": [{"at": [2, 2]}]}, r"point_source\[1\].at"),
        ({"point_source": [{"at": [0, 0], "strength": [1, 2]}]}, "strength"),
        ({"boundary": [{"sides": [1], "type": "convection", "ambient": 1}]}, "coefficient"),
        ({"boundary": [{"sides": [1], "ambient": 1}]}, "ambient"),
        ({"boundary": [WALLS]}, "imbalance is 1,"),
        (
            {"geometry": APART, "boundary": [WALLS | {"where": "x > 1.5"}]},
            "patch 2.*imbalance is 2,",
        ),
    ],
)
def test_refusals(tables, cause):
    with pytest.raises(sgmpi.InputError, match=cause):
        sgmpi.solve(config("square") | tables)


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize(
    ("name", "tensor", "source", "q"),
    [
        ("lshape", [[2, 0.5], [0.5, "3 + y"]], "-5 - x", 5.5),
        ("fichera", [[2, 0.5, 1], [0.5, 3, 0], [1, 0, 4]], -5, 12.5),
    ],
)
def test_tensor_diffusion(name, tensor, source, q, solver):
    """u = x² + xy."""
    sides = ["left", "top", "bottom", "notch_x", "notch_y"] + ["front", "back", "notch_z"] * (
        len(tensor) - 2
    )
    tables = config(
        name,
        1,
        problem={"diffusion": tensor, "source": source, "exact": "x^2 + x*y"},
        boundary=[{"sides": ["right"], "type": "neumann"}, {"sides": sides, "value": "x^2 + x*y"}],
        solver={"type": solver},
        functional=[flux("q", "right")],
    )
    result = sgmpi.solve(tables)
    assert result.errors["h1"] < 1e-8
    assert result.functionals["q"] == pytest.approx(q)


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
@pytest.mark.parametrize("at", [(0, 0), (0.6 / math.sqrt(2), 0), (0.7, 0.1)])
def test_a_point_source_gives_greens_function_of_the_disk(at, basis):
    tables = config(
        "disk",
        problem={},
        point_source=[{"at": list(at), "strength": 2}],
        discretization={"basis": basis},
        scheme=full(4),
        functional=[point("u", -0.6, 0.2), flux("q", "outer")],
    )
    z, w = complex(-0.6, 0.2), complex(*at)
    u = math.log(abs(1 - z * w.conjugate()) / abs(z - w)) / math.pi
    assert sgmpi.solve(tables).functionals == pytest.approx({"u": u, "q": -2}, rel=1e-4)


def test_convection_from_a_heated_disk():
    tables = config(
        "disk",
        problem={"source": 8, "diffusion": 2},
        boundary=[{"sides": ["outer"], "type": "convection", "coefficient": 5, "ambient": 20}],
        scheme=full(3),
        functional=[point("centre", 0, 0), flux("q", 1)],
    )
    expected = {"centre": 21.8, "q": -8 * math.pi}
    assert sgmpi.solve(tables).functionals == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize("walls", ["x > -1", "x > 1.5"])
def test_each_floating_piece_has_a_mean_of_zero(walls, solver):
    tables = config(
        geometry=APART,
        level=5,
        problem={"source": "pi^2*cos(pi*x)"},
        boundary=[WALLS | {"where": walls}],
        solver={"type": solver},
        functional=[point("u", 2, 0), point("v", 3, 1), {"name": "mean", "patches": [2, 3]}],
    )
    assert sgmpi.solve(tables).functionals == pytest.approx({"u": 1, "v": -1, "mean": 0}, abs=1e-6)


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
@pytest.mark.parametrize(
    "geometry", [APART, {"name": "annulus"}, {"name": "disk"}, table(sector())]
)
def test_errors_of_a_floating_piece_ignore_the_constant(geometry, basis):
    tables = config(
        geometry=geometry,
        problem={"exact": "5 + x^2 + x*y"},
        boundary=[WALLS],
        discretization={"basis": basis, "degree": 5},
        scheme=full(3),
        output={"grid": 3},
    )
    result = sgmpi.solve(tables)
    assert result.errors["l2"] < 1e-5
    assert result.functionals["total"] == pytest.approx(0, abs=1e-9)


def test_a_source_and_a_sink_balance():
    tables = config(
        "disk",
        problem={},
        point_source=[{"at": [1, 0], "strength": 1}, {"at": [-1, 0], "strength": -1}],
        boundary=[WALLS],
        scheme=full(4),
        functional=[point("u", 0.2, 0)],
    )
    assert sgmpi.solve(tables).functionals["u"] == pytest.approx(math.log(1.5) / math.pi, rel=1e-4)
