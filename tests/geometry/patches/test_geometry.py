import math

import numpy as np
import pytest
from pieces import box, diagnosis, shuffled_pieces, transposed
from problems import built_in, disk, sector, wobbly

from sgmpi import InputError
from sgmpi.geometry.joining.domain import Cut
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.inverse import locate
from sgmpi.geometry.patches.part import Part
from sgmpi.geometry.patches.patch import Patch, Side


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
    assert diagnosis(built_in(name)).volume == pytest.approx(volume, rel=1e-13)


def test_the_horseshoes_volume_is_that_of_pappus():
    # The distance from the axis is (1 − x + y)/√2. Over the square, −x and y each integrate to
    # 32, and over the quarter disk to 1/3.
    area = 16 - math.pi / 4
    centroid = (1 + 2 * (32 - 1 / 3) / area) / math.sqrt(2)
    assert diagnosis(built_in("horseshoe")).volume == pytest.approx(
        area * (8 + math.pi * centroid), rel=1e-11
    )


def test_structure_is_detected_from_the_numbers():
    ring, other = diagnosis(built_in("thick_quarter_annulus")), diagnosis(wobbly(3))
    assert ring.orthogonal
    assert ring.independent == ({2}, {2}, {0, 1})
    assert not other.orthogonal
    assert other.independent == (set(), set(), set())


def test_a_jacobian_may_be_negative_or_vanish_on_the_boundary():
    assert diagnosis(transposed(built_in("quarter_annulus"), [1, 0])).orientation == -1
    assert diagnosis(sector()).collapsed == {Side.numbered(1)}
    assert diagnosis(disk()).volume == pytest.approx(math.pi)


def dented(corner):
    square = box([0, 0], [1, 1])
    net = square.net.copy()
    net[:2, 1, 1] = corner
    return Patch(square.bases, net)


@pytest.mark.parametrize("corner", [-0.5, 0, 0.4])
def test_a_real_fold_is_refused(corner):
    with pytest.raises(InputError, match="the patch is folded"):
        diagnosis(dented(corner))
    with pytest.raises(InputError, match="patch 2 is folded"):
        join(Part((box([2, 0], [3, 1]), dented(corner))))


def test_a_tiny_fold_is_tolerated_with_a_warning_that_says_where(caplog):
    domain = join(Part((box([2, 0], [3, 1]), dented(0.499))))
    assert [facts.folded for facts in domain.diagnostics] == [False, True]
    assert domain.measure == pytest.approx(1.499, rel=1e-13)
    assert "patch 2 is folded in a tiny part near (0.499, 0.499)" in caplog.text


def test_a_split_does_not_turn_a_tiny_fold_into_a_refusal():
    domain = join(Part((dented(0.499),)), splits=[Cut(0, 0, 0.99), Cut(0, 1, 0.99)])
    assert [facts.folded for facts in domain.diagnostics] == [False, False, False, True]


def test_a_flat_patch_is_refused():
    with pytest.raises(InputError, match="flat"):
        diagnosis(box([0, 0], [1, 0]))


def spiral():
    """A thin strip that winds three times round the origin."""
    angle = np.linspace(0, 6 * np.pi, 40)[:, None]
    radius = 1 + 0.02 * angle + np.array([0, 0.05])
    knots = [[0, 0, *range(39), 38, 38], [0, 0, 1, 1]]
    return Patch.checked([2, 1], knots, [radius * np.cos(angle), radius * np.sin(angle), radius**0])


@pytest.mark.parametrize(
    "patch", [built_in("horseshoe"), wobbly(2), wobbly(3), sector(), disk(), spiral()]
)
def test_the_inverse_finds_points_inside_and_on_the_boundary(patch):
    parameters = np.random.default_rng(0).uniform(-0.2, 1.2, (patch.dimension, 300)).clip(0, 1)
    points = patch.at_points(parameters).x
    assert patch.at_points(locate([patch], points)[1]).x == pytest.approx(points, abs=1e-10)


def test_a_point_between_the_horseshoes_legs_is_outside():
    with pytest.raises(InputError, match=r"\(0.5, -0.5, 2\) lies outside"):
        locate([built_in("horseshoe")], np.array([[0.5], [-0.5], [2.0]]))


@pytest.mark.parametrize("patch", [wobbly(2), wobbly(3), spiral(), sector()])
def test_points_are_located_among_many_patches(patch):
    rng = np.random.default_rng(1)
    patches = shuffled_pieces(patch, [[0.3, 0.5, 0.8]] * patch.dimension, rng)
    points = patch.at_points(rng.uniform(-0.1, 1.1, (patch.dimension, 400)).clip(0, 1)).x
    owners, parameters = locate(patches, points)
    for p, piece in enumerate(patches):
        if (own := owners == p).any():
            assert piece.at_points(parameters[:, own]).x == pytest.approx(points[:, own], abs=1e-10)


def test_a_point_outside_is_told_its_distance_to_the_nearest_patch():
    patches = [box([0, 0], [1, 1]), box([3, 0], [4, 1])]
    with pytest.raises(
        InputError, match=r"\(2.75, 0.5\) lies outside the domain, by 0.25; .* is \(3, 0.5\)$"
    ):
        locate(patches, np.array([[0.5, 2.75], [0.5, 0.5]]))
