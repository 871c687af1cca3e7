"""Options that reach PETSc behind the config's back, and those that do nothing."""

from pathlib import Path

import numpy as np
import pytest
from launching import sgmpi as run
from problems import config, write

import sgmpi

pytestmark = pytest.mark.petsc
CASE = config(checkpoint={"keep": True})


def reused(result):
    return int(np.isnan(result.components["start"]).sum())


def test_a_petscrc_is_skipped_and_reported_unless_it_is_named():
    Path("home").mkdir()
    for name in (".petscrc", "petscrc", "home/.petscrc"):
        Path(name).write_text("-ksp_type gmres\n")
    run("run", write(CASE), env={"HOME": str(Path("home").absolute())})
    result = sgmpi.load_result("case.h5")
    assert set(result.components["method"]) == {"cg"}
    assert ["petscrc is not read" in text for text in result.info["warnings"]] == [True] * 3

    for method in ("gmres", "bcgs"):  # the file's content is part of the fingerprint
        Path(".petscrc").write_text(f"-ksp_type {method}\n")
        run("run", "case.toml", env={"PETSC_OPTIONS": "-options_file .petscrc"})
        result = sgmpi.load_result("case.h5")
        assert set(result.components["method"]) == {f"{method}+python"}
        assert (reused(result), list(result.info["warnings"])) == (0, [])


def test_the_calling_programs_options_are_reported_and_in_the_fingerprint():
    sgmpi.solve(CASE, output="r.h5")
    from petsc4py import PETSc

    PETSc.Options().setValue("ksp_rtol", 0.1)
    try:
        result = sgmpi.solve(CASE, output="r.h5")
    finally:
        PETSc.Options().delValue("ksp_rtol")
    assert reused(result) == 0
    assert "calling program: -ksp_rtol" in result.info["warnings"][0]
    assert reused(sgmpi.solve(CASE, output="r.h5")) == 7


@pytest.mark.mpi
def test_options_without_effect_are_named_once():
    options = "-log_view -options_left -ksp_tpye gmres -pc_type gamg -mg_levels_ksp_max_it 3"
    path = write(config(level=6, solver={"petsc_options": options}))
    finished = run("run", path, ranks=2, env={"PETSC_OPTIONS": "-ksp_rtl 1 -ksp_max_it 500"})
    early, unused = sgmpi.load_result("case.h5").info["warnings"]
    assert "-log_view, -options_left can act only" in early
    assert "did not use -ksp_rtl, -ksp_tpye:" in unused
    assert finished.stderr.count("warning") == 2


def test_the_remedy_for_log_view_works():
    finished = run("run", write(config()), env={"PETSC_OPTIONS": "-log_view -options_left"})
    assert "KSPSolve" in finished.stdout
    assert "no unused options" in finished.stdout
    assert "warning" not in finished.stderr


LARGE = config(
    "thick_quarter_annulus",
    problem={"source": "1 + x", "diffusion": "1 + 10*x*x*y + z"},
    scheme={"type": "full", "level": 4},
)


@pytest.mark.parametrize("option", ["singularvalues", "eigenvalues"])
@pytest.mark.parametrize("kind", ["cg", "direct"])
def test_the_spectrum_can_be_viewed(option, kind):
    solver = {"type": kind, "petsc_options": f"-ksp_view_{option}"}
    done = run("run", write(LARGE | {"solver": solver}))
    assert kind == "direct" or "Iteratively computed" in done.stdout


def test_the_monitor_and_the_limit_count_the_iterations_that_are_reported():
    done = run("run", write(LARGE), env={"PETSC_OPTIONS": "-ksp_monitor_true_residual"})
    (count,) = sgmpi.load_result("case.h5").components["iterations"]
    assert done.stdout.count("true resid norm") == count + 1
    limited = {"petsc_options": f"-ksp_max_it {count - 1}", "fallback": False}
    with pytest.raises(sgmpi.RunError, match=f"after {count - 1} iterations"):
        sgmpi.solve(LARGE | {"solver": limited})
    loose = sgmpi.solve(LARGE | {"solver": {"petsc_options": "-ksp_rtol 1e-3"}})
    assert loose.components["iterations"][0] < count / 2
