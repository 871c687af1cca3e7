"""The cell complex, against counts that topology gives, and against the places' own points."""

import numpy as np
import pytest
from pieces import box, extruded, shuffled_pieces
from problems import sector, wobbly

from sgmpi.geometry.joining.cells import ALONG, WHOLE, Cells
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.part import Part


def in_halves(patch):
    cuts = [[0.5]] * patch.dimension
    return join(Part(tuple(shuffled_pieces(patch, cuts, np.random.default_rng(0)))))


@pytest.mark.parametrize(
    ("patch", "counts"),
    [
        (wobbly(2), [9, 12, 4]),
        (wobbly(3), [27, 54, 36, 8]),
        (sector(), [7, 10, 4]),
        (extruded(sector(), 0, 1), [21, 44, 32, 8]),
    ],
)
def test_the_places_of_a_cell_meet_point_by_point(patch, counts):
    domain, d = in_halves(patch), patch.dimension
    cells = Cells(domain)
    assert np.bincount(cells.dimension).tolist() == counts

    def point(place):
        parameters = np.where(cells.ends[place] < ALONG, cells.ends[place], 0.4)
        for k, backwards, t in zip(
            cells.directions[place], cells.backwards[place], (0.1, 0.2, 0.3), strict=False
        ):
            if k >= 0:
                parameters[k] = 1 - t if backwards else t
        return domain.patches[place // 3**d].at_points(parameters[:, None]).x

    for place, cell in enumerate(cells.number):
        assert point(place) == pytest.approx(point(cells.first[cell]), abs=1e-12)


def test_a_pole_is_one_member_of_its_vertex():
    cells = Cells(join(Part((sector(),))))
    assert cells.ends[:3].tolist() == [[0, 0], [0, 1], [0, WHOLE]]
    assert len(set(cells.number[:3])) == 1
    assert cells.is_member.tolist() == [False, False] + [True] * 7


def test_the_cells_on_the_boundary_of_a_cube():
    domain = in_halves(box([0, 0, 0], [1, 1, 1]))
    cells = Cells(domain)
    outside = cells.on(domain.side_mask(domain.outer))
    assert np.bincount(cells.dimension[outside]).tolist() == [26, 48, 24]


def test_a_long_chain_in_any_order_is_one_connected_set():
    chain = 1 + np.random.default_rng(0).permutation(5000)
    assert least_connected(5001, chain[1:], chain[:-1]).tolist() == [0] + [1] * 5000
