"""Several ranks for one component, under a real mpiexec."""

import json
from pathlib import Path

import numpy as np
import pytest
from launching import message
from launching import sgmpi as run
from problems import TOTAL, config, disk, flux, full, insulated, point, table, write

import sgmpi
from sgmpi.base.component import Divisibility
from sgmpi.parallel import teams

WARM = {"sides": [1], "type": "dirichlet", "value": "x + y"}
COOLED = {"sides": [2], "type": "convection", "coefficient": 3, "ambient": 1}
SOLID = {"equation": "elasticity", "young": 1, "poisson": 0.3}
CASES = {
    "curved, with an inner iteration": config("horseshoe", scheme=full(3)),
    "many patches and a pole": config("ball", scheme=full(2)),
    "a corner": config("fichera", scheme=full(2), problem={"source": "1 + x", "reaction": 2}),
    "a seam, NURBS and every condition": config(
        "annulus",
        scheme=full(4),
        discretization={"basis": "nurbs"},
        boundary=[WARM, COOLED],
        functional=[TOTAL, flux("in", 1), flux("out", 2), point("probe", 0.3, 1.2)],
    ),
    "floating": config(
        scheme=full(4),
        problem={"source": "x - y"},
        boundary=[insulated(1, 2, 3, 4)],
        functional=[point("probe", 0.3, 1.2)],
    ),
    "an inner iteration on fewer points": config(
        "horseshoe", scheme=full(3), discretization={"degree": 5, "grading": 2.0}
    ),
    "single precision is given up": config(
        "horseshoe",
        scheme=full(3),
        problem={"source": 1, "diffusion": "1 + 1e7*(z > 2)"},
        boundary=[insulated(1, 2, 3, 4)],
    ),
    "nested modes": config(
        "thick_quarter_annulus", scheme=full(1), discretization={"subdivisions": [8, 8, 64]}
    ),
    "C0 splines, a point source, and integrals of a slope": config(
        scheme=full(3),
        discretization={"degree": 4, "regularity": 0},
        point_source=[{"at": [0.9, 1.1], "strength": 2}],
        functional=[
            {"name": "body", "quantity": "du_dx", "weight": "y"},
            *({"name": f"side{n}", "quantity": "du_dy", "sides": [n]} for n in (1, 2, 3)),
        ],
    ),
    "fewer elements than ranks": config("lshape", 2, output={"grid": 5}),
    "elasticity": config(
        "thick_quarter_annulus",
        scheme=full(1),
        discretization={"subdivisions": 4},
        problem={"equation": "elasticity", "young": 1, "poisson": 0.3, "source": [0, 0, -1]},
        boundary=[
            {"sides": [5], "type": "dirichlet", "value": [0, 0, 0]},
            {"sides": [3], "type": "symmetry"},
        ],
        solver={"type": "cg"},
        functional=[point("sag", 1, 1, 1, quantity="uz")],
    ),
    "exact solves at singular corners": config(
        geometry=table(disk()),
        scheme=full(6),
        discretization={"basis": "nurbs"},
        problem={
            "equation": "elasticity",
            "plane": "strain",
            "young": 1,
            "poisson": 0.3,
            "source": [1, 2],
        },
        boundary=[{"sides": [1], "type": "dirichlet"}],
        solver={"type": "cg"},
        functional=[point("sag", 0.5, 0.2, quantity="uy")],
    ),
    "two free pieces": config(
        geometry={"shape": [{"rectangle": [[0, 0], [1, 1]]}, {"rectangle": [[2, 0], [4, 1]]}]},
        scheme=full(3),
        problem=SOLID | {"plane": "stress", "expansion": 1, "temperature": "x*x*y"},
        solver={"type": "cg"},
        functional=[point(f"at {x}", x, 0.2, quantity="uy") for x in (0.1, 3.9)],
    ),
    "a free ring, with a solved temperature": config(
        scheme=full(4),
        discretization={"basis": "nurbs"},
        problem=SOLID | {"axisymmetric": True, "expansion": 1},
        heat={"boundary": [WARM, COOLED, insulated(3, 4)], "point_source": [{"at": [0.9, 1.1]}]},
        solver={"type": "cg"},
        functional=[
            flux("heat", 1),
            {"name": "hoop", "quantity": "stress_zz", "weight": "x**4"},
            point("lift", 1, 1, quantity="uy"),
            {"name": "warmth", "type": "mean", "quantity": "temperature"},
        ],
    ),
    "moments": config(
        "lshape",
        scheme=full(3),
        problem=SOLID | {"plane": "strain", "source": ["y", 1], "expansion": 1},
        heat={"source": 1},
        boundary=[{"where": "x < -0.999"}],
        solver={"type": "cg"},
        functional=[
            {"name": "clamp", "type": "moment", "where": "x < -0.999", "at": [2, 1]},
            {"name": "inner", "type": "moment", "sides": [[2, 2]]},
        ],
    ),
}
# One job solves them all, as starting it takes longer than they do.
SOLVE_ALL = """
import json, sys, sgmpi
from mpi4py import MPI

found = {}
for name, tables in json.load(open("cases.json")).items():
    result = sgmpi.solve(tables, overrides={"parallel.ranks_per_component": MPI.COMM_WORLD.size})
    if not MPI.COMM_WORLD.rank:
        table = result.components
        found[name] = result.functionals, int(table["iterations"].max()), int(table["team"].max())
MPI.COMM_WORLD.rank or print(json.dumps(found))
"""
LOOPBACK = {"OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}


@pytest.fixture(scope="module")
def alone():
    return {name: sgmpi.solve(tables) for name, tables in CASES.items()}


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "env"), [(2, None), (3, LOOPBACK), (5, None)])
def test_a_team_agrees_with_one_rank(ranks, env, alone):
    Path("cases.json").write_text(json.dumps(CASES))
    found = json.loads(run(program=("-c", SOLVE_ALL), ranks=ranks, env=env).stdout)
    for name, expected in alone.items():
        functionals, iterations, team = found[name]
        assert team == ranks, name
        assert functionals == pytest.approx(expected.functionals, rel=1e-9), name
        assert iterations <= 1.1 * expected.components["iterations"].max() + 2, name


