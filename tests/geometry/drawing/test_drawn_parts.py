"""Shapes as patches: exact measures, names, counts and refusals."""

import json
import math
import re
from pathlib import Path

import launching
import numpy as np
import pytest
from drawings import check_layout, domain_of, random_shapes
from part_files import measure

import sgmpi
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.model import geometry_table, naming

PI = math.pi


def rectangle(left, bottom, right, top, **keys):
    return {"rectangle": [[left, bottom], [right, top]], **keys}


def circle(x, y, radius, **keys):
    return {"circle": {"centre": [x, y], "radius": radius}, **keys}


def polygon(*points, **keys):
    return {"polygon": list(points), **keys}


def rounded(x, y, radius, **keys):
    return {"at": [x, y], "fillet": radius, **keys}


def names(domain):
    return [label.name for label in domain.boundaries]


BLOCK = rectangle(0, 0, 4, 2)
PLATE = [
    rectangle(0, 0, 100, 40, name="plate"),
    circle(30, 20, 6, name="large", hole=True),
    circle(70, 14, 4, name="small", hole=True),
]
BRACKET = [
    polygon([0, 0], [80, 0], [80, 20], rounded(20, 20, 8, name="fillet"), [20, 60], [0, 60]),
    circle(68, 10, 4, name="eye", hole=True),
]
HALF_DISK = polygon([0, -1], {"at": [0, 1], "through": [1, 0]})


@pytest.mark.parametrize("seed", range(40))
def test_random_shapes_get_exact_conforming_patches(seed):
    shapes = random_shapes(seed)
    check_layout(shapes, domain_of(*shapes))


def lost_to_a_fillet_at_an_arc(r):
    """In a unit quarter disk. The fillet's centre is at the height r and the radius 1 − r."""
    angle = math.asin(r / (1 - r))
    return angle / 2 - r * (1 - r) * math.cos(angle) / 2 - r**2 * (PI / 2 + angle) / 2


def lost_to_a_fillet_in_a_lens(r):
    """Of unit circles about (0, ±1/2). The fillet's centre is on the x-axis."""
    angle = math.acos(0.5 / (1 - r))
    return 2 * (
        (PI / 3 - angle) / 2 - (math.sqrt(3) / 2 - (1 - r) * math.sin(angle)) / 4
    ) - r**2 * (PI / 2 - angle)


TIP = math.sqrt(3) / 2
MEASURES = {
    "plate": (PLATE, {}, 4000 - 52 * PI),
    "bracket": (BRACKET, {}, 2400 + 64 - 32 * PI),
    "ellipse": ([{"ellipse": {"centre": [1, 2], "radii": [3, 1], "angle": 20}}], {}, 3 * PI),
    "arc by centre": ([polygon([0, 0], [2, 0], {"at": [0, 2], "centre": [0, 0]})], {}, PI),
    "long arc": ([polygon([0, 0], [1, 0], {"at": [0, -1], "through": [-1, 0]})], {}, 0.75 * PI),
    "clockwise, closed": ([polygon([0, 0], [0, 3], [4, 0], [0, 0])], {}, 6),
    "slot": ([polygon(*(rounded(*p, 1) for p in ([0, 0], [4, 0], [4, 2], [0, 2])))], {}, 4 + PI),
    "fillet of line and arc": (
        [polygon([0, 0], rounded(1, 0, 0.2), {"at": [0, 1], "centre": [0, 0]})],
        {},
        PI / 4 - lost_to_a_fillet_at_an_arc(0.2),
    ),
    "fillet of two arcs": (
        [polygon({"at": [-TIP, 0], "centre": [0, -0.5]}, rounded(TIP, 0, 0.2, centre=[0, 0.5]))],
        {},
        2 * PI / 3 - TIP - lost_to_a_fillet_in_a_lens(0.2),
    ),
    "tangent hole": ([BLOCK, circle(2, 1.5, 0.5, hole=True)], {}, 8 - PI / 4),
    "scaled prism": ([BLOCK], {"extrude": 3, "scale": 2}, 192),
    "ball": ([HALF_DISK], {"revolve": 360}, 4 * PI / 3),
    "cone": ([polygon([0, 0], [-2, 0], [0, 3])], {"revolve": 100}, 4 * PI * 100 / 360),
    "torus": ([circle(3, 0, 1)], {"revolve": 360}, 6 * PI**2),
    "boss": ([BLOCK | {"z": [0, 1]}, circle(1, 1, 0.5, z=[1, 3])], {}, 8 + PI / 2),
    "pocket": ([BLOCK, rectangle(1, 0.5, 2, 1, z=[0.5, 9], hole=True)], {"extrude": 2}, 15.25),
}


