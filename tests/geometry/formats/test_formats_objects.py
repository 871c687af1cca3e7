import numpy as np
import pytest
from problems import table, wobbly

from sgmpi import InputError
from sgmpi.base import limits
from sgmpi.config.foreign import geometry_table
from sgmpi.config.validation import plain

POINTS = [[[x + k, y] for y in (0, 1) for x in (0, 1)] for k in (0, 1)]


def splinepy_square(points):
    import splinepy

    return splinepy.Bezier(degrees=[1, 1], control_points=points)


def geomdl_square(points):
    from geomdl import BSpline

    surface = BSpline.Surface()
    surface.degree = [1, 1]
    surface.set_ctrlpts([[*points[k], 0] for k in (0, 2, 1, 3)], 2, 2)
    surface.knotvector = [[0, 0, 1, 1]] * 2
    return surface


def test_collections_of_patches():
    from geomdl.multi import SurfaceContainer
    from splinepy import Multipatch

    first, second = POINTS
    for geometry in (
        (splinepy_square(first), geomdl_square(second)),
        [{"control_points": first}, splinepy_square(second)],
        {"patches": [geomdl_square(first), splinepy_square(second)]},
        Multipatch([splinepy_square(points) for points in POINTS]),
        {"patches": Multipatch([splinepy_square(points) for points in POINTS])},
        SurfaceContainer(*map(geomdl_square, POINTS)),
    ):
        tables = plain(geometry_table(plain(geometry)))["patches"]
        assert [np.array(t["control_points"])[:, :2].tolist() for t in tables] == POINTS


def test_tables_stay_as_they_are():
    for geometry in (
        table(wobbly(2)),
        {"patches": [table(wobbly(2))], "gap": 1e-3},
        {"patches": 3},
    ):
        assert geometry_table(geometry) == geometry


def test_refusals():
    from geomdl.freeform import Freeform

    surface, trim = geomdl_square(POINTS[0]), Freeform()
    trim.evaluate(points=[[0.2, 0.2], [0.8, 0.2], [0.5, 0.8], [0.2, 0.2]])
    surface.trims = [trim]
    for geometry, cause in (
        (surface, "trimmed"),
        ([surface], "trimmed"),
        ([], "0 patches"),
        ([{}] * (limits.PATCHES + 1), "limit"),
    ):
        with pytest.raises(InputError, match=cause):
            geometry_table(geometry)
