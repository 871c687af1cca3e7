"""The shares of a team's ranks."""

import numpy as np

from sgmpi.config.loading import load
from sgmpi.iga.spaces import partition
from sgmpi.model import case


def test_shares_weigh_functions_as_well_as_points():
    """A bar of ten elements has the points of ten cubes of one, and the functions of three."""
    edges = [0, *range(10, 21)]
    corners = [
        [[[[x, y, z] for z in (0, 1)] for y in (0, 1)] for x in edges[i : i + 2]] for i in range(11)
    ]
    patches = [{"knots": [[0, 0, 1, 1]] * 3, "control_points": each} for each in corners]
    knots = [{"patch": 1, "direction": 1, "at": np.linspace(0, 1, 11)[1:-1].tolist()}]
    tables = {
        "geometry": {"patches": patches},
        "problem": {"source": 1},
        "discretization": {"degree": 3, "knots": knots},
    }
    built = case.build(*load(tables))
    space = built.spaces.at((0,) * built.colours)
    # By points alone the cut would follow the bar, and by functions alone the third cube.
    assert partition._cuts(space, 2) == [(0, 0), (3, 0), (11, 0)]
