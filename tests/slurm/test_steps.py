"""sgmpi inside the steps of a real SLURM, with and without PMIx."""

import os
import pty
import sys
from pathlib import Path

import pytest
from private_slurm import slurm
from problems import config, mpi_command, write

import sgmpi

SGMPI = (sys.executable, "-m", "sgmpi")


@pytest.mark.parametrize("plugin", ["none", "pmi2", "pmix"])
def test_one_task_runs_in_any_step(plugin):
    slurm("srun", f"--mpi={plugin}", "-n1", *SGMPI, "run", write(config()))
    assert sgmpi.load_result("case.h5").functionals == sgmpi.solve(config()).functionals


def test_the_api_runs_in_a_step_and_leaves_its_variables():
    script = """
import os, sgmpi
def of_the_job():
    return {name for name in os.environ if name.startswith(("SLURM", "OMPI"))}
before = of_the_job()
sgmpi.solve("case.toml")
print(before == of_the_job())
"""
    write(config())
    assert slurm("srun", "--mpi=none", "-n1", sys.executable, "-c", script).stdout == "True\n"


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_unconnected_copies_are_refused_unless_they_are_meant(plugin):
    srun = ("srun", f"--mpi={plugin}", "-n2")
    done = slurm(*srun, *SGMPI, "run", write(config()), check=False)
    assert done.returncode == 2
    assert done.stderr.count("each believe they are rank 0") == 1
    assert not Path("case.h5").exists()
    slurm(*srun, "bash", "-c", "SGMPI_SERIAL=1 sgmpi run case.toml -o $SLURM_PROCID.h5")
    assert [sgmpi.load_result(f"{task}.h5").info["ranks"] for task in (0, 1)] == [1, 1]


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_an_interactive_shell_in_a_step_of_two_tasks(plugin):
    write(config())
    typed = "sgmpi run case.toml -o 1.h5 && mpiexec sgmpi run case.toml -o 2.h5"
    shell = ("bash", "--norc", "-ic", f"[ $SLURM_PROCID = 1 ] && exit; {typed}; exit")
    keyboard, terminal = pty.openpty()
    try:
        slurm("srun", f"--mpi={plugin}", "-n2", "--pty", *shell, stdin=terminal, stdout=terminal)
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert [sgmpi.load_result(f"{ranks}.h5").info["ranks"] for ranks in (1, 2)] == [1, 2]


def test_doctor_finds_nothing_wrong_in_a_step():
    report = slurm("srun", "--mpi=none", "-n1", *SGMPI, "doctor").stdout
    assert "Nothing will stop a run" in report
    assert "need --mpi=pmix" in report


@pytest.mark.parametrize("launcher", [(), ("mpiexec", "-n", "2")])
def test_a_command_may_use_mpi(launcher):
    slurm("srun", "--mpi=pmix", "-n2", *SGMPI, "run", write(mpi_command(*launcher)))
    assert sgmpi.load_result("case.h5").functionals == {"total": 2 if launcher else 1}
