from pathlib import Path

import pytest
from launching import message
from launching import sgmpi as run
from matplotlib.image import imread
from problems import config, write

import sgmpi
from sgmpi import api
from sgmpi.parallel.manager import Supervision
from sgmpi.plots import run as run_plots
from sgmpi.plots import studies, style

LEVELS = {"sparse_levels": [1, 3], "full_levels": [1, 3], "reference": {"level": 4}}


def drawn(figure):
    style.save(lambda: figure, Path("figure.png"), Path("none"))
    assert imread("figure.png")[..., :3].std() > 0.03
    return figure


@pytest.mark.parametrize(
    ("shape", "table"),
    [
        ("square", LEVELS | {"degrees": [1, 2]}),
        ("square", LEVELS | {"type": "cost"}),
        ("square", LEVELS | {"type": "grading", "gradings": [1, 2]}),
        ("square", {"type": "optimal_sets", "box": [3, 2]}),
        ("cube", {"type": "optimal_sets", "box": 1}),
    ],
)
def test_studies_have_labelled_axes(shape, table):
    result = api.study_with(Supervision(None), write(config(shape, study=table)), None, {}, False)
    figure = drawn(studies.draw(result))
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes if axes.get_title())
    assert figure.legends


@pytest.mark.parametrize(
    "tables",
    [
        config(output={"grid": 9}),
        config(output={"coefficients": True}),
        config("horseshoe", 1, output={"grid": 5}),
        config("cube", scheme={"type": "full", "level": 1}),
    ],
)
def test_runs(tables):
    titles = [axes.get_title() for axes in drawn(run_plots.draw(sgmpi.solve(tables))).axes]
    assert ("solution" in titles) == ("output" in tables)
    assert any("timeline" in title for title in titles)


def test_the_command_needs_no_display_and_no_mpi():
    sgmpi.solve(config(output={"grid": 9}), output="r.h5")
    finished = run(
        "plot",
        "r.h5",
        "-o",
        "r.pdf",
        env={"DISPLAY": ""},
        program=("-X", "importtime", "-m", "sgmpi"),
    )
    assert "mpi4py" not in finished.stderr
    assert Path("r.pdf").read_bytes().startswith(b"%PDF")
    assert ".png" in message(run("plot", "r.h5", "-o", "r.doc", status=2))
    assert "r.pdf" in message(run("plot", "r.pdf", status=2))
