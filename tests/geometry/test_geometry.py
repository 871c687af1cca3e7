import math

import numpy as np
import pytest
from problems import disk, sector, wobbly

from sgmpi import InputError
from sgmpi.geometry.inverse import invert
from sgmpi.geometry.patch import Patch, Side
from sgmpi.geometry.shapes import SHAPES
from sgmpi.geometry.survey import survey


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("square", 1),
        ("cube", 1),
        ("quarter_annulus", 0.75 * math.pi),
        ("thick_quarter_annulus", 0.75 * math.pi),
    ],
)
def test_volumes(name, volume):
    assert survey(SHAPES[name]()).volume == pytest.approx(volume, rel=1e-13)


def test_the_horseshoes_volume_is_that_of_pappus():
    # The distance from the axis is (1 − x + y)/√2. Over the square, −x and y each integrate to
    # 32, and over the quarter disk to 1/3.
    area = 16 - math.pi / 4
    centroid = (1 + 2 * (32 - 1 / 3) / area) / math.sqrt(2)
    assert survey(SHAPES["horseshoe"]()).volume == pytest.approx(
        area * (8 + math.pi * centroid), rel=1e-11
    )


def test_structure_is_detected_from_the_numbers():
    ring, other = survey(SHAPES["thick_quarter_annulus"]()), survey(wobbly(3))
    assert ring.orthogonal
    assert ring.independent == ({2}, {2}, {0, 1})
    assert not other.orthogonal
    assert other.independent == (set(), set(), set())


def test_a_jacobian_may_be_negative_or_vanish_on_the_boundary():
    assert survey(SHAPES["quarter_annulus"]().transposed([1, 0])).orientation == -1
    assert survey(sector()).collapsed == {Side.numbered(1)}
    assert survey(disk()).volume == pytest.approx(math.pi)


@pytest.mark.parametrize("corner", [-0.5, 0.499])
def test_a_fold_is_refused_however_small(corner):
    net = SHAPES["square"]().net.copy()
    net[:2, 1, 1] = corner
    with pytest.raises(InputError, match="folded"):
        survey(Patch(SHAPES["square"]().bases, net))


def spiral():
    """A thin strip that winds three times round the origin."""
    angle = np.linspace(0, 6 * np.pi, 40)[:, None]
    radius = 1 + 0.02 * angle + np.array([0, 0.05])
    knots = [[0, 0, *range(39), 38, 38], [0, 0, 1, 1]]
    return Patch.checked([2, 1], knots, [radius * np.cos(angle), radius * np.sin(angle), radius**0])


@pytest.mark.parametrize(
    "patch", [SHAPES["horseshoe"](), wobbly(2), wobbly(3), sector(), disk(), spiral()]
)
def test_the_inverse_finds_points_inside_and_on_the_boundary(patch):
    parameters = np.random.default_rng(0).uniform(-0.2, 1.2, (patch.dimension, 300)).clip(0, 1)
    points = patch.at_points(parameters).x
    assert patch.at_points(invert(patch, points)).x == pytest.approx(points, abs=1e-10)


def test_a_point_between_the_horseshoes_legs_is_outside():
    with pytest.raises(InputError, match=r"\(0.5, -0.5, 2\) lies outside"):
        invert(SHAPES["horseshoe"](), np.array([[0.5], [-0.5], [2.0]]))
