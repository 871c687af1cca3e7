"""What elasticity refuses before any solve, and what it warns of."""

import re

import pytest
from launching import message
from launching import sgmpi as run
from pieces import box
from problems import config, full, several, write
from solids import asked, cantilever, elastic, side, tube

import sgmpi
from sgmpi.base.errors import InputError

CLAMP, PULL = side("dirichlet", "left"), side("traction", "right", [1, 0])
CORNER = asked("corner", "point", "von_mises", at=[0, 1])


def plate(**keys):
    return cantilever(problem=elastic("stress", **keys))


def held(*boundary, **tables):
    return cantilever(boundary=list(boundary), functional=[], **tables)


def cube(*boundary, **keys):
    return held(*boundary, geometry={"name": "cube"}, problem=elastic(source=[0, 0, 1], **keys))


HINGE = several(box([0, 0], [1, 1]), box([1, 1], [2, 2]))
REFUSALS = [
    (held(PULL), r"slide along x and y, and rotate about \(2, 0.5\);"),
    (held(side("traction", "right", [1, 1]), side("symmetry", "left")), "it can slide along y;"),
    (
        held(PULL, side("dirichlet", 1, ["free", 0]), side("dirichlet", 3, [0, "free"])),
        r"it can rotate about \(0, 0\);",
    ),
    (cube(), r"slide along x, y and z, and rotate about x, y and z through \(0.5, 0.5, 0.5\);"),
    (
        cube(side("dirichlet", "left", ["free", 0, 0])),
        r"slide along x, and rotate about y and z through \(0, 0.5, 0.5\);",
    ),
    (
        held(
            side("symmetry", 1),
            side("traction", 2, [1, 0]),
            geometry={
                "knots": [[0, 0, 1, 1]] * 2,
                "control_points": [[0, 0], [5, 0], [3, 4], [8, 4]],
            },
        ),
        r"slide along the direction \(0.6, 0.8\);",
    ),
    (
        held(side("dirichlet", [[1, 1]]), side("pressure", [[2, 2]], 1), geometry=HINGE),
        "the piece with patch 2 can still move rigidly",
    ),
    *(
        (plate(poisson=value), r"problem.poisson must lie in \(-1, 0.5\]")
        for value in (0.5001, -1, "0.3 + x/10")
    ),
    (cube(CLAMP, poisson=0.5), r"problem.poisson must lie in \(-1, 0.5\)"),
    (cantilever(region=[{"patches": [1], "poisson": 2}]), r"region\[1\].poisson must lie"),
    (plate(young="x - 1"), "problem.young must be positive"),
    (plate(young=None), "problem.young is missing"),
    (plate(source=[1]), "problem.source: expected a list of 2 formulas, got a list of 1"),
    (plate(source=1), "problem.source: expected a list of 2"),
    (plate(exact=["x", "y", "x"]), "problem.exact: expected a list of 2"),
    (held(CLAMP, side("traction", 2, [1, 2, 3])), r"boundary\[2\].value: expected a list of 2"),
    (held(CLAMP, side("dirichlet", 2, [1])), r"boundary\[2\].value: expected a list of 2"),
    (held(CLAMP, side("dirichlet", 2, False)), r"boundary\[2\].value: expected a formula"),
    (held(CLAMP, side("dirichlet", 2, ["free"] * 2)), "fixes nothing"),
    (held(CLAMP, side("pressure", 2, [1, 2])), "expected a formula or a number, got a list"),
    (held(CLAMP, side("pressure", 2)), r"boundary\[2\].value is missing"),
    (held(CLAMP, side("symmetry", 2, 0)), "does not apply to a symmetry side"),
    (held(CLAMP), "nothing loads the body"),
    (cantilever(point_source=[{"at": [4, 1]}]), "strength: expected a list of 2 numbers"),
    (tube(boundary=[side("symmetry", "outer"), side("pressure", 1, 1)]), "side 2 is not plane"),
    (cantilever(problem=elastic()), "problem.plane is missing"),
    (cube(CLAMP, plane="strain"), "problem.plane: applies only in 2D"),
    (plate(diffusion=1), 'problem.diffusion: applies only with problem.equation = "diffusion"'),
    (cantilever(region=[{"patches": [1], "reaction": 1}]), "reaction: applies only with"),
    (held(CLAMP, side("neumann", 2, 1)), "'neumann' does not apply to elasticity"),
    (cantilever(functional=[asked("f", "flux", "x", sides=[1])]), "which has 'force'"),
    (cantilever(functional=[asked("f", "force", "z", sides=[1])]), "the choices are x, y$"),
    (cantilever(functional=[asked("f", "mean", "u")]), "the choices are ux, uy, "),
    (config(problem={"source": 1, "young": 1}), "problem.young: applies only with"),
    (config(boundary=[side("symmetry", 1)]), "'symmetry' does not apply to diffusion"),
]


@pytest.mark.parametrize(("tables", "words"), REFUSALS, ids=[words for _, words in REFUSALS])
def test_refusals(tables, words):
    with pytest.raises(InputError, match=words):
        sgmpi.solve(tables)


def test_a_refusal_is_exit_2_and_writes_nothing(tmp_path):
    assert "rigidly" in message(run("run", write(held(PULL)), status=2))
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_auto_says_that_the_stress_in_a_clamped_corner_is_infinite():
    scheme = {"goal": "corner", "relative_tolerance": 0.1}
    finished = run("run", write(cantilever(functional=[CORNER], scheme=scheme)), status=3)
    assert re.search(r"corner has no finite value.*\(0, 1\).*a clamped corner", finished.stderr)


@pytest.mark.parametrize("scheme", [full(1), {"goal": "tip", "tolerance": 1e-2}])
def test_any_other_singular_stress_gets_a_warning(scheme, caplog):
    harmless = [
        asked("tip", "point", "uy", at=[4, 0.5]),
        asked("held", "point", "displacement", at=[0, 1]),
        asked("root", "point", "von_mises", at=[0, 0.5]),
        asked("free", "point", "von_mises", at=[4, 1]),
    ]
    sgmpi.solve(cantilever(functional=[CORNER, *harmless], scheme=scheme))
    (warning,) = [each for each in caplog.messages if "infinite" in each]
    assert warning.startswith("corner is taken at a clamped corner")


def test_the_displacement_under_a_point_force_gets_a_warning(caplog):
    sgmpi.solve(cantilever(point_source=[{"at": [4, 0.5], "strength": [0, 1]}]))
    assert "tip is taken at a point source" in caplog.text


def test_a_blunt_free_corner_is_not_singular(caplog):
    points = [[0, 0], [4, 0], [0, 1], [1, 1]]
    result = sgmpi.solve(
        cantilever(
            geometry={"knots": [[0, 0, 1, 1]] * 2, "control_points": points},
            boundary=[side("symmetry", [1, 3]), side("pressure", [2, 4], 1)],
            functional=[asked("blunt", "point", "stress_xx", at=[1, 1])],
            scheme={"level": 3},
        )
    )
    assert result.functionals["blunt"] == pytest.approx(-1)
    assert "doubt" not in result.info
    assert "infinite" not in caplog.text
