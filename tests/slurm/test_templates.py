"""The job templates on a real SLURM. `make test-slurm` starts one, and runs these."""

import os
import signal
from pathlib import Path

import pytest
from launching import ROOT, wait_until
from launching import sgmpi as run
from private_slurm import job_shows, slurm
from problems import config, write

import sgmpi

JOBS = ROOT / "jobs"
SMALL = config("thick_quarter_annulus", 4)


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
    sweep = ("discretization.grading", "1", "2", "3", "4")
    slurm("sbatch", "--wait", "--ntasks=2", JOBS / "array.sbatch", write(SMALL), *sweep)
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
    wait_until(lambda: job_shows(job, "JobState=COMPLETED"), 150, 0.5)

    assert job_shows(job, "Restarts=1")
    log = Path(f"slurm-{job}.out").read_text()
    assert "stopped by SIGUSR1" in log
    assert "from checkpoints" in log
    assert sgmpi.load_result(path.with_suffix(".h5")).functionals == sgmpi.solve(long).functionals
    assert not list(Path().glob("*.checkpoints"))


def test_a_job_whose_rank_hangs_is_requeued_all_the_same():
    Path("mine.py").write_text(
        "import os, pathlib, time\n"
        "def solve(request):\n"
        "    pathlib.Path('pid').write_text(str(os.getpid()))\n"
        "    time.sleep(100)\n"
    )
    path = write(config(solver={"plugin": "mine.py"}))
    arguments = ["--parsable", "--ntasks=1", JOBS / "requeue.sbatch", path]
    job = slurm("sbatch", *arguments, env={"SGMPI_STOP_SECONDS": "1"}).stdout.strip()
    try:
        wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
        os.kill(int(Path("pid").read_text()), signal.SIGSTOP)
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_until(lambda: job_shows(job, "Restarts=1"), 20, 0.2)
    finally:
        slurm("scancel", job)


@pytest.mark.parametrize("script", ["srun", "mpiexec", "own"])
def test_a_job_submitted_from_inside_another_takes_nothing_from_it(script):
    path = write(SMALL)
    if script == "own":
        Path("job.sbatch").write_text("#!/bin/bash\nsgmpi run case.toml\n")
    else:
        run("job", path, "--ranks=2", "--launcher", script, "-o", "job.sbatch")
    submit = "[ $SLURM_PROCID = 1 ] || sbatch --parsable job.sbatch > inner"
    slurm("sbatch", "--wait", "--mem=50", "-n2", "--wrap", f"srun bash -c '{submit}'")
    job = Path("inner").read_text().strip()
    wait_until(lambda: job_shows(job, "JobState=(COMPLETED|FAILED)"), 60, 0.2)
    assert job_shows(job, "COMPLETED"), Path(f"slurm-{job}.out").read_text()
    assert sgmpi.load_result("case.h5").info["ranks"] == (1 if script == "own" else 2)


def test_a_job_is_still_held_to_its_own_memory():
    options = ["--wait", "--mem=50", "--ntasks=1", JOBS / "one_node.sbatch", write(SMALL)]
    assert slurm("sbatch", *options, check=False).returncode == 2
    assert "offers 52.4 MB" in next(Path().glob("slurm-*.out")).read_text()
