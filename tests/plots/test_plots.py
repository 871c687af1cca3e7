from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, message
from launching import sgmpi as run
from matplotlib import colormaps
from matplotlib.image import imread
from problems import config, write

import sgmpi
from sgmpi import api
from sgmpi.base.errors import InputError
from sgmpi.parallel.manager import Supervision
from sgmpi.plots import overview as run_plots
from sgmpi.plots import studies, style, view
from sgmpi.plots.cutting import Plane, section
from sgmpi.plots.samples import sample
from sgmpi.plots.scene import Scene
from sgmpi.plots.subjects import Request, Subject
from sgmpi.results import run_file

LEVELS = {"sparse_levels": [1, 3], "full_levels": [1, 3], "reference": {"level": 4}}


def drawn(figure):
    style.save(lambda: figure, Path("figure.png"), Path("none"))
    assert imread("figure.png")[..., :3].std() > 0.03
    return figure


@pytest.mark.parametrize(
    ("shape", "table"),
    [
        ("square", LEVELS | {"degrees": [1, 2]}),
        ("square", LEVELS | {"type": "cost"}),
        ("square", LEVELS | {"type": "grading", "gradings": [1, 2]}),
        ("square", {"type": "optimal_sets", "box": [3, 2]}),
        ("cube", {"type": "optimal_sets", "box": 1}),
    ],
)
def test_studies_have_labelled_axes(shape, table):
    result = api.study_with(
        Supervision(None), api.Invocation(write(config(shape, study=table)), None, {}, False)
    )
    figure = drawn(studies.draw(result))
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes if axes.get_title())
    assert figure.legends


def solved(shape, exact, level=1, **tables):
    return sgmpi.solve(config(shape, level, problem={"exact": exact}, **tables))


def panel(result, cut=None):
    return drawn(run_plots.draw(result, True, cut)).axes[0]


def read_off(axes, place):
    """The value whose colour the saved figure has at a place in the axes' coordinates."""
    image, figure = imread("figure.png")[..., :3], axes.get_figure().figure
    column, row = axes.transData.transform(place) * image.shape[1] / figure.bbox.width
    misfits = np.abs(colormaps["viridis"](np.arange(256))[:, :3] - image[-int(row), int(column)])
    if misfits.sum(1).min() > 0.03:
        return None
    return np.interp(misfits.sum(1).argmin(), [0, 255], axes.child_axes[0].get_ylim())


@pytest.mark.parametrize("output", [{}, {"grid": 17}, {"coefficients": True}])
@pytest.mark.parametrize(
    ("shape", "inside", "hole"),
    [("quarter_annulus", (1.5, 0.4), (0.3, 0.3)), ("disk", (-0.7, 0.3), (0.9, 0.9))],
)
def test_colours_are_the_solution_from_each_source(shape, inside, hole, output):
    axes = panel(solved(shape, "x + 2*y", 3, output=output))
    assert read_off(axes, inside) == pytest.approx(inside[0] + 2 * inside[1], abs=0.05)
    assert read_off(axes, hole) is None


def test_only_the_outer_sides_are_outlined():
    axes = panel(solved("disk", "x"))
    radii = np.linalg.norm(np.vstack(axes.collections[0].get_segments()), axis=1)
    assert radii == pytest.approx(1)


def test_near_faces_hide_far_ones():
    picture, *_ = Scene.of(sample(solved("cube", "x + 2*y + 4*z"), Subject("u"))).whole(100)
    x, y, z, u = picture.data[picture.seen >= 0].T
    assert np.minimum.reduce([x, y, 1 - z]) == pytest.approx(0, abs=1e-9)
    assert u == pytest.approx(x + 2 * y + 4 * z, abs=1e-4)


@pytest.mark.parametrize(("cut", "area"), [("x=0.5", 1), ("x + y = 1", 2**0.5), ("-2z=-.6", 1)])
def test_a_cut_shows_the_field_on_its_plane(cut, area):
    samples, plane = sample(solved("cube", "x + 2*y + 4*z"), Subject("u")), Plane.parse(cut)
    a, b, c = np.moveaxis(section(samples.grids, plane)[..., :3], 1, 0)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(area)
    picture, faces = Scene.of(samples).cut(plane, 100)
    on_cut = picture.data[faces == -2]
    assert len(on_cut) > 2000
    assert plane.height(on_cut) == pytest.approx(0, abs=1e-6)
    assert on_cut[:, 3] == pytest.approx(on_cut[:, :3] @ [1, 2, 4], abs=1e-4)


