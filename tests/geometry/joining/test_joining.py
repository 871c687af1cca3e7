"""Parts that fit together: their interfaces, classes, knots, splits and boundaries."""

import csv
import itertools
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pieces import (
    box,
    diagnosis,
    extruded,
    multilinear,
    ring,
    shuffled_pieces,
    turned,
    with_c0_knots,
)
from problems import REFERENCE, disk, needs_reference, sector, wobbly

from sgmpi import InputError
from sgmpi.geometry.formats.files import read_part
from sgmpi.geometry.joining.colouring import colour
from sgmpi.geometry.joining.domain import Cut
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches import boxes
from sgmpi.geometry.patches.insertion import with_knots
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Patch, Side


def facet(patch, side):
    """As a user counts: from 1."""
    return Facet(patch - 1, Side.numbered(side))


def joined(*patches, **options):
    domain = join(Part(patches), **options)
    assert_consistent(domain)
    return domain


def assert_consistent(domain, gap=1e-12):
    """All that the solver relies on."""
    d, rng = domain.dimension, np.random.default_rng(0)
    for interface in domain.interfaces:
        (p, side), (q, other_side), directions, _ = interface
        ours, theirs = rng.random((d, 9)), np.empty((d, 9))
        ours[side.direction], theirs[directions[side.direction]] = side.end, other_side.end
        for k, other, flip in interface.along:
            theirs[other] = 1 - ours[k] if flip else ours[k]
            assert domain.classes[p][k] == domain.classes[q][other]
            if domain.classes[p][k] not in domain.twisted:
                assert domain.reversed[p][k] ^ domain.reversed[q][other] == flip
            a, b = domain.patches[p].bases[k], domain.patches[q].bases[other]
            assert a.breaks == pytest.approx(1 - b.breaks[::-1] if flip else b.breaks, abs=1e-13)
            smoothness = (b.degree - b.multiplicities)[:: -1 if flip else 1]
            assert list(a.degree - a.multiplicities) == list(smoothness)
        offset = domain.patches[p].at_points(ours).x - domain.patches[q].at_points(theirs).x
        assert np.abs(offset).max() <= gap * domain.diameter
    sides = [*domain.outer, *(f for interface in domain.interfaces for f in interface[:2])]
    assert len(sides) == len(set(sides)) == 2 * d * len(domain.patches)
    assert set(domain.outer) <= {f for label in domain.boundaries for f in label.facets}
    pairs = set(zip(sum(domain.classes, ()), sum(domain.colours, ()), strict=True))
    assert len(pairs) == 1 + max(map(max, domain.classes))
    assert [len(set(row)) for row in domain.colours] == [len(set(row)) for row in domain.classes]


def twisted_ring(quarter_turns):
    """A ring of square section, whose ends meet after the section has turned."""
    angle = np.linspace(0, 2 * np.pi, 25)
    a, b = np.array(np.meshgrid([-1, 1], [-1, 1], indexing="ij"))[..., None]
    section = (a + 1j * b) * np.exp(1j * angle * quarter_turns / 4)
    radius = 5 + section.real
    return multilinear([radius * np.cos(angle), radius * np.sin(angle), section.imag])


def fan(count):
    """A regular polygon of quadrilaterals that meet in its centre."""
    corners = np.exp(2j * np.pi * np.arange(count + 2) / count)
    middles = (corners[1:] + corners[:-1]) / 2
    quads = [np.array([[0, middles[n]], [middles[n + 1], corners[n + 1]]]) for n in range(count)]
    return [multilinear([quad.real, quad.imag]) for quad in quads]


@pytest.mark.parametrize("patch", [wobbly(2), wobbly(3), sector(), disk(), ring()])
def test_one_patch_stays_the_same_object(patch, caplog):
    domain = joined(patch)
    assert domain.patches[0] is patch
    assert domain.diameter == np.linalg.norm(
        np.ptp(patch.control_points.reshape(patch.dimension, -1), axis=1)
    )
    assert domain.colours == (tuple(range(patch.dimension)),)
    assert [label.number for label in domain.boundaries] == [s.number for s in patch.sides]
    assert not caplog.text


