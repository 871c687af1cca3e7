"""Patches that go together give what each gives alone."""

import numpy as np
import pytest
from pieces import box, diagnosis
from problems import sector, wobbly

from sgmpi import InputError
from sgmpi.geometry.patches.batches import images
from sgmpi.geometry.patches.boxes import BoxTree
from sgmpi.geometry.patches.diagnostics import diagnose
from sgmpi.geometry.patches.patch import Patch


def crowd(d):
    """More than a hundred patches of several shapes, with and without right angles."""
    rng, unit = np.random.default_rng(0), box([0] * d, [1] * d)
    patches = [wobbly(d), unit, *[sector()] * (d == 2)]
    for _ in range(110):
        net = unit.net.copy()
        net[:-1] += rng.uniform(-0.15, 0.15, net[:-1].shape)
        patches.append(Patch(unit.bases, net))
    return [patches[i] for i in rng.permutation(len(patches))]


@pytest.mark.parametrize("d", [2, 3])
def test_a_patch_among_many_has_the_diagnostics_that_it_has_alone(d):
    patches = crowd(d)
    for patch, facts in zip(patches, diagnose(patches), strict=True):
        alone = diagnosis(patch)
        assert facts.volume == pytest.approx(alone.volume, rel=1e-12)
        assert facts.side_measures == pytest.approx(alone.side_measures, rel=1e-9)
        for name in ("collapsed", "orthogonal", "independent", "orientation", "fold"):
            assert getattr(facts, name) == getattr(alone, name)


def test_the_first_folded_patch_among_many_is_named():
    patches = crowd(2)
    for p in (90, 40):
        patches[p] = box([0, 0], [1, 1])
        patches[p].net[:2, 1, 1] = 0.4
    with pytest.raises(InputError, match="patch 41 is folded"):
        list(diagnose(patches))


def test_a_fold_between_the_samples_is_found_among_many_patches():
    t = np.array([-1, 1, -1, 1]) / 8 - 2e-3 * np.linspace(0, 1, 4)  # x = (ξ − ½)³ − 0.002 ξ
    x, y = np.meshgrid(t, [0, 1], indexing="ij")
    pleated = Patch.checked([3, 1], [[0] * 4 + [1] * 4, [0, 0, 1, 1]], [x, y, x**0])
    *_, facts = diagnose([*crowd(2), pleated])
    assert facts.fold.depth == pytest.approx(2e-3 / (0.75 - 2e-3), rel=1e-2)


def test_each_point_is_mapped_by_its_own_patch():
    patches, rng = crowd(2), np.random.default_rng(1)
    owners, parameters = rng.permutation(len(patches)).tolist(), rng.random((2, len(patches), 3))
    x = images(patches, owners, parameters)
    for row, p in enumerate(owners):
        assert x[:, row] == pytest.approx(patches[p].at_points(parameters[:, row]).x, abs=1e-14)


@pytest.mark.parametrize("count", [1, 2, 77])
def test_the_tree_finds_the_boxes_that_hold_a_point(count):
    rng = np.random.default_rng(count)
    low, size, points = rng.random((3, count)) / 2, rng.random((3, count)), rng.random((3, 200))
    offsets = points[:, :, None] - low[:, None]
    inside = ((offsets >= 0) & (offsets <= size[:, None])).all(0)
    assert np.array_equal(BoxTree(low, low + size).meeting(points, points), np.nonzero(inside))