def test_a_constant_surface_is_cut_open():
    axes = panel(sgmpi.solve(config("ball", 1)))
    assert "cut at y = 0, as it is constant" in axes.get_title()
    assert axes.child_axes[0].get_ylim() == pytest.approx((0, 1 / 6), abs=0.005)
    assert panel(solved("cube", "x")).get_title() == "solution"
    assert panel(solved("cube", "3")).get_title() == "solution"


@pytest.mark.parametrize(
    ("shape", "cut", "words"),
    [
        *(("cube", cut, "expected a plane") for cut in ["", "x", "w=1", "x-x=0", "x=nan", "xy=1"]),
        *(("cube", cut, "x runs from 0 to 1") for cut in ["x=2", "x=0", "x=1", "x=1e999"]),
        ("square", "x=0.5", "2D"),
    ],
)
def test_bad_cuts(shape, cut, words):
    with pytest.raises(InputError, match=words):
        run_plots.draw(solved(shape, "x"), cut=cut)


def test_a_fin_is_stretched():
    axes = panel(solved("square", "x", geometry={"name": "square", "size": [1, 0.001]}))
    assert "y stretched 167 times" in axes.get_title()
    assert axes.bbox.height > axes.bbox.width / 8
    assert read_off(axes, (0.3, 0.0005)) == pytest.approx(0.3, abs=0.01)
    assert view.stretch(np.array([[0, 0], [1, 0.2]]), 6)[1] == ""


def test_a_file_without_a_field_shows_the_domain():
    result = run_file.read(ROOT / "tests/fixtures/format_1/run.h5", with_fields=False)
    axes = drawn(run_plots.draw(result)).axes[0]
    assert "holds no solution" in axes.get_title()
    assert not axes.child_axes


def test_meshes_follow_the_colours():
    result = sgmpi.solve(config("disk", 2))
    breaks, thinned = run_plots._breaks(result, [0, 1, 2])
    assert [[len(b) - 1 for b in own] for own in breaks] == [
        [2**c for c in own] for own in result._colours
    ]
    assert not thinned


@pytest.mark.parametrize(
    ("shape", "label"), [("square", "beta_2"), ("disk", "beta_2"), ("ball", "colour")]
)
def test_the_index_set_for_any_number_of_colours(shape, label):
    scheme = {"type": "adaptive", "goal": "total", "tolerance": 0.1, "max_level": 2}
    result = sgmpi.solve(config(shape, scheme=scheme, discretization={"degree": 2}))
    panels = {axes.get_title(): axes for axes in drawn(run_plots.draw(result)).axes}
    assert label in panels["the index set as it grew"].get_ylabel()
    assert len(panels["timeline: one bar for each component"].patches) == len(
        result._refinement["level"]
    )


def test_the_command_needs_no_display_and_no_mpi():
    sgmpi.solve(config(output={"grid": 9}), output="r.h5")
    finished = run(
        "plot",
        "r.h5",
        "-o",
        "r.pdf",
        "--solution",
        env={"DISPLAY": ""},
        program=("-X", "importtime", "-m", "sgmpi"),
    )
    assert "mpi4py" not in finished.stderr
    assert Path("r.pdf").read_bytes().startswith(b"%PDF")
    assert ".png" in message(run("plot", "r.h5", "-o", "r.doc", status=2))
    assert "2D" in message(run("plot", "r.h5", "--cut", "-x=1", status=2))
    assert "r.pdf" in message(run("plot", "r.pdf", status=2))


def test_a_cylinder_is_shaded_smoothly():
    angle, z = np.meshgrid(np.linspace(0, np.pi, 13), [0, 1], indexing="ij")
    grid = np.stack([np.cos(angle), z, np.sin(angle)], axis=-1)
    picture = view.render(view.triangles(grid), np.eye(3), 400)
    x = np.linspace(-1, 1, 400)[20:-20]
    lambert = 0.68 + 0.32 * np.abs(-0.3 * x + 0.866 * np.sqrt(1 - x**2))
    assert picture.light[100, 24:384] == pytest.approx(lambert, abs=0.015)
    assert not picture.jumps[100, 24:384].any()


