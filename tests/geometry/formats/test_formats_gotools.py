import numpy as np
import pytest
from part_files import assert_same, g2_object, raw, read
from problems import built_in, wobbly

from sgmpi import InputError
from sgmpi.base import limits

SQUARE = g2_object(*raw(built_in("square")), rational=False)


def in_space(patch, axis, offset):
    degrees, knots, net = raw(patch)
    return g2_object(degrees, knots, np.insert(net, axis, offset * net[-1], axis=0))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("header", ["1 0 0", "1 0 4 255 0 0 255"])
def test_several_patches(dimension, header):
    patches = [wobbly(dimension, seed) for seed in range(3)]
    text = "\n".join(g2_object(*raw(patch), header) for patch in patches)
    assert_same(read(text), *patches)
    assert_same(read(text.replace("\n", " ")), *patches)


def test_curves_beside_the_patches_are_left_out(caplog):
    curve = g2_object([1], [[0, 0, 1, 1]], np.ones((3, 2)))
    assert_same(read(curve + SQUARE), built_in("square"))
    assert "1 of its objects are left out" in caplog.text
    with pytest.raises(InputError, match="is a curve"):
        read(curve)


@pytest.mark.parametrize("axis", range(3))
def test_a_region_in_any_coordinate_plane(axis, caplog):
    patches = wobbly(2), wobbly(2, 1)
    assert_same(read("".join(in_space(patch, axis, 5) for patch in patches)), *patches)
    assert ("taken as x and y" in caplog.text) == (axis != 2)


@pytest.mark.parametrize(("axis", "offset"), [(2, 1), (1, 0)])
def test_flat_patches_in_different_planes_are_a_surface(axis, offset):
    with pytest.raises(InputError, match="surface in 3D"):
        read(in_space(wobbly(2), 2, 0) + in_space(wobbly(2), axis, offset))


def test_truncation_inside_an_object():
    for length in range(1, SQUARE.rindex(" ") + 2):
        with pytest.raises(InputError, match=r"part\.g2"):
            read(SQUARE + SQUARE[:length], "part.g2")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SQUARE.replace("200", "210"), "trimmed surface"),
        (SQUARE.replace("\n2 0\n", "\n2 2\n"), "line 2.*rational"),
        (SQUARE.replace("\n1.0 0.0\n", "\n1,0 0.0\n"), "line 8.*comma"),
        (SQUARE.replace("\n1.0 0.0\n", "\n") + SQUARE, "object 2"),
        (SQUARE * (limits.PATCHES + 1), "limit"),
    ],
    ids=range(5),
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