@pytest.mark.mpi
@pytest.mark.parametrize("schedule", ["static", "dynamic"])
def test_teams_and_single_ranks_share_a_run(schedule):
    tables = config("horseshoe", 3, output={"grid": 5})
    expected = sgmpi.solve(tables)
    parallel = {"ranks_per_component": 2, "schedule": schedule}
    finished = run("run", write(tables | {"parallel": parallel}), ranks=3)
    result = sgmpi.load_result("case.h5")
    assert "up to 2 ranks for one component" in finished.stdout
    assert result.functionals == pytest.approx(expected.functionals, rel=1e-9)
    assert result.grid["solution"] == pytest.approx(expected.grid["solution"], abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", [{"type": "direct"}, {"petsc_options": "-pc_type jacobi"}])
def test_a_solver_that_needs_the_matrix_has_one_rank(solver):
    tables = config(scheme=full(3), solver=solver, parallel={"ranks_per_component": 2})
    run("run", write(tables), ranks=2)
    assert "team" not in sgmpi.load_result("case.h5").components


@pytest.mark.mpi
def test_a_team_that_stalls_hands_over_to_the_direct_solver():
    tables = config("horseshoe", scheme=full(1), parallel={"ranks_per_component": 2})
    run("run", write(tables | {"solver": {"max_iterations": 3}}), ranks=2)
    result = sgmpi.load_result("case.h5")
    assert result.components["method"].tolist() == ["direct after cg stalled"]
    assert result.functionals == pytest.approx(sgmpi.solve(tables).functionals, rel=1e-9)


@pytest.mark.mpi
def test_auto_shares_a_large_step_by_default():
    tables = config("horseshoe", scheme={"relative_tolerance": 1e-5})
    run("run", write(tables), ranks=2)
    result = sgmpi.load_result("case.h5")
    assert result.components["team"].max() == 2
    assert result.functionals["total"] == pytest.approx(
        sgmpi.solve(tables).functionals["total"], rel=1e-5
    )


# The real program, in which one rank's n-th call of a method fails.
FAULTY = """
import itertools, sys
from pkgutil import resolve_name
from sgmpi.cli.main import main
from mpi4py import MPI

owner, method, failing, count = resolve_name(sys.argv[1]), *sys.argv[2:5]
sound, calls = getattr(owner, method), itertools.count(1)

def planted(*arguments):
    if MPI.COMM_WORLD.rank == int(failing) and next(calls) == int(count):
        raise MemoryError("planted")
    return sound(*arguments)

setattr(owner, method, planted)
if sys.argv[5] == "api":  # nothing aborts the job, so every rank has to find its way out
    import sgmpi
    try:
        sgmpi.solve("case.toml")
    except sgmpi.RunError as error:
        sys.exit("planted" not in str(error))
    sys.exit(2)
sys.exit(main(sys.argv[5:]))
"""
FAULTS = [
    ("sgmpi.iga.operators.matrix_free:MatrixFree", "_run", 1, 5),
    ("sgmpi.iga.operators.matrix_free:MatrixFree", "_run", 0, 5),
    ("sgmpi.iga.operators.discretization:GalerkinDiscretization", "operator", 2, 2),
    ("sgmpi.iga.preconditioners.interiors:_Transposes", "_swap", 1, 3),
]


@pytest.mark.mpi
@pytest.mark.parametrize("fault", FAULTS[:3])
def test_a_rank_that_fails_inside_a_solve_ends_the_job_with_one_message(fault):
    write(config("horseshoe", 3, parallel={"ranks_per_component": 3}))
    finished = run(
        *fault, "run", "case.toml", program=("-c", FAULTY), ranks=3, status=1, timeout=40
    )
    assert "planted" in message(finished)
    assert "on ranks 0 to 2" in message(finished)
    assert not Path("case.h5").exists()


@pytest.mark.mpi
@pytest.mark.parametrize("fault", FAULTS[2:])
def test_without_an_abort_every_rank_raises_the_failure(fault):
    write(config("horseshoe", 4, parallel={"ranks_per_component": 2}))
    run(*fault, "api", program=("-c", FAULTY), ranks=4, status=0, timeout=40)


def test_plan_and_job_say_when_teams_would_help():
    write(config("horseshoe", scheme=full(6)))
    assert "teams would help" in run("plan", "case.toml", "--ranks=8").stdout
    assert "teams would help" in run("job", "case.toml", "--ranks=8").stderr
    shared = run("plan", "case.toml", "--ranks=8", "--set=parallel.ranks_per_component=auto").stdout
    assert "teams would help" not in shared
    assert shared.splitlines()[1].split()[-1] == "8"


@pytest.mark.parametrize("seed", range(20))
def test_layouts_are_complete_free_of_deadlock_and_never_slower(seed):
    rng = np.random.default_rng(seed)
    costs, ranks = rng.lognormal(0, 2, rng.integers(1, 60)).tolist(), int(rng.integers(1, 200))
    models = [Divisibility(int(rng.integers(1, 100)), 0.01, 1e-3) for _ in costs]
    layout = teams.fastest(costs, models, 1, ranks)
    assert sum(costs) / ranks <= layout.makespan * (1 + 1e-12)
    assert layout.makespan <= teams.fixed(costs, models, 1, ranks).makespan
    assert all(1 <= len(team) <= m.limit for team, m in zip(layout.teams, models, strict=True))
    # Played back, a task starts when it is next on all of its ranks.
    queues, left = [list(share) for share in layout.shares], set(range(len(costs)))
    while left:
        ready = [task for task in left if all(queues[r][0] == task for r in layout.teams[task])]
        assert ready
        for task in ready:
            left.remove(task)
            for rank in layout.teams[task]:
                queues[rank].pop(0)
    assert not any(queues)


def test_one_large_task_gets_all_ranks_and_a_small_one_gets_one():
    model = Divisibility(1000, 0.001, 1e-3)
    assert teams.fastest([100.0], [model], 1, 16).teams == [range(16)]
    assert teams.fastest([0.01], [model], 1, 16).teams == [range(1)]
