"""How auto ends when a goal is infinite or zero, or when a step cannot be solved."""

import math

import pytest
from launching import sgmpi as run
from problems import TORSION, TOTAL, config, flux, point, write

import sgmpi
from sgmpi.schemes.auto.indicating_solver import IndicatingSolver

CLAMP = {"sides": ["left"], "type": "dirichlet"}
ENERGY = {"name": "q", "quantity": "strain_energy"}
LID = [{"sides": [4], "value": 1}]


def solid(shape, functional, *boundary, poisson=0.3, **tables):
    problem = {"equation": "elasticity", "young": 1000, "poisson": poisson}
    problem |= {"plane": "stress"} if shape == "square" else {}
    return config(
        shape, problem=problem, boundary=[CLAMP, *boundary], functional=[functional], **tables
    )


def pull(*value):
    return {"sides": ["right"], "type": "traction", "value": list(value)}


def solved(tables, tolerance, goal="q"):
    return sgmpi.solve(tables | {"scheme": {"goal": goal, "relative_tolerance": tolerance}})


FORCE = [{"at": [1, 1, 1], "strength": [0, 0, -1]}]
PART_SHEARED = {"sides": ["top"], "type": "traction", "value": ["where(x < 0.5, 1, 0)", 0]}
INFINITE = {
    "energy in 3D": solid("cube", ENERGY, point_source=FORCE),
    "source in 3D": config(
        "cube", point_source=[{"at": [0.5, 0.4, 0.5]}], functional=[point("q", 0.5, 0.4, 0.5)]
    ),
    "weak corner": solid("square", point("q", 0, 1, quantity="stress_xx"), pull(1, 0), poisson=0.1),
    "clamped edge": solid("cube", point("q", 0, 0.3, 1, quantity="von_mises"), pull(1, 0, 0)),
    "end of a shear": solid("square", point("q", 0.5, 1, quantity="stress_xx"), PART_SHEARED),
    "energy at a jump": solid("square", ENERGY, {"sides": ["top"], "value": [0.01, 0]}),
    "flux at a jump": config("square", boundary=LID, functional=[flux("q", 4)]),
}


@pytest.mark.parametrize("name", INFINITE)
def test_an_infinite_goal_fails_at_a_loose_tolerance(name):
    result = solved(INFINITE[name], 0.5)
    assert result.info["status"] == "unbounded"
    assert "q has no finite value" in result.info["warnings"][-1]


def test_a_corner_whose_singular_term_vanishes():
    result = solved(
        solid("square", point("q", 0, 1, quantity="stress_xx"), pull(2, 0), poisson=0), 0.1
    )
    assert result.info["status"] == "done"
    assert result.functionals["q"] == pytest.approx(2)


def test_a_force_on_a_support_makes_nothing_infinite():
    force = [{"at": [0, 0.5], "strength": [1, 1]}]
    result = solved(solid("square", ENERGY, pull(2, 0), poisson=0, point_source=force), 0.01)
    assert result.info["status"] == "done"
    assert result.functionals["q"] == pytest.approx(2**2 / 2000)


def test_the_slope_beside_a_point_source_is_finite():
    beside = point("q", 0.5001, 0.5, quantity="du_dx")
    tables = config("square", problem={}, point_source=[{"at": [0.5, 0.5]}], functional=[beside])
    result = solved(tables, 0.05)
    assert result.info["status"] == "done"
    assert result.functionals["q"] == pytest.approx(-1e4 / (2 * math.pi), rel=0.05)


def test_a_reaction_of_zero_in_3d():
    reaction = {"name": "q", "type": "force", "quantity": "x", "sides": ["left"]}
    result = solved(solid("cube", reaction, pull(0, 0, -1)), 1e-3)
    assert "q may be 0" in result.info["warnings"][-1]
    assert abs(result.functionals["q"]) < 1e-6
    assert result.history["unknowns"][-1] < 50_000


def test_a_small_value_is_not_taken_for_zero():
    lid = [{"sides": ["right"], "value": "sin(pi*y)"}]
    tables = config("square", problem={}, boundary=lid, functional=[point("q", 1, 0.5)])
    tables |= {"geometry": {"name": "square", "size": [5, 1]}}
    result = solved(tables, 0.01)
    assert result.info["status"] == "done"
    exact = math.sinh(math.pi) / math.sinh(5 * math.pi)
    assert result.functionals["q"] == pytest.approx(exact, rel=0.01)


def test_a_large_value_is_not_said_to_be_zero():
    tables = config("square", boundary=LID, functional=[point("q", 0, 0.997, quantity="du_dx")])
    scheme = {"goal": "q", "relative_tolerance": 0.01, "max_unknowns": 1000}
    result = sgmpi.solve(tables | {"scheme": scheme})
    assert result.info["status"] == "max_unknowns"
    assert "may be 0" not in result.info["warnings"][-1]


@pytest.mark.parametrize("most", [30, 100])
def test_the_best_step_outlives_an_exhausted_memory(monkeypatch, most):
    solve = IndicatingSolver._solve

    def within_memory(self, level, team):
        if self.unknowns(level) > most or (most == 30 and self.linear_solver.rtol < 1e-4):
            raise MemoryError
        return solve(self, level, team)

    monkeypatch.setattr(IndicatingSolver, "_solve", within_memory)
    result = solved(config("square", functional=[TOTAL]), 1e-10, "total")
    assert result.info["status"] == "memory"
    assert "more memory" in result.info["warnings"][-1]
    assert result.functionals["total"] == pytest.approx(TORSION, rel=0.02)


@pytest.mark.parametrize("team", [1, 3])
def test_a_failed_solve_on_several_ranks_writes_the_best_step(team):
    tables = solid("square", ENERGY, pull(0, 1), parallel={"ranks_per_component": team})
    solver = {"type": "cg", "max_iterations": 12, "fallback": False}
    write(tables | {"solver": solver, "scheme": {"goal": "q", "relative_tolerance": 1e-9}})
    said = run("run", "case.toml", ranks=3, status=3).stderr
    assert "leave out solver.max_iterations" in said
    assert "DIVERGED" not in said
    result = sgmpi.load_result("case.h5")
    assert result.info["status"] == "solver"
    assert result.functionals["q"] > 0
