"""Eigenvalues and natural frequencies against closed forms, in every scheme."""

import itertools
from pathlib import Path

import launching
import numpy as np
import pytest
from problems import full, write
from scipy.optimize import brentq
from scipy.special import jn_zeros

import sgmpi

INSULATED = [{"rest": True, "type": "insulated"}]
SOLID = {"equation": "elasticity", "young": 3.0, "poisson": 0.0, "density": 2.0}
SCHEMES = {
    "full": full(5),
    "sparse": {"level": 6},
    "explicit": {"type": "explicit", "levels": [[6, 3], [5, 5], [3, 6]]},
    "adaptive": {"type": "adaptive", "tolerance": 1e-4},
    "auto": {"relative_tolerance": 1e-6},
}


def box(size, problem, scheme, **tables):
    geometry = {"name": ("square", "cube")[len(size) - 2], "size": list(size)}
    return {"geometry": geometry, "problem": problem, "scheme": scheme} | tables


def eigenvalues(tables):
    return sgmpi.solve(tables).modes["eigenvalue"]


def of_box(size, count, least=1):
    waves = np.array(list(itertools.product(range(least, 20), repeat=len(size))))
    return np.sort(((np.pi * waves / size) ** 2).sum(1))[1 - least :][:count]


def rectangle(left, right, height=1):
    corners = [[[left, 0], [left, height]], [[right, 0], [right, height]]]
    return {"knots": [[0, 0, 1, 1]] * 2, "control_points": corners}


def mass_matrix(result, density, count):
    """On the unit square, by Gauss's rule."""
    t, w = np.polynomial.legendre.leggauss(24)
    points = np.stack(np.meshgrid((t + 1) / 2, (t + 1) / 2, indexing="ij"), -1)
    shapes = [result.evaluate(points, mode=n + 1).reshape(24, 24, -1) for n in range(count)]
    weights = np.outer(w, w) / 4 * density(points[..., 0])
    return np.einsum("ixym,jxym,xy->ij", shapes, shapes, weights), shapes, points, weights


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("size", [(1, 1), (1, 1.001)], ids=["equal", "close"])
def test_no_mode_is_missed(size, scheme):
    result = sgmpi.solve(box(size, {"modes": 5}, SCHEMES[scheme]))
    assert result.modes["eigenvalue"] == pytest.approx(of_box(size, 5), rel=1e-6)
    assert (result.functionals, result.info["status"]) == ({}, "done")


def test_a_sparse_grid_matches_modes_that_its_components_order_differently():
    """On the floor, quadratic splines put the mode (3, 1) above (1, 2), which really is higher."""
    size = (1.635, 1)
    result = sgmpi.solve(box(size, {"modes": 3}, {"level": 7}, discretization={"degree": 2}))
    assert len(result.components["level"]) > 3
    assert result.modes["eigenvalue"] == pytest.approx(of_box(size, 3), rel=1e-6)
    points = np.random.default_rng(0).random((20, 2))
    exact = 2 / size[0] ** 0.5 * np.sin(np.pi * points * [3, 1]).prod(1)
    assert np.abs(result.evaluate(points * size, mode=3)) == pytest.approx(np.abs(exact), abs=1e-3)


def test_dependent_residuals_do_not_stop_the_eigensolver():
    tables = box((10, 1), {"modes": 12}, {"type": "adaptive", "tolerance": 1e-3})
    assert eigenvalues(tables) == pytest.approx(of_box((10, 1), 12), abs=1e-3)


def test_auto_bounds_the_errors_on_a_drum():
    tables = {"geometry": {"name": "disk"}, "problem": {"modes": 5}}
    modes = sgmpi.solve(tables | {"scheme": {"relative_tolerance": 1e-7}}).modes
    exact = np.array([jn_zeros(n, 1)[0] ** 2 for n in (0, 1, 1, 2, 2)])
    assert (np.abs(modes["eigenvalue"] - exact) <= modes["estimate"]).all()
    assert (modes["estimate"] <= 1e-7 * exact).all()


