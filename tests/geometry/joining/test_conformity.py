"""Parts whose sides do not fit, and thin parts whose sides only seem not to."""

import re

import numpy as np
import pytest
from pieces import box, extruded, multilinear, ring, transposed, turned

from sgmpi import InputError
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Side

LEFT, RIGHT = Facet(0, Side.numbered(2)), Facet(1, Side.numbered(1))
UNIT = box([0, 0], [1, 1])


@pytest.fixture(params=["2D", "3D"])
def part(request):
    """Makes a part of plane patches, or of the prisms over them."""

    def make(*patches, **labels):
        return Part(tuple(map(extruded, patches)) if request.param == "3D" else patches, **labels)

    return make


def coil(turns, pitch=1.0):
    """A strip of width 1. With that pitch, each turn lies against the one before."""
    angle = np.arange(round(12 * turns) + 1) * np.pi / 6
    radius = 2 + pitch * angle / (2 * np.pi) + np.array([[0], [1]])
    return multilinear([radius * np.cos(angle), radius * np.sin(angle)])


@pytest.mark.parametrize("gap", [1e-5, -1e-4, 9e-3])
def test_a_near_miss_is_refused_with_the_gap_that_closes_it(part, gap, caplog):
    apart = part(UNIT, box([1 + gap, 0], [2, 1]))
    with pytest.raises(InputError, match=f"{LEFT} and {RIGHT} nearly meet") as refusal:
        join(apart)
    advice = re.search(r"geometry.gap = (\S+) to join", str(refusal.value))[1]
    assert len(join(apart, gap=float(advice)).interfaces) == 1
    assert not caplog.text


@pytest.mark.parametrize("reason", ["gap", "condition", "file"])
def test_a_slit_that_is_meant_stays_open_with_a_warning(part, reason, caplog):
    labels = (Label(1, None, (LEFT, RIGHT)),) * (reason == "file")
    options = {"gap": {"gap": 1e-6}, "condition": {"kept_open": [LEFT]}}.get(reason, {})
    assert not join(part(UNIT, box([1.001, 0], [2, 1]), boundaries=labels), **options).interfaces
    (message,) = caplog.messages
    assert re.match(f"{LEFT} and {RIGHT} nearly meet, with a gap of 0.001 .*geometry.gap", message)


def test_a_wide_gap_is_no_near_miss(part, caplog):
    assert join(part(UNIT, box([1.05, 0], [2, 1]))).pieces == (0, 1)
    assert not caplog.text


