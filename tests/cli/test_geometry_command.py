import json
import math
from pathlib import Path

import numpy as np
import pytest
from drawings import domain_of
from launching import sgmpi as run
from pieces import box, extruded, ring
from problems import sector

import sgmpi
from sgmpi.cli.geometry import describe, facts
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Side
from sgmpi.model.geometry_table import build, config_of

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


NAME = 'a <b> & "$c$"'
SHAPES = [
    {"name": "plate", "polygon": [[0, 0], [4, 0], {"at": [4, 2], "name": NAME}, [0, 2]]},
    {"name": "insert", "rectangle": [[0.5, 0.5], [1.5, 1.5]]},
    {"name": "eye", "circle": {"centre": [3, 1], "radius": 0.5}, "hole": True},
]
HOLES = [
    {"name": "vent", "rectangle": [[2 * n + 1, 1], [2 * n + 2, 2]], "hole": True} for n in range(15)
]
GRILLE = [{"name": "frame", "rectangle": [[0, 0], [31, 3]]}, *HOLES]


def test_a_drawing_is_described_in_its_own_terms():
    text = " ".join(describe(domain_of(*SHAPES)).split())
    assert f'boundary 2 "{NAME}", x = 4, y 0 to 2, length 2' in text
    assert f'"eye", x 2.5 to 3.5, y 0.5 to 1.5, length {math.pi:.6g}' in text
    assert text.endswith('subdomain 2 "insert", area 1')
    text = describe(domain_of(*GRILLE))
    assert '"vent", 5-64, length 60' in text
    assert len(text.splitlines()) < 10


@pytest.mark.parametrize(
    ("shapes", "tags"),
    [
        (SHAPES, {"1 plate", '2 a <b> & "\\$c\\$"', "3", "4", "5 eye", "plate", "insert"}),
        (GRILLE, {"frame", "vent"}),
    ],
)
def test_the_picture_of_a_drawing_has_names_and_no_patch_numbers(shapes, tags):
    from sgmpi.plots.boundaries import draw_boundaries

    figure = draw_boundaries(domain_of(*shapes))
    figure.savefig("part.png")
    assert {text.get_text() for text in figure.axes[0].texts} == tags


@pytest.mark.parametrize(
    "geometry",
    [
        {"shape": SHAPES, "scale": 1e-3},
        {"shape": SHAPES, "revolve": 360},
        {"name": "disk", "extrude": 2},
        {"name": "quarter_annulus"},
    ],
)
def test_saved_patches_are_read_back(geometry, caplog):
    sgmpi.save_geometry({"geometry": geometry}, "part.xml")
    ours = build(load({"geometry": geometry})[0], Formulas({}))
    read = build(config_of(Path("part.xml")), Formulas({}))
    assert not caplog.records
    assert read.measure == pytest.approx(ours.measure, rel=1e-12)
    assert len(read.interfaces) == len(ours.interfaces)
    # A file's collapsed sides get numbers too, and those of a drawing none.
    proper = [label for label in read.boundaries if label.facets[0] not in read.poles]
    assert [label[1:] for label in proper] == [label[1:] for label in ours.boundaries]


@pytest.mark.parametrize("shapes", [SHAPES, SHAPES[:1]])
def test_splinepy_reads_saved_patches(shapes):
    splinepy = pytest.importorskip("splinepy")
    sgmpi.save_geometry({"geometry": {"shape": shapes, "revolve": 90}}, "part.xml")
    read = splinepy.io.gismo.load("part.xml", load_options=False)
    at = np.array([[0.2, 0.7, 0.4]])
    for theirs, ours in zip(read.patches, domain_of(*shapes, revolve=90).patches, strict=True):
        assert theirs.evaluate(at) == pytest.approx(ours.at_points(at.T).x.T)


def test_the_output_is_patches_or_a_picture():
    run("geometry", "disk", "-o", "disk.xml")
    assert "cannot write" in run("geometry", "disk.xml", "-o", "disk.xml", status=2).stderr
    run("geometry", "disk.xml", "-o", "disk.svg")
    assert "<svg" in Path("disk.svg").read_text()
    with pytest.raises(sgmpi.InputError, match=r"must end in \.xml"):
        sgmpi.save_geometry({"geometry": {"name": "disk"}}, "disk.g2")


@pytest.mark.parametrize(
    ("geometry", "fault"),
    [
        ("shape = [{polygon = [[0, 0], [1, 1], [1, 0], [0, 1]]}]", "crosses or touches itself"),
        ('name = "disk"\nrevolve = 90', "across the axis"),
    ],
)
def test_a_refused_drawing_is_drawn_with_its_fault(geometry, fault):
    from matplotlib.image import imread

    Path("part.toml").write_text(f"[geometry]\n{geometry}")
    assert fault in run("geometry", "part.toml", "--plot", "part.png", status=2).stderr
    red, green = imread("part.png")[..., :2].T
    assert (red - green > 0.7).sum() > 100


def test_uncertain_sizes_are_shown_at_their_means():
    Path("plate.toml").write_text(
        'geometry = {name = "square", size = ["a", 1]}\n'
        'parameters.a = {distribution = "uniform", min = 2, max = 4}\n'
    )
    done = run("geometry", "plate.toml", "--json")
    assert json.loads(done.stdout)["measure"] == pytest.approx(3)
    assert "at the means of the uncertain parameters a" in done.stderr
