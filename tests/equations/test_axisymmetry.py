"""Bodies of revolution, against closed forms and against the same part revolved."""

import math

import numpy as np
import pytest
from problems import full, point

import sgmpi

STEEL = {"equation": "elasticity", "young": 200.0, "poisson": 0.3}
RING = STEEL | {"axisymmetric": True}
HALF_DISK = [[0, -1], {"at": [1, 0], "centre": [0, 0]}, {"at": [0, 1], "centre": [0, 0]}]
CUP = [[0, 0], {"at": [2, 0], "name": "foot"}, [2, 1], {"at": [0, 1.5], "name": "lid"}]


def drawn(polygon, **more):
    return {"shape": [{"name": "body", "polygon": polygon}], **more}


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_a_hollow_sphere_under_pressure_has_lames_stresses(solver, basis):
    result = sgmpi.solve(
        {
            "geometry": {"name": "quarter_annulus"},
            "problem": RING,
            "boundary": [
                {"sides": ["inner"], "type": "pressure", "value": 7},
                {"sides": ["start"], "type": "symmetry"},
            ],
            "functional": [
                point("pole", 0, 1, quantity="stress_zz"),
                point("radial", 0, 1.5, quantity="stress_yy"),
                {"name": "held", "type": "force", "sides": ["start"], "quantity": "y"},
            ],
            "discretization": {"degree": 5, "basis": basis},
            "solver": {"type": solver},
            "scheme": full(4),
        }
    )
    expected = {"pole": 5, "radial": 1 - 8 / 1.5**3, "held": -7 * math.pi}
    assert result.functionals == pytest.approx(expected, rel=3e-5)
    assert np.diag(result.stress([0, 1])) == pytest.approx([5, -7, 5], rel=3e-5)


def test_the_kernels_agree_with_numpy(monkeypatch):
    tables = {
        "geometry": {"name": "quarter_annulus"},
        "problem": RING | {"source": ["x", "-1"]},
        "boundary": [{"sides": ["outer"]}],
        "functional": [{"name": "e", "quantity": "strain_energy"}],
        "solver": {"type": "cg"},
        "scheme": full(2),
    }
    compiled = sgmpi.solve(tables).functionals
    monkeypatch.setenv("SGMPI_KERNELS", "numpy")
    assert sgmpi.solve(tables).functionals == pytest.approx(compiled, rel=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        {"axisymmetric": True, "diffusion": "1 + y*y", "exact": "x*x*y + y**3"},
        RING | {"exact": ["x*y + x**3", "x*x - y*y"], "expansion": 0.1, "temperature": "x*x + y"},
    ],
)
def test_a_polynomial_is_reproduced_on_the_axis_too(problem):
    result = sgmpi.solve({"geometry": {"name": "square"}, "problem": problem, "scheme": full(1)})
    assert result.errors["h1"] < 1e-8


def test_the_heat_of_a_ball_leaves_through_its_whole_surface():
    result = sgmpi.solve(
        {
            "geometry": drawn(HALF_DISK),
            "problem": {"axisymmetric": True, "source": 6},
            "boundary": [{"sides": ["body"]}],  # the name includes the axis
            "functional": [
                {"name": "out", "type": "flux", "sides": ["body"]},
                {"name": "mean", "type": "mean"},
                point("slope", 0, 1, quantity="du_dy"),
            ],
            "scheme": {"goal": ["mean", "slope"], "relative_tolerance": 1e-6},
        }
    )
    expected = {"out": -8 * math.pi, "mean": 0.4, "slope": -2}
    assert result.functionals == pytest.approx(expected, rel=1e-6)
    assert result.info["status"] == "done"


