import json
import os
import pty
import select
from pathlib import Path

import h5py
import pytest
from launching import ROOT, sgmpi, started
from problems import SMOOTH, config, geopdes_text, wobbly, write

from sgmpi.iga.solvers.linear_solver import backend_name


def test_help_starts_neither_mpi_nor_numpy():
    imports = sgmpi("run", "--help", program=("-X", "importtime", "-m", "sgmpi")).stderr
    assert "argparse" in imports
    assert not any(name in imports for name in ("mpi4py", "petsc4py", "numpy"))


def test_the_result_file_and_the_summary():
    write(config(problem={"exact": SMOOTH}, output={"grid": [9, 5]}))
    summary = sgmpi(
        "run", "case.toml", "--set", "scheme.level=4", "--set", "solver.type=direct"
    ).stdout
    for word in ("total", "L2 error", "H1 error", "unknowns", "time", "load balance"):
        assert word in summary
    assert ["solver", "direct"] in map(str.split, summary.splitlines())
    assert sorted(os.listdir()) == ["case.h5", "case.toml"]
    with h5py.File("case.h5") as file:
        assert (file.attrs["format_version"], file.attrs["ranks"]) == (1, 1)
        assert file.attrs["backend"] == backend_name()
        assert json.loads(file.attrs["config"])["discretization"]["regularity"] == [2, 2]
        assert "numpy" in json.loads(file.attrs["versions"])
        assert f"{file['functionals/total'][()]:.15g}" in summary
        assert 0 < file["errors/l2"][()] < file["errors/h1"][()]
        assert file["components/level"].shape == (9, 2)
        for column in ("coefficient", "dofs", "rank", "seconds", "iterations"):
            assert file["components"][column].shape == (9,)
        assert (file["grid/points"].shape, file["grid/solution"].shape) == ((9, 5, 2), (9, 5))


def test_paths_in_a_config_are_relative_to_it():
    Path("input").mkdir()
    Path("input/a part.txt").write_text(geopdes_text(wobbly(2)))
    write(config(geometry={"file": "a part.txt"}, output={"file": "r.h5"}), "input/case.toml")
    sgmpi("run", "input/case.toml")
    assert Path("input/r.h5").is_file()


@pytest.mark.parametrize(("env", "threads"), [({}, 1), ({"OMP_NUM_THREADS": "2"}, 2)])
def test_one_blas_thread_unless_the_user_says_otherwise(env, threads):
    script = (
        "import sys, threadpoolctl; from sgmpi.cli.main import main; main(sys.argv[1:]);"
        "print(max(pool['num_threads'] for pool in threadpoolctl.threadpool_info()))"
    )
    finished = sgmpi("run", write(config()), program=("-c", script), env=env)
    assert int(finished.stdout.split()[-1]) == min(threads, len(os.sched_getaffinity(0)))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_the_example_configs_run(path):
    assert "load balance" in sgmpi("run", path).stdout


LONG = config("horseshoe", 12)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_progress_is_a_bar_on_a_terminal(ranks):
    screen, terminal = pty.openpty()
    with started("run", write(LONG), ranks=ranks, stderr=terminal, env={"TERM": "xterm"}):
        shown = b""
        while b"components" not in shown and select.select([screen], [], [], 60)[0]:
            shown += os.read(screen, 1000)
    os.close(screen), os.close(terminal)
    assert b"\r[" in shown


def test_progress_is_lines_in_a_log():
    with started("run", write(LONG)) as process:
        line = next(line for line in process.stderr if "components" in line)
    assert line.startswith("sgmpi: ")
    assert "\x1b" not in line


def test_settings_switch_the_scheme_and_take_pythons_booleans():
    write(config(scheme={"type": "adaptive", "tolerance": 1e-3}))
    sgmpi(
        "run",
        "case.toml",
        "--set=scheme.type=sparse",
        "--set=scheme.level=2",
        "--set=output.vtk=True",
    )
    assert sorted(path.name for path in Path().iterdir()) == ["case.h5", "case.toml", "case.vts"]
