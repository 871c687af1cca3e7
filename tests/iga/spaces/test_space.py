"""Which patches share a batch."""

import numpy as np
import pytest
from pieces import box, transposed

from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.part import Part
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces


def test_patches_of_one_shape_share_a_batch_whatever_the_order_of_their_directions():
    domain = join(Part((box([0, 0], [1, 1]), transposed(box([0, 1], [1, 3]), (1, 0)))))
    fine, coarse = (Refinement(domain.patches[0].bases[0], 2, 1, n, 1.0, 3) for n in (4, 1))
    spaces = Spaces.on(domain, ((fine, coarse), (coarse, fine)), False)
    (batch,) = spaces.at((0,) * domain.colour_count).batches(np.arange(2), np.zeros(2, int))
    assert batch.directions.tolist() == [[0, 1], [1, 0]]
    assert [batch.constant_axes(coordinate) for coordinate in (0, 1)] == [{1}, {0}]
    ((points, _),) = mapped_slabs(batch, {}, False)
    integrals = (points[0] * points[1] * points.measure).sum((1, 2))
    assert integrals == pytest.approx([1 / 4, 2])
