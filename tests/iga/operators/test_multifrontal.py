"""The compiled direct solver inverts the matrix that is assembled in NumPy."""

import numpy as np
import pytest

from sgmpi.config.loading import load
from sgmpi.iga.kernels import binding
from sgmpi.iga.solvers.linear_solver import NotConvergedError
from sgmpi.iga.spaces.elimination import elimination_tree
from sgmpi.model import case

STEEL = {"equation": "elasticity", "young": "2 + x*x", "poisson": 0.3}
CLAMPED = {"sides": [1], "type": "dirichlet"}
SLANTED = [
    {
        "name": "part",
        "polygon": [[0, 0], {"at": [2, 1], "name": "a"}, [1, 3], {"at": [-1, 2], "name": "b"}],
    },
    {"name": "eye", "circle": {"centre": [0.5, 1.5], "radius": 0.4}, "hole": True},
]
APART = [{"rectangle": [[x, 0], [x + 1, 1]]} for x in (0, 2, 4)]
CASES = {
    "robin": {
        "geometry": {"name": "quarter_annulus"},
        "problem": {"source": 1, "diffusion": "1 + x", "reaction": "y"},
        "boundary": [{"sides": [1, 3], "type": "robin", "coefficient": "2 + x", "value": 1}],
    },
    "poles": {"geometry": {"name": "ball"}, "problem": {"source": 1}},
    "disk": {"geometry": {"name": "disk"}, "problem": {"source": 1}},
    "floating pieces": {
        "geometry": {"shape": APART},
        "problem": {"source": "y - 0.5"},
        "boundary": [{"rest": True, "type": "insulated"}],
    },
    "slanted symmetry": {
        "geometry": {"shape": SLANTED},
        "problem": STEEL | {"plane": "stress", "source": [0, 1]},
        "boundary": [{"sides": ["a"], "type": "symmetry"}, CLAMPED | {"sides": ["b"]}],
    },
    "solid": {
        "geometry": {"name": "thick_quarter_annulus"},
        "problem": STEEL | {"source": [0, 0, 1]},
        "boundary": [CLAMPED, {"sides": [3, 5], "type": "symmetry"}],
    },
}

pytestmark = pytest.mark.skipif(not binding.library(), reason="needs the compiled kernels")


def system_of(tables, level=0, **discretization):
    built = case.build(*load(tables | {"discretization": discretization}))
    return built.solver.system((level,) * built.colours)


@pytest.mark.parametrize(
    "discretization", [{"degree": 4, "basis": "nurbs"}, {"degree": 3, "regularity": 0}]
)
@pytest.mark.parametrize("name", CASES)
def test_the_factor_inverts_the_assembled_matrix(name, discretization):
    system = system_of(CASES[name], int(name != "poles"), **discretization)
    x = system.numbering.project(np.random.default_rng(0).normal(size=system.size))
    image = system.apply(x) if system.floating else system.matrix() @ x  # which lacks the penalty
    assert system.inverse()(image) == pytest.approx(x, abs=1e-8)


def test_an_axis_of_many_points_is_summed_in_chunks():
    system = system_of(CASES["robin"], 4, degree=4)
    x = np.random.default_rng(0).normal(size=system.size)
    assert system.inverse()(system.matrix() @ x) == pytest.approx(x, abs=1e-8)


def test_a_large_patch_is_left_to_the_sparse_solver():
    assert system_of(CASES["robin"], 6, degree=2).inverse() is None


def test_a_pivot_that_is_not_positive_is_reported():
    with pytest.raises(NotConvergedError, match="not positive"):
        system_of(CASES["robin"]).inverse(shift=-0.9)


def test_each_cell_is_eliminated_once_and_the_root_leaves_none():
    problem = system_of(CASES["slanted symmetry"]).problem
    sizes, pivots = elimination_tree(problem).sizes(np.ones(problem.cells.count))
    assert pivots.sum() == problem.cells.count
    assert sizes[-1] == pivots[-1]
