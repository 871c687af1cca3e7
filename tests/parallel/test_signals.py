"""Signals that come while compiled code runs."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from launching import family, started, wait_until
from launching import sgmpi as run
from problems import config, write

import sgmpi

# PyDLL keeps the interpreter's lock, and a second lock of a plain mutex never returns.
STUCK = """
import ctypes, os, pathlib
def solve(request):
    first_rank = os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK", "0")) == "0"
    if first_rank and sum(request["level"]) < 3 and not os.path.exists("go on"):
        libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(64)
        libc.pthread_mutex_lock(mutex)
        pathlib.Path("stuck").touch()
        libc.pthread_mutex_lock(mutex)
    return {"functionals": {"total": 1}}
"""


@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGTERM, 1), pytest.param(signal.SIGUSR1, 2, marks=pytest.mark.mpi)],
)
def test_a_call_that_never_returns_does_not_hold_up_the_end(number, ranks):
    Path("stuck.py").write_text(STUCK)
    with started("run", write(config(solver={"plugin": "stuck.py"})), ranks=ranks) as process:
        wait_until(Path("stuck").exists)
        for member in family(process)[-ranks:]:
            os.kill(member, number)
        _, stderr = process.communicate(timeout=10)
    assert process.returncode == 75
    assert stderr.count(f"stopped by {number.name}") == 1
    Path("go on").touch()
    result = sgmpi.solve("case.toml", output="case.h5", resume=True)
    assert result.functionals == {"total": 1}
    assert np.isnan(result.components["start"]).sum() >= 4 // ranks


@pytest.mark.petsc
def test_a_handler_that_a_library_installs_does_not_swallow_sigterm():
    """METIS does so for the length of an ordering, which is too short a time to aim at."""
    script = """
import ctypes, pathlib, sys, time
from sgmpi.cli.main import main
main(sys.argv[1:])
libc = ctypes.CDLL(None)
libc.signal(15, libc.getpid)
pathlib.Path("ready").touch()
time.sleep(60)
"""
    with started("run", write(config()), program=("-c", script)) as process:
        wait_until(Path("ready").exists)
        process.terminate()
        assert process.wait(10) == 75


def test_a_plugin_can_still_terminate_its_children():
    Path("mine.py").write_text("""
import multiprocessing, subprocess, time
def solve(request):
    program = subprocess.Popen(["sleep", "60"])
    fork = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60])
    fork.start()
    program.terminate()
    fork.terminate()
    fork.join(10)
    return {"functionals": {"total": program.wait(10) + fork.exitcode}}
""")
    run("run", write(config(level=1, solver={"plugin": "mine.py"})))
    assert sgmpi.load_result("case.h5").functionals == {"total": -2 * signal.SIGTERM}
