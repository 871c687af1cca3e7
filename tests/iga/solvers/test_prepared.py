"""A matrix is assembled once, however many loads it serves."""

from dataclasses import replace

import numpy as np
import pytest
from problems import config

import sgmpi
from sgmpi.base.team import Team
from sgmpi.config.loading import load
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.solvers.flexible_cg import FlexibleCG
from sgmpi.iga.solvers.linear_solver import RETRIED
from sgmpi.model import case


@pytest.fixture
def assembled(monkeypatch):
    """The systems whose matrix was assembled, sparse or in fronts, once for each call."""
    systems, matrix = [], GalerkinSystem.matrix
    monkeypatch.setattr(GalerkinSystem, "matrix", lambda self: systems.append(self) or matrix(self))
    inverse = GalerkinSystem.inverse

    def counted(self):
        if found := inverse(self):
            systems.append(self)
        return found

    monkeypatch.setattr(GalerkinSystem, "inverse", counted)
    return systems


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({"direct": True}, "direct"),
        ({"direct": True, "backend": "scipy"}, "direct"),
        ({"petsc_options": "-pc_type icc"}, "cg+icc"),
        ({"max_iterations": 1}, RETRIED),
        ({"max_iterations": 1, "backend": "scipy"}, RETRIED),
    ],
)
def test_several_loads_share_one_matrix(assembled, changes, method):
    solver = case.build(*load(config("horseshoe"))).solver
    system = solver.system((1, 1, 1))
    with replace(solver.linear_solver, **changes).prepared(system) as prepared:
        # CG would meet the second tolerance at once, had the fallback been forgotten.
        for seed, rtol in enumerate([1e-12, 0.9 if method == RETRIED else 1e-12]):
            x = np.random.default_rng(seed).normal(size=system.size)
            solved = prepared.solve(system.apply(x), rtol)
            assert solved.method == method
            assert solved.x == pytest.approx(x, abs=1e-8)
    assert len(assembled) == 1


@pytest.mark.parametrize("backend", ["petsc", "scipy"])
def test_each_load_has_its_own_tolerance_and_a_fresh_start(backend):
    solver = case.build(*load(config("horseshoe"))).solver
    system = solver.system((3, 3, 3))
    rhs = system.numbering.restrict(system.load)
    with replace(solver.linear_solver, backend=backend).prepared(system) as prepared:
        first, loose, again = (prepared.solve(rhs, rtol) for rtol in (1e-10, 1e-2, 1e-10))
    assert loose.iterations < first.iterations == again.iterations
    assert (first.x == again.x).all()


def test_the_adjoints_of_the_auto_scheme_reuse_the_factor(assembled):
    tables = {
        "geometry": {"name": "quarter_annulus"},
        "problem": {"source": "1"},
        "functional": [{"name": "moment", "type": "integral", "weight": "x"}],
        "scheme": {"type": "auto", "tolerance": 1e-3},
        "solver": {"type": "direct"},
    }
    sgmpi.solve(tables)
    assert len(assembled) == len(set(assembled)) > 0


def test_flexible_cg_ends_after_as_many_steps_as_there_are_eigenvalues():
    diagonal = np.repeat([1.0, 10.0, 100.0], 4)
    cg, x, r = FlexibleCG(lambda p: diagonal * p, Team()), np.zeros(12), np.ones(12)
    for factor in (1, 7, 0.2):  # plain CG would stumble on this preconditioner
        cg.aim(r, factor * r)
        assert cg.step(x, r)
    assert x == pytest.approx(1 / diagonal, rel=1e-10)
