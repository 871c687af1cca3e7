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


def gismo_text(patch, order="points"):
    def words(values):
        return " ".join(map(repr, np.ravel(values).tolist()))

    d, points = patch.dimension, np.array([x.ravel("F") for x in patch.control_points])
    vectors = "".join(
        f'<Basis><KnotVector degree="{b.degree}">{words(4 * b.knots - 1)}</KnotVector></Basis>'
        for b in patch.bases
    )
    return (
        f'<!-- a part -->\n<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<xml><Geometry type="TensorNurbs{d}">'
        f"<Basis>{vectors}<weights>{words(patch.net[-1].T)}</weights></Basis>"
        f'<coefs geoDim="{d}" order="{order}">'
        f"{words(points.T if order == 'points' else points)}</coefs>"
        "</Geometry></xml>"
    )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("order", ["points", "coordinates"])
def test_gismo_files(dimension, order):
    text = gismo_text(wobbly(dimension), order).replace(" 3.0", " 6/2")
    assert_same(read(text.encode("utf-16"), "part.xml"), wobbly(dimension))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</xml>", "<Geometry/></xml>", "multipatch"),
        ("</xml>", "", "cut short"),
        ("TensorNurbs2", "THBSpline2", "THBSpline2"),
        ("</Geometry>", "<transform/></Geometry>", "transform"),
        ("<KnotVector", '<KnotVector mode="uniform"', "uniform"),
        ("<coefs", '<coefs format="b64float64"', "b64float64"),
        ("</weights>", " 1</weights>", "13 numbers"),
        ("<xml>", '<!DOCTYPE xml [<!ENTITY a "1">]><xml>', "DOCTYPE"),
    ],
)
def test_gismo_refusals(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(gismo_text(wobbly(2)).replace(old, new), "part.xml")
