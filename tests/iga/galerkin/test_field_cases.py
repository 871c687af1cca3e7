"""Textbook problems, and real parts, against values from outside the project."""

import csv
import json
import re
import tomllib

import pytest
from launching import ROOT
from problems import REFERENCE, config, full, needs_reference

import sgmpi
from sgmpi.config.loading import load
from sgmpi.model import case

CASES = tomllib.loads((ROOT / "tests" / "fixtures" / "field_values.toml").read_text("utf-8"))
WITH_FILES = [
    "bifurcation", "closed_pipe", "fan_of_four", "fichera", "half_a_seam", "lshape", "lshape_8",
    "sparse_disk", "sparse_lshape", "t_junction", "two_cubes", "two_materials",
]  # fmt: skip


def parts():
    path = REFERENCE / "parts" / "expected.tsv"
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    return [pytest.param(row, id=row["file"]) for row in csv.DictReader(lines, delimiter="\t")]


def assert_agrees(result, expected):
    bounds = dict(expected.get("within", {}))
    for name, value in expected.get("functionals", {}).items():
        bounds[f"functionals/{name}"] = value, 1e-7 * abs(value)
    assert bounds
    for key, (value, tolerance) in bounds.items():
        group, name = key.split("/")
        assert getattr(result, group)[name] == pytest.approx(value, abs=tolerance), key


@pytest.mark.parametrize("name", CASES)
def test_cases_without_files(name):
    expected, result = CASES[name], sgmpi.solve(CASES[name]["config"])
    if expected.get("may_give_up") and result.info["status"] != "done":
        ((key, (value, _)),) = expected["within"].items()
        assert abs(result.functionals[key.split("/")[1]] - value) <= result.errors["estimate"]
        return
    assert result.info["status"] == "done"
    if "unknowns" in expected:
        assert result.history["unknowns"][-1] <= expected["unknowns"]
    if "warning" not in expected:
        assert_agrees(result, expected)
        return
    # The grid is too coarse for these data. The warning says so, and its remedy must work.
    (warning,) = result.info["warnings"]
    assert re.search(f"{expected['warning']}.*give scheme.tolerance", warning)
    ((key, (_, tolerance)),) = expected["within"].items()
    scheme = {"tolerance": tolerance, "goal": key.split("/")[1]}
    assert_agrees(sgmpi.solve(expected["config"] | {"scheme": scheme}), expected)


@needs_reference
@pytest.mark.parametrize(
    ("name", "solver"),
    [(name, "cg") for name in WITH_FILES]
    + [(name, "direct") for name in WITH_FILES if name != "closed_pipe"],  # which is slow
)
def test_cases_on_published_files(name, solver):
    path = REFERENCE / "multipatch" / f"{name}.toml"
    expected = json.loads(path.with_suffix(".json").read_text("utf-8"))
    if "refusal" in expected:
        with pytest.raises(sgmpi.InputError, match=expected["refusal"]):
            sgmpi.solve(path, overrides={"solver.type": solver})
    else:
        assert_agrees(sgmpi.solve(path, overrides={"solver.type": solver}), expected)


@needs_reference
@pytest.mark.parametrize("row", parts())
def test_published_parts(row):
    geometry, note = {"file": str(REFERENCE / "parts" / row["file"])}, row["note"] or ""
    tables = config(
        geometry=geometry, scheme=full(int(row["level"] or 0)), discretization={"degree": 2}
    )
    if not row["integral"]:
        tables["discretization"]["quadrature"] = 5
    if "refused" in note:
        with pytest.raises(sgmpi.InputError, match=r"T-junction|part of"):
            sgmpi.solve(tables)
        return
    if "geometry.gap" in note:
        with pytest.raises(sgmpi.InputError, match=r"geometry\.gap"):
            sgmpi.solve(tables)
        geometry["gap"] = 1e-4
    result, domain = sgmpi.solve(tables), case.build(*load(tables)).domain
    assert len(domain.patches) == int(row["patches"])
    assert domain.measure == pytest.approx(float(row["measure"]), rel=1e-6)
    assert bool(re.search("fold", str(result.info["warnings"]))) == ("fold" in note)
    if row["integral"]:
        assert result.functionals["total"] == pytest.approx(float(row["integral"]), rel=1e-6)
    else:  # ∫u is the energy, which grows with the space, unless that holds u already
        finer = sgmpi.solve(tables | {"scheme": full(1)})
        assert 0 < result.functionals["total"] < finer.functionals["total"] * (1 + 1e-6)