@pytest.mark.parametrize("name", MEASURES)
def test_areas_and_volumes_are_exact(name, caplog):
    shapes, keys, expected = MEASURES[name]
    domain = domain_of(*shapes, **keys)
    assert measure(domain) == pytest.approx(expected, rel=1e-10)
    assert domain.piece_count == 1
    assert not caplog.messages


def test_a_whole_turn_has_no_ends_and_the_axis_is_no_side():
    ball, wedge = (domain_of(HALF_DISK | {"name": "skin"}, revolve=angle) for angle in (360, 90))
    assert names(ball) == ["skin"]
    assert names(wedge) == ["skin", "front", "back"]
    area = sum(ball.diagnostics[p].side_measures[side] for p, side in ball.outer)
    assert area == pytest.approx(4 * PI, rel=1e-4)


TRAPEZIUM = """2 2
1 1
2 2
0 0 1 1
0 0 1 1
1 3 1 2
0 0 1 1
1 1 1 1
"""


@pytest.mark.parametrize(
    ("section", "area", "moment"),
    [({"name": "quarter_annulus"}, 0.75 * PI, 7 / 3), ({"file": "section.txt"}, 1.5, 8 / 3)],
)
def test_any_plane_domain_is_extruded_and_revolved(section, area, moment):
    Path("section.txt").write_text(TRAPEZIUM)
    for keys, volume in (({"extrude": 2}, 2 * area), ({"revolve": 270}, 1.5 * PI * moment)):
        domain = geometry_table.build(load({"geometry": section | keys})[0], Formulas({}))
        assert measure(domain) == pytest.approx(volume, rel=1e-10)
        assert names(domain)[4:] == ["front", "back"]


def test_boundaries_are_numbered_by_the_drawn_edges():
    domain = domain_of(*BRACKET)
    assert [label.number for label in domain.boundaries] == list(range(1, 9))
    assert [naming.drawn_side(domain, label) for label in domain.boundaries[:5]] == [
        "the edge from (0, 0) to (80, 0)",
        "the edge from (80, 0) to (80, 20)",
        "the edge from (28, 20) to (80, 20)",
        "the edge 'fillet' from (20, 28) to (28, 20)",
        "the edge from (20, 28) to (20, 60)",
    ]
    assert names(domain)[-1] == "eye"


def test_a_side_takes_the_name_of_its_edge_or_hole_or_material():
    steel = polygon([0, 0], {"at": [4, 0], "name": "foot"}, [4, 2], [0, 2], name="steel")
    cap, notch = rectangle(0, 2, 4, 3, name="cap"), circle(4, 1, 0.5, name="notch", hole=True)
    domain, lengths = domain_of(steel, cap, notch), {}
    for _, name, facets in domain.boundaries:
        own = sum(domain.diagnostics[p].side_measures[side] for p, side in facets)
        lengths[name] = lengths.get(name, 0) + own
    assert lengths == pytest.approx({"foot": 4, "steel": 3, "cap": 6, "notch": PI / 2}, rel=1e-4)
    assert domain.subdomain_names == {1: "steel", 2: "cap"}


def test_patches_are_few():
    assert len(domain_of(*PLATE).patches) <= 80
    assert len(domain_of(*BRACKET).patches) <= 60
    assert len(domain_of(BLOCK, rectangle(1, 0.5, 2, 1, hole=True)).patches) == 8
    assert len(domain_of(rectangle(0, 0, 1, 1), rectangle(1, 0, 3, 1)).patches) == 2


@pytest.mark.parametrize(
    ("shapes", "idle"),
    [
        ([BLOCK, circle(1, 1, 0.5)], r"\[2\] has no effect.*hole = true"),
        ([circle(1, 1, 0.5, hole=True), BLOCK], r"\[1\] has no effect.*follows what it cuts"),
        ([BLOCK, circle(9, 1, 0.5, hole=True, name="eye")], "'eye', has no effect"),
        ([circle(1, 1, 0.5, name="core"), BLOCK], "'core', has no effect"),
        ([BLOCK, rectangle(4, 0, 5, 1, hole=True, name="inlet")], "^$"),
    ],
)
def test_a_shape_that_changes_nothing_gets_a_warning(shapes, idle, caplog):
    domain_of(*shapes)
    assert re.search(idle, "".join(caplog.messages))


