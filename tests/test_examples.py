"""The gallery's configs reach their tolerances, and give the numbers that it shows."""

import math
import re
import runpy
import shutil
from pathlib import Path

import pytest
from launching import ROOT

import sgmpi

EXAMPLES = ROOT / "examples"


def solved(name):
    result = sgmpi.solve(EXAMPLES / name, output="r.h5")
    assert (result.info["status"], list(result.info.get("warnings", []))) == ("done", [])
    return result.functionals


def shown(name):
    (number,) = re.findall(rf"`{name}` = ([\d.]*\d)", (EXAMPLES / "README.md").read_text("utf-8"))
    return float(number)


def test_the_plate_with_a_hole():
    found = solved("plate_with_hole/plate.toml")
    assert found["hole_stress"] == pytest.approx(3 * 100, abs=1e-3)
    assert found["hole_stretch"] == pytest.approx(3 * 100 * 10 / 210e3, rel=1e-6)
    assert shown("hole_stress") == pytest.approx(found["hole_stress"], abs=1e-3)


def test_the_elbow():
    found = solved("solid/elbow.toml")
    # scikit-fem's triquadratic elements give 142.49 with 11,564 unknowns, and 142.52 with 36,354.
    assert found["crotch"] == pytest.approx(142.52, rel=1e-3)
    assert found["bolt_force"] == pytest.approx(-20 * math.pi * 40**2 / 2, rel=1e-7)
    assert shown("crotch") == pytest.approx(found["crotch"], rel=1e-3)


def test_the_elbows_file_is_what_its_script_writes():
    runpy.run_path(shutil.copy(EXAMPLES / "solid" / "make_elbow.py", "."))
    assert Path("elbow.txt").read_bytes() == (EXAMPLES / "solid" / "elbow.txt").read_bytes()


def test_the_heat_sink():
    """On one coarse grid, which is quick, and well within the tolerance."""
    coarse = {"scheme.type": "full", "scheme.level": 0, "discretization.degree": 3}
    heat = sgmpi.solve(EXAMPLES / "heat/sink.toml", overrides=coarse).functionals["heat"]
    assert heat == pytest.approx(81.6453, abs=0.04)  # from a run to 2e-4
    assert shown("heat") == pytest.approx(heat, abs=0.1)


def test_the_hot_flange():
    found = solved("hot_flange/flange.toml")
    ngsolve = {"rim_hoop": 98.852639, "rim_temperature": 195.17616, "bore_stress": 166.997568}
    assert found == pytest.approx(ngsolve, abs=0.05)
    assert {name: shown(name) for name in found} == pytest.approx(ngsolve, abs=0.05)


def test_the_link():
    """On one coarse grid, which is quick."""
    coarse = {"scheme.type": "full", "scheme.level": 0, "discretization.degree": 7}
    result = sgmpi.solve(EXAMPLES / "link/link.toml", overrides=coarse)
    ngsolve = [2799.997, 6005.586, 6803.854, 9031.187, 11534.356, 12014.959]  # of degree 5
    assert result.modes["frequency"] == pytest.approx(ngsolve, rel=2e-3)
    assert shown("lowest") == pytest.approx(result.functionals["lowest"], abs=0.3)


def test_the_bracket_has_the_readmes_number():
    """test_docs.py solves it, and checks that one."""
    assert f"`peak` = {shown('peak')}" in (ROOT / "README.md").read_text("utf-8")
