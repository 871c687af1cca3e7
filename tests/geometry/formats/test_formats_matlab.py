from pathlib import Path

import numpy as np
import pytest
from part_files import assert_same, labels, pairs, read
from problems import toolbox_struct, wobbly
from scipy.io import savemat

from sgmpi import InputError
from sgmpi.base import limits
from sgmpi.geometry.formats.files import read_part


def saved(variables, **options):
    savemat("part.mat", variables, **options)
    return read_part(Path("part.mat"))


def struct_array(*entries):
    array = np.empty(len(entries), [(key, object) for key in entries[0]])
    for index, entry in enumerate(entries):
        array[index] = tuple(entry.values())
    return array


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("compressed", [False, True])
def test_one_patch_and_its_truncations(dimension, compressed):
    variables = {"note": "x", "part": toolbox_struct(wobbly(dimension))}
    assert_same(saved(variables, do_compression=compressed), wobbly(dimension))
    data = Path("part.mat").read_bytes()
    for length in range(0, len(data) - 8, 7):
        with pytest.raises(InputError, match=r"part\.mat"):
            read(data[:length], "part.mat")


@pytest.mark.parametrize(
    "arranged",
    [
        lambda structs: struct_array(*structs),
        lambda structs: struct_array(*structs).reshape(2, 2, order="F"),
        lambda structs: np.array(structs, object),
        lambda structs: struct_array(*({"nurbs": struct, "rdim": 2} for struct in structs)),
    ],
    ids=["row", "matrix", "cells", "geopdes"],
)
def test_several_patches(arranged):
    patches = [wobbly(2, seed) for seed in range(4)]
    part = saved(
        {
            "nrb": arranged([toolbox_struct(patch) for patch in patches]),
            "boundaries": struct_array(
                {"name": "BOUNDARY 1", "patches": 1, "faces": 1},
                {"name": "wall", "patches": [2, 4], "faces": [3, 4]},
            ),
            "interfaces": {"patch1": 1, "side1": 2, "patch2": 2, "side2": 1, "ornt": 1},
            "subdomains": struct_array({"patches": [1, 2, 4]}, {"patches": 3}),
        }
    )
    assert_same(part, *patches)
    assert labels(part) == {1: (None, [(1, 1)]), 2: ("wall", [(2, 3), (4, 4)])}
    assert part.subdomains == {1: (0, 1, 3), 2: (2,)}
    assert [pairs(pair) for pair in part.interfaces] == [[(1, 2), (2, 1)]]


def test_the_volume_is_chosen_over_the_surface_it_was_made_from():
    variables = {"srf": toolbox_struct(wobbly(2)), "vol": toolbox_struct(wobbly(3))}
    assert_same(saved(variables), wobbly(3))
    with pytest.raises(InputError, match=r"vol, other.*name one `geo`"):
        saved(variables | {"other": variables["vol"]})


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"boundaries": {"patches": 2, "faces": 1}}, "boundaries: there is no patch 2"),
        ({"boundaries": {"patches": 1}}, "boundaries: the field faces"),
        ({"boundaries": {"patches": 1, "faces": [1, 2]}}, "differ in length"),
        ({"geo": 1}, "no NURBS struct"),
        ({"geo": np.zeros(limits.GEOMETRY_BYTES // 7)}, "unpacks to over the limit"),
    ],
)
def test_refusals_name_the_cause(variables, cause):
    with pytest.raises(InputError, match=cause):
        saved({"geo": toolbox_struct(wobbly(2))} | variables, do_compression=True)
