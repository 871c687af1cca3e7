"""The coarse problem keeps CG quick on bodies that bend."""

import itertools

import pytest
from pieces import box
from problems import full, several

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


def under_its_weight(geometry, level, degree, solver):
    result = sgmpi.solve(
        {
            "geometry": geometry,
            "problem": {"equation": "elasticity", "young": 1, "poisson": 0.3, "source": [0, 0, 1]},
            "boundary": [{"where": "x < 1e-9", "type": "dirichlet"}],
            "scheme": full(level),
            "discretization": {"degree": degree},
            "solver": {"type": solver, "fallback": False},
            "functional": [{"name": "sag", "quantity": "uz"}],
        }
    )
    return result.functionals["sag"], result.components["iterations"].item()


def test_a_plate_of_200_to_1():
    plate = {"name": "cube", "size": [200, 200, 1]}
    _, iterations = under_its_weight(plate, 3, 3, "cg")
    assert iterations <= 30


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_one_element_in_each_of_many_patches(degree):
    """The coarse splines are linear, quadratic and quadratic."""
    cells = itertools.product(range(12), range(2))
    beam = several(*(box((i, j, 0), (i + 1, j + 1, 1)) for i, j in cells))
    sag, iterations = under_its_weight(beam, 0, degree, "cg")
    assert sag == pytest.approx(under_its_weight(beam, 0, degree, "direct")[0], rel=1e-8)
    assert iterations <= 60
