"""The commands, on a stored result with uncertain parameters and on its config."""

import csv
import json
import math
import re
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT
from launching import sgmpi as run

import sgmpi
from sgmpi.cli.arguments import parser
from sgmpi.cli.progress import ProgressDisplay
from sgmpi.plots import uncertainty
from sgmpi.plots.subjects import Request

CONFIG = ROOT / "tests" / "fixtures" / "format_3" / "uncertain.toml"
STORED = CONFIG.with_suffix(".h5")
MEAN = math.log(2)
STD = math.sqrt(145 / 288 - MEAN**2)


@pytest.fixture
def command(capsys):
    """In this process. It returns what was printed."""

    def call(*words):
        arguments = parser().parse_args(list(map(str, words)))
        module, function = arguments.handler.split(":")
        getattr(import_module(f"sgmpi.cli.{module}"), function)(arguments)
        return capsys.readouterr().out

    return call


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr(
        "sgmpi.base.notices.log.warning", lambda text, *more: said.append(text % more)
    )
    return said


def test_show(command):
    text = command("show", STORED)
    assert re.search(r"k +1\.5 +0\.288675 +uniform, 1 to 2\n +f +12 +1 +normal", text)
    for label, value in (("mean", MEAN), ("deviation", STD)):
        (shown,) = re.findall(rf"{label} +([\d.]+) +\(error estimate", text)
        assert float(shown) == pytest.approx(value, abs=1e-5)
    assert "the estimates leave out its error" in text and "P(above 0.9)" in text
    data = json.loads(command("show", STORED, "--json"))
    assert data["statistics"]["total"]["sobol"]["f"] == pytest.approx((MEAN / 12 / STD) ** 2, 1e-3)
    assert data["parameters"]["f"] == {"distribution": "normal", "mean": 12, "std": 1}


@pytest.mark.parametrize(
    "text",
    [
        "name,f,k,shift\n=A1,12,1.25,-3\n",
        "\ufeffRuns of May\r\nname;K [W/mK];shift;f\r\n=A1;1,25;-3;12\r\n",
        "name\tk\tshift\n=A1\t1.25\t-3\n",
    ],
)
def test_predict_reads_a_table_and_passes_its_text_on(command, text):
    Path("v.csv").write_bytes(text.encode())
    command("predict", STORED, "-o", "out.csv", "v.csv")
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert (row["name"], float(row["shift"])) == ("'=A1", -3)
    assert float(row["total"]) == pytest.approx(0.8, abs=1e-4)


def test_predict_warns_of_all_that_it_cannot_honour(command, warnings):
    Path("v.csv").write_text("k,c\n3,1\n")
    command("predict", STORED, "v.csv")
    for words in ("k = 3 lies outside its range", "'c' has no effect", "at the mean: f"):
        assert any(words in each for each in warnings)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("predict", STORED, "kk=1"), "did you mean 'k'"),
        (("predict", STORED, "k=1,f=2"), "with spaces between"),
        (("predict", STORED, "bare.csv"), "needs a header that names .* k, f"),
        (("predict", STORED.with_name("heated.h5"), "k=1"), "has no surrogate"),
        (("probe", STORED, "--at", "0.5,0.5"), "no single solution"),
        (("show", STORED, "--replay"), "no one mesh"),
        (("plot", STORED, "-o", "f.png", "--functional", "totl"), "did you mean 'total'"),
        (("plan", CONFIG, "--set", "study.type=convergence"), "but k, f are uncertain"),
        (("plan", CONFIG, "--set", "parameters.f.sigma=2"), "did you mean 'std'"),
        (("plan", CONFIG, "--set", "parameters.k.high=2"), "did you mean 'max'"),
        (("plan", CONFIG, "--set", "parameters.c.std=2"), "c is not uncertain"),
        (("plan", CONFIG, "--set", "parameters.k={type='normal'}"), "in place of 'type'"),
        (("plan", CONFIG, "--set", "parameters.k.distribution=normal"), "k.mean is missing"),
    ],
)
def test_refusals(command, words, cause):
    Path("bare.csv").write_text("1.5,12\n")
    with pytest.raises(sgmpi.InputError, match=cause):
        command(*words)


def test_overrides_and_warnings_of_the_tails():
    changes = {"parameters.k": 2, "parameters.f.std": 2, "functional.1.quantiles": [1e-7, 0.5]}
    result = sgmpi.solve(CONFIG, overrides=changes | {"functional.1.above": 2})
    assert result.statistics["total"]["std"] == pytest.approx(1 / 12)
    quantile, probability = result.info["warnings"]
    assert "1e-07 quantile of total" in quantile and "total exceeds 2 cannot be" in probability


def test_the_charts_show_the_statistics():
    figure = uncertainty.draw(sgmpi.load_result(STORED), False, None, Request(), ())
    by_label = {axes.get_xlabel(): axes for axes in figure.axes}
    k, mean = by_label["k"].lines[0].get_data()
    assert mean == pytest.approx(1 / k, abs=1e-3)
    band = by_label["k"].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(13 / 12, abs=1e-3)
    density, edges, _ = by_label["total"].patches[0].get_data()
    assert density @ np.diff(edges**2) / 2 == pytest.approx(MEAN, abs=2e-3)
    main_of_f = by_label["share of the variance"].patches[-1].get_width()
    assert main_of_f == pytest.approx((MEAN / 12 / STD) ** 2, abs=1e-3)


def test_the_plan_counts_the_solves_without_mpi():
    shutil.copy(CONFIG, ".")
    done = run("plan", "uncertain.toml", program=("-X", "importtime", "-m", "sgmpi"))
    assert "mpi4py" not in done.stderr and "petsc4py" not in done.stderr
    (count,) = re.findall(r"components +(\d+)", done.stdout)
    assert int(count) == pytest.approx(sgmpi.solve(CONFIG).levels["solves"].sum(), rel=0.5)


def test_progress_goes_by_the_estimate():
    display = ProgressDisplay()
    display.watch(lambda: [math.inf, 400.0, 16.0])
    display.advance(1.0)
    assert display._fraction == 0.25
    assert display._status().startswith("1 solves, error 16 × tolerance")


@pytest.mark.mpi
def test_ranks_share_the_fields():
    run("run", CONFIG, "-o", "r.h5", ranks=3)
    found, stored = (sgmpi.load_result(path).grid for path in ("r.h5", STORED))
    assert stored["solution_std"][2] == pytest.approx(1.5 * STD, rel=2e-3)
    for name, values in stored.items():
        assert found[name] == pytest.approx(values, rel=2e-3, abs=1e-9)