@pytest.mark.parametrize("thickness", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("shape", ["plate", "sheared", "wedge", "shell", "layers", "between"])
def test_thin_patches_do_not_meet_themselves(part, shape, thickness, caplog):
    t = thickness
    patches, interfaces = {
        "plate": ([box([0, 0], [1, t])], 0),
        "sheared": ([multilinear([[[0, 1e-3], [1, 1.001]], [[0, t], [0, t]]])], 0),
        "wedge": ([multilinear([[[0, 0], [1, 1]], [[0, 0], [0, t]]])], 0),
        "shell": ([ring(1, 1 + t)], 1),
        "layers": ([box([i, j * t], [i + 1, (j + 1) * t]) for i in (0, 1) for j in range(3)], 7),
        "between": ([box([0, -1], [1, 0]), box([0, t], [1, 1]), box([0, 0], [1, t])], 2),
    }[shape]
    assert len(join(part(*patches)).interfaces) == interfaces
    assert not caplog.text


def test_thin_fins_side_by_side_are_only_warned_of(part, caplog):
    assert not join(part(box([0, 0], [1, 1e-3]), box([0, 6e-3], [1, 7e-3]))).interfaces
    assert "nearly meet" in caplog.text


@pytest.mark.parametrize(
    "others",
    [
        [box([1, 0], [2, 0.5]), box([1, 0.5], [2, 1])],
        [box([1, 0.5], [2, 1.5])],
        [box([1, 0.98], [2, 2])],
        [box([1, 0.4], [2, 0.401])],
        [box([1.00002, 0], [2, 0.5])],
    ],
    ids=["T", "staggered", "barely", "tiny", "rounded"],
)
def test_t_junctions_are_refused(part, others):
    with pytest.raises(InputError, match=f"{LEFT} and {RIGHT} .*T-junction"):
        join(part(UNIT, *others))


def test_a_t_junction_on_a_curved_side_is_refused(part):
    rng = np.random.default_rng(0)
    patches = part(ring(1, 2), ring(2, 3, [1])).patches
    with pytest.raises(InputError, match="T-junction"):
        join(Part(tuple(turned(patch, rng) for patch in patches)))


def test_a_narrow_slit_along_part_of_a_side_is_warned_of(part, caplog):
    assert not join(part(UNIT, box([1.005, 0.3], [2, 1.3]))).interfaces
    assert f"{LEFT} nearly meets {RIGHT}" in caplog.text


def test_a_patch_that_meets_itself_in_part_needs_a_condition(part, caplog):
    assert not join(part(coil(2.5, pitch=1.2))).interfaces
    assert not caplog.text
    with pytest.raises(InputError, match="side 1 of patch 1 meets only part of side 2"):
        join(part(coil(1.5)))
    assert not join(part(coil(1.5)), kept_open=[LEFT]).interfaces
    assert "seam" in caplog.text


def test_a_side_that_meets_itself_is_refused(part):
    inner = [[3, 0], [1, 0], [0, 0.3], [-0.5, 0], [0, -0.3], [1, 0], [3, 0]]
    outer = [[3, 2], [1, 2], [-1, 2], [-2, 0], [-1, -2], [1, -2], [3, -2]]
    with pytest.raises(InputError, match="side 1 of patch 1 meets only part of itself"):
        join(part(multilinear(np.transpose([inner, outer], (2, 0, 1)))))


def test_a_condition_opens_a_seam_but_no_other_interface(part, caplog):
    assert len(join(part(UNIT, box([1, 0], [2, 1])), kept_open=[LEFT]).interfaces) == 1
    assert not caplog.text
    seam = Facet(0, Side.numbered(3))
    assert seam in join(part(ring()), kept_open=[seam]).outer
    assert caplog.text.count("seam counts as boundary") == 1


@pytest.mark.parametrize("middle", [0.3, 0.499])
def test_another_parametrization_is_refused(part, middle):
    other = multilinear(np.meshgrid([1, 2], [0, middle, 1], indexing="ij"))
    with pytest.raises(InputError, match=f"{LEFT} and {RIGHT} coincide, but are parametrized"):
        join(part(UNIT, other))


def test_rings_that_start_at_other_angles_are_refused(part):
    with pytest.raises(InputError, match="parametrized differently"):
        join(part(ring(1, 2), ring(2, 3, range(1, 5))))


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([transposed(UNIT, [1, 0])], "patch 2 is a duplicate of patch 1"),
        ([box([1, 0], [2, 1]), box([1, 0], [3, 1])], f"three sides .*{LEFT}, {RIGHT} and side 1"),
        ([box([0, 0], [0.5, 1])], "side 1 of patch 1 and side 1 of patch 2 .* overlap"),
    ],
)
def test_overlaps_are_refused(part, others, message):
    with pytest.raises(InputError, match=message):
        join(part(UNIT, *others))


def test_the_files_interfaces_are_only_a_cross_check(part, caplog):
    patches = UNIT, box([1, 0], [2, 1])
    join(part(*patches, interfaces=((RIGHT, LEFT),)))
    assert not caplog.text
    domain = join(part(*patches, interfaces=((LEFT, Facet(1, Side.numbered(3))),)))
    assert domain.interfaces[0][:2] == (LEFT, RIGHT)
    assert f"ignored: {LEFT} with side 3 of patch 2" in caplog.text
    assert f"joined: {LEFT} with {RIGHT}" in caplog.text
