"""Runs under a real mpiexec."""

from pathlib import Path

import numpy as np
import pytest
from launching import message
from launching import sgmpi as run
from problems import SMOOTH_3D, TOTAL, config, write

import sgmpi

pytestmark = pytest.mark.mpi

PROBE = {"name": "probe", "type": "point", "at": [1.0, 1.0, 0.3]}
RING = config("thick_quarter_annulus", 4, problem={"exact": SMOOTH_3D}, functional=[TOTAL, PROBE])


def solved(ranks, *settings):
    run("run", "case.toml", "-o", "r.h5", *(f"--set={s}" for s in settings), ranks=ranks)
    return sgmpi.load_result("r.h5")


@pytest.mark.parametrize("solver", ["cg", "direct"])
def test_the_rank_count_changes_no_bit_of_a_functional(solver):
    write(RING | {"solver": {"type": solver}, "output": {"grid": [70, 101, 90]}})
    alone = solved(1)
    for ranks in (2, 3):
        result = solved(ranks)
        assert result.functionals == alone.functionals
        assert result.errors == pytest.approx(alone.errors, rel=1e-9)
        assert np.abs(result.grid["solution"] - alone.grid["solution"]).max() < 1e-12
        assert set(result.components["rank"]) == set(range(ranks))


def test_sixteen_ranks_and_fewer_components():
    write(RING | {"scheme": {"level": 2}, "output": {"grid": 5}})
    alone, crowd = solved(1), solved(16)
    assert (len(crowd.components["rank"]), crowd.info["ranks"]) == (10, 16)
    assert crowd.functionals == alone.functionals
    assert crowd.grid["solution"] == pytest.approx(alone.grid["solution"], abs=1e-12)


# The real program, with a fault planted in the solve of the ranks that are named.
FAULTY = """
import ctypes, os, sys, time
from sgmpi.cli.main import main
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from mpi4py import MPI

method, failing, others = sys.argv[1:4]
sound = getattr(SplineSolver, method)

def planted(self, *arguments):
    if str(MPI.COMM_WORLD.rank) in failing:
        def fail(*_):
            raise ZeroDivisionError("planted")
        return fail if method == "sampler" else fail()
    if others == "busy":
        time.sleep(600)
    if others == "deaf":  # holds the interpreter, as a factorization does
        ctypes.PyDLL(None).sleep(600)
    return sound(self, *arguments)

setattr(SplineSolver, method, planted)
sys.exit(main(sys.argv[4:]))
"""


@pytest.mark.parametrize(
    ("method", "failing", "others"),
    [
        ("solve", "0", "quick"),
        ("solve", "2", "quick"),
        ("solve", "012", "quick"),
        ("solve", "0", "busy"),
        ("solve", "1", "busy"),
        ("solve", "12", "deaf"),
        ("sampler", "1", "quick"),
    ],
)
def test_an_exception_on_any_rank_ends_the_job_with_one_message(method, failing, others):
    Path("case.h5").write_text("an earlier result")
    finished = run(
        method,
        failing,
        others,
        "run",
        write(RING | {"output": {"grid": 3}}),  # with no sketch, only the reduction samples
        program=("-c", FAULTY),
        ranks=3,
        status=1,
        timeout=40,
    )
    assert "ZeroDivisionError: planted" in message(finished)
    assert ("component (" if method == "solve" else "reduction") in message(finished)
    assert Path("case.h5").read_text() == "an earlier result"
