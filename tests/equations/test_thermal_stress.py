"""Stresses that a temperature causes, against closed forms."""

import math

import pytest
from problems import full, point

import sgmpi

YOUNG, POISSON, ALPHA = 200.0, 0.3, 0.01
WARM = {"equation": "elasticity", "young": YOUNG, "poisson": POISSON, "expansion": ALPHA}
TUBE = {
    "geometry": {"name": "quarter_annulus"},
    "problem": WARM | {"plane": "strain", "reference_temperature": 3},
    "boundary": [{"sides": ["start", "end"], "type": "symmetry"}],
    "heat": {
        "boundary": [
            {"sides": ["inner"], "value": 10},
            {"sides": ["start", "end"], "type": "insulated"},
        ]
    },
    "functional": [
        point("hoop", 1, 0, quantity="stress_yy"),
        point("warm", 1.5, 0, quantity="temperature"),
        {"name": "heat", "type": "flux", "sides": ["inner"]},
        {"name": "section", "type": "force", "sides": ["start"], "quantity": "y"},
        {"name": "hottest", "type": "max", "quantity": "temperature"},
    ],
}
IN_THE_TUBE = {
    "hoop": YOUNG * ALPHA * 10 / (2 * (1 - POISSON) * math.log(2)) * (1 - 8 / 3 * math.log(2)),
    "warm": 10 * math.log(2 / 1.5) / math.log(2),
    "heat": 5 * math.pi / math.log(2),
    "section": 0,
    "hottest": 10,
}


@pytest.mark.parametrize(
    "scheme",
    [
        full(4),
        {"level": 6},
        {"type": "adaptive", "goal": "hoop", "tolerance": 1e-4},
        {"goal": ["hoop", "heat", "warm"], "tolerance": 1e-4},
        {"goal": "h1", "tolerance": 1e-7},
    ],
    ids=["full", "sparse", "adaptive", "auto", "auto in a norm"],
)
def test_a_tube_with_a_hot_bore(scheme):
    degree = {"discretization": {"degree": 5}} if "type" in scheme or "level" in scheme else {}
    result = sgmpi.solve(TUBE | degree | {"scheme": scheme})
    assert result.functionals == pytest.approx(IN_THE_TUBE, abs=2e-4)
    assert result.info["status"] == "done"


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize(
    ("name", "model", "temperature"),
    [
        ("lshape", {"plane": "stress", "thickness": 3}, "5 + 3*x - 2*y"),
        ("square", {"axisymmetric": True}, "5 - 2*y"),
        ("fichera", {}, "5 + 3*x - 2*y + z"),
    ],
)
def test_a_linear_temperature_causes_no_stress_in_a_free_body(name, model, temperature, solver):
    result = sgmpi.solve(
        {
            "geometry": {"name": name},
            "problem": WARM | model | {"temperature": temperature},
            "functional": [
                {"name": "peak", "type": "max", "quantity": "von_mises"},
                {"name": "energy", "quantity": "strain_energy"},
            ],
            "solver": {"type": solver},
            "scheme": full(1),
        }
    )
    assert result.functionals == pytest.approx({"peak": 0, "energy": 0}, abs=1e-6)


@pytest.mark.parametrize(
    ("plane", "stress", "across", "swelling"),
    [("stress", -1 / 0.7, 0, 1.3 / 0.7), ("strain", -1 / 0.4, -1 / 0.4, 0)],
)
def test_a_clamped_square_pushes_on_its_frame(plane, stress, across, swelling):
    result = sgmpi.solve(
        {
            "geometry": {"name": "square"},
            "problem": WARM | {"plane": plane, "temperature": 21, "reference_temperature": 20},
            "boundary": [{"rest": True}],
            "functional": [
                {"name": "frame", "type": "force", "sides": ["right"], "quantity": "x"},
                {"name": "across", "type": "mean", "quantity": "stress_zz"},
                {"name": "swelling", "type": "mean", "quantity": "strain_zz"},
                {"name": "energy", "quantity": "strain_energy"},
            ],
            "scheme": full(1),
        }
    )
    scale = YOUNG * ALPHA
    expected = {"frame": scale * stress, "across": scale * across, "swelling": ALPHA * swelling}
    expected["energy"] = -ALPHA * scale * (2 * stress + across) / 2
    assert result.functionals == pytest.approx(expected, abs=1e-10)


