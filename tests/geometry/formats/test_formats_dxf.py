"""DXF drawings: each kind of entity, the faces between them, and the faults of real files."""

import csv
import gzip
import logging
import math
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import shapely
from problems import REFERENCE

from sgmpi import InputError
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.geometry.drawing.strokes import DrawingError
from sgmpi.geometry.formats import files
from sgmpi.model import geometry_table

PUBLIC = REFERENCE / "drawings"


@pytest.fixture
def space(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "sgmpi")
    return ezdxf.new(setup=["linetypes"]).modelspace()


def opened(file="part.dxf", **keys):
    return geometry_table.build(load({"geometry": {"file": str(file), **keys}})[0], Formulas({}))


def read(space, **keys):
    space.doc.saveas("part.dxf")
    return opened(**keys)


def box(space, x0, y0, x1, y1, **attributes):
    corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    space.add_lwpolyline(corners, close=True, dxfattribs=attributes)


def centroid(domain):
    t, weights = np.polynomial.legendre.leggauss(8)
    grids = [patch.on_grid([(t + 1) / 2] * 2) for patch in domain.patches]
    moments = [each.x * each.determinant * np.outer(weights, weights) / 4 for each in grids]
    return np.sum(moments, (0, 2, 3)) / domain.measure


def test_nesting_alternates_between_material_and_hole(space):
    for radius in (1, 2, 3):
        space.add_circle((0, 0), radius)
    domain = read(space)
    assert (domain.piece_count, domain.measure) == (2, pytest.approx(6 * math.pi))


@pytest.mark.parametrize("kind", ["add_lwpolyline", "add_polyline2d"])
@pytest.mark.parametrize("side", [1, -1])
def test_bulges_in_object_coordinates(space, kind, side):
    attributes = {"extrusion": (0, 0, side)}
    getattr(space, kind)([(1, 0, -1), (3, 0, 0)], format="xyb", close=True, dxfattribs=attributes)
    assert centroid(read(space)) == pytest.approx([2 * side, 4 / (3 * math.pi)])


