"""The inner iteration changes the time, and not the answer."""

from dataclasses import replace

import numpy as np
import pytest
from problems import config, full, insulated, table, wobbly
from scipy.interpolate import BSpline

from sgmpi.base.splines import Basis
from sgmpi.config.loading import load
from sgmpi.iga.galerkin.cost import Method
from sgmpi.iga.spaces.reduced_rule import reduced_rule
from sgmpi.model import case

CURVED = {
    "horseshoe": config("horseshoe", scheme=full(3), discretization={"grading": 3.0}),
    "degree 6": config(geometry=table(wobbly(3)), scheme=full(3), discretization={"degree": 6}),
    "NURBS": config("horseshoe", scheme=full(3), discretization={"basis": "nurbs"}),
    "tiny units": config(
        "horseshoe", scheme=full(3), problem={"source": 1e-30, "diffusion": 1e-18}
    ),
    "a jump": config(
        "horseshoe", scheme=full(3), problem={"source": 1, "diffusion": "1 + 99*(z > 3)"}
    ),
    "thin elements at Dirichlet sides": config(
        "horseshoe", scheme=full(3), discretization={"grading": 8.0}
    ),
    "insulated sides": config("horseshoe", scheme=full(3), boundary=[insulated(1, 2, 3, 4, 5)]),
    "a pole": config("ball", scheme=full(3)),
    "elasticity": config(
        "horseshoe",
        scheme=full(3),
        problem={"equation": "elasticity", "young": 1, "poisson": 0.3, "source": [0, 0, -1]},
        boundary=[{"sides": [5], "type": "dirichlet"}],
        functional=[],
    ),
}


@pytest.mark.parametrize(
    ("method", "backend"),
    [(Method.SINGLE, "petsc"), (Method.REDUCED, "petsc"), (Method.REDUCED, "scipy")],
)
@pytest.mark.parametrize("name", CURVED)
def test_the_answer_is_that_of_the_documented_quadrature(name, method, backend):
    built = case.build(*load(CURVED[name]))
    solver, level = built.solver, (3,) * built.colours
    assert solver.workload(level).method is not Method.DOUBLE
    solver.workload(level).method = method
    system, settings = solver.system(level), replace(solver.linear_solver, backend=backend)
    assert bool(system.single.reduced) == (method is Method.REDUCED)
    rhs = system.numbering.restrict(system.load)
    with settings.prepared(system) as prepared:
        solution, _, used = prepared.solve(rhs, settings.rtol)
    residual = rhs - system.apply(solution)
    left, given = (each @ system.preconditioner(each) for each in (residual, rhs))
    assert used == "cg"
    assert np.sqrt(left / given) < 3 * settings.rtol


BARELY_HELD = {
    "a weak reaction": {
        "problem": {"source": "x", "reaction": 1e-7},
        "boundary": [insulated(1, 2, 3, 4, 5, 6)],
    },
    "a good conductor behind a poor one": {
        "problem": {"source": 1, "diffusion": "1 + 1e8*(z > 2)"},
        "boundary": [insulated(1, 2, 3, 4)],
    },
}


@pytest.mark.parametrize("name", BARELY_HELD)
def test_single_precision_is_soon_given_up_on_a_mode_without_stiffness(name):
    solver = case.build(*load(config("horseshoe", scheme=full(3), **BARELY_HELD[name]))).solver
    outcomes = []
    for method in (Method.DOUBLE, Method.REDUCED):
        solver.workload((3, 3, 3)).method = method
        outcomes.append(solver.solve((3, 3, 3))[0])
    plain, nested = outcomes
    assert nested.functionals == pytest.approx(plain.functionals, rel=1e-8)
    assert nested.iterations < 4 * plain.iterations


def test_slow_convergence_at_a_high_degree_is_no_stall():
    problem = {"source": 1, "diffusion": "exp(1.75*sin(5*x)*sin(5*y)*sin(5*z))"}
    tables = config("cube", scheme=full(2), problem=problem, discretization={"degree": 7})
    solver, level = case.build(*load(tables | {"solver": {"type": "cg"}})).solver, (2, 2, 2)
    solver.workload(level).method = Method.SINGLE
    system, settings = solver.system(level), solver.linear_solver
    with settings.prepared(system) as prepared:
        _, iterations, _ = prepared.solve(system.numbering.restrict(system.load), settings.rtol)
    assert iterations > 200  # or the case is too easy to tell
    assert system.single is not None


def test_thin_elements_at_a_free_side_stay_in_double_precision():
    tables = CURVED["thin elements at Dirichlet sides"] | {"boundary": [insulated(1, 2, 3, 4, 5)]}
    assert case.build(*load(tables)).solver.system((4, 4, 4)).single is None


def test_a_reduced_rule_for_some_of_a_line_covers_just_those_elements():
    knots = np.r_[[0] * 3, np.linspace(0, 1, 33) ** 2, [1] * 3]
    rule = reduced_rule(Basis(knots[8:31], 3))
    low, high = knots[11], knots[27]
    assert len(rule) < 3 * 16
    for power in range(8):
        exact = (high ** (power + 1) - low ** (power + 1)) / (power + 1)
        assert rule.weights @ rule.points**power == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("degree", range(2, 9))
def test_a_reduced_rule_has_few_points_and_nearly_the_mass_matrix(degree):
    breaks = np.linspace(0, 1, 17) ** 2
    basis = Basis(np.r_[[0] * degree, breaks, [1] * degree], degree)
    rule, splines = reduced_rule(basis), BSpline(basis.knots, np.eye(basis.size), degree)
    assert len(rule) <= 2 * basis.size
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    widths = np.diff(breaks)[:, None] / 2
    x, w = (breaks[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()
    exact, reduced = (
        splines(p).T * q @ splines(p) for p, q in ((x, w), (rule.points, rule.weights))
    )
    assert np.abs(np.linalg.eigvals(np.linalg.solve(exact, reduced)) - 1).max() < 0.1