REFUSALS = [
    ([polygon([0, 0], [2, 2], [2, 0], [0, 2])], {}, r"crosses or touches itself at \(1, 1\)"),
    ([polygon([0, 0], rounded(2, 0, 3), [2, 1])], {}, r"3 at \(2, 0\) does not fit"),
    ([polygon([0, 0], rounded(2, 0, 1), rounded(2, 1, 1), [0, 1])], {}, "do not fit on the edge"),
    ([polygon([0, 0], [2, 0], {"at": [0, 1], "centre": [0, 0]})], {}, "must be equal"),
    ([polygon([1, 0], {"at": [-1, 0], "centre": [0, 0]})], {}, "half a circle"),
    ([polygon([0, 0], [1, 0])], {}, "has no area"),
    ([BLOCK, circle(2, 1, 9, hole=True)], {}, "nothing is left"),
    ([BLOCK | {"hole": True}], {}, "nothing but holes"),
    ([BLOCK, circle(2, 1, 1e-9, hole=True)], {}, r"at \(2, 1\) is too small"),
    ([circle(0, 0, 1e-200)], {}, "use other units"),
    ([circle(1e12, 0, 1)], {}, "too far from the origin"),
    ([circle(0, 0, -1)], {}, "radius: must be positive"),
    ([BLOCK | circle(0, 0, 1)], {}, "exactly one of rectangle"),
    ([{"rectangle": [0, 0, 4, 2]}], {}, r"as in rectangle = \[\[0, 0\]"),
    ([circle(0.5, 0, 1)], {"revolve": 90}, "across the axis"),
    ([BLOCK], {"revolve": 400}, "at most 360"),
    ([BLOCK], {"revolve": 90, "extrude": 1}, "not both"),
    ([BLOCK | {"z": [0, 1]}], {"revolve": 90}, "needs a 2D domain"),
    ([BLOCK], {"extrude": 1e-15}, r"too thin for its length near \(2, 1"),
    ([BLOCK | {"z": [1, 1]}], {}, "heights are the same"),
]


@pytest.mark.parametrize(("shapes", "keys", "cause"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_a_bad_drawing_is_refused_with_its_place(shapes, keys, cause):
    with pytest.raises(sgmpi.InputError, match=cause) as refusal:
        domain_of(*shapes, **keys)
    assert "patch" not in str(refusal.value)


def test_a_drawing_from_python_with_overrides_is_saved_and_loaded():
    shapes = (
        {"polygon": ((0, 0), np.array([4, 0]), [9, 9], (np.int64(0), np.float32(2)))},
        circle(1, 1, "d/2", name="core"),
    )
    tables = {
        "parameters": {"d": 1},
        "geometry": {"shape": shapes},
        "problem": {"exact": "1"},
        "functional": [{"name": "all"}, {"name": "core", "subdomains": ("core",)}],
        "scheme": {"type": "full", "level": 0},
        "output": {"coefficients": True},
    }
    overrides = {"parameters.d": np.float64(0.5), "geometry.shape.1.polygon.3": (4, 2)}
    sgmpi.solve(tables, overrides=overrides, output="part.h5")
    result = sgmpi.load_result("part.h5")
    assert result.functionals == pytest.approx({"all": 8, "core": PI / 16}, rel=1e-5)
    assert result.evaluate([[3, 1]]) == pytest.approx(1)
    with pytest.raises(sgmpi.InputError, match=r"as in geometry\.shape\.1\.hole"):
        load(tables, {"geometry.shape.3.hole": True})


def test_an_own_solver_gets_the_patches_and_their_names():
    Path("own.py").write_text(
        "import json\n"
        "def solve(request):\n"
        "    json.dump(request['geometry'], open('geometry.json', 'w'))\n"
        "    return {'functionals': {'one': 1.0}}\n"
    )
    tables = {"geometry": {"shape": [BLOCK | {"name": "block"}]}, "solver": {"plugin": "own.py"}}
    sgmpi.solve(tables | {"functional": [{"name": "one"}], "scheme": {"type": "full", "level": 0}})
    geometry = json.loads(Path("geometry.json").read_text())
    assert len(geometry["patches"]) == 1
    assert [each["name"] for each in geometry["boundaries"]] == ["block"] * 4
    assert geometry["subdomain_names"] == {"1": "block"}


@pytest.mark.mpi
def test_the_layout_is_the_same_on_three_ranks():
    Path("part.toml").write_text(
        "geometry.shape = [{rectangle = [[0, 0], [4, 2]]},\n"
        "  {circle = {centre = [1, 1], radius = 0.5}, hole = true}]\n"
        'problem.source = 1\nfunctional = [{name = "total"}]\nscheme.level = 1\n'
    )
    launching.sgmpi("run", "part.toml", ranks=3, env={"PYTHONHASHSEED": "7"})
    one, three = sgmpi.solve("part.toml"), sgmpi.load_result("part.h5")
    assert three.functionals == pytest.approx(one.functionals, rel=1e-9)
    for ours, theirs in zip(one._patches, three._patches, strict=True):
        assert theirs.net == pytest.approx(ours.net, abs=1e-14)
