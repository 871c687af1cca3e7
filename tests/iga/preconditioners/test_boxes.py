"""Exact solves keep CG quick on an elastic patch whose map is singular in places."""

import numpy as np
import pytest
from problems import REFERENCE, config, disk, full, several, table

import sgmpi
from sgmpi.config.loading import load
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.preconditioners.boxes import _enclosing, distorted_boxes
from sgmpi.iga.preconditioners.decomposition import decompositions
from sgmpi.iga.preconditioners.exact import ExactBoxes
from sgmpi.model import case

STEEL = {"equation": "elasticity", "young": 2e5, "poisson": 0.3}
HORSESHOE = REFERENCE / "geometry" / "horseshoe.mat"


def cylinder(bottom):
    """One patch, whose Jacobian vanishes along four edges."""
    flat = disk()
    x, y, w = flat.net
    net = np.stack([[x, y, z * w, w] for z in (bottom, bottom + 2)], -1)
    return Patch.checked([2, 2, 1], [*(basis.knots for basis in flat.bases), [0, 0, 1, 1]], net)


def loaded_disk(solver="cg", **tables):
    return config(
        geometry=table(disk()),
        problem=STEEL | {"plane": "strain", "source": [1, 2]},
        boundary=[{"sides": [1], "type": "dirichlet"}],
        scheme=full(6),
        solver={"type": solver, "fallback": False},
        functional=[{"name": "sag", "quantity": "uy"}],
        **tables,
    )


def under_its_weight(geometry, level, held):
    tables = config(
        geometry=geometry,
        problem=STEEL | {"source": [0, 0, 1]},
        boundary=[held | {"type": "dirichlet"}],
        scheme=full(level),
        solver={"type": "cg", "fallback": False},
        functional=[{"name": "sag", "quantity": "uz"}],
    )
    return sgmpi.solve(tables).components["iterations"].item()


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_a_disk_of_one_patch(basis):
    cg, direct = (
        sgmpi.solve(loaded_disk(solver, discretization={"basis": basis}))
        for solver in ("cg", "direct")
    )
    assert cg.functionals["sag"] == pytest.approx(direct.functionals["sag"], rel=1e-8)
    assert cg.components["iterations"].item() <= 80


@pytest.mark.parametrize(("bottoms", "most"), [([0], 60), ([0, 2], 150)])
def test_cylinders(bottoms, most):
    geometry = several(*map(cylinder, bottoms))
    assert under_its_weight(geometry, 4, {"where": "z < 1e-9"}) <= most


@pytest.mark.skipif(not HORSESHOE.exists(), reason="needs GeoPDEs' horseshoe.mat")
def test_the_papers_horseshoe():
    assert under_its_weight({"file": str(HORSESHOE)}, 3, {"sides": [5, 6]}) <= 150


def test_the_preconditioner_is_symmetric_and_exact_in_a_box():
    solver = case.build(*load(loaded_disk(discretization={"basis": "nurbs"}))).solver
    system = solver.system((6, 6))
    precondition, space = system.preconditioner, system.discretization.space
    assert isinstance(precondition, ExactBoxes)
    x, y = np.random.default_rng(0).normal(size=(2, system.size))
    assert x @ precondition(y) == pytest.approx(y @ precondition(x), rel=1e-9)

    box = distorted_boxes(space, decompositions(solver.problem), 1)[0]
    nodes = system.numbering.own_nodes(space.functions(np.array([0]), box.first, box.shape))
    u = np.zeros_like(x)
    u.reshape(-1, 2)[nodes] = 1
    exact = ExactBoxes(system.discretization, [box], np.copy, np.float64, reduced=False)
    np.testing.assert_allclose(exact(system.apply(u)), u, atol=1e-6)


def test_a_smooth_map_gets_no_boxes():
    tables = config("horseshoe", problem=STEEL | {"source": [0, 0, 1]}, functional=[])
    tables["boundary"] = [{"sides": [5], "type": "dirichlet"}]
    solver = case.build(*load(tables)).solver
    assert not distorted_boxes(solver.spaces.at((4, 4, 4)), decompositions(solver.problem), 1)


@pytest.mark.parametrize("seed", range(20))
def test_boxes_hold_every_marked_sample_once(seed):
    marked = np.random.default_rng(seed).random((12, 9, 7)) < 0.03
    counts = np.zeros(marked.shape, int)
    for box in _enclosing(marked.copy()):
        counts[box] += 1
    assert counts.max() == 1
    assert counts[marked].all()
