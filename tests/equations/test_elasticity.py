"""Elasticity against closed forms."""

import numpy as np
import pytest
from pieces import box, multilinear, shuffled_pieces, sides_of_pieces
from problems import built_in, full, sector, several, table, wobbly
from scipy.spatial.transform import Rotation
from solids import (
    POISSON,
    PRESSURE,
    TURN,
    YOUNG,
    asked,
    cantilever,
    elastic,
    lame,
    moved,
    side,
    timoshenko,
    tube,
    tube_values,
    von_mises,
)

import sgmpi
from sgmpi.geometry.patches.patch import Patch


def inside(patch, count=20):
    parameters = np.random.default_rng(0).uniform(0.02, 0.98, (patch.dimension, count))
    return patch.at_points(parameters).x.T


@pytest.mark.parametrize(
    ("scheme", "error"),
    [
        (full(4), 1e-4),
        ({"level": 5}, 1e-4),
        ({"type": "explicit", "levels": [[4, 3], [3, 4]]}, 1e-4),
        ({"type": "adaptive", "goal": "mises", "tolerance": 1e-3}, 1e-4),
        ({"goal": list(tube_values()), "relative_tolerance": 1e-8}, 1e-8),
    ],
    ids=["full", "sparse", "explicit", "adaptive", "auto"],
)
def test_lames_tube_with_every_scheme(scheme, error):
    result = sgmpi.solve(tube(scheme=scheme))
    assert result.info["status"] == "done"
    assert result.functionals == pytest.approx(tube_values(), rel=error)


@pytest.mark.parametrize("poisson", [-0.9, 0.499])
@pytest.mark.parametrize("goal", ["bore", "hoop", "mises", "mean_mises", "energy"])
def test_auto_meets_its_tolerance_also_when_nearly_incompressible(goal, poisson):
    result = sgmpi.solve(tube(poisson, scheme={"goal": goal, "relative_tolerance": 1e-6}))
    assert result.info["status"] == "done"
    assert result.functionals[goal] == pytest.approx(tube_values(poisson)[goal], rel=1e-6)


@pytest.mark.parametrize(("plane", "kappa"), [("strain", 3 - 4 * 0.3), ("stress", 2.7 / 1.3)])
def test_kirschs_plate_with_a_hole(plane, kappa):
    """Kirsch's displacements on the rim must give his stresses along the free hole."""
    names = {"r": "sqrt(x**2 + y**2)", "t": "atan2(y, x)", "k": kappa, "c": 1.3 / (4 * YOUNG)}
    rim = [
        "c*(r*(k + 1)*cos(t) + 2/r*((1 + k)*cos(t) + cos(3*t)) - 2/r**3*cos(3*t))",
        "c*(r*(k - 3)*sin(t) + 2/r*((1 - k)*sin(t) + sin(3*t)) - 2/r**3*sin(3*t))",
    ]
    result = sgmpi.solve(
        {
            "parameters": names,
            "geometry": {"name": "quarter_annulus", "radii": [1, 4]},
            "problem": elastic(plane),
            "boundary": [side("dirichlet", "outer", rim), side("symmetry", ["start", "end"])],
            "scheme": {"goal": "peak", "tolerance": 1e-6},
            "functional": [asked("peak", "point", "stress_xx", at=[0, 1])],
        }
    )
    assert result.functionals["peak"] == pytest.approx(3, abs=1e-6)
    t = np.linspace(0, np.pi / 2, 9)
    stress, hoop = result.stress(np.c_[np.cos(t), np.sin(t)]), 1 - 2 * np.cos(2 * t)
    assert stress[:, 0, 0] + stress[:, 1, 1] == pytest.approx(hoop, abs=1e-3)
    assert stress[:, 2, 2] == pytest.approx(POISSON * hoop * (plane == "strain"), abs=1e-3)