@pytest.mark.parametrize("reaction", [-100, 1e7])
def test_a_reaction_shifts_the_eigenvalues(reaction):
    found = eigenvalues(box((1, 1), {"modes": 3, "reaction": reaction, "density": 2}, full(4)))
    assert 2 * found - reaction == pytest.approx(of_box((1, 1), 3), rel=1e-6)


@pytest.mark.parametrize("alpha", [3, -3])
def test_a_robin_side_of_either_sign(alpha):
    boundary = [{"sides": [2], "type": "robin", "coefficient": alpha}, *INSULATED]
    if alpha > 0:
        first = brentq(lambda k: k * np.tan(k) - alpha, 0, 1.5) ** 2
    else:
        first = -(brentq(lambda k: k * np.tanh(k) + alpha, 0, 9) ** 2)
    found = eigenvalues(box((1, 1), {"modes": 2}, full(4), boundary=boundary))
    assert found == pytest.approx([first, first + np.pi**2], abs=1e-5)


@pytest.mark.parametrize("reaction", [0, 4])
def test_each_insulated_piece_drops_its_constant_unless_a_reaction_holds_it(reaction):
    tables = {
        "geometry": {"patches": [rectangle(0, 1), rectangle(2, 4)]},
        "problem": {"modes": 4},
        "region": [{"patches": [2], "reaction": reaction}],
        "boundary": INSULATED,
        "scheme": full(4),
    }
    second = [0] * bool(reaction) + [*of_box((2, 1), 4, 0)]
    exact = sorted([*of_box((1, 1), 4, 0), *np.add(second, reaction)])[:4]
    assert eigenvalues(tables) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("scheme", [full(4), {"level": 5}], ids=["full", "sparse"])
@pytest.mark.parametrize("solver", ["cg", "direct"])
def test_a_free_plate_is_orthonormal_and_has_no_momentum(solver, scheme):
    problem = SOLID | {"plane": "stress", "thickness": 0.5, "density": "1 + 3*x", "modes": 4}
    result = sgmpi.solve(box((1, 1), problem, scheme, solver={"type": solver}))
    gram, shapes, points, weights = mass_matrix(result, lambda x: 0.5 * (1 + 3 * x), 4)
    assert gram == pytest.approx(np.eye(4), abs=1e-4)
    rigid = [*np.eye(2), points[..., ::-1] * [-1, 1]]
    momenta = [(u * r * weights[..., None]).sum() for u in shapes for r in rigid]
    assert momenta == pytest.approx([0] * 12, abs=1e-5)


@pytest.mark.parametrize("held", [False, True], ids=["free", "on a roller"])
def test_a_rod_of_revolution_rings_lengthwise(held):
    problem = SOLID | {"axisymmetric": True, "modes": 2}
    boundary = [{"sides": [3], "type": "symmetry"}] * held
    tables = box((0.1, 2), problem, full(4), boundary=boundary)
    tables["functional"] = [{"name": "f", "type": "frequency", "mode": 2}]
    half_waves = 1.5 if held else 2
    assert sgmpi.solve(tables).functionals["f"] == pytest.approx(half_waves / 4 * 1.5**0.5, 1e-6)


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_a_free_disk_has_its_torsional_mode_but_no_rotation(basis):
    problem = SOLID | {"plane": "strain", "modes": 16}
    tables = {"geometry": {"name": "disk"}, "problem": problem, "scheme": full(3)}
    found = eigenvalues(tables | {"discretization": {"basis": basis}})
    assert found[0] > 1
    assert np.abs(found / (0.75 * jn_zeros(2, 1)[0] ** 2) - 1).min() < 1e-4