def test_the_tolerance_covers_a_temperature_that_is_harder_than_the_displacement():
    """A bar between rollers, in plane stress with ν = 0, has the stress −E·α·T along them."""
    tables = {
        "geometry": {"name": "square"},
        "problem": WARM | {"plane": "stress", "poisson": 0},
        "boundary": [{"sides": ["left", "bottom", "top"], "type": "symmetry"}],
        "heat": {
            "reaction": 2500,
            "boundary": [{"sides": ["left"], "value": 1}, {"rest": True, "type": "insulated"}],
        },
        "functional": [point("s", 0.05, 0.5, quantity="stress_yy")],
        "scheme": {"goal": "s", "relative_tolerance": 1e-6},
    }
    expected = -YOUNG * ALPHA * math.exp(-2.5)
    assert sgmpi.solve(tables).functionals["s"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.temperature": 1}, r"problem.temperature: clashes with \[heat\]"),
        ({"problem.expansion": None}, r"problem.expansion is missing: with \[heat\]"),
        ({"heat.region": [{"patches": [1], "density": 1}]}, "no part in a steady temperature"),
        ({"heat.diffusion": -1}, "heat.diffusion must be positive"),
        ({"heat.boundary": [{"sides": ["top"]}]}, r"heat.boundary\[1\].sides: there is no"),
        ({"heat.boundary": [{"rest": True, "type": "neumann", "value": 0}]}, "level of the temp"),
        ({"solver.command": ["true"]}, "heat: needs the built-in solver"),
        ({"heat": None}, "there is no temperature|does not apply to elasticity"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.solve(TUBE | {"scheme": full(1)}, overrides=changes)


@pytest.mark.parametrize("model", [{"plane": "stress"}, {"plane": "strain", "poisson": 0}])
def test_free_expansion_is_no_singularity_at_a_corner(model):
    result = sgmpi.solve(
        {
            "geometry": {"name": "lshape"},
            "problem": WARM | model | {"temperature": "5 + x"},
            "functional": [{"name": "peak", "type": "max", "quantity": "principal_1"}],
            "scheme": {"goal": "peak", "tolerance": 1e-4},
        }
    )
    assert result.info["status"] == "done"
    assert result.functionals["peak"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "goal",
    [
        *(
            point("q", 0.3, 0.3, quantity=q)
            for q in ("ux", "strain_xx", "displacement", "von_mises")
        ),
        *({"name": "q", "type": kind, "quantity": "ux"} for kind in ("mean", "integral")),
    ],
)
def test_a_goal_that_a_clamp_keeps_at_zero_ends_the_run_at_once(goal):
    result = sgmpi.solve(
        {
            "geometry": {"name": "square"},
            "problem": WARM | {"plane": "strain", "temperature": 5},
            "boundary": [{"rest": True}],
            "functional": [goal],
            "scheme": {"goal": "q", "relative_tolerance": 1e-5, "max_unknowns": 20_000},
        }
    )
    assert result.info["status"] in ("zero", "round-off")
    assert "takes an absolute scheme.tolerance" in result.info["warnings"][0]


def test_checkpoints_are_tied_to_the_heat_problem():
    tables = TUBE | {"scheme": {"level": 1}, "checkpoint": {"keep": True}}
    first, again, warmer = (
        sgmpi.solve(tables, output="r.h5", overrides={"heat.boundary.1.value": value})
        for value in (10, 10, 20)
    )
    assert all(map(math.isnan, again.components["start"]))
    assert again.functionals == first.functionals
    assert warmer.functionals["heat"] == pytest.approx(2 * first.functionals["heat"])