@pytest.mark.parametrize(("d", "degree", "level"), [(2, 1, 3), (2, 2, 3), (2, 3, 4), (3, 2, 2)])
def test_convergence_rates(d, degree, level):
    exact = ["sin(x + 2*y)", "exp(x - y)"] if d == 2 else ["sin(x + 2*z)", "exp(x - y)", "cos(y*z)"]
    problem = elastic("strain" if d == 2 else None, exact=exact, young="2 + x", poisson="0.2 + y/9")
    corners = np.array(np.meshgrid(*[[0.0, 1]] * d, indexing="ij"))
    tables = {
        "geometry": table(multilinear(corners + 0.2 * np.roll(corners, 1, 0) * corners)),
        "problem": problem,
        "boundary": [side("traction", 2)],
        "discretization": {"degree": degree},
    }
    coarse, fine = (sgmpi.solve(tables | {"scheme": full(n)}).errors for n in (level, level + 1))
    assert np.log2(coarse["l2"] / fine["l2"]) == pytest.approx(degree + 1, abs=0.15)
    assert np.log2(coarse["h1"] / fine["h1"]) == pytest.approx(degree, abs=0.15)


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize(("d", "scheme"), [(2, full(1)), (2, {"level": 2}), (3, full(0))])
def test_the_patch_test_on_shuffled_patches(d, scheme, solver):
    rng, whole = np.random.default_rng(d), wobbly(d)
    pieces = shuffled_pieces(whole, [[0.3], [0.6], [0.5]][:d], rng)
    sides, gradient = sides_of_pieces(whole, pieces), rng.uniform(-1, 1, (d, d)).round(2)
    exact = [" + ".join(f"{g}*{x}" for g, x in zip(row, "xyz", strict=False)) for row in gradient]
    result = sgmpi.solve(
        {
            "geometry": several(*pieces),
            "problem": elastic("strain" if d == 2 else None, exact=exact),
            "boundary": [side("traction", sides[2] + sides[3])],
            "discretization": {"basis": "nurbs", "degree": 2, "quadrature": 8},
            "scheme": scheme,
            "solver": {"type": solver},
        }
    )
    strain = np.pad(gradient + gradient.T, (0, 3 - d)) / 2
    stress = YOUNG / 1.3 * (strain + 0.3 / 0.4 * np.trace(strain) * np.eye(3))
    x = inside(whole)
    assert result.evaluate(x) == pytest.approx(x @ gradient.T, abs=1e-8)
    assert np.abs(result.stress(x) - stress).max() < 1e-7 * YOUNG


@pytest.mark.parametrize("d", [2, 3])
def test_a_turned_problem_has_the_turned_solution(d):
    patch = built_in(("quarter_annulus", "thick_quarter_annulus")[d - 2])

    def solve(turn):
        loads = [side("pressure", 1, 3), side("traction", 2, (turn @ [1, 2, 3][:d]).tolist())]
        return sgmpi.solve(
            {
                "geometry": table(moved(patch, turn)),
                "problem": elastic("stress" if d == 2 else None, source=turn[:, 1].tolist()),
                "boundary": [side("symmetry", [3, 5][: d - 1]), side("dirichlet", 4), *loads],
                "scheme": {"level": 2},
                "solver": {"type": "cg", "rtol": 1e-12},
                "functional": [asked("energy", "integral", "strain_energy")],
            }
        )

    whole = TURN if d == 3 else Rotation.from_rotvec([0, 0, 2]).as_matrix()
    turn, x = whole[:d, :d], inside(patch)
    plain, turned = solve(np.eye(d)), solve(turn)
    assert turned.functionals == pytest.approx(plain.functionals, rel=1e-9)
    assert turned.evaluate(x @ turn.T) == pytest.approx(plain.evaluate(x) @ turn.T, abs=1e-10)
    assert turned.stress(x @ turn.T) == pytest.approx(whole @ plain.stress(x) @ whole.T, abs=1e-7)


def test_oblique_symmetry_planes_on_shuffled_patches():
    """Here a constant in the preconditioner has a stiffness that rounds to below zero."""
    plain = built_in("thick_quarter_annulus")
    whole = moved(plain, TURN)
    pieces = shuffled_pieces(whole, [[0.4], [0.3], []], np.random.default_rng(1))
    sides = sides_of_pieces(whole, pieces)
    planes = [pair for number in (3, 4, 5, 6) for pair in sides[number]]
    result = sgmpi.solve(
        {
            "geometry": several(*pieces),
            "problem": elastic(),
            "boundary": [side("pressure", sides[1], PRESSURE), side("symmetry", planes)],
            "scheme": full(2),
            "solver": {"type": "cg", "fallback": False},
            "functional": [asked(x, "force", x, sides=sides[3]) for x in "xyz"],
        }
    )
    x = inside(plain)
    assert result.evaluate(x @ TURN.T) == pytest.approx(lame(x)[0] @ TURN.T, abs=5e-6)
    assert list(result.functionals.values()) == pytest.approx(-PRESSURE * TURN[:, 1], rel=1e-8)


def test_symmetry_planes_that_are_not_at_right_angles():
    """A slice of a spinning disk: the planes meet in a pole, where the stress is (3 + ν)/8."""
    ring = sector()
    net, angle = ring.net.copy(), np.pi / 6
    weight = np.cos(angle / 2)
    net[:, 1] = [[1, weight, np.cos(angle)], [0, np.sin(angle / 2), np.sin(angle)], [1, weight, 1]]
    net[2, 0] = net[2, 1]
    result = sgmpi.solve(
        {
            "geometry": table(Patch(ring.bases, net)),
            "problem": elastic("stress", source=["x", "y"]),
            "boundary": [side("symmetry", [3, 4])],
            "scheme": full(4),
            "solver": {"type": "cg", "fallback": False},
            "output": {"vtk": "disk.vts"},
        }
    )
    centre = (3 + POISSON) / 8
    assert result.evaluate([1, 0]) == pytest.approx([(1 - POISSON) / (4 * YOUNG), 0], abs=1e-10)
    assert result.stress([0, 0]) == pytest.approx(np.diag([centre, centre, 0]), abs=1e-4)
    assert result.grid["von_mises"][0] == pytest.approx(centre, abs=1e-4)


