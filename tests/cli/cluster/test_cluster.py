"""Scheduling modes, and the commands for the login node."""

import shutil
import subprocess
from pathlib import Path

import pytest
from launching import ROOT, message
from launching import sgmpi as run
from problems import config, write

import sgmpi
from sgmpi.parallel import slurm, startup

SLEEPER = """
import time

def solve(request):
    time.sleep(1.5 if request["level"] == [0, 4] else 0.05)
    return {"functionals": {"total": sum(request["level"])}}
"""


@pytest.mark.mpi
def test_the_dynamic_mode_and_measured_times_isolate_a_slow_component():
    Path("sleeper.py").write_text(SLEEPER)
    write(config(level=4, solver={"plugin": "sleeper.py"}))

    def companions(*settings):
        run("run", "case.toml", *(f"--set={setting}" for setting in settings), ranks=2)
        result = sgmpi.load_result("case.h5")
        assert result.functionals == {"total": 8}
        assert result.ranks["measured"].sum() == pytest.approx(result.components["seconds"].sum())
        ranks = result.components["rank"].tolist()
        return ranks.count(ranks[result.components["level"].tolist().index([0, 4])]) - 1, result

    assert companions()[0] >= 3
    assert companions("parallel.schedule=dynamic")[0] == 0
    count, result = companions("parallel.timings=case.h5")
    assert count == 0
    assert result.ranks["predicted"].max() >= 1.5


def test_plan_starts_no_mpi_and_counts_as_the_run_does():
    path = write(config("horseshoe", 3, boundary=[{"sides": [2], "type": "neumann"}]))
    planned = run("plan", path, "--ranks", "4", program=("-X", "importtime", "-m", "sgmpi"))
    assert "mpi4py" not in planned.stderr
    assert "petsc4py" not in planned.stderr
    dofs = sgmpi.solve(path).components["dofs"]
    assert f"{dofs.sum():,} in all, {dofs.max():,} in the largest" in planned.stdout
    for words in ("memory per rank", "on 4 ranks", "efficiency", "worth asking for"):
        assert words in planned.stdout


@pytest.mark.parametrize(
    "tables",
    [
        config("cube", 24),
        config(study={"sparse_levels": [2, 5]}),
        config(solver={"type": "direct"}),
    ],
)
def test_plan_handles_huge_runs_and_studies(tables):
    assert "predicted time" in run("plan", write(tables), timeout=60).stdout


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("scheme.levl=3", "did you mean"),
        ("output.file=no/folder.h5", "does not exist"),
        ("solver.plugin=absent.py", "no file"),
        ("parallel.timings=absent.h5", "parallel.timings"),
        pytest.param("solver.petsc_options=-pc_type nonsense", "nonsense", marks=pytest.mark.petsc),
    ],
)
def test_plan_finds_the_mistakes_that_a_run_would(setting, cause):
    assert cause in message(run("plan", write(config()), "--set", setting, status=2))


def test_a_written_script_passes_every_value_as_text():
    path = write(config(), "a\n#SBATCH b'$(touch made)`.toml")
    setting = 'functional.1.name=\\1 "$HOME"; touch made'
    Path("job.sh").write_text(run("job", path, "--ranks=2", "--set", setting).stdout)
    launcher = 'mpiexec() { printf "%s\\0" "$@"; }; source job.sh'
    words = subprocess.run(
        ["bash", "-c", launcher], capture_output=True, text=True, timeout=60
    ).stdout
    assert {str(path.absolute()), f"--set={setting}", "--resume"} <= set(words.split("\0"))
    assert not Path("made").exists()
    assert "--account" in message(run("job", path, "--account", "a\nrm", status=2))
    assert "--time" in message(run("job", path, "--time", "soon", status=2))


def test_init_copies_the_templates_and_replaces_nothing():
    Path("work/jobs").mkdir(parents=True)
    Path("work/jobs/array.sbatch").write_text("mine")
    run("init", "work")
    assert Path("work/jobs/array.sbatch").read_text() == "mine"
    for name in ("jobs/requeue.sbatch", "configs/functionals.toml", "configs/paper/grading.toml"):
        assert Path("work", name).read_bytes() == (ROOT / name).read_bytes()


