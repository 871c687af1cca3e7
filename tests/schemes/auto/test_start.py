"""The first meshes follow the lengths of the geometry, and the distances of point values."""

import families
import model_families
import numpy as np
import pytest

import sgmpi
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.model import geometry_table
from sgmpi.schemes.auto.stretching import MOST_STRETCH, stretches


def stretches_of(**geometry):
    tables = {"geometry": geometry, "problem": {"source": 1}}
    return list(stretches(geometry_table.build(load(tables)[0], Formulas({})).patches))


@pytest.mark.parametrize("name", ["quarter_annulus", "pipe"])
def test_elements_around_a_small_hole_grow_with_the_radius(name):
    _, direction, stretch = stretches_of(name=name, radii=[1, 3000])[0]
    assert direction == 0
    assert stretch.values[-1] == pytest.approx(np.log(3000), rel=1e-3)
    ends = np.array([0.0, 1.0])
    for breaks in (stretch.divided(ends), 1 - stretch.mirrored().divided(ends)[::-1]):
        steps = np.diff(np.log(1 + 2999 * breaks))
        assert steps == pytest.approx(np.full(9, MOST_STRETCH), rel=0.2)


def test_affine_patches_and_poles_have_no_stretch():
    assert not stretches_of(name="cube", size=[1, 100, 1e4])
    triangle = [[0, 0], [1, 0], [0, 0], [1, 0.5]]
    assert not stretches_of(knots=[[0, 0, 1, 1]] * 2, control_points=triangle)


@pytest.mark.parametrize(
    "family", families.COUNTS | model_families.COUNTS, ids=lambda family: family.__name__
)
def test_a_drawn_problem_meets_a_loose_tolerance(family):
    (problem,) = families.drawn(family, seed=0, count=1)
    scheme = {"goal": "q", "relative_tolerance": 0.02}
    goal = problem.goal | {"name": "q"}
    result = sgmpi.solve(problem.tables | {"functional": [goal], "scheme": scheme})
    assert result.info["status"] == "done"
    assert result.functionals["q"] == pytest.approx(problem.truth, rel=0.02)


def test_a_slope_beside_a_corner_is_set_apart_from_it():
    goal = {"name": "q", "type": "point", "at": [0, 1e-4], "quantity": "du_dx"}
    tables = {"geometry": {"name": "square"}, "problem": {"source": 1}, "functional": [goal]}
    result = sgmpi.solve(tables | {"scheme": {"goal": "q", "relative_tolerance": 0.07}})
    assert result.info["status"] == "done"
    assert result.functionals["q"] == pytest.approx(6.10706e-4, rel=0.07)  # a Fourier series


@pytest.mark.parametrize(
    ("family", "number", "tolerance"), [(families.clamp, 32, 6.8e-5), (families.void, 4, 9.1e-5)]
)
def test_a_point_value_that_two_steps_miss_alike_is_not_believed(family, number, tolerance):
    *_, problem = families.drawn(family, seed=23, count=number + 1)
    tables = {
        "functional": [problem.goal | {"name": "q"}],
        "scheme": {"goal": "q", "tolerance": tolerance},
    }
    found = sgmpi.solve(problem.tables | tables).functionals["q"]
    assert found == pytest.approx(problem.truth, abs=tolerance)