def test_it_agrees_with_the_same_part_revolved():
    def solve(geometry, problem, planes, z):
        functionals = [
            point("ux", 1.5, 0.6, *z, quantity="ux"),
            point("hoop", 1.5, 0.6, *z, quantity="stress_zz"),
            point("warm", 1.5, 0.6, *z, quantity="temperature"),
            {"name": "energy", "quantity": "strain_energy"},
            {"name": "heat", "type": "flux", "sides": ["lid"]},
        ]
        tables = {
            "geometry": geometry,
            "problem": problem | {"expansion": 0.01},
            "boundary": [
                {"sides": ["foot", *planes], "type": "symmetry"},
                {"sides": ["lid"], "type": "pressure", "value": 2},
            ],
            "heat": {
                "boundary": [
                    {"sides": ["foot"], "value": 5},
                    {"sides": ["lid"], "type": "convection", "coefficient": 2, "ambient": 0},
                    {"rest": True, "type": "insulated"},
                ]
            },
            "functional": functionals,
            "discretization": {"degree": 4, "basis": "nurbs"},
            "scheme": full(2),
        }
        return sgmpi.solve(tables).functionals

    section = [[1, 0], *CUP[1:3], {"at": [1, 1.5], "name": "lid"}]
    plane = solve(drawn(section), RING, [], [])
    solid = solve(drawn(section, revolve=30), STEEL, ["front", "back"], [0])
    solid |= {name: 12 * solid[name] for name in ("energy", "heat")}
    assert solid == pytest.approx(plane, rel=1e-6)


def test_a_total_force_is_that_on_the_whole_ring():
    result = sgmpi.solve(
        {
            "geometry": drawn(CUP),
            "problem": RING,
            "boundary": [{"sides": ["foot"]}, {"sides": ["lid"], "type": "force", "value": [0, 9]}],
            "point_source": [{"at": [1, 0.5], "strength": [0, 2]}],
            "functional": [{"name": "f", "type": "force", "sides": ["foot"], "quantity": "y"}],
            "scheme": {"level": 3},
        }
    )
    assert result.functionals["f"] == pytest.approx(-11, rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geometry": {"name": "disk"}}, "crosses the axis x = 0"),
        ({"geometry": {"name": "cube"}}, "axisymmetric: applies only in 2D"),
        ({"boundary": [{"sides": ["left"], "value": 1}]}, "picks only the axis"),
        (
            {"problem": RING, "point_source": [{"at": [0, 0.5], "strength": [1, 0]}]},
            "only act along",
        ),
        ({"problem": RING | {"plane": "strain"}}, "clashes with axisymmetric"),
        ({"problem": RING | {"source": [0, 1]}}, r"slide along y.*net force of \(0, 3.14"),
    ],
)
def test_refusals(changes, message):
    tables = {"geometry": {"name": "square"}, "problem": {"axisymmetric": True, "source": 1}}
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.solve(tables | {"scheme": full(1)} | changes)


@pytest.mark.parametrize(
    ("polygon", "boundary", "cause"),
    [
        ([[0, 0], [1, -1], [1, 1]], [], "a point contact with the axis"),
        (
            [[0, 0], {"at": [1, -1], "name": "cone"}, [1, 1], [0, 1]],
            [{"sides": ["cone"], "type": "symmetry"}],
            "a re-entrant corner",
        ),
    ],
)
def test_a_stress_at_a_singular_point_of_the_axis_gets_a_warning(polygon, boundary, cause):
    result = sgmpi.solve(
        {
            "geometry": drawn(polygon),
            "problem": RING | {"source": ["x", 0]},
            "boundary": boundary,
            "functional": [point("hoop", 0, 0, quantity="stress_zz")],
            "scheme": full(1),
        }
    )
    assert cause in " ".join(result.info["warnings"])


def test_a_side_that_just_misses_the_axis_gets_a_warning():
    corners = [[1e-8, 0], [1, 0], [1e-8, 1], [1, 1]]
    geometry = {"knots": [[0, 0, 1, 1]] * 2, "control_points": corners}
    problem = {"axisymmetric": True, "source": 1}
    result = sgmpi.solve({"geometry": geometry, "problem": problem, "scheme": full(1)})
    assert "the wall of a bore" in " ".join(result.info["warnings"])
