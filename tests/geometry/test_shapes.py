from collections import Counter
from math import nan, pi

import numpy as np
import pytest
from part_files import assert_same, labels, measure
from pieces import diagnosis
from problems import REFERENCE, needs_reference

from sgmpi import InputError
from sgmpi.geometry.formats.files import read_part
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.shapes import NAMES, shape


def samples(part, facet):
    """Points of a side, in a pattern that every flip and swap maps onto itself."""
    axes = [np.array([0.1, 0.3, 0.7, 0.9])] * part.dimension
    axes[facet.side.direction] = np.array([float(facet.side.end)])
    return part.patches[facet.patch].on_grid(axes).x.reshape(part.dimension, -1)


@pytest.mark.parametrize(
    ("name", "sizes", "patches", "expected"),
    [
        ("square", {"size": [2, 3]}, 1, 6),
        ("cube", {"size": [2]}, 1, 8),
        ("quarter_annulus", {"radii": [2, 4]}, 1, 3 * pi),
        ("thick_quarter_annulus", {"height": 4}, 1, 3 * pi),
        ("annulus", {}, 1, 3 * pi),
        ("pipe", {"radii": [2, 3], "height": 2}, 1, 10 * pi),
        ("disk", {"radii": [2]}, 5, 4 * pi),
        ("ball", {}, 7, 4 * pi / 3),
        ("lshape", {}, 3, 3),
        ("lshape", {"size": [4, 1]}, 3, 3),
        ("fichera", {}, 7, 7),
    ],
)
def test_measures(name, sizes, patches, expected):
    part = shape(name, **sizes)
    assert (len(part.patches), measure(part)) == (patches, pytest.approx(expected, rel=1e-13))
    assert all(diagnosis(patch).jacobian[0] > 0 for patch in part.patches)


@pytest.mark.parametrize("name", NAMES)
def test_each_side_meets_one_other_or_lies_in_one_boundary(name):
    part = shape(name)
    keys = {
        Facet(index, side): frozenset(map(tuple, samples(part, Facet(index, side)).T.round(9)))
        for index, patch in enumerate(part.patches)
        for side in patch.sides
    }
    counts = Counter(keys.values())
    labelled = [facet for label in part.boundaries for facet in label.facets]
    assert sorted(labelled) == [facet for facet in keys if counts[keys[facet]] != 2]
    if len(part.patches) == 1:
        assert [label.number for label in part.boundaries] == [f.side.number for f in labelled]


@pytest.mark.parametrize("name", ["disk", "ball"])
def test_round_shapes_are_exact(name):
    part = shape(name, radii=[3])
    for facet in part.boundaries[0].facets:
        assert np.linalg.norm(samples(part, facet), axis=0) == pytest.approx(3, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "planes"),
    [
        ("square", {"left": (0, 0), "top": (1, 1)}),
        ("cube", {"right": (0, 1), "front": (1, 0), "top": (2, 1)}),
        ("thick_quarter_annulus", {"start": (1, 0), "end": (0, 0), "bottom": (2, 0)}),
        ("horseshoe", {"foot_1": (2, 0), "foot_2": (2, 0)}),
        ("lshape", {"notch_x": (0, 0), "notch_y": (1, 0), "bottom": (1, -1), "right": (0, 1)}),
        ("fichera", {"notch_z": (2, 0), "back": (1, 1), "left": (0, -1)}),
    ],
)
def test_names_say_where_a_boundary_lies(name, planes):
    part = shape(name)
    facets = {label.name: label.facets for label in part.boundaries}
    for label, (axis, value) in planes.items():
        assert np.array([samples(part, f)[axis] for f in facets[label]]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("horseshoe", {"size": [1]}),
        ("disk", {"height": 1}),
        ("square", {"radii": [1]}),
        ("square", {"size": [1, 2, 3]}),
        ("cube", {"size": []}),
        ("cube", {"size": [1, 0, 1]}),
        ("pipe", {"height": nan}),
        ("pipe", {"radii": [1]}),
        ("annulus", {"radii": [2, 1]}),
        ("ball", {"radii": [1, 2]}),
    ],
)
def test_refusals_start_with_the_key(name, sizes):
    with pytest.raises(InputError, match=f"^{next(iter(sizes))}: "):
        shape(name, **sizes)


@needs_reference
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("square", "square"),
        ("cube", "cube"),
        ("quarter_annulus", "ring"),
        ("thick_quarter_annulus", "thick_ring"),
        ("lshape", "Lshaped_mp"),
    ],
)
def test_shapes_are_parametrized_and_numbered_as_in_geopdes(name, file):
    part, other = shape(name), read_part(REFERENCE / "geometry" / f"geo_{file}.txt")
    assert_same(part, *other.patches)
    assert all(labels(part)[n][1] == sides for n, (_, sides) in labels(other).items())