@pytest.mark.parametrize("solver", [{}, {"type": "cg"}, {"type": "direct"}], ids=str)
@pytest.mark.parametrize("length", [100, 1000])
def test_a_slender_cantilever(length, solver):
    tables, tip = timoshenko(length)
    result = sgmpi.solve(tables | {"solver": solver})
    assert result.functionals["tip"] == pytest.approx(tip, rel=1e-8)
    assert result.functionals["reaction"] == pytest.approx(1, rel=1e-7)


def test_auto_on_a_clamped_cantilever_of_slenderness_100():
    """With ν = 0 the clamp hinders no contraction, and beam theory with shear is all but exact."""
    scheme = {"goal": "tip", "relative_tolerance": 1e-7}
    result = sgmpi.solve(cantilever(100, problem=elastic("stress", poisson=0), scheme=scheme))
    assert result.info["status"] == "done"
    assert result.functionals["tip"] == pytest.approx(-(4e6 + 2.4 * 100) / YOUNG, rel=2e-7)


@pytest.mark.parametrize("scheme", [full(1), {"level": 2}], ids=["full", "sparse"])
def test_the_reactions_balance_every_kind_of_load(scheme):
    supports = ["left", "bottom", "back"]
    result = sgmpi.solve(
        {
            "geometry": {"name": "cube", "size": [2, 1, 1]},
            "problem": elastic(source=["x", 0, -1]),
            "boundary": [
                side("dirichlet", "left", ["0.01*y*z", 0, 0]),
                side("symmetry", "bottom"),
                side("dirichlet", "back", ["free", 0, "free"]),
                side("pressure", "top", "3*x"),
                side("traction", "right", [1, "2*y", 0]),
            ],
            "point_source": [{"at": [1, 0.3, 0.4], "strength": [1, 2, 3]}],
            "scheme": scheme,
            "functional": [asked(x, "force", x, sides=supports) for x in "xyz"]
            + [asked("sliding", "force", "x", sides=supports[1:])],
        }
    )
    loads = {"x": 2 + 1 + 1, "y": 1 + 2, "z": -2 - 6 + 3, "sliding": 0}
    assert result.functionals == pytest.approx({k: -v for k, v in loads.items()}, abs=1e-8)


def test_regions_have_their_own_material_and_force():
    """Two bars in a row. The file must know each one's material, too."""
    sgmpi.solve(
        {
            "parameters": {"E": YOUNG},
            "geometry": several(box([0, 0], [1, 1]), box([1, 0], [2, 1])),
            "problem": elastic("stress", young="E", poisson=0),
            "region": [{"where": "x > 1", "young": "3*E", "source": [1, 0]}],
            "boundary": [side("dirichlet", [[1, 1]]), side("traction", [[2, 2]], [2, 0])],
            "scheme": {"level": 2},
            "functional": [
                asked("end", "point", "ux", at=[2, 0.5]),
                asked("energy", "integral", "strain_energy", patches=[2]),
                asked("joint", "force", "x", sides=[[1, 2]]),
            ],
        },
        output="bars.h5",
    )
    result = sgmpi.load_result("bars.h5")
    expected = {"end": (3 + 2.5 / 3) / YOUNG, "energy": 19 / 3 / (6 * YOUNG), "joint": 3}
    assert result.functionals == pytest.approx(expected, rel=1e-9)
    assert result.stress([[0.5, 0.2], [1.5, 0.7]])[:, 0, 0] == pytest.approx([3, 2.5])


def test_what_is_not_linear_comes_from_the_combined_solution():
    """On grids this coarse, a combination of the components' own values would be far off."""
    names, at = ["von_mises", "displacement", "strain_energy"], [0.3, 0.6]
    functionals = [asked(name, "point", name, at=at) for name in names]
    functionals += [asked(f"all {name}", "integral", name) for name in names]
    tables = {"scheme": {"level": 2}, "discretization": {"degree": 1, "quadrature": 6}}
    result = sgmpi.solve(cantilever(1, functional=functionals, **tables))

    def fields(x):
        stress, work = result.stress(x), result.gradient(x)
        energy = (stress[..., :2, :2] * work).sum((-2, -1)) / 2
        return von_mises(stress), np.linalg.norm(result.evaluate(x), axis=-1), energy

    nodes, weights = np.polynomial.legendre.leggauss(6)
    nodes, weights = (np.arange(4)[:, None] + (nodes + 1) / 2).ravel() / 4, np.tile(weights, 4) / 8
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1)
    expected = [*fields(at), *(weights @ each @ weights for each in fields(grid))]
    assert list(result.functionals.values()) == pytest.approx(expected, rel=1e-9)
