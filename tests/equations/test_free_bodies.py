"""Elastic bodies whose loads balance without supports, and the moments through sides."""

import pytest
from problems import full, point

import sgmpi

STEEL = {"equation": "elasticity", "young": 200.0, "poisson": 0.25}
PLATE = STEEL | {"plane": "stress"}
SOLVERS = [{"type": "cg"}, {"type": "direct"}, {"petsc_options": "-pc_type icc"}]


@pytest.mark.parametrize("solver", SOLVERS, ids=["cg", "direct", "icc"])
@pytest.mark.parametrize("scheme", [full(4), {"level": 5}], ids=["full", "sparse"])
def test_a_free_ring_under_pressure_stays_centred(solver, scheme):
    result = sgmpi.solve(
        {
            "geometry": {"name": "annulus"},
            "problem": PLATE,
            "boundary": [{"sides": ["inner"], "type": "pressure", "value": 3}],
            "functional": [point(name, 0.6, 0.8, quantity=name) for name in ("ux", "uy")],
            "discretization": {"degree": 4},
            "solver": solver,
            "scheme": scheme,
        }
    )
    radial = (0.75 + 1.25 * 4) / 200
    assert result.functionals == pytest.approx({"ux": 0.6 * radial, "uy": 0.8 * radial}, rel=1e-5)


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_errors_ignore_the_rigid_motion_of_a_curved_solid(basis):
    exact = ["x*y + 1 - z", "z*z + 3*x", "x - y*y + 2"]
    result = sgmpi.solve(
        {
            "geometry": {"name": "thick_quarter_annulus"},
            "problem": STEEL | {"exact": exact},
            "boundary": [{"rest": True, "type": "traction"}],
            "discretization": {"degree": 5, "basis": basis},
            "solver": {"type": "cg"},
            "scheme": full(2),
        }
    )
    assert result.errors["h1"] < 2e-3
    assert result.components["iterations"][0] < 150


@pytest.mark.parametrize("solver", SOLVERS[:2], ids=["cg", "direct"])
def test_each_piece_keeps_only_what_its_supports_fix(solver):
    squares = [
        {"name": "free", "rectangle": [[0, 0], [1, 1]]},
        {"name": "sliding", "polygon": [[2, 0], {"at": [3, 0], "name": "floor"}, [3, 1], [2, 1]]},
    ]
    result = sgmpi.solve(
        {
            "geometry": {"shape": squares},
            "problem": PLATE | {"expansion": 0.1, "temperature": 1},
            "boundary": [{"sides": ["floor"], "value": ["free", 0.5]}],
            "scheme": full(1),
            "solver": solver,
        }
    )
    moved = result.evaluate([[1, 1], [3, 1]]).ravel()
    assert moved == pytest.approx([0.05, 0.05, 0.05, 0.6], abs=1e-9)


def test_a_couple_is_refused_with_its_moment():
    tables = {
        "geometry": {"name": "square"},
        "problem": PLATE,
        "point_source": [
            {"at": [0, 0.5], "strength": [0, -2]},
            {"at": [1, 0.5], "strength": [0, 2]},
        ],
        "scheme": full(1),
    }
    with pytest.raises(sgmpi.InputError, match=r"net force of \(0, 0\) and a moment of 2 about"):
        sgmpi.solve(tables)


def moment(name, sides, **keys):
    return {"name": name, "type": "moment", "sides": sides, **keys}


@pytest.mark.parametrize("scheme", [{"level": 3}, {"goal": "clamp", "relative_tolerance": 1e-6}])
def test_the_moments_of_a_cantilever_balance(scheme):
    result = sgmpi.solve(
        {
            "geometry": {"name": "square", "size": [4, 1], "split": [{"direction": 1, "at": 0.25}]},
            "problem": PLATE | {"thickness": 2},
            "boundary": [
                {"sides": ["left"]},
                {"sides": ["right"], "type": "force", "value": [1, -3]},
            ],
            "functional": [
                moment("clamp", ["left"], at=[0, 0.5]),
                moment("tip", ["right"]),
                {"name": "cut", "type": "moment", "where": "x < 1e-9", "at": [1, 0]},
            ],
            "scheme": scheme,
        }
    )
    assert result.functionals == pytest.approx({"clamp": 12, "tip": -12.5, "cut": 9.5}, rel=1e-8)


def test_a_section_carries_the_moment_of_what_lies_beyond():
    cubes = [
        {
            "knots": [[0, 0, 1, 1]] * 3,
            "control_points": [[x + n, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)],
        }
        for n in range(2)
    ]
    axis = {"at": [1, 0.5, 0.5]}
    result = sgmpi.solve(
        {
            "geometry": {"patches": cubes},
            "problem": STEEL,
            "boundary": [
                {"sides": [[1, 1]]},
                {"sides": [[2, 2]], "type": "traction", "value": [0, "2 - 12*(z - 0.5)", 3]},
            ],
            "functional": [moment(name, [[1, 2]], quantity=name, **axis) for name in "xyz"],
            "scheme": full(1),
        }
    )
    assert result.functionals == pytest.approx({"x": 1, "y": -3, "z": 2}, rel=1e-8)


def test_a_load_that_ends_inside_a_side_hides_no_imbalance():
    def solve(pressure):
        boundary = [
            {"sides": ["bottom"], "type": "pressure", "value": "abs(x - 0.5) < 0.1"},
            {"sides": ["top"], "type": "pressure", "value": pressure},
        ]
        tables = {"geometry": {"name": "square"}, "problem": PLATE, "boundary": boundary}
        return sgmpi.solve(tables | {"scheme": full(1)})

    assert solve(0.2).info["status"] == "done"
    with pytest.raises(sgmpi.InputError, match="its loads do not balance"):
        solve(0.201)


def test_an_imbalance_that_the_quadrature_cannot_prove_gets_a_warning():
    boundary = [
        {"sides": [5], "type": "pressure", "value": "abs(x - 0.5) < 0.1 and abs(y - 0.5) < 0.1"},
        {"sides": [6], "type": "pressure", "value": 0.043},
    ]
    tables = {"geometry": {"name": "cube"}, "problem": STEEL, "boundary": boundary}
    result = sgmpi.solve(tables | {"scheme": full(0)})
    assert "out of balance" in " ".join(result.info["warnings"])
