"""Which vertices between materials are corners."""

import numpy as np
import pytest

from sgmpi.config.loading import load
from sgmpi.model import case
from sgmpi.schemes.probes.corners import find_corners


def square(low, high):
    return {"rectangle": [[low, low], [high, high]]}


def inner_corners(*inserts, **geometry):
    shapes = [square(-2, 2), *(each | {"name": "insert"} for each in inserts)]
    tables = {
        "geometry": {"shape": shapes} | geometry,
        "problem": {"source": 1},
        "region": [{"subdomains": ["insert"], "diffusion": 10}],
    }
    corners = find_corners(case.build(*load(tables, {})).problem)
    points = np.array([each.point for each in corners]).round(6)
    inside = (np.abs(points[:, :2]) < 2).all(1) & (points[:, 2:] % 1 > 0).all(1)
    return {tuple(each) for each in points[inside, :2].tolist()}


@pytest.mark.parametrize("geometry", [{}, {"extrude": 1}], ids=["2D", "3D"])
def test_a_smooth_interface_has_no_corner(geometry):
    assert not inner_corners({"circle": {"centre": [0, 0], "radius": 1}}, **geometry)


def test_a_kink_of_three_degrees_is_a_corner():
    points = [(-1, -1), (1, -1), (1, 1), (0, 1.026), (-1, 1)]
    assert inner_corners({"polygon": list(map(list, points))}) == set(points)


def test_the_centre_of_a_checkerboard_is_a_corner():
    assert (0, 0) in inner_corners(square(-1, 0), square(0, 1))