@pytest.mark.parametrize("solid", [{}, {"extrude": 1}])
def test_names_and_peaks_are_pointed_out(solid):
    shapes = [
        {"name": "steel", "polygon": [[0, 0], {"at": [2, 0], "name": "foot"}, [2, 1], [0, 1]]},
        {"name": "brass", "rectangle": [[2, 0], [3, 1]]},
    ]
    result = sgmpi.solve(
        {
            "geometry": {"shape": shapes, **solid},
            "problem": {"exact": "x - 2*y" + " + z" * len(solid)},
            "functional": [{"name": "hot", "type": "max"}, {"name": "cold", "type": "min"}],
            "scheme": {"type": "full", "level": 0},
        },
        output="r.h5",
    )
    axes = panel(sgmpi.load_result("r.h5"))
    texts = {text.get_text(): text for text in axes.texts}
    assert {"steel", "brass", "foot", f"hot = {3 + len(solid)}", "cold = -2"} <= set(texts)
    if not solid:
        assert texts["hot = 3"].xy == pytest.approx(result.locations["hot"])
        assert texts["foot"].get_position() == pytest.approx((1, 0), abs=0.02)


FORMAT_3 = ROOT / "tests" / "fixtures" / "format_3"
SOURCES = [{"coefficients": True}, {"coefficients": False, "grid": 9}, {"coefficients": False}]


@pytest.mark.parametrize("output", SOURCES)
def test_each_source_gives_the_temperature_and_the_stress(output):
    """The free cylinder, with T = y, has no stress; 10 is that of a held one."""
    result = sgmpi.solve(FORMAT_3 / "heated.toml", overrides={"output": output})
    rows = sample(result, Subject("temperature"), share=0.01).rows
    assert rows[:, -1] == pytest.approx(rows[:, 1], abs=1e-6)
    x, y, z, _, _, _, ux, _, uz, stress = sample(result, Subject("stress"), 270, 0.01).rows.T
    assert np.array([ux, uz]) == pytest.approx(0.01 * np.array([x * y, z * y]), abs=1e-6)
    assert stress.max() < 0.01


@pytest.mark.parametrize("output", SOURCES[:2])  # modes have no sketch
def test_each_source_gives_the_modes(output):
    result = sgmpi.solve(FORMAT_3 / "modes.toml", overrides={"output": output})
    x, y, *_, u = sample(result, Subject("u", 2), share=0.01).rows.T
    shape = 2**0.5 * np.sin(np.pi * x) * np.sin(np.pi * y)
    assert np.abs(u) == pytest.approx(np.abs(shape), abs=0.03)


def titles(name, **asked):
    figure = run_plots.draw(run_file.read(FORMAT_3 / name), True, asked=Request(**asked))
    return {axes.get_title(): axes for axes in drawn(figure).axes}


def test_modes_stand_side_by_side():
    assert list(titles("modes.h5")) == ["mode 1: eigenvalue 12.337", "mode 2: eigenvalue 19.7392"]


def test_a_section_has_its_axis_and_can_be_revolved():
    panels = titles("heated.h5")
    assert [title.split(",")[0] for title in panels] == ["temperature", "deformed shape"]
    (axis,) = panels["temperature"].lines
    assert list(axis.get_xdata()) == [0, 0]
    (solid,) = titles("heated.h5", field="temperature", degrees=30).values()
    assert not solid.axison


@pytest.mark.parametrize(
    ("name", "asked", "cause"),
    [
        ("modes.h5", Request(modes=[3]), "--mode: there is no mode 3"),
        ("modes.h5", Request(degrees=90), "--revolve: applies only"),
        ("modes.h5", Request(field="stress"), "--field: applies only"),
        ("heated.h5", Request(degrees=400), "from 1 to 360"),
        ("heated.h5", Request(modes=[1]), "has no modes"),
    ],
)
def test_what_a_result_lacks_is_not_drawn(name, asked, cause):
    with pytest.raises(InputError, match=cause):
        run_plots.draw(run_file.read(FORMAT_3 / name), asked=asked)
