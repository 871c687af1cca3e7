"""The job templates on a real SLURM. `make test-slurm` starts one, and runs these."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from launching import ENVIRONMENT, ROOT, wait_until
from launching import sgmpi as run
from problems import config, write

import sgmpi

JOBS = ROOT / "jobs"
SMALL = config("thick_quarter_annulus", 4)


def slurm(*command, check=True):
    assert "ClusterName=private" in Path(os.environ["SLURM_CONF"]).read_text()
    done = subprocess.run(
        list(map(str, command)), env=ENVIRONMENT, capture_output=True, text=True, timeout=120
    )
    logs = "".join(path.read_text() for path in Path().glob("slurm-*.out"))
    assert not (check and done.returncode), done.stderr + logs
    return done


@pytest.mark.parametrize(
    ("template", "options"),
    [("one_node", ["--ntasks=3"]), ("several_nodes", ["--nodes=1", "--ntasks-per-node=3"])],
)
def test_a_single_run(template, options):
    slurm("sbatch", "--wait", *options, JOBS / f"{template}.sbatch", write(SMALL, "my case.toml"))
    result = sgmpi.load_result("my case.h5")
    assert result.info["ranks"] == 3
    assert result.functionals == sgmpi.solve(SMALL).functionals


def test_an_array():
    slurm("sbatch", "--wait", "--ntasks=2", JOBS / "array.sbatch", write(SMALL))
    for task in range(4):
        info = sgmpi.load_result(f"case-{task}.h5").info
        assert (info["ranks"], info["config"]["discretization"]["grading"][0]) == (2, task + 1)


@pytest.mark.parametrize("script", ["template", "written"])
def test_a_job_is_signalled_requeued_and_resumed(script):
    """The template launches with srun, and the written script with mpiexec."""
    long = config("horseshoe", 8)
    path = write(long, "it's $HOME; a `case`.toml")
    if script == "written":
        run("job", path, "--ranks=2", "-o", "job.sbatch")
    arguments = (
        ["job.sbatch"] if script == "written" else ["--ntasks=2", JOBS / "requeue.sbatch", path]
    )
    job = slurm("sbatch", "--parsable", *arguments).stdout.strip()
    wait_until(lambda: any(file.stat().st_size for file in Path().glob("*.checkpoints/*")))
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until(
        lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", job).stdout, 150, 0.5
    )

    assert "Restarts=1" in slurm("scontrol", "show", "job", job).stdout
    log = Path(f"slurm-{job}.out").read_text()
    assert "stopped by SIGUSR1" in log
    assert "from checkpoints" in log
    assert sgmpi.load_result(path.with_suffix(".h5")).functionals == sgmpi.solve(long).functionals
    assert not list(Path().glob("*.checkpoints"))


def test_srun_without_mpi_is_refused():
    done = slurm(
        "srun", "--mpi=none", "-n2", sys.executable, "-m", "sgmpi", "run", write(SMALL), check=False
    )
    assert done.returncode == 2
    assert done.stderr.count("each believe they are rank 0") == 1
    assert not Path("case.h5").exists()