@pytest.mark.petsc
def test_doctor_tells_why_the_kernels_were_not_built(tmp_path):
    copy, compiler = tmp_path / "copy", tmp_path / "cc"
    shutil.copytree(ROOT / "sgmpi", copy / "sgmpi", ignore=shutil.ignore_patterns("*.so"))
    for name in ("setup.py", "setup.cfg"):
        shutil.copy(ROOT / name, copy)
    compiler.write_text("#!/bin/sh\necho 'vectors.h:1: error: too old' >&2; exit 1")
    compiler.chmod(0o755)
    env = {"CC": str(compiler), "PYTHONPATH": str(copy), "SGMPI_KERNELS": None}
    run("build_ext", "--inplace", program=("setup.py",), cwd=copy, env=env)
    look = "from sgmpi.cli.cluster.checks import _kernels; print(_kernels('numpy').text)"
    report = run(program=("-c", look), cwd=copy, env=env).stdout
    assert "the build failed: vectors.h:1: error: too old" in report


def test_doctor_on_a_sound_installation():
    report = run("doctor", env={"OMP_NUM_THREADS": "64"}).stdout
    for words in ("MPI", "PETSc", "BLAS", "HDF5", "test solves agree", "too many threads"):
        assert words in report


@pytest.mark.parametrize(
    ("package", "remedy"),
    [
        ("raise ValueError('numpy.dtype size changed')", "another NumPy"),
        ("raise ImportError('libpetsc.so: cannot open shared object file')", "PETSC_DIR"),
        (
            "import numpy, types\ndef init(*a, **k): pass\n"
            "PETSc = types.SimpleNamespace(ScalarType=numpy.complex128)",
            "complex128",
        ),
    ],
)
def test_a_broken_petsc_is_reported_and_never_replaced(package, remedy):
    """These breakages cannot be installed beside a sound PETSc, so a package plays them."""
    Path("broken/petsc4py").mkdir(parents=True)
    Path("broken/petsc4py/__init__.py").write_text(package)
    Path("broken/petsc4py/lib.py").write_text("def ImportPETSc(): pass")
    env = {"PYTHONPATH": str(Path("broken").absolute())}
    assert remedy in message(run("run", write(config()), env=env, status=1))
    assert remedy in run("doctor", env=env, status=1).stdout
    assert not Path("case.h5").exists()


def test_a_launcher_of_the_wrong_kind_is_refused():
    env = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert "4 copies" in message(run("run", write(config()), env=env, status=2))
    run("run", "case.toml", env=env | {"SGMPI_SERIAL": "1"})
    run(
        "run", "case.toml", env={"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
    )  # a batch script's own shell


@pytest.mark.mpi
def test_srun_gets_the_plugin_that_suits_the_mpi():
    arguments = ("job", write(config(level=1)), "--launcher=srun")
    plugin = "pmix" if "Open MPI" in startup.library_name() else "pmi2"
    assert f"command=(srun --mpi={plugin} " in run(*arguments).stdout


@pytest.mark.parametrize(
    ("library", "with_pmix", "plugin"),
    [
        ("Open MPI v4.1.4", False, "pmix"),
        ("MPICH Version: 5.0.2", False, "pmi2"),
        ("MPICH Version: 4.2.0", True, "pmix"),
        ("Intel(R) MPI Library 2021.11 for Linux* OS", False, "pmi2"),
        ("MPI VERSION : CRAY MPICH version 8.1.28", False, None),
    ],
)
def test_the_plugin_of_each_mpi(library, with_pmix, plugin):
    assert slurm.plugin_for(library, with_pmix) == plugin


def test_a_plan_for_modes_takes_them_all_as_its_goal():
    scheme = {"relative_tolerance": 1e-3}
    tables = {"geometry": {"name": "square"}, "problem": {"modes": 2}, "scheme": scheme}
    assert "a small pilot run" in run("plan", write(tables)).stdout
