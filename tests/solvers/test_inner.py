"""The inner iteration changes the time, and not the answer."""

from dataclasses import replace

import numpy as np
import pytest
from problems import config, full, table, wobbly
from scipy.interpolate import BSpline

from sgmpi.config.loading import load
from sgmpi.iga.reduced_rule import reduced_rule
from sgmpi.model import case
from sgmpi.splines import Basis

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
}


@pytest.mark.parametrize("backend", ["petsc", "scipy"])
@pytest.mark.parametrize("name", CURVED)
def test_the_answer_is_that_of_the_documented_quadrature(name, backend):
    solver = case.build(*load(CURVED[name])).solver
    system, settings = solver.system((3, 3, 3)), replace(solver.linear_solver, backend=backend)
    assert system.single.likeness
    rhs = system.numbering.restrict(system.load)
    solution, _, method = settings.solve(system, rhs)
    residual = rhs - system.apply(solution)
    left, given = (each @ system.preconditioner(each) for each in (residual, rhs))
    assert method == "cg"
    assert np.sqrt(left / given) < 3 * settings.rtol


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
