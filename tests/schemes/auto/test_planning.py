"""The planner and the remeshing on made-up errors, whose best meshes are known in closed form."""

import numpy as np
import pytest

from sgmpi.schemes.auto.equidistribution import Equidistribution
from sgmpi.schemes.auto.planning import ClassErrors, Planner
from sgmpi.schemes.auto.remeshing import NARROWEST, End, Mesh, RefinementRequest

ORIGIN = End(0.0, 1)


def even(count, anchors=(0.0, 1.0)):
    return Mesh(np.linspace(0, 1, count + 1), dict.fromkeys(anchors))


def along(errors, decay=0.1, rate=None, measured=True):
    rates = {ORIGIN: rate} if rate else {}
    decays = np.full(len(errors), decay)
    return ClassErrors(
        even(len(errors)), np.array(errors), decays, rates, rates if measured else ()
    )


def planner(*errors, classes=None):
    """For cubics, on one patch unless the `classes` of several are given."""
    classes = np.array(classes or [range(len(errors))])
    return Planner(classes, np.indices(classes.shape)[1], dict(enumerate(errors)), degree=3)


def test_equidistribution_finds_lagranges_optimum():
    rng, q, none = np.random.default_rng(0), 6, np.zeros(0)
    errors, prices = 10 ** rng.uniform(-3, 3, 20), rng.uniform(1, 9, 20)
    bounds = 0.0, np.full(20, np.inf)
    problem = Equidistribution(errors, prices, q, bounds, none.astype(int), none, (none, none))
    parts, _ = problem.solve(1e-4)
    shape = (errors / prices) ** (1 / (q + 1))
    assert parts == pytest.approx(shape * ((prices * shape).sum() / 1e-4) ** (1 / q), rel=1e-3)
    assert 0.99e-4 < (errors * parts**-q).sum() < 1e-4


@pytest.mark.parametrize(("degree", "target"), [(3, 16 / 2**6), (5, 16 * 0.1**2 / 2**10)])
def test_halving_the_elements_gains_the_known_order(degree, target):
    choice = planner(along([1.0] * 8), along([1.0] * 8)).choose(degree, target, False, None)
    assert (choice.degree, choice.depth) == (degree, 0)
    for mesh in choice.meshes.values():
        assert mesh.breaks == pytest.approx(np.linspace(0, 1, 17), abs=1e-3)


def test_a_class_that_runs_through_many_patches_is_refined_less():
    """A row of patches shares class 0, so its elements cost 128 times as much as the others."""
    row = planner(*[along([1.0] * 4)] * 129, classes=[[0, n] for n in range(1, 129)])
    requests = row.requests(3, 1.0, richer=False, forecast=False)
    assert requests[1].parts / requests[0].parts == pytest.approx(128 ** (1 / 7))


def test_one_step_is_bounded_and_a_forecast_is_not():
    far = planner(along([1.0] * 4), along([1.0] * 4))
    assert far.requests(3, 8e-12, False, forecast=False)[0].parts == pytest.approx(4)
    assert far.requests(3, 8e-12, False, forecast=True)[0].parts == pytest.approx(100, rel=1e-3)


def test_a_richer_step_refines_even_where_there_is_no_error():
    square = planner(along([0.0] * 10), along([1.0] * 10))
    counts = [len(square.choose(3, 1.0, richer, None).meshes[0].widths) for richer in (False, True)]
    assert counts == [7, 11]


def test_a_corner_gets_the_layers_that_its_rate_asks_for():
    def shrink(target, rate=4 / 3, forecast=False, measured=True):
        errors = along([1.0, 0, 0, 0], rate=rate, measured=measured), along([0.0] * 4)
        side, shrink = planner(*errors).requests(3, target, False, forecast)[0].shrinks[0]
        assert side == 1
        return shrink

    assert shrink(1e-2) == pytest.approx(1e-2 ** (3 / 4), rel=1e-2)
    assert shrink(1e-2, measured=False) > shrink(1e-2)
    assert shrink(1e-9, rate=0.2, forecast=True) == pytest.approx(NARROWEST / 0.25)


@pytest.mark.parametrize(("decay", "target", "degree"), [(0.01, 1e-3, 5), (0.9, 24.0, 3)])
def test_the_degree_rises_only_where_it_lowers_the_error(decay, target, degree):
    cube = planner(*[along([1.0] * 16, decay)] * 3)
    assert cube.best_degree(range(3, 6), target) == degree


def test_grids_are_combined_only_for_a_smooth_solution_on_fine_meshes():
    def depth(elements, energy_error, rate=None):
        cube = planner(*[along([1.0] * elements, rate=rate)] * 3)
        return cube.choose(3, 3 * elements / 2**6, False, energy_error).depth

    assert depth(32, 1e-9) >= 2
    assert depth(32, None) == depth(32, 1e-3) == depth(32, 1e-9, rate=1) == depth(2, 1e-9) == 0


def test_remeshing_keeps_the_anchors():
    mesh = even(4, (0.0, 0.25, 1.0))
    redrawn = mesh.redrawn(RefinementRequest(np.array([2, 0.7, 0.7, 0.7]), {}), 1, False)
    assert redrawn.breaks == pytest.approx([0, 0.125, 0.25, 0.625, 1], rel=0.02)
    assert redrawn.ends == [(0, 1), (0.25, -1), (0.25, 1), (1, -1)]


@pytest.mark.parametrize("side", [1, -1])
def test_layers_are_geometric(side):
    breaks = even(1).redrawn(RefinementRequest(np.ones(1), {0: (side, 0.3**4)}), 1, False).breaks
    distances = breaks[1:] if side > 0 else 1 - breaks[-2::-1]
    assert distances == pytest.approx(0.3 ** np.arange(4, -1, -1), rel=0.02)
