"""The coarse problem keeps CG quick on bodies that bend."""

import pytest
from problems import full

import sgmpi


@pytest.mark.parametrize(("size", "level", "most"), [([1000, 1], 5, 80), ([100, 1, 1], 3, 250)])
def test_a_slender_cantilever_by_cg(size, level, most):
    d, length = len(size), size[0]
    problem = {"equation": "elasticity", "young": 1, "poisson": 0, "source": [0, -1, 0][:d]}
    tables = {
        "geometry": {"name": ("square", "cube")[d - 2], "size": size},
        "problem": problem | ({"plane": "stress"} if d == 2 else {}),
        "boundary": [{"sides": [1], "type": "dirichlet"}],
        "scheme": full(level),
        "solver": {"type": "cg", "fallback": False},
        "functional": [{"name": "tip", "type": "point", "quantity": "uy", "at": size}],
    }
    result = sgmpi.solve(tables)
    assert result.functionals["tip"] == pytest.approx(-1.5 * length**4, rel=5e-4)  # wL⁴/8EI
    assert result.components["iterations"][0] <= most
