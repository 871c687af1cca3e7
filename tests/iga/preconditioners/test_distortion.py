"""Patches that are sampled together each get their own figures."""

import math

import numpy as np
import pytest

from sgmpi.geometry.patches.batches import PatchBatch
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.preconditioners import distortion


def bilinear(corners):
    points = np.moveaxis(np.array(corners, float), -1, 0)
    return Patch.checked([1, 1], [[0, 0, 1, 1]] * 2, [*points, np.ones((2, 2))])


RECTANGLE = bilinear([[[0, 0], [0, 1]], [[5, 0], [5, 1]]])
KITE = bilinear([[[0, 0], [0, 1]], [[1, 0], [6, 6]]])


def test_only_the_patch_that_is_no_product_has_a_remainder():
    remainders = distortion._distortions(PatchBatch.of([RECTANGLE, KITE], [0, 1, 0]))[:, 0]
    assert remainders[[0, 2]] == pytest.approx(0, abs=1e-12)
    assert remainders[1] == pytest.approx(distortion._distortions(PatchBatch.of([KITE], [0]))[0, 0])
    assert remainders[1] > 0.3


def test_the_condition_number_of_a_parallelogram_comes_from_its_angle():
    sheared, cosine = bilinear([[[0, 0], [1, 1]], [[3, 0], [4, 1]]]), math.sqrt(0.5)
    assert distortion.condition_number(sheared) == pytest.approx((1 + cosine) / (1 - cosine))