def test_shapes_depend_neither_on_the_mesh_nor_on_the_solver():
    points = np.random.default_rng(0).random((10, 2))
    settings = [(full(3), "cg"), (full(5), "direct"), (SCHEMES["auto"], "cg")]
    runs = [sgmpi.solve(box((1, 1), {"modes": 4}, s, solver={"type": t})) for s, t in settings]
    first, *others = ([each.evaluate(points, mode=n) for n in (1, 2, 3, 4)] for each in runs)
    assert (first[0] > 0).all()
    for other in others:
        np.testing.assert_allclose(other, first, atol=5e-3)


@pytest.mark.parametrize("scheme", ["sparse", "auto"])
def test_resuming_solves_nothing_again(scheme):
    tables = box((1, 1), {"modes": 3}, SCHEMES[scheme], checkpoint={"keep": True})
    first, again = (sgmpi.solve(tables, output="r.h5", resume=resume) for resume in (False, True))
    assert np.isnan(again.components["start"]).all()
    np.testing.assert_equal(again.modes, first.modes)
    assert again.evaluate([0.3, 0.4], mode=3) == first.evaluate([0.3, 0.4], mode=3)


@pytest.mark.mpi
@pytest.mark.petsc
def test_teams_and_ranks_give_the_same_modes():
    problem = SOLID | {"plane": "stress", "poisson": 0.3, "modes": 3}
    tables = box((2, 1), problem, {"level": 5}, solver={"type": "cg"})
    shared = tables | {"parallel": {"ranks_per_component": 2}}
    launching.sgmpi("run", write(shared, "m.toml"), ranks=4)
    alone, together = sgmpi.solve(tables), sgmpi.load_result(Path("m.h5"))
    assert together.components["team"].max() == 2
    assert together.modes["eigenvalue"] == pytest.approx(alone.modes["eigenvalue"], rel=1e-9)
    point = [0.3, 0.4]
    assert together.evaluate(point, mode=3) == pytest.approx(alone.evaluate(point, mode=3), 1e-4)


def test_an_eigensolver_that_stops_short_says_so():
    tables = box((100, 1), {"modes": 5}, full(4), solver={"max_iterations": 5})
    with pytest.raises(sgmpi.RunError, match="the modes did not converge in 5 iterations"):
        sgmpi.solve(tables)


FIRST = {"name": "f", "type": "frequency", "mode": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.source": 1}, "problem.source: must be 0"),
        ({"problem.exact": "x"}, "problem.exact: does not apply"),
        ({"point_source": [{"at": [0.5, 0.5]}]}, "point_source: does not apply"),
        ({"boundary": [{"sides": [1], "value": 1}]}, r"boundary\[1\].value: must be 0"),
        ({"boundary": [{"sides": [1], "type": "neumann", "value": 1}]}, "value: must be 0"),
        ({"problem": SOLID | {"modes": 1, "temperature": 5}}, "temperature: does not apply"),
        ({"problem": SOLID | {"modes": 1, "plane": "strain", "density": None}}, "density is miss"),
        ({"problem.density": "x - 0.5"}, "density must be positive"),
        ({"functional": [FIRST | {"mode": 3}]}, "mode: 3 exceeds problem.modes"),
        ({"functional": [FIRST | {"mode": None}]}, "mode is missing"),
        ({"functional": [FIRST | {"at": [0, 0]}]}, "at: does not apply"),
        ({"functional": [{"name": "f"}]}, "'integral' does not apply with problem.modes"),
        ({"functional": [FIRST], "problem": {"source": 1}}, "needs problem.modes"),
        ({"functional": [FIRST], "problem.reaction": -50}, "mode 1 has no frequency"),
        ({"scheme": {"tolerance": 1, "goal": "l2"}}, "the norm 'l2' does not apply"),
        ({"solver.command": ["true"]}, "needs the built-in solver"),
        ({"scheme": full(0), "problem.modes": 5}, "this grid has only 4 modes"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.solve(box((1, 1), {"modes": 2}, full(2)), overrides=changes)
