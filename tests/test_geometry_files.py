from pathlib import Path

import numpy as np
import pytest
from problems import REFERENCE, geopdes_text, needs_reference, toolbox_struct, wobbly
from scipy.io import savemat

from sgmpi import InputError, limits
from sgmpi.geometry.files import read_patch
from sgmpi.geometry.shapes import SHAPES


def read(content, name="part.txt"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_patch(Path(name))


def assert_same(patch, expected):
    assert patch.net == pytest.approx(expected.net, abs=1e-14)
    for basis, other in zip(patch.bases, expected.bases, strict=True):
        assert (basis.degree, basis.knots) == (other.degree, pytest.approx(other.knots))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "header",
    [None, "{d} {d}", "{d} 1", "# nurbs geometry v.0.6\n{d} 1", "# nurbs mesh v.0.7\n{d} 1 0 1"],
)
def test_geopdes_headers(dimension, header):
    patch = wobbly(dimension)
    text = geopdes_text(patch, header and header.format(d=dimension))
    assert_same(read(text), patch)
    assert_same(read(text.replace("PATCH 1\n", "") + "SUBDOMAIN 1\n1\n"), patch)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_text_as_people_save_it(encoding):
    text = "# pièce\n" + geopdes_text(wobbly(2)).replace("0.400000000000000", "4.0D-1")
    assert_same(read(text.replace(" ", "\t").replace("\n", "\r\n\r\n").encode(encoding)), wobbly(2))


def test_no_truncation_goes_unnoticed():
    text = geopdes_text(wobbly(2))
    for length in range(len(text) - 1):
        with pytest.raises(InputError, match=r"part\.txt"):
            read(text[:length])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 2 1 0 1", "2 2 3 2 1", "multipatch"),
        ("v.2.1\n2 2 1 0 1", "v.0.7\n2 2 1 1", "multipatch"),
        ("0.400000000000000", "0,4", "line 6.*comma"),
        ("0.400000000000000", "1.4", "ascending"),
        ("0.000000000000000 0.400", "0.1 0.400", "unclamped"),
    ],
)
def test_refusals_name_the_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(geopdes_text(wobbly(2)).replace(old, new))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("compressed", [False, True])
def test_toolbox_files(dimension, compressed):
    variables = {"note": "x", "part": toolbox_struct(wobbly(dimension))}
    savemat("part.mat", variables, do_compression=compressed)
    assert_same(read_patch(Path("part.mat")), wobbly(dimension))
    data = Path("part.mat").read_bytes()
    for length in range(0, len(data) - 8, 7):
        with pytest.raises(InputError, match=r"part\.mat"):
            read(data[:length], "part.mat")


def test_a_surface_in_3d_is_refused():
    struct = toolbox_struct(wobbly(2))
    struct["coefs"][2, 1, 1] = 0.3
    savemat("part.mat", {"geo": struct})
    with pytest.raises(InputError, match="surface in 3D"):
        read_patch(Path("part.mat"))


def test_size_limits_hold_also_after_unpacking():
    with pytest.raises(InputError, match="limit"):
        read(b" " * (limits.GEOMETRY_BYTES + 1))
    savemat("part.mat", {"geo": np.zeros(limits.GEOMETRY_BYTES // 7)}, do_compression=True)
    with pytest.raises(InputError, match="limit"):
        read_patch(Path("part.mat"))


@needs_reference
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("square", "square"),
        ("cube", "cube"),
        ("quarter_annulus", "ring"),
        ("thick_quarter_annulus", "thick_ring"),
    ],
)
def test_built_in_shapes_are_parametrized_as_in_geopdes(name, file):
    assert_same(SHAPES[name](), read_patch(REFERENCE / "geometry" / f"geo_{file}.txt"))
