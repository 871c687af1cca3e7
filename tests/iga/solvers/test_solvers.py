from dataclasses import replace

import pytest
from launching import message
from launching import sgmpi as run
from pieces import box
from problems import config, sector, several, table, wobbly, write
from solids import asked, elastic, side, timoshenko

import sgmpi
from sgmpi.config.loading import load
from sgmpi.model import case

SKEW = config(geometry=table(wobbly(3)))


def most_iterations(tables):
    result = sgmpi.solve(tables)
    assert set(result.components["method"]) == {"cg"}
    return result.components["iterations"].max()


@pytest.mark.parametrize("degree", range(2, 7))
def test_the_preconditioner_is_robust_in_the_degree(degree):
    assert (
        most_iterations(config("thick_quarter_annulus", 5, discretization={"degree": degree})) <= 25
    )


@pytest.mark.parametrize(
    ("tables", "bound"),
    [
        (config(level=13), 2),
        (config(scheme={"type": "full", "level": 8}, discretization={"grading": 4.5}), 3),
        (config(geometry=table(sector()), level=7), 2),
        (config("horseshoe", 4, discretization={"grading": 3}), 30),
    ],
)
def test_thin_graded_and_collapsed_grids_take_few_iterations(tables, bound):
    assert most_iterations(tables) <= bound


@pytest.mark.parametrize("direct", [False, True])
def test_the_embedded_solver_agrees(direct):
    solver = case.build(*load(SKEW)).solver
    embedded = replace(solver.linear_solver, backend="scipy", direct=direct)
    outcome, _ = replace(solver, linear_solver=embedded).solve((2, 1, 3))
    assert outcome.method == ("direct" if direct else "cg")
    assert outcome.dofs == solver.unknowns((2, 1, 3))
    assert outcome.functionals == pytest.approx(solver.solve((2, 1, 3))[0].functionals, rel=1e-10)


@pytest.mark.petsc
@pytest.mark.parametrize(
    ("options", "method"),
    [
        ("-pc_type gamg", "cg+gamg"),
        ("-ksp_type gmres", "gmres+python"),
        ("-ksp_type bcgs -pc_type ilu", "bcgs+ilu"),
        ("-ksp_type preonly -pc_type lu", "direct"),
    ],
)
def test_options_reach_petsc_for_that_run_alone(options, method):
    result = sgmpi.solve(SKEW | {"solver": {"petsc_options": options}})
    plain = sgmpi.solve(SKEW)
    assert set(result.components["method"]) == {method}
    assert set(plain.components["method"]) == {"cg"}
    assert result.functionals == pytest.approx(plain.functionals, rel=1e-7)


@pytest.mark.petsc
def test_the_environment_reaches_petsc_and_every_object_is_destroyed():
    options = {"PETSC_OPTIONS": "-ksp_monitor -malloc_debug -malloc_dump"}
    for solver in ("cg", "direct"):
        finished = run("run", write(SKEW), "--set", f"solver.type={solver}", env=options)
        assert "KSP Residual norm" in finished.stdout
        assert "Create" not in finished.stdout + finished.stderr


@pytest.mark.petsc
@pytest.mark.parametrize(
    "options", ["-pc_type nonsense", "gamg", "-ksp_rtol abc", "-pc_python_type a.b"]
)
def test_wrong_options_are_bad_input(options):
    finished = run("run", write(config(solver={"petsc_options": options})), status=2)
    assert "solver.petsc_options" in message(finished)
    assert len(finished.stderr.splitlines()) == 1


@pytest.mark.petsc
@pytest.mark.parametrize(
    ("options", "cause"),
    [("-ksp_max_it 1", "DIVERGED_(ITS|MAX_IT)"), ("-ksp_type preonly -pc_type jacobi", "residual")],
)
def test_a_stalled_iteration_is_retried_directly_or_else_fails(options, cause, caplog):
    result = sgmpi.solve(SKEW | {"solver": {"petsc_options": options}})
    assert set(result.components["method"]) == {"direct after cg stalled"}
    assert "direct solver took over" in caplog.text
    assert result.functionals == pytest.approx(sgmpi.solve(SKEW).functionals, rel=1e-10)
    with pytest.raises(sgmpi.RunError, match=rf"component \(\d, \d, \d\).*{cause}"):
        sgmpi.solve(SKEW | {"solver": {"petsc_options": options, "fallback": False}})


@pytest.mark.parametrize("length", [1000, 5000, 20_000])
@pytest.mark.parametrize("solver", [{}, {"type": "cg", "max_iterations": 200}])
def test_a_very_slender_beam(length, solver):
    tables, tip = timoshenko(length)
    result = sgmpi.solve(tables | {"scheme": {"type": "full", "level": 4}, "solver": solver})
    assert result.functionals["tip"] == pytest.approx(tip, rel=1e-5)


@pytest.mark.parametrize("contrast", [1e9, 1e12])
def test_a_stiff_block_on_a_soft_one(contrast):
    result = sgmpi.solve(
        {
            "geometry": several(box([0, 0], [1, 1]), box([1, 0], [2, 1])),
            "problem": elastic("stress", young=1, poisson=0),
            "region": [{"patches": [2], "young": contrast}],
            "boundary": [side("dirichlet", [[1, 1]]), side("traction", [[2, 2]], ["3*y - 0.5", 0])],
            "scheme": {"type": "full", "level": 4},
            "functional": [asked("u", "point", "ux", at=[2, 1])],
        }
    )
    assert result.functionals["u"] == pytest.approx(2.5, rel=1e-6)
