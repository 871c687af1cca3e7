import json

import numpy as np
import pytest
from pieces import box, extruded, ring
from problems import sector

from sgmpi.cli.geometry import describe, facts
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Side

INLET = Label(3, "inlet", (Facet(0, Side.numbered(3)), Facet(1, Side.numbered(3))))
PAIR = Part((box([0, 0], [1, 1]), box([1, 0], [4, 1])), (INLET,), {5: (0, 1)})


def words(part):
    return " ".join(describe(join(part)).split())


def test_one_patch_is_described_side_by_side():
    assert "side 1 xi1 = 0, centre (0, 0), collapsed side 2" in words(Part((sector(),)))
    assert "side 3 xi2 = 0, centre (1.5, 0), length 1, a seam side 4" in words(Part((ring(),)))


def test_several_patches_are_described_by_their_boundaries():
    assert "patches 2 interfaces 1 pieces 1 colours 2" in words(PAIR)
    assert 'boundary 3 [1, 3] [2, 3], centre (2, 0), length 4, named "inlet"' in words(PAIR)
    assert "subdomain 5 patches 1-2, area 4" in words(PAIR)
    data = json.loads(json.dumps(facts(join(PAIR))))
    keys = ("dimension", "patches", "interfaces", "measure")
    assert [data[key] for key in keys] == pytest.approx([2, 2, 1, 4])


@pytest.mark.parametrize(
    ("part", "entries"),
    [
        (PAIR, ["3 inlet", "4", "5", "6", "7", "interface"]),
        (
            Part((extruded(ring(0, 1)),)),
            ["1 (collapsed)", "2", "3 (seam)", "4 (seam)", "5", "6", "interface"],
        ),
        (
            Part(tuple(box([n, 0], [n + 1, 1]) for n in range(49))),
            [*map(str, range(1, 49)), "52 more", "interface"],
        ),
    ],
)
def test_the_picture_has_a_legend(part, entries):
    pytest.importorskip("matplotlib")
    from sgmpi.plots.boundaries import draw_boundaries

    figure = draw_boundaries(join(part))
    figure.savefig("part.png")
    assert [text.get_text() for text in figure.legends[0].texts] == entries


def test_each_view_of_a_thin_plate_shows_just_its_three_near_sides():
    pytest.importorskip("matplotlib")
    from sgmpi.plots.boundaries import draw_boundaries

    views = draw_boundaries(join(Part((box([0, 0, 0], [1, 1, 1e-5]),)))).axes
    tags = [{text.get_text() for text in axes.texts} - {"$x$", "$y$", "$z$"} for axes in views]
    assert tags == [{"1", "3", "6"}, {"2", "4", "5"}]


def test_triangles_that_cross_hide_each_other_pixel_by_pixel():
    from sgmpi.plots.raster import rasterize

    level, sloping = [[0, 0, 4.5], [20, 0, 4.5], [0, 20, 4.5]], [[0, 0, 0], [20, 0, 20], [0, 20, 0]]
    seen, _ = rasterize(np.array([level, sloping]), (20, 20))
    assert seen[10].tolist() == [0] * 5 + [1] * 5 + [-1] * 10
