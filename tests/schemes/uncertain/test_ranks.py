"""The statistics depend neither on the ranks nor on an interruption, and memory stays bounded."""

import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from launching import kill, started, wait_until
from launching import sgmpi as run

import sgmpi
from sgmpi.schemes.uncertain.solves import Grid, Solves

PARAMETERS = """
[parameters]
a = {distribution = "uniform", min = 1, max = 2}
b = {distribution = "uniform", min = 0, max = 1}

[[functional]]
name = "total"
"""
INSERT = """
geometry.shape = [
    {rectangle = [[0, 0], [2, 1]]}, {name = "insert", rectangle = [[1, 0], [2, 1]]}
]
problem.source = "1 + b*x"
region = [{subdomains = ["insert"], diffusion = "a"}]
scheme.relative_tolerance = 1e-3
"""
IN_TEAMS = """
geometry.name = "square"
problem = {source = 1, diffusion = "a + b*x"}
solver.type = "cg"
scheme = {type = "full", level = 3, parameter_level = 1}
parallel.ranks_per_component = 2
"""
OWN = """
geometry.name = "square"
solver.plugin = "mine.py"
scheme = {type = "full", level = 1, parameter_level = 3}
"""
# It notes its imports and its calls. While there is a file "stall", its tenth call never returns.
PLUGIN = """
import pathlib, time

def note(word):
    with open("notes", "a") as file:
        print(word, file=file)

def solve(request):
    note("solve")
    while pathlib.Path("stall").exists() and open("notes").read().count("solve") == 10:
        time.sleep(0.01)
    return {"functionals": {"total": request["parameters"]["a"] * request["parameters"]["b"]}}

note("import")
"""


def write(tables):
    Path("case.toml").write_text(tables + PARAMETERS)
    Path("mine.py").write_text(PLUGIN)


def notes(word):
    return Path("notes").read_text().count(word) if Path("notes").exists() else 0


def moments(result):
    return [result.statistics["total"][key] for key in ("mean", "std")]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("tables", "rel"),
    [(INSERT, 0), (OWN, 0), pytest.param(IN_TEAMS, 1e-8, marks=pytest.mark.petsc)],
    ids=["auto", "own", "teams"],
)
def test_three_ranks_make_the_choices_of_one(tables, rel):
    write(tables)
    run("run", "case.toml", ranks=3)
    one, three = sgmpi.solve("case.toml"), sgmpi.load_result("case.h5")
    assert moments(three) == pytest.approx(moments(one), rel=rel, abs=0)
    assert three.levels["solves"].tolist() == one.levels["solves"].tolist()
    assert (three.ranks["measured"][:2] > 0).all()
    for name, field in one.grid.items():
        assert three.grid[name] == pytest.approx(field, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("geometry", [{}, {"name": "annulus", "radii": [0.5, "a"]}])
def test_a_plugin_is_loaded_once(geometry):
    write(OWN)
    result = sgmpi.solve("case.toml", overrides={f"geometry.{k}": v for k, v in geometry.items()})
    assert moments(result) == pytest.approx([3 / 4, (7 / 9 - 9 / 16) ** 0.5])
    assert notes("import") == 1


def test_a_killed_run_resumes_without_solving_anything_twice():
    write(OWN)
    Path("stall").touch()
    with started("run", "case.toml") as process:
        wait_until(lambda: notes("solve") == 10)
        kill(process)
    Path("stall").unlink()
    resumed, calls = sgmpi.solve("case.toml", output="case.h5", resume=True), notes("solve")
    whole = sgmpi.solve("case.toml")
    assert moments(resumed) == moments(whole)
    assert calls == whole.levels["solves"].sum() + 1  # the one that was cut short


def test_a_killed_run_of_auto_resumes_to_the_same_statistics():
    write(INSERT.replace("1e-3", "1e-6"))
    with started("run", "case.toml") as process:
        wait_until(lambda: len(list(Path().glob("case.h5.checkpoints/*"))) > 4)
        kill(process)
    assert not Path("case.h5").exists()
    resumed, whole = (
        sgmpi.solve("case.toml", output="case.h5", resume=True),
        sgmpi.solve("case.toml"),
    )
    assert moments(resumed) == moments(whole)
    assert resumed.levels["solves"].tolist() == whole.levels["solves"].tolist()


def test_auto_takes_every_point_from_its_checkpoints(monkeypatch):
    write(INSERT)
    first = sgmpi.solve("case.toml", output="case.h5", overrides={"checkpoint.keep": True})
    monkeypatch.delattr(Grid, "solve")
    again = sgmpi.solve("case.toml", output="case.h5", resume=True)
    assert moments(again) == moments(first)
    assert not first.levels["resumed"].any()
    assert again.levels["resumed"].tolist() == again.levels["solves"].tolist()


@pytest.mark.parametrize("diffusion", ["a", "a + b*x"])
def test_a_solve_leaves_only_its_values_in_memory(diffusion, monkeypatch):
    solve, samples = Solves.solve, []

    def weighed(self, wanted):
        solve(self, wanted)
        if (count := len(self.manager.solved)) > 25 and not tracemalloc.is_tracing():
            tracemalloc.start()
        if tracemalloc.is_tracing():
            gc.collect()
            samples.append((count, tracemalloc.get_traced_memory()[0]))

    monkeypatch.setattr(Solves, "solve", weighed)
    write(IN_TEAMS.replace('solver.type = "cg"', ""))
    changes = {"problem.diffusion": diffusion, "scheme.level": 4, "scheme.parameter_level": 6}
    try:
        sgmpi.solve("case.toml", overrides=changes | {"problem.source": "b*x"})
    finally:
        tracemalloc.stop()
    solves, size = np.subtract(samples[-1], samples[1])
    assert solves > 20
    assert size / solves < 2800  # the field of one has 2,888 bytes