def test_joining_one_patch_imports_nothing_slow():
    code = (
        "import sys; from sgmpi.geometry import shapes; "
        "import sgmpi.geometry.joining.join as joining; "
        "joining.join(shapes.shape('horseshoe')); "
        "print([name for name in ('scipy.spatial', 'scipy.sparse') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("patch", [wobbly(2), wobbly(3), sector(), disk(), extruded(sector())])
def test_shuffled_pieces_are_put_together_again(patch, seed, caplog):
    rng, d = np.random.default_rng(seed), patch.dimension
    cuts = [rng.uniform(0.1, 0.9, rng.integers(1, 3)).tolist() for _ in range(d)]
    domain = joined(*shuffled_pieces(patch, cuts, rng))
    counts = [len(places) + 1 for places in cuts]
    assert len(domain.interfaces) == sum(math.prod(counts) // n * (n - 1) for n in counts)
    assert domain.measure == pytest.approx(diagnosis(with_c0_knots(patch, cuts)).volume, rel=1e-11)
    assert (domain.colour_count, domain.colours[0]) == (d, tuple(range(d)))
    assert domain.weights_agree
    assert not caplog.text


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize(
    ("patches", "interfaces"),
    [
        ([ring()], 1),
        ([ring(quarters=[0, 1]), ring(quarters=[2, 3])], 2),
        ([ring(1, 2), ring(2, 3)], 3),
        ([ring(0, 1, [n]) for n in range(4)], 4),
        ([ring(0, 1)], 1),
        ([box([0, 0], [1, 1]), box([1, 1], [2, 2])], 0),
        ([disk(), Patch(disk().bases, disk().net + [[[2]], [[0]], [[0]]] * disk().net[-1])], 0),
    ],
    ids=["seam", "halves", "closed sides", "fan", "pole and seam", "corners", "touching disks"],
)
def test_sides_are_told_apart_by_more_than_their_corners(patches, interfaces, solid, caplog):
    rng = np.random.default_rng(2)
    domain = joined(*(turned(extruded(p) if solid else p, rng) for p in patches))
    assert len(domain.interfaces) == interfaces
    assert not caplog.text


def test_triangles_and_closed_faces_are_joined():
    domain = joined(extruded(sector()), extruded(sector(), 1, 2))
    assert [i[:2] for i in domain.interfaces] == [(facet(1, 6), facet(2, 5))]
    assert domain.poles == {facet(1, 1): (1,), facet(2, 1): (1,)}
    assert len(joined(extruded(ring()), extruded(ring(), 1, 2)).interfaces) == 3


def test_the_tip_of_a_pyramid_is_one_point_both_ways():
    points = np.indices((2, 2, 2), float)
    points[:2, :, :, 1] = 0.5
    assert joined(multilinear(points)).poles == {facet(1, 6): (0, 1)}


def test_separate_pieces():
    domain = joined(box([0, 0], [1, 1]), box([5, 0], [6, 1]), box([1, 0], [2, 1]))
    assert domain.pieces == (0, 1, 0)
    assert pickle.loads(pickle.dumps(domain)).interfaces == domain.interfaces


def test_knots_and_degrees_may_differ_across_an_interface():
    x, y = np.meshgrid([1, 2], np.linspace(0, 1, 4), indexing="ij")
    cubic = Patch.checked([1, 3], [[0, 0, 1, 1], [0] * 4 + [1] * 4], [x, y, x**0])
    patches = [with_knots(box([0, 0], [1, 1]), 1, [0.25]), with_knots(cubic, 1, [0.6])]
    domain = joined(*patches)
    assert domain.patches[1].bases[1].knots[4:-4] == pytest.approx([0.25] * 3 + [0.6] * 3)
    xi = np.random.default_rng(0).random((2, 20))
    for old, new in zip(patches, domain.patches, strict=True):
        assert new.at_points(xi).x == pytest.approx(old.at_points(xi).x, abs=1e-14)


def test_rounded_knots_are_one_knot_but_graded_ones_are_kept():
    left = with_knots(box([0, 0], [1, 1]), 1, [1e-7, 1e-6, 1 / 3])
    domain = join(Part((left, with_knots(box([1, 0], [2, 1]), 1, [0.333333]))))
    assert_consistent(domain, gap=1e-6)
    assert domain.patches[1].bases[1].breaks.tolist() == [0, 1e-7, 1e-6, 1 / 3, 1]


def test_weights_that_are_not_proportional_are_noticed():
    outer = ring(2, 3, [0])
    assert joined(ring(1, 2, [0]), Patch(outer.bases, 3 * outer.net)).weights_agree
    # The same straight side, with numerator and denominator both multiplied by 1 + ξ2.
    x, w, wy = np.array([[1], [2]]), np.array([[1, 1.5, 2]] * 2), [[0, 0.5, 2]] * 2
    rational = Patch.checked([1, 2], [[0, 0, 1, 1], [0, 0, 0, 1, 1, 1]], [x * w, wy, w])
    domain = joined(box([0, 0], [1, 1]), rational)
    assert (len(domain.interfaces), domain.weights_agree) == (1, False)


@pytest.mark.parametrize(
    ("turns", "colours", "twisted"), [(1, (0, 0, 1), {0}), (2, (0, 1, 2), {0, 1})]
)
def test_a_twisted_class_gets_symmetric_knots_and_splits(turns, colours, twisted):
    patch = with_knots(twisted_ring(turns), 0, [0.3])
    domain = joined(patch)
    assert (domain.colours, domain.twisted) == ((colours,), twisted)
    assert domain.patches[0].bases[0].breaks == pytest.approx([0, 0.3, 0.7, 1])
    assert len(joined(patch, splits=[Cut(0, 0, 0.2)]).patches) == (9 if turns == 1 else 3)


@pytest.mark.parametrize(("count", "colours"), [(3, 3), (4, 2), (5, 3), (6, 2)])
def test_an_odd_fan_needs_a_third_colour(count, colours):
    assert joined(*fan(count)).colour_count == colours
    assert joined(*map(extruded, fan(count))).colour_count == colours + 1


def test_the_colouring_finds_the_fewest_colours():
    rng = np.random.default_rng(0)
    for _ in range(30):
        hidden = rng.integers(0, 3, 30)
        rows = [(a, b) for a, b in rng.integers(0, 30, (100, 2)).tolist() if hidden[a] != hidden[b]]
        colours = colour(rows, [0] * len(rows))
        assert all(a != b for a, b in colours)
        assert max(map(max, colours)) <= 2


def test_the_sweep_finds_the_same_pairs_as_comparing_all():
    low = np.random.default_rng(0).random((3, 300))
    pairs = itertools.combinations(range(300), 2)
    expected = [(i, j) for i, j in pairs if np.abs(low[:, i] - low[:, j]).max() <= 0.1]
    assert list(zip(*boxes.overlapping(low, low + 0.1), strict=True)) == expected


def test_scale():
    domain = joined(ring(), scale=1e-3)
    assert (len(domain.interfaces), domain.measure) == (1, pytest.approx(3e-6 * math.pi))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("d", [2, 3])
def test_a_split_cuts_the_neighbours_too(d, seed):
    patches = shuffled_pieces(wobbly(d), [[0.5]] * d, np.random.default_rng(seed))
    domain = joined(*patches, splits=[Cut(1, 0, 0.25), Cut(1, 0, 0.6), Cut(1, 1, 0.3)])
    assert len(domain.patches) == 4 * 3 * 2 ** (d - 2)
    assert domain.measure == pytest.approx(diagnosis(wobbly(d)).volume, rel=1e-12)
    assert domain.interfaces == joined(*domain.patches).interfaces
    second = domain.patches[domain.origins.index(1) + 1]
    corner = patches[1].at_points(np.array([[0.6], [0.3], [1]])[:d]).x
    assert second.at_points(np.ones((d, 1))).x == pytest.approx(corner)


def test_a_split_keeps_the_numbers_and_colours_of_one_patch():
    domain = joined(ring(), splits=[Cut(0, 1, 0.2500001), Cut(0, 1, 0.25)])
    assert domain.colours == ((0, 1), (0, 1))
    assert domain.patches[1].bases[1].breaks == pytest.approx([0, 1 / 3, 2 / 3, 1])
    assert domain.boundaries[1] == Label(2, None, (facet(1, 2), facet(2, 2)))
    assert domain.boundaries[3].facets == domain.descendants[facet(1, 4)] == (facet(2, 4),)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"splits": [Cut(1, 0, 0.5)]}, "split: patch is 2"),
        ({"splits": [Cut(0, -1, 0.5)]}, "split: direction is 0"),
        ({"splits": [Cut(0, 0, 1.0)]}, "split: at is 1"),
        ({"splits": [Cut(0, 0, math.nan)]}, "split: at is nan"),
        ({"splits": [Cut(0, n % 2, n / 301) for n in range(1, 301)]}, "give 22801 patches"),
        ({"scale": 0.0}, "scale is 0"),
        ({"gap": -1.0}, "gap is -1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        joined(ring(), **options)


def test_the_names_of_one_patchs_boundaries():
    labels = (Label(1, "top", (facet(1, 4),)), Label(2, "ends", (facet(1, 1), facet(1, 2))))
    domain = join(Part((wobbly(2),), labels))
    names = [(label.number, label.name) for label in domain.boundaries]
    assert names == [(1, None), (2, None), (3, None), (4, "top"), (5, "ends")]


def test_the_files_boundaries_and_subdomains_follow_a_split(caplog):
    labels = (Label(7, "left", (facet(1, 1), facet(1, 2))),)
    part = Part((box([0, 0], [1, 1]), box([1, 0], [2, 1])), labels, {3: (1,)})
    domain = join(part, splits=[Cut(0, 1, 0.5)])
    assert domain.boundaries[0] == Label(7, "left", (facet(1, 1), facet(2, 1)))
    assert [label.number for label in domain.boundaries] == [7, 8, 9, 10, 11, 12]
    assert (domain.subdomains, domain.origins) == ({3: (2, 3)}, (0, 0, 1, 1))
    assert "lists as boundary lie on interfaces, and are joined: side 2 of patch 1" in caplog.text


def expected_parts():
    path = REFERENCE / "parts" / "expected.tsv"
    rows = csv.DictReader(path.read_text().splitlines(), delimiter="\t") if path.exists() else []
    return [pytest.param(row, id=row["file"]) for row in rows]


@needs_reference
@pytest.mark.parametrize("row", expected_parts())
def test_public_parts(row, caplog):
    path, note, gap = REFERENCE / "parts" / row["file"], row["note"], None
    if "refused" in note:
        with pytest.raises(InputError, match=r"T-junction|part of"):
            join(read_part(path))
        return
    if "geometry.gap" in note:
        with pytest.raises(InputError, match=r"geometry\.gap = 3e-05"):
            join(read_part(path))
        gap = 3e-5
    domain = join(read_part(path), gap=gap)
    assert_consistent(domain, gap or 1e-6)
    assert (len(domain.patches), max(domain.pieces)) == (int(row["patches"]), 0)
    assert domain.measure == pytest.approx(float(row["measure"]), rel=1e-8)
    assert ("folded" in caplog.text) == ("fold" in note)
    assert bool(domain.poles) == ("collapsed" in note)
