"""An auto run from the command line: ranks, restarts, replays, plans and pictures."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from answers import posed
from launching import sgmpi as run
from problems import config, write

import sgmpi
from sgmpi.cli import replay
from sgmpi.cli.cluster.sizing import make_plan
from sgmpi.cli.summary import summarize
from sgmpi.plots import overview as run_plots

CORNER = posed("L, f = 1", 1e-6)
COMBINED = posed("ring", 1e-6) | {"discretization": {"degree": 2}, "functional": [{"name": "all"}]}


def choices(result):
    steps = {key: result.history[key].tolist() for key in ("degree", "components", "unknowns")}
    return steps, result.info["config"]["discretization"]


@pytest.mark.mpi
@pytest.mark.parametrize("tables", [CORNER, COMBINED], ids=["corner", "combined"])
def test_the_choices_do_not_depend_on_the_ranks(tables):
    alone = sgmpi.solve(tables)
    run("run", write(tables), ranks=2)
    result = sgmpi.load_result("case.h5")
    assert ("sparse combination" in result.info["chosen"]) == (tables is COMBINED)
    assert choices(result) == choices(alone)
    assert result.functionals == pytest.approx(alone.functionals, rel=1e-10)


@pytest.mark.parametrize("tables", [CORNER, COMBINED], ids=["corner", "combined"])
def test_resuming_solves_only_the_missing_steps(tables):
    whole = sgmpi.solve(tables | {"checkpoint": {"keep": True}}, output="r.h5")
    journals = sorted(Path("r.h5.checkpoints").iterdir(), key=lambda p: p.stat().st_mtime_ns)
    for journal in journals[2:]:  # there is one for each step
        journal.unlink()
    result = sgmpi.solve(tables, output="r.h5", resume=True)
    solved = result._refinement
    assert solved["step"].max() >= 2
    assert np.isnan(solved["start"]).tolist() == (solved["step"] < 2).tolist()
    assert f"({(solved['step'] < 2).sum()} from checkpoints)" in summarize(result)
    assert choices(result) == choices(whole)
    assert (result.functionals, result.errors) == (whole.functionals, whole.errors)


@pytest.mark.parametrize(
    "tables",
    [
        CORNER,
        COMBINED,
        posed("two materials", 1e-8) | {"solver": {"type": "direct"}},
        posed("L, f = 1", 1e-5) | {"discretization": {"regularity": 1, "grading": 2}},
        posed("hot lid", 1e-3) | {"discretization": {"layers": [{"count": 2}]}},
        posed("ring, total", 1e-7, type="adaptive"),
    ],
    ids=["corner", "combined", "jump", "own keys", "own layers", "adaptive"],
)
def test_the_replay_keys_give_the_answer_again(tables):
    result = sgmpi.solve(tables, output="r.h5")
    keys = tomllib.loads("\n".join(replay.tables(sgmpi.load_result("r.h5"))))
    again = sgmpi.solve(tables | keys)
    assert not again.history
    for column in ("level", "dofs", "method"):
        assert again.components[column].tolist() == result.components[column].tolist()
    close = 0.1 * tables["scheme"]["tolerance"]
    assert again.functionals == pytest.approx(result.functionals, abs=close)


def test_the_summary_says_what_was_chosen_and_show_prints_the_same_keys():
    summary = run("run", write(posed("square, f = 1", 1e-7))).stdout
    assert re.search(r"1e-07 in goal: reached", summary)
    assert re.search(r"chosen +degree \d, C\d; \d+ x \d+ elements", summary)
    keys = run("show", "case.h5", "--replay").stdout
    assert set(tomllib.loads(keys)) >= {"scheme", "discretization"}
    assert all(line in summary for line in keys.splitlines())


def test_plan_and_job_size_a_small_run_by_its_pilot():
    unknowns = sgmpi.solve(CORNER).components["dofs"].sum()
    plan = run("plan", write(CORNER)).stdout
    assert re.search(rf"unknowns +{unknowns:,} in all", plan)
    assert "pilot" in plan
    script = run("job", "case.toml").stdout
    assert "#SBATCH --ntasks=1\n" in script
    assert "#SBATCH --time=00:11:00\n" in script
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


def planned(tables):
    made = make_plan(write(tables), {}, None)
    return made, sum(solver.unknowns(level) for solver, level in made.requests)


@pytest.mark.parametrize(
    "tables",
    [
        posed("L, f = 1", 1e-9, max_unknowns=150_000) | {"discretization": {"degree": 1}},
        posed("square, f = 1", 1e-9, max_unknowns=180_000)
        | {"problem": {"source": "hypot(x - 0.5, y - 0.5) < 0.3"}},
        COMBINED | {"scheme": {"tolerance": 5e-8}},
    ],
    ids=["up to its budget", "first order", "combined"],
)
def test_the_plan_foresees_a_run_that_outgrows_the_pilot(tables):
    (made, unknowns), result = planned(tables), sgmpi.solve(tables)
    assert result.history["unknowns"][-1] > 60_000
    assert 1 / 2.5 < unknowns / result.components["dofs"].sum() < 2.5
    assert (len(made.requests) > 1) == (len(result.components["dofs"]) > 1)


def test_the_plan_does_not_solve_a_large_first_step():
    write(config("fichera", scheme={"tolerance": 1e-6, "min_level": 6}))
    assert "too large for a pilot" in run("plan", "case.toml", timeout=60).stdout


def test_the_plan_warns_of_a_goal_without_a_finite_value(caplog):
    lid = [{"sides": [4], "value": 1}]
    planned(config("square", boundary=lid, scheme={"tolerance": 1e-2, "goal": "h1"}))
    assert "h1 has no finite value" in caplog.text


def test_the_picture_has_the_final_mesh_and_the_history():
    sgmpi.solve(CORNER, output="r.h5")
    result = sgmpi.load_result("r.h5")
    axes = {each.get_title().split(":")[0]: each for each in run_plots.draw(result).axes}
    assert "layers" in axes["final mesh"].get_title()
    curve, tolerance = axes["error in goal"].lines
    assert curve.get_ydata().tolist() == result.history["estimate"].tolist()
    assert list(tolerance.get_ydata()) == [1e-6] * 2
