"""The cost model counts what a component really has, and plans with the same prices."""

import numpy as np
import pytest
from problems import config

from sgmpi.config.loading import load
from sgmpi.iga.galerkin import cost
from sgmpi.iga.galerkin.outlook import Outlook
from sgmpi.model import case


@pytest.mark.parametrize("shape", ["horseshoe", "lshape"])
@pytest.mark.parametrize("regularity", [0, 2])
def test_the_counts_are_those_of_the_spaces(shape, regularity):
    tables = config(shape, discretization={"degree": 3, "regularity": regularity})
    built = case.build(*load(tables))
    level = (2, 0, 1)[: built.colours]
    sizes = Outlook(built.solver.spaces, built.problem, 0).sizes(level)
    shapes = built.solver.spaces.at(level).shapes
    assert sizes.patches == len(shapes)
    assert sizes.functions == shapes.prod(1).sum()
    assert sizes.boundary_functions == (shapes.prod(1) - (shapes - 2).prod(1)).sum()


def test_a_plan_has_the_price_of_the_component():
    corners = [[[0, 0], [0.2, 1]], [[1, 0.1], [1.5, 1.3]]]
    geometry = {"knots": [[0, 0, 1, 1]] * 2, "control_points": corners}
    built = case.build(*load(config(geometry=geometry, discretization={"degree": 3})))
    workload = built.solver.workload((3, 5))
    workload.method = cost.Method.DOUBLE
    planned = cost.planned_seconds(np.array([[8.0, 32.0]]), 3, 1)
    assert planned == pytest.approx(workload.seconds(cost._PLANNED_ITERATIONS))


@pytest.mark.parametrize("d", [2, 3])
def test_plans_are_priced_together_as_they_are_alone(d):
    elements = np.random.default_rng(0).uniform(1, 30, (4, 5, 7, d))
    seconds = cost.planned_seconds(elements, 3, 1)
    assert seconds.shape == (4, 5)
    assert seconds[2, 3] == pytest.approx(cost.planned_seconds(elements[2, 3, :, ::-1], 3, 1))
    for dearer in [(2 * elements, 3, 1), (elements, 4, 1), (elements, 3, d)]:
        assert (cost.planned_seconds(*dearer) > seconds).all()


def holed_plate(**tables):
    hole = {"circle": {"centre": [1, 1], "radius": 0.4}, "hole": True}
    shapes = [{"rectangle": [[0, 0], [5, 2]]}, hole]
    given = {"geometry": {"shape": shapes}, "problem": {"source": 1}, "functional": [{"name": "t"}]}
    return case.build(*load(given | tables))


def test_heat_on_many_small_patches_is_solved_directly_unless_the_type_is_given():
    free, bound = holed_plate(), holed_plate(solver={"type": "cg"})
    (direct, _), (cg, _) = (each.solver.solve((1,) * free.colours) for each in (free, bound))
    assert (direct.method, cg.method) == ("direct", "cg")
    assert direct.functionals == pytest.approx(cg.functionals, rel=1e-9)
    assert free.solver.fingerprint != bound.solver.fingerprint
    assert not free.solver.workload((7,) * free.colours).direct


def test_a_plan_on_many_patches_has_about_the_price_of_the_direct_solve():
    built = holed_plate(discretization={"degree": 6})
    level = (1,) * built.colours
    elements = built.solver.spaces.table(lambda each, colour: each.elements(level[colour]))
    planned = cost.planned_seconds(elements.astype(float), 6, 1)
    assert planned == pytest.approx(built.solver.cost(level), rel=0.3)
