import os
import random
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from launching import family, kill, message, started, wait_until
from launching import sgmpi as run
from problems import TOTAL, config, table, wobbly, write

import sgmpi
from sgmpi.results import study_file

KEEP = {"checkpoint": {"keep": True}}
CASE = config(geometry=table(wobbly(2)), level=4)
FOLDER = Path("r.h5.checkpoints")


def resumed(result):
    return int(np.isnan(result.components["start"]).sum())


def saved_something():
    return any(file.stat().st_size for file in Path().glob("*.checkpoints/*"))


def test_resuming_solves_only_what_is_missing_and_then_tidies_up():
    first = sgmpi.solve(CASE | KEEP, output="r.h5", resume=True)
    for file in list(FOLDER.iterdir()):  # as an interrupted run leaves them
        file.rename(file.with_name(file.name.replace(".kept", "")))
    again = sgmpi.solve(CASE, output="r.h5", resume=True)
    assert (resumed(first), resumed(again)) == (0, 9)
    assert again.functionals == first.functionals
    assert os.listdir() == ["r.h5"]


def test_a_higher_level_reuses_kept_components_with_their_fields():
    sgmpi.solve(CASE | KEEP, output="r.h5")
    higher = CASE | {"scheme": {"level": 5}, "output": {"grid": 5}}
    result, fresh = sgmpi.solve(higher | KEEP, output="r.h5"), sgmpi.solve(higher)
    assert resumed(result) == 5
    assert result.functionals == fresh.functionals
    assert (result.grid["solution"] == fresh.grid["solution"]).all()


@pytest.mark.parametrize(
    "change",
    [
        {"problem": {"source": "2"}},
        {"problem": {"source": "1", "reaction": "1"}},
        {"problem": {"source": lambda x, y: 1}},
        {"geometry": table(wobbly(2, seed=1))},
        {"boundary": [{"sides": [1], "type": "neumann"}]},
        {"discretization": {"regularity": 1}},
        {"discretization": {"grading": [1, 2]}},
        {"discretization": {"basis": "nurbs"}},
        {"solver": {"rtol": 1e-4}},
        {"functional": [TOTAL | {"weight": "x"}]},
    ],
)
def test_another_problems_checkpoints_are_neither_used_nor_lost(change):
    sgmpi.solve(CASE | KEEP, output="r.h5")
    assert resumed(sgmpi.solve(CASE | change, output="r.h5", resume=True)) == 0
    assert resumed(sgmpi.solve(CASE, output="r.h5", resume=True)) == 9


@pytest.mark.parametrize("seed", range(12))
def test_a_torn_record_is_solved_again_and_the_others_are_kept(seed):
    expected = sgmpi.solve(CASE | KEEP, output="r.h5").functionals
    (journal,) = FOLDER.iterdir()
    data = bytearray(journal.read_bytes())
    rng = random.Random(seed)
    if seed % 3:
        data[rng.randrange(len(data) if seed % 3 == 1 else 24)] ^= 1 << rng.randrange(8)
    else:
        del data[-rng.randint(1, 200) :]
    journal.write_bytes(data)
    result = sgmpi.solve(CASE, output="r.h5", resume=True)
    assert (resumed(result), result.functionals) == (8, expected)


def test_a_study_resumes():
    write(config(problem={"exact": "x*y**5"}, study={"sparse_levels": [1, 3]}) | KEEP)
    run("study", "case.toml")
    first = Path("case.csv").read_text()
    run("study", "case.toml", "--resume", "--set=checkpoint.keep=false")
    assert Path("case.csv").read_text() == first
    assert np.isnan(study_file.read(Path("case.h5")).components["start"]).all()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_signal_stops_the_job_with_its_work_saved(number, ranks):
    with started("run", write(config("horseshoe", 9)), ranks=ranks) as process:
        wait_until(saved_something)
        for member in family(process)[-ranks:]:
            os.kill(member, number)
        _, stderr = process.communicate(timeout=30)
    assert process.returncode == 75
    assert stderr.count(f"stopped by {number.name}") == 1
    assert sorted(os.listdir()) == ["case.h5.checkpoints", "case.toml"]


