"""Agreement with GeoPDEs and with closed forms."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from problems import REFERENCE, SMOOTH, SMOOTH_3D, SMOOTH_INTEGRAL, TOTAL, config, needs_reference

import sgmpi
from sgmpi.iga.fields import norms
from sgmpi.model import case

CASES = tomllib.loads((Path(__file__).parents[2] / "fixtures" / "geopdes_values.toml").read_text())


def assert_agrees(result, expected):
    assert len(result.components["level"]) == expected["components"]
    assert result.functionals == pytest.approx(expected["functionals"], rel=1e-7)
    assert result.errors == pytest.approx(expected.get("errors", {}), rel=0.03)


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize("name", CASES)
def test_built_in_geometries(name, solver):
    probe = {"name": "probe", "type": "point", "at": CASES[name]["probe_at"]}
    tables = CASES[name]["config"] | {"functional": [TOTAL, probe], "solver": {"type": solver}}
    assert_agrees(sgmpi.solve(tables), CASES[name])


@needs_reference
@pytest.mark.parametrize(
    "name", ["curved_l", "horseshoe_graded", "horseshoe_nurbs", "pacman_mixed", "plate_mixed"]
)
def test_published_geometries(name):
    path = REFERENCE / "cases" / f"{name}.toml"
    assert_agrees(sgmpi.solve(path), json.loads(path.with_suffix(".json").read_text()))


def test_closed_form_integrals():
    plane = sgmpi.solve(config(level=8, problem={"exact": SMOOTH}))
    assert plane.functionals["total"] == pytest.approx(SMOOTH_INTEGRAL, rel=1e-10)
    space = sgmpi.solve(config("thick_quarter_annulus", 7, problem={"exact": SMOOTH_3D}))
    assert space.functionals["total"] == pytest.approx(SMOOTH_INTEGRAL * 2 / math.pi, rel=1e-8)


@pytest.mark.parametrize("degree", range(1, 8))
@pytest.mark.parametrize("smooth", [False, True])
def test_full_grids_converge_at_the_optimal_rate(degree, smooth):
    tables = config(
        "square",
        problem={"exact": "sin(2*pi*x)*sin(3*pi*y)"},
        discretization={"degree": degree, "regularity": (degree - 1) * smooth},
        solver={"rtol": 1e-14},
    )
    levels = (5, 6) if smooth and degree < 7 else (4, 5) if smooth else (3, 4)
    coarse, fine = (
        sgmpi.solve(tables | {"scheme": {"type": "full", "level": n}}).errors for n in levels
    )
    assert degree + 0.9 < math.log2(coarse["l2"] / fine["l2"]) < degree + 1.7
    assert degree - 0.1 < math.log2(coarse["h1"] / fine["h1"]) < degree + 0.7


def test_components_without_unknowns_are_listed():
    result = sgmpi.solve(config("cube", 2, discretization={"degree": 1}))
    assert len(result.components["dofs"]) == 10
    assert not result.components["dofs"].any()
    assert result.functionals == {"total": 0}


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_the_grid_holds_the_solution_with_axes_in_parametric_order(basis):
    tables = config(
        "thick_quarter_annulus", 7, problem={"exact": SMOOTH_3D}, output={"grid": [5, 40, 3]}
    )
    grid = sgmpi.solve(tables | {"discretization": {"basis": basis}}).grid
    x, y, z = np.moveaxis(grid["points"], -1, 0)
    assert np.hypot(x, y)[:, 7, 1] == pytest.approx(np.linspace(1, 2, 5))
    assert z[2, 7] == pytest.approx([0, 0.5, 1])
    exact = -(x**2 + y**2 - 1) * (x**2 + y**2 - 4) * x * y**2 * np.sin(np.pi * z)
    assert grid["solution"] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("exact", "grading"),
    [(SMOOTH, 1), (SMOOTH, 3), ("((x - 1)**2 + y**2)**0.8", 1), ("((x - 1)**2 + y**2)**0.8", 2)],
)
def test_sampled_error_norms_match_those_on_the_finest_mesh(exact, grading, monkeypatch):
    """With 160 points per direction, as many as a 3D problem gets."""
    tables = config(level=8, problem={"exact": exact}, discretization={"grading": grading})
    resolved = sgmpi.solve(tables).errors
    monkeypatch.setattr(case, "norm_rules", lambda *arguments: norms.norm_rules(*arguments, 160**2))
    assert sgmpi.solve(tables).errors == pytest.approx(resolved, rel=0.03)
