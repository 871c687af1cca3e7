import gzip

import numpy as np
import pytest
from part_files import assert_same, gismo_document, gismo_geometry, gismo_text, labels, pairs, read
from problems import wobbly

from sgmpi import InputError

PATCHES = [wobbly(2, seed) for seed in range(3)]
CURVE = """<Geometry type="BSpline" id="9"><Basis><KnotVector degree="1">0 0 1 1</KnotVector>
</Basis><coefs geoDim="2">0 0 1 1</coefs></Geometry>"""


def multipatch(listing='"id_range">5 7', ids=(5, 6, 7), flags="0 1 1 1"):
    a, b, c = ids
    return (
        f'<MultiPatch parDim="2" id="5"><patches type={listing}</patches>'
        f"<interfaces>{a} 2 {b} 1 {flags}\n{b} 2 {c} 1 {flags}</interfaces>"
        f'<boundary name="inlet">{a} 1</boundary><boundary/><boundary>{b} 3\n{c} 4</boundary>'
        "</MultiPatch>"
    )


def three(*elements, ids=(5, 6, 7)):
    return gismo_document(*elements, *map(gismo_geometry, PATCHES, ids))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("order", ["points", "coordinates"])
@pytest.mark.parametrize("binary", [False, True])
def test_one_patch(dimension, order, binary):
    text = gismo_document(gismo_geometry(wobbly(dimension), 0, order, binary))
    assert_same(read(text.replace(" 3.0", " 6/2").encode("utf-16")), wobbly(dimension))
    assert_same(read(gzip.compress(text.encode()), "part.xml.gz"), wobbly(dimension))


@pytest.mark.parametrize(
    "text",
    [
        three(multipatch()),
        three(multipatch(flags="1")),
        three(multipatch(ids=(0, 1, 2))),
        three(multipatch(), ids=(0, 0, 0)),
        three(multipatch('"id_index">8 2 4', (8, 2, 4)), CURVE, ids=(8, 2, 4)),
        three(multipatch(), '<!-- a -- b --><Function id="6">if(x > 0 & y < 1, 1, 0)</function>'),
    ],
    ids=["plain", "old flags", "by place", "repeated ids", "index", "lax"],
)
def test_multipatch(text, caplog):
    part = read(text)
    assert_same(part, *PATCHES)
    assert labels(part) == {1: ("inlet", [(1, 1)]), 3: (None, [(2, 3), (3, 4)])}
    assert [pairs(pair) for pair in part.interfaces] == [[(1, 2), (2, 1)], [(2, 2), (3, 1)]]
    assert not caplog.text


@pytest.mark.parametrize("flags", ["1 1", "0 1 2 1 1 1"])
def test_interfaces_of_volumes_in_both_forms(flags):
    volumes = [gismo_geometry(wobbly(3, seed), 5 + seed) for seed in range(3)]
    part = read(gismo_document(multipatch(flags=flags), *volumes))
    assert [pairs(pair) for pair in part.interfaces] == [[(1, 2), (2, 1)], [(2, 2), (3, 1)]]


def test_without_a_multipatch_all_regions_are_read(caplog):
    assert_same(read(three(CURVE, ids=(0, 0, 0))), *PATCHES)
    assert "part.txt: 1 of its geometries are left out" in caplog.text


def test_patches_that_a_multipatch_leaves_out_get_a_warning(caplog):
    assert_same(read(three(multipatch(), CURVE, gismo_geometry(wobbly(2, 9), 1))), *PATCHES)
    assert "1 of its patches are left out, as <MultiPatch> does not list them (id 1)" in caplog.text


@pytest.mark.parametrize("boundary", ["1 2  2 1", "2 2  3 1"], ids=["by position", "by id"])
def test_interfaces_tell_how_the_boundary_counts_patches(boundary, caplog):
    group = (
        '<MultiPatch parDim="2"><patches type="id_range">1 3</patches>'
        "<interfaces>1 2 2 1 0 1 1 1\n1 1 3 2 0 1 1 1</interfaces>"
        f"<boundary>{boundary}</boundary></MultiPatch>"
    )
    assert labels(read(three(group, ids=(1, 2, 3)))) == {1: (None, [(2, 2), (3, 1)])}
    assert not caplog.text


def test_sides_that_do_not_exist_are_left_out_with_a_warning(caplog):
    part = read(three(multipatch(ids=(5, 6, 9))))
    assert (labels(part)[3], part.interfaces) == ((None, [(2, 3)]), ())
    assert "`9 4`" in caplog.text
    assert "<interfaces>" in caplog.text


def test_uniform_knots_and_knots_without_their_ends():
    text = gismo_text(wobbly(2))
    first, second = "-1.0 -1.0 -1.0 0.6000000000000001 3.0 3.0 3.0", "-1.0 -1.0 -1.0 3.0 3.0 3.0"
    (patch,) = read(text.replace(f">{first}", ' mode="uniform" csize="4">')).patches
    assert patch.bases[0].knots.tolist() == [0, 0, 0, 0.5, 1, 1, 1]
    assert_same(read(text.replace(first, "0 0 2 5 5").replace(second, "0 0 1 1")), wobbly(2))


def test_transforms_apply_in_order():
    steps = (
        f"<scale>2</scale><rotation>0 0 3 {np.pi / 2}</rotation><translation>1 0 0</translation>"
    )
    text = gismo_text(wobbly(2)).replace(
        "</Geometry>", f"<transform>{steps}</transform></Geometry>"
    )
    x, y = wobbly(2).control_points
    assert read(text).patches[0].control_points == pytest.approx(np.array([1 - 2 * y, 2 * x]))


def test_no_truncation_goes_unnoticed():
    text = three(multipatch())
    for length in range(0, len(text), 3):
        with pytest.raises(InputError, match=r"part\.txt"):
            read(text[:length])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (three(multipatch('"id_range">5 8')), "the id 8"),
        (three(multipatch('"id_range">0 999999999')), "limit"),
        (three(multipatch('"id_index">5 5')), "twice"),
        (three(multipatch().replace("5 1<", "5<")), "pairs"),
        (gismo_document(CURVE), "curve"),
        (gismo_document(f"<TrimSurface>{gismo_geometry(wobbly(2))}</TrimSurface>"), "trimmed"),
        (gismo_document("<Matrix/>"), "no <Geometry>"),
        (
            three().replace("TensorNurbs2", "THBSpline2").replace("</Basis>", "<box/></Basis>"),
            "THB",
        ),
        (three().replace("</Geometry>", "<transform><shear/></transform></Geometry>"), "shear"),
        (three().replace("<KnotVector", '<KnotVector mode="graded"'), "graded"),
        (three().replace("<coefs", '<coefs format="b64float64"'), "base64"),
        (three().replace("<coefs", '<coefs format="hex"'), "hex"),
        (three().replace("</weights>", " 1</weights>"), "patch 1: <weights> has 13 numbers"),
        ('<!DOCTYPE x [<!ENTITY a "1">]>' + three().replace("3.0<", "&a;<"), "'&a;' is not a"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
