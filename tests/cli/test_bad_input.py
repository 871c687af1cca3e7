from pathlib import Path

import pytest
from launching import message
from launching import sgmpi as run
from problems import TOTAL, config, geopdes_text, wobbly, write

import sgmpi
from sgmpi.parallel.worker import Worker

FOLDED = {"knots": [[0, 0, 1, 1]] * 2, "control_points": [[0, 0], [1, 0], [1, 1], [0, 1]]}


def point(at):
    return {"functional": [{"name": "p", "type": "point", "at": at}]}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"discretization": {"degre": 2}}, r"discretization\.degre'; did you mean 'degree'"),
        ({"discretisation": {}}, "did you mean 'discretization'"),
        ({"scheme": {"level": 2, "grading": 2}}, r"belongs in \[discretization\]"),
        ({"scheme": {"level": "two"}}, r"scheme\.level: expected a whole number, got text"),
        ({"scheme": {"level": True}}, r"scheme\.level"),
        ({"scheme": {"level": 2.5}}, r"scheme\.level"),
        ({"scheme": {"level": 99}}, r"scheme\.level.*limit of 24"),
        ({"scheme": {}}, r"scheme\.level is missing"),
        ({"scheme": {"level": 2, "min_level": 3}}, r"scheme\.min_level"),
        ({"scheme": {"type": "sparse", "level": 2, "tolerance": 1e-3}}, r"scheme\.tolerance"),
        ({"scheme": {"type": "full", "level": 20}}, "cannot fit in memory"),
        ({"scheme": {"level": 20}, "discretization": {"grading": 4}}, "double precision"),
        ({"scheme": {"level": 20}, "discretization": {"subdivisions": 1000}}, "limit"),
        ({"geometry": {"name": "horse_shoo"}}, "did you mean 'horseshoe'"),
        ({"geometry": {"name": "square", "file": "a"}}, "exactly one"),
        ({"geometry": {"file": "nowhere.txt"}}, r"nowhere\.txt.*No such file"),
        ({"geometry": FOLDED}, "geometry: the patch is folded"),
        ({"discretization": {"degree": 2, "regularity": 2}}, r"discretization\.regularity"),
        ({"discretization": {"degree": [2, 2, 2]}}, r"discretization\.degree: has 3 entries"),
        ({"discretization": {"degree": 1, "basis": "nurbs"}}, r"discretization\.degree"),
        ({"discretization": {"grading": float("nan")}}, r"discretization\.grading"),
        ({"discretization": {"quadrature": 2}}, r"discretization\.quadrature"),
        ({"problem": {"source": "2x"}}, r"problem\.source"),
        ({"problem": {"source": [1]}}, r"problem\.source"),
        ({"problem": {}}, r"problem\.source is missing"),
        ({"output": {"grid": [5, 1]}}, r"output\.grid\[2\]"),
        ({"output": {"grid": [10**6, 5]}}, r"output\.grid.*limit"),
        ({"functional": [TOTAL, TOTAL]}, r"functional\[2\]\.name.*twice"),
        ({"functional": [{"type": "mean"}]}, r"functional\[1\]\.name is missing"),
        ({"functional": [TOTAL | {"at": [1, 1]}]}, r"functional\[1\]\.at"),
        (point([0.5, 0.5]), r"functional\[1\]\.at.*outside"),
        (point([1, 5, 0, 2]), "decimal comma"),
    ],
)
def test_bad_configs_are_refused_by_key_before_any_solve(tables, cause, monkeypatch):
    monkeypatch.delattr(Worker, "solve")
    with pytest.raises(sgmpi.InputError, match=cause):
        sgmpi.solve(config(**tables))


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.mpi)])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "missing.toml"),
        (["case.toml", "--set", "scheme.levle=2"], "did you mean 'level'"),
        (["case.toml", "--set", "level"], "table.key=VALUE"),
        (["case.toml", "--set", "geometry.file=cut.txt"], "cut.txt"),
        (["case.toml", "--set", "parallel.timings=cut.txt"], "parallel.timings"),
        (["case.toml", "--set", "boundary.1.type=neumann"], "boundary[1].sides is missing"),
        (["case.toml", "-o", "no/folder.h5"], "no/folder.h5"),
        (["case.toml", "-o", "case.toml"], "case.toml"),
        (["case.toml", "-o", "."], "folder"),
    ],
)
def test_the_command_exits_2_with_one_message_and_changes_nothing(arguments, cause, ranks):
    write(config())
    Path("cut.txt").write_text(geopdes_text(wobbly(2))[:300])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    finished = run("run", *arguments, ranks=ranks, status=2)
    assert cause in message(finished)
    assert finished.stdout == "" or ranks > 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


SPOT = "hypot(x - 0.5, y - 0.5) < 0.05"


@pytest.mark.parametrize(
    "tables",
    [
        {"functional": [{"name": "m", "type": "mean", "weight": SPOT}]},
        {
            "problem": {"source": 1, "reaction": SPOT},
            "boundary": [{"sides": [1, 2, 3, 4], "type": "neumann"}],
        },
    ],
    ids=["mean", "reaction"],
)
def test_a_grid_that_misses_a_small_region_names_a_remedy_that_works(tables):
    with pytest.raises(sgmpi.InputError, match=r"on this grid.*scheme\.min_level"):
        sgmpi.solve(config("square", 5, **tables))
    result = sgmpi.solve(config("square", scheme={"level": 5, "min_level": 3}, **tables))
    assert min(result.functionals.values()) > 0