def test_a_mirrored_half_ellipse_above_the_plane(space):
    space.add_ellipse((0, 0, 7), (2, 0), 0.5, 0, math.pi, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_line((-2, 0, 7), (2, 0, 7))
    assert centroid(read(space)) == pytest.approx([0, -4 / (3 * math.pi)], abs=1e-7)


@pytest.mark.parametrize("kind", ["rational", "periodic", "fit", "closed fit"])
def test_splines(space, kind):
    points = [(0, 0), (4, 0), (5, 3), (2, 5), (-1, 2)]
    spline = space.add_spline()
    if kind == "rational":
        spline.set_open_rational([*points, points[0]], [1, 2, 0.5, 3, 1, 1])
    elif kind == "periodic":
        spline.set_closed([(x, y, 0) for x, y in points])
    elif kind == "fit":
        spline.fit_points = [*points, points[0]]
    else:
        spline.fit_points = [(math.cos(t), math.sin(t)) for t in np.arange(24) * math.tau / 24]
        spline.closed = True
        assert read(space).measure == pytest.approx(math.pi, rel=3e-5)
        return
    tool = spline.construction_tool()
    t = np.linspace(tool.knots()[3], tool.knots()[-4], 2000)
    area = shapely.Polygon([each.vec2 for each in tool.points(t)]).area
    assert read(space).measure == pytest.approx(area, rel=1e-5)


def test_nested_scaled_mirrored_and_repeated_blocks(space):
    space.doc.blocks.new("disk", base_point=(1, 0)).add_circle((2, 0), 1)
    pair = space.doc.blocks.new("row")
    pair.add_blockref("disk", (0, 0), {"xscale": 2}).grid(size=(1, 2), spacing=(1, 6))
    space.add_blockref("row", (10, 0), {"xscale": -1, "yscale": 3, "rotation": 90})
    domain = read(space)
    assert (domain.piece_count, domain.measure) == (2, pytest.approx(12 * math.pi))
    assert centroid(domain) == pytest.approx([10, -5])


@pytest.mark.parametrize(
    "form", ["binary", "gzip", "utf-16", "utf-8-sig", "cr", "spaces", "no EOF"]
)
def test_forms_of_a_file(space, form):
    box(space, 0, 0, 2, 3)
    space.doc.saveas(path := Path("part.dxf"), fmt="bin" if form == "binary" else "asc")
    data = path.read_bytes()
    if form.startswith("utf"):
        data = data.decode().encode(form)
    changed = {"gzip": gzip.compress(data), "cr": data.replace(b"\n", b"\r"), "no EOF": data[:-8]}
    changed["spaces"] = data.replace(b"\n", b" \n")
    path.write_bytes(changed.get(form, data))
    assert opened().measure == pytest.approx(6)


def test_what_is_no_outline_is_skipped_and_told(space, caplog):
    box(space, 0, 0, 2, 3)
    space.add_line((2, 0), (0, 0))
    space.add_line((1, 1), (1, 1))
    space.add_circle((1, 2), 1e-6)
    space.add_lwpolyline([(5, 5), (6, 5), (6, 5), (5, 5)], close=True)
    space.add_text("A")
    space.doc.layers.add("axes", linetype="CENTER")
    space.doc.layers.add("old").off()
    space.doc.layers.add("ice").freeze()
    for layer in ("axes", "old", "ice", "Defpoints"):
        space.add_line((1, -1), (1, 4), {"layer": layer})
    space.doc.layout().add_circle((1, 1), 0.5)
    assert read(space).measure == pytest.approx(6)
    for words in ("meters", "1 TEXT", "dashed", "'old', 'ice', 'Defpoints'", "along others: 1"):
        assert words in caplog.text


@pytest.mark.parametrize("miss", [-2e-4, 2e-4])
@pytest.mark.parametrize("origin", [0, 1e6])
def test_small_gaps_are_closed(space, caplog, miss, origin):
    space.add_lwpolyline(np.add([(0, 0), (4, 0), (4, 3), (0, 3), (0, miss / 2)], origin))
    space.add_line((origin + 1, origin), (origin + 1, origin + 3 + miss))
    domain = read(space)
    assert (len(domain.subdomains), domain.piece_count) == (2, 1)
    assert domain.measure == pytest.approx(12, rel=1e-4)
    assert "closed gaps of up to 0.0002" in caplog.text


def test_an_open_outline_is_refused_with_advice_that_works(space):
    box(space, 10, 0, 11, 1, layer="cut")
    space.add_lwpolyline([(0, 0), (4, 0), (4, 3), (0, 3), (0, 0.02)])
    with pytest.raises(DrawingError, match=r'open.*gap = 2e-03.*layers = \["cut"\]') as caught:
        read(space)
    assert (caught.value.places, len(caught.value.strokes)) == ([0, 0.02j], 8)
    assert opened(gap=2e-3).measure == pytest.approx(13)
    assert opened(layers=["CUT"]).measure == pytest.approx(1)
    with pytest.raises(InputError, match=r"no curve is on a layer 'cat'.*'cut', '0'"):
        opened(layers=["cat"])


def test_tangent_regions_are_subdomains_and_layers_are_names(space):
    box(space, -2, -2, 2, 2, layer="plate")
    space.add_circle((1, 0), 1, {"layer": "core"})
    space.add_circle((-1, 1), 0.5, {"layer": "bore"})
    domain = read(space)
    assert domain.measure == pytest.approx(16 - math.pi / 4)
    assert (len(domain.subdomains), list(domain.subdomain_names.values())) == (2, ["core"])
    assert {label.name for label in domain.boundaries} == {"plate", "bore"}


def test_inner_regions_are_holes_if_they_overlap_and_subdomains_if_they_share_an_edge(space):
    for corners in [(0, 0, 10, 5), (1, 1, 3, 3), (2, 2, 4, 4), (5, 1, 7, 4), (7, 1, 9, 4)]:
        box(space, *corners)
    box(space, 7.5, 2, 8.5, 3)
    domain = read(space)
    assert (len(domain.subdomains), domain.measure) == (3, pytest.approx(50 - 7 - 1))


@pytest.mark.parametrize("constant", [0, 1])
def test_a_drawing_in_another_plane(space, constant):
    space.add_polyline3d(np.insert([(0, 0), (3, 0), (0, 6)], constant, 5, 1).tolist(), close=True)
    assert centroid(read(space)) == pytest.approx([1, 2])


@pytest.mark.parametrize("slope", [-3e-6, 1e-6, 3e-5, 3e-4, 5e-3, 2e-2])
def test_a_cusp_whose_curves_cross_within_the_gap(space, slope):
    space.add_lwpolyline(
        [(0, 0, math.tan(math.pi / 8)), (1, 1, 0), (1, slope, 0)], "xyb", close=True
    )
    assert read(space).measure == pytest.approx(1 - math.pi / 4 - slope / 2, abs=5e-5)


def test_refusals(space, monkeypatch):
    space.add_text("A")
    with pytest.raises(InputError, match=r"holds no lines.*only TEXT"):
        read(space)
    space.add_circle((0, 0), 1.125)
    assert read(space).piece_count == 1
    Path("comma.dxf").write_text(Path("part.dxf").read_text().replace("1.125", "1,125"))
    with pytest.raises(InputError, match="'1,125' is no number"):
        opened("comma.dxf")
    space.add_lwpolyline([(x, x % 2) for x in range(5002)])
    with pytest.raises(InputError, match="limit of 5,000 curves"):
        read(space)
    space.doc.blocks.new("loop").add_blockref("loop", (0, 0))
    space.add_blockref("loop", (0, 0))
    with pytest.raises(InputError, match="holds itself"):
        read(space)
    monkeypatch.setattr(files, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install ezdxf"):
        opened()


def public_drawings():
    if not PUBLIC.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=f"{PUBLIC} is absent"))]
    rows = csv.DictReader((PUBLIC / "expected.tsv").read_text().splitlines(), delimiter="\t")
    return [pytest.param(row, id=row["file"]) for row in rows]


@pytest.mark.parametrize("row", public_drawings())
def test_public_drawings(row):
    if row["note"].startswith("refuse"):
        with pytest.raises(DrawingError, match="the outline is open"):
            opened(PUBLIC / row["file"])
        return
    domain = opened(PUBLIC / row["file"])
    if row["note"]:
        assert len(domain.subdomains) > 1
    else:
        assert domain.piece_count == int(row["pieces"])
        assert domain.measure == pytest.approx(float(row["measure"]), rel=1e-4)