@pytest.mark.mpi
@pytest.mark.timeout(600)
def test_sigkill_at_twenty_moments():
    write(config("horseshoe", 5, output={"grid": 65}))

    def begun(process):
        return Path("case.h5.checkpoints").exists() or process.poll() is not None

    with started("run", "case.toml", ranks=2) as process:
        wait_until(lambda: begun(process))
        start = time.monotonic()
        wait_until(Path("case.h5").exists)
        duration = time.monotonic() - start
        process.wait(60)
    expected, rng, reused = sgmpi.load_result("case.h5"), random.Random(0), []

    def check():
        result = sgmpi.load_result("case.h5")
        assert result.functionals == expected.functionals
        assert np.abs(result.grid["solution"] - expected.grid["solution"]).max() < 1e-12
        return result

    for moment in range(20):
        Path("case.h5").unlink()
        with started("run", "case.toml", ranks=2) as process:
            wait_until(lambda: begun(process))
            time.sleep(1.05 * duration * (moment + rng.random()) / 20)
            kill(process)
        if Path("case.h5").exists():
            check()
        if moment % 5 == 0:
            run("run", "case.toml", "--resume", ranks=(1, 3)[moment % 2])
        else:  # spares the start of a process
            sgmpi.solve("case.toml", output="case.h5", resume=True)
        reused.append(resumed(check()))
        assert not Path("case.h5.checkpoints").exists()
    assert len(set(reused)) > 3, "the kills did not land in the middle of the work"


@pytest.mark.mpi
@pytest.mark.parametrize(("victims", "ranks"), [(slice(None), 1), (slice(-1, None), 2)])
def test_sigkill_in_a_team_and_resuming_on_other_ranks(victims, ranks):
    tables = config("horseshoe", 5, output={"grid": 9})
    expected = sgmpi.solve(tables)
    write(tables | {"parallel": {"ranks_per_component": 2}})
    with started("run", "case.toml", ranks=2) as process:
        wait_until(saved_something)
        time.sleep(0.1)
        for member in family(process)[victims]:
            os.kill(member, signal.SIGKILL)
        process.communicate(timeout=30)
    assert process.returncode != 0
    run("run", "case.toml", "--resume", ranks=ranks)
    result = sgmpi.load_result("case.h5")
    assert 0 < resumed(result) < len(expected.components["dofs"])
    assert result.functionals == pytest.approx(expected.functionals, rel=1e-9)
    assert result.grid["solution"] == pytest.approx(expected.grid["solution"], abs=1e-8)


@pytest.mark.parametrize(
    ("tables", "victim"),
    [({"output": {"grid": 300}}, "r.h5:"), ({"scheme": {"level": 11}} | KEEP, "checkpoints")],
)
def test_a_disk_that_fills_up_gets_one_message_and_loses_nothing(tables, victim):
    earlier = sgmpi.solve(CASE, output="r.h5")
    # MPI's own files in shared memory must not meet the limit, so it starts first.
    script = (
        "import resource, sys; from sgmpi.cli.main import main; from sgmpi.parallel import startup;"
        "startup.prepare_process(); startup.mpi();"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (300_000,) * 2); sys.exit(main(sys.argv[1:]))"
    )
    failed = run("run", write(CASE | tables), "-o", "r.h5", program=("-c", script), status=1)
    assert victim in message(failed)
    assert "too large" in message(failed)
    assert sgmpi.load_result("r.h5").functionals == earlier.functionals
    assert sorted(os.listdir()) == ["case.toml", "r.h5", "r.h5.checkpoints"]
    assert resumed(sgmpi.solve("case.toml", output="r.h5", resume=True)) > 0


@pytest.mark.parametrize("other", ["1", "2"])
def test_two_jobs_for_one_output(other):
    write(config("horseshoe", 5, output={"grid": 65}))
    with (
        started("run", "case.toml") as one,
        started("run", "case.toml", f"--set=problem.source={other}") as two,
    ):
        assert (one.wait(120), two.wait(120)) == (0, 0)
    result = sgmpi.load_result("case.h5")
    expected = sgmpi.solve(result.info["config"])
    assert result.functionals == expected.functionals
    assert (result.grid["solution"] == expected.grid["solution"]).all()


def test_kept_components_outlive_a_run_that_keeps_nothing():
    sgmpi.solve(CASE | KEEP, output="r.h5")
    sgmpi.solve(CASE, output="r.h5")
    again = sgmpi.solve(CASE | KEEP, output="r.h5")
    assert resumed(again) == len(again.components["level"])


def test_checkpoints_tell_the_ways_of_imposing_dirichlet_data_apart():
    sgmpi.solve(CASE | KEEP, output="r.h5")
    anchored = CASE | KEEP | {"discretization": {"dirichlet": "anchored"}}
    assert resumed(sgmpi.solve(anchored, output="r.h5")) == 0
