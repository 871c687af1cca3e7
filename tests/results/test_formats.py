"""Files that a release wrote must open, whole, in every later one."""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import message
from launching import sgmpi as run
from problems import config

import sgmpi
from sgmpi.results import study_file

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")
REUSE = tomllib.loads((FORMAT_1 / "reuse" / "cases.toml").read_text("utf-8"))


def test_a_result_of_format_1():
    result = sgmpi.load_result(FORMAT_1 / "run.h5")
    assert result.functionals == pytest.approx({"total": 1 / 36, "a/b": 1 / 16})
    assert set(result.errors) == {"l2", "h1", "estimate"}
    assert result.components["coefficient"].sum() == 1
    assert result.grid["solution"][1, 1] == pytest.approx(1 / 16)
    assert result.evaluate([0.25, 0.5]) == pytest.approx(3 / 64)
    assert result.gradient([0.25, 0.5]) == pytest.approx([1 / 8, 0], abs=1e-12)
    assert result.history["unknowns"][-1] == result._refinement["dofs"].sum()
    assert result.info["config"]["scheme"]["type"] == "adaptive"


def test_a_study_of_format_1():
    result = study_file.read(FORMAT_1 / "study.h5")
    assert result.tables["errors"]["level"].tolist() == [1, 2, 3]
    assert result.tables["rates"]["l2_provable"].tolist() == [2]


@pytest.mark.parametrize("name", ["run.h5", "study.h5"])
def test_show_and_plot_read_format_1(name):
    assert "component" in run("show", FORMAT_1 / name).stdout
    run("plot", FORMAT_1 / name, "-o", "figure.png")
    assert Path("figure.png").stat().st_size


def test_checkpoints_of_format_1():
    shutil.copytree(FORMAT_1 / "run.h5.checkpoints", "run.h5.checkpoints")
    result = sgmpi.solve(FORMAT_1 / "case.toml", output="run.h5", resume=True)
    assert np.isnan(result.components["start"]).all()
    assert result.functionals == sgmpi.load_result(FORMAT_1 / "run.h5").functionals


@pytest.mark.parametrize(("kind", "name"), [(k, name) for k in REUSE for name in REUSE[k]])
def test_old_checkpoints_are_reused_only_where_the_numbers_are_the_same(kind, name):
    shutil.copytree(FORMAT_1 / "reuse" / f"{name}.h5.checkpoints", "r.h5.checkpoints")
    tables = config(level=1) | REUSE[kind][name]
    result = sgmpi.solve(tables, output="r.h5", resume=True)
    assert set(np.isnan(result.components["start"])) == {kind == "same"}
    assert result.functionals == pytest.approx(sgmpi.solve(tables).functionals, rel=1e-9)


def test_a_result_of_format_2():
    with h5py.File(FORMAT_2 / "run.h5") as file:
        assert file.attrs["format_version"] == 2
    result = sgmpi.load_result(FORMAT_2 / "run.h5")
    assert result.functionals == pytest.approx({"total": 1 / 6 + 1 / 4 + 1 / 3, "a/b": -1 / 24})
    assert set(result.errors) == {"l2", "h1", "estimate"}
    assert set(result.estimates) == {"total", "a/b"}
    assert result.components["coefficient"].sum() == 1
    x, y = np.moveaxis(result.grid["points"], -1, 0)
    assert x.shape == (3, 3, 3)
    assert result.grid["solution"] == pytest.approx(x * x * y + x * y + y * y / 3, abs=1e-7)
    points = np.array([[-0.5, -0.25], [-0.25, 0.5], [0.75, 0.5]])  # one in each patch
    x, y = points.T
    assert result.evaluate(points) == pytest.approx(x * x * y + x * y + y * y / 3, abs=1e-7)
    assert result.gradient(points)[:, 0] == pytest.approx(2 * x * y + y, abs=1e-6)
    # Each step has solved an adjoint problem too.
    assert result.history["unknowns"][-1] == 2 * result._refinement["dofs"].sum()
    assert result.info["config"]["scheme"]["type"] == "auto"


def test_show_and_plot_read_format_2():
    assert "one full grid" in run("show", FORMAT_2 / "run.h5").stdout
    run("plot", FORMAT_2 / "run.h5", "-o", "figure.png")
    assert Path("figure.png").stat().st_size


def test_newer_and_damaged_files_are_refused_by_name():
    shutil.copy(FORMAT_1 / "run.h5", "newer.h5")
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "upgrade" in message(run("show", "newer.h5", status=2))
    Path("cut.h5").write_bytes((FORMAT_1 / "run.h5").read_bytes()[:5000])
    assert "cut.h5" in message(run("show", "cut.h5", status=2))
