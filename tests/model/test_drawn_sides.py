"""Conditions, materials and points on drawn parts, and what their messages speak of."""

import math
import re

import numpy as np
import pytest

import sgmpi
from sgmpi.config.loading import load
from sgmpi.model import case

BAR = {"name": "bar", "rectangle": [[0, 0], [10, 2]]}
HOLE = {"name": "eye", "circle": {"centre": [5, 1], "radius": 0.5}, "hole": True}
DISK = {"name": "disk", "circle": {"centre": [0, 0], "radius": 10}}
LEFT, RIGHT = {"where": "x < 1e-6"}, {"where": "x > 10 - 1e-6"}
STEEL = {"equation": "elasticity", "young": 200, "poisson": 0.3}
PLATE = STEEL | {"plane": "stress"}
SLIDING = [LEFT | {"type": "symmetry"}, {"where": "y < 1e-6", "type": "symmetry"}]


def drawn(*shapes, geometry=None, **tables):
    defaults = {"problem": {"source": 1}, "scheme": {"type": "full", "level": 0}}
    return {"geometry": {"shape": list(shapes), **(geometry or {})}} | defaults | tables


def built(tables):
    return case.build(*load(tables))


def point(quantity, *at):
    return {"name": quantity, "type": "point", "quantity": quantity, "at": at}


def test_the_rest_is_what_no_other_entry_picks_wherever_it_stands(caplog):
    boundary = [{"rest": True, "type": "insulated"}, LEFT | {"value": 5}, RIGHT]
    flux = LEFT | {"name": "q", "type": "flux"}
    result = sgmpi.solve(drawn(BAR, problem={}, boundary=boundary, functional=[flux]))
    assert result.functionals["q"] == pytest.approx(1)
    assert not caplog.messages


def test_the_rest_leaves_the_axis_alone(caplog):
    tables = drawn(
        {"rectangle": [[0, 0], [1, 1]]},
        geometry={"revolve": 360},
        boundary=[{"where": "y < 1e-6 or y > 1 - 1e-6", "type": "insulated"}, {"rest": True}],
        functional=[point("u", 0, 0.5, 0)],
    )
    result = sgmpi.solve(tables)
    assert result.functionals["u"] == pytest.approx(1 / 4)
    assert not caplog.messages


def test_sides_that_are_left_at_zero_beside_convection_get_a_warning(caplog):
    cooled = RIGHT | {"type": "convection", "coefficient": 1, "ambient": 20}
    built(drawn(BAR, boundary=[cooled, {"rest": True}]))
    built(drawn(BAR, boundary=[cooled, LEFT]))
    (warning,) = caplog.messages
    assert "the edge 'bar' from (0, 0) to (10, 0)" in warning
    assert "rest = true" in warning


@pytest.mark.parametrize(
    "load",
    [
        {"type": "force", "value": ["2*F", 0]},
        {"type": "traction", "value": [6, 0]},
        {"type": "pressure", "value": -6},
    ],
)
@pytest.mark.parametrize("scheme", [{"type": "full", "level": 0}, {"level": 1}])
def test_forces_and_energies_are_for_the_thickness(load, scheme):
    functional = [
        point("ux", 10, 1),
        point("stress_xx", 3, 1),
        LEFT | {"name": "reaction", "type": "force", "quantity": "x"},
        RIGHT | {"name": "section", "quantity": "stress_xx"},
        {"name": "energy", "quantity": "strain_energy"},
        {"name": "mean", "type": "mean", "quantity": "von_mises"},
    ]
    tables = drawn(BAR, problem=PLATE | {"thickness": "t"}, boundary=[*SLIDING, RIGHT | load])
    tables |= {"functional": functional, "scheme": scheme, "parameters": {"t": 5, "F": 30}}
    result = sgmpi.solve(tables)
    expected = {"ux": 0.3, "stress_xx": 6, "reaction": -60, "section": 60, "energy": 9, "mean": 6}
    assert result.functionals == pytest.approx(expected)
    assert result.von_mises([[3, 1]]) == pytest.approx(6)


def test_point_forces_are_whole_and_weight_is_per_volume():
    tables = drawn(
        BAR,
        problem=PLATE | {"thickness": 0.5, "source": [0, -3]},
        boundary=[LEFT],
        point_source=[{"at": [10, 1], "strength": [0, -7]}],
        functional=[LEFT | {"name": "r", "type": "force", "quantity": "y"}],
    )
    assert sgmpi.solve(tables).functionals["r"] == pytest.approx(7 + 3 * 20 * 0.5)


@pytest.mark.parametrize("geometry", [{}, {"extrude": 3}])
def test_a_force_is_spread_over_all_sides_of_its_entry(geometry):
    d = 2 + len(geometry)
    force = {"where": "x > 10 - 1e-6 or hypot(x - 5, y - 1) < 0.50001", "type": "force"}
    problem = built(
        drawn(
            BAR,
            HOLE,
            geometry=geometry,
            problem=STEEL if geometry else PLATE,
            boundary=[LEFT, force | {"value": [8] * d}],
        )
    ).problem
    loads = {problem.conditions[facet].load[0].constant for facet in problem.loaded_sides}
    assert list(loads) == pytest.approx([8 / (2 + math.pi) / geometry.get("extrude", 1)], rel=1e-12)


def test_each_new_key_and_each_name_changes_the_fingerprint():
    def digest(names="ab", problem=PLATE, **entry):
        inner = [
            {"name": n, "rectangle": [[x, 0.5], [x + 1, 1]]}
            for n, x in zip(names, (2, 6), strict=True)
        ]
        boundary = [LEFT, {"type": "traction", "value": [1, 0]} | (entry or RIGHT)]
        region = [{"subdomains": ["a"], "young": 1}]
        tables = drawn(BAR, *inner, problem=problem, boundary=boundary, region=region)
        return built(tables).solver.fingerprint

    digests = [digest(), digest("ba"), digest(rest=True), digest(type="force", **RIGHT)]
    digests += [digest(problem=PLATE | {"thickness": t}) for t in (2, 3)]
    assert len(set(digests)) == len(digests)


@pytest.mark.parametrize("shapes", [[BAR], [BAR, HOLE]])
@pytest.mark.parametrize("geometry", [{}, {"extrude": 3}])
def test_a_where_picks_whole_edges_whatever_the_layout(shapes, geometry):
    def picked(where):
        tables = drawn(*shapes, geometry=geometry, boundary=[{"where": where, "type": "insulated"}])
        problem = built(tables).problem
        free = set(problem.domain.outer) - set(problem.held)
        size = sum(problem.domain.diagnostics[p].side_measures[side] for p, side in free)
        return size / geometry.get("extrude", 1)

    assert picked("x < 0.1") == pytest.approx(2)
    assert picked("y < 1e-6 and 0 < x < 10") == pytest.approx(10)
    for where in ("y < 1e-6 and x < 5", "x < 0.5", "x < 1e-6 or y < 1e-6 and abs(x - 3) < 0.1"):
        with pytest.raises(sgmpi.InputError, match=r"only a part of the .* 'bar'.*put a point"):
            picked(where)


def test_a_point_on_an_edge_lets_a_condition_end_there():
    shape = {"polygon": [[0, 0], [6, 0], [10, 0], [10, 2], [0, 2]]}
    length = {"name": "length", "where": "y < 1e-6 and x < 6"}
    tables = drawn(shape, HOLE, problem={}, boundary=[{"rest": True, "value": 1}])
    assert sgmpi.solve(tables | {"functional": [length]}).functionals["length"] == pytest.approx(6)


def test_a_where_picks_whole_materials():
    core = HOLE | {"hole": False}
    area = {"name": "area", "where": "hypot(x - 5, y - 1) < 0.5"}
    tables = drawn(BAR, core, problem={}, boundary=[{"rest": True, "value": 1}], functional=[area])
    assert sgmpi.solve(tables).functionals["area"] == pytest.approx(math.pi / 4, rel=1e-4)


HALVES = [{"rectangle": [[0, 0], [5, 2]]}, {"rectangle": [[5, 0], [10, 2]]}]
APART = [BAR, {"rectangle": [[20, 0], [22, 2]]}]
TWICE = [{"subdomains": ["bar"], "diffusion": 2}] * 2
BAD = [
    (drawn(*HALVES, region=[{"where": "x < 5", "diffusion": 2}]), "part of the unnamed material"),
    (drawn(BAR, HOLE, functional=[{"name": "a", "where": "x < 5"}]), "material 'bar'; draw"),
    (drawn(BAR, region=TWICE), "the material 'bar' has it"),
    (drawn(BAR, HOLE, region=[{"subdomains": ["eye"], "source": 2}]), "name of a hole"),
    (drawn(BAR, region=[{"patches": [1], "source": 2}]), "either subdomains"),
    (drawn(BAR, boundary=[{"where": "x < -1"}]), "picks nothing"),
    (drawn(BAR, boundary=[{"sides": [[1, 2]]}]), "a name or a number"),
    (drawn(BAR, HOLE, boundary=[{"sides": ["eye"]}] * 2), r"edge 'eye' through \(.* given twice"),
    (drawn(BAR, boundary=[{"rest": True}] * 2), "takes the rest already"),
    (drawn(BAR, boundary=[LEFT | {"rest": True}]), "clashes with `where`"),
    (drawn(BAR, boundary=[{"rest": False}]), "one of sides, where and rest"),
    (drawn(BAR, boundary=[LEFT | {"type": "insulated", "value": 1}]), "does not apply"),
    (drawn(BAR, geometry={"split": [{"direction": 1, "at": 0.5}]}), "put a point"),
    (drawn(*APART, boundary=[LEFT, {"rest": True, "type": "insulated"}]), r"piece at \(21, 1\)"),
    (drawn(*APART, problem=PLATE | {"source": [0, 1]}, boundary=[LEFT]), r"piece at \(21, 1\)"),
    (
        drawn(DISK, problem=PLATE, boundary=[{"rest": True, "type": "symmetry"}]),
        "'disk'.*not plane",
    ),
    (drawn(BAR, problem=PLATE, boundary=[LEFT | {"type": "force", "value": 1}]), "list of 2"),
    (
        drawn(BAR, problem=PLATE, boundary=[LEFT | {"type": "force", "value": ["y", 0]}]),
        "without x",
    ),
    (drawn(BAR, problem=PLATE | {"thickness": 0}), "thickness: must be positive"),
    (drawn(BAR, problem=STEEL | {"plane": "strain", "thickness": 2}), 'plane = "stress"'),
    (drawn(BAR, problem={"thickness": 2}), 'equation = "elasticity"'),
    (drawn(DISK, functional=[point("u", 6.06, 8.08)]), r"by 0.1; the nearest .* \(6, 8\)"),
    (drawn(BAR, functional=[point("u", 10.01, 1)]), r"nearest .* \(10, 1\)"),
    (drawn(BAR, point_source=[{"at": [1, 1]}, {"at": [11, 3]}]), r"\[2\].*nearest .* \(10, 2\)"),
    (drawn(BAR, problem={"conductivity": 2}), "did you mean 'diffusion'"),
    (drawn(BAR, region=[{"E": 2}]), "did you mean 'young'"),
    (drawn(BAR, problem={"nu": 0.3}), "did you mean 'poisson'"),
    (drawn(BAR, boundary=[LEFT | {"h": 2}]), "did you mean 'coefficient'"),
    (drawn(BAR, boundary=[LEFT | {"type": "adiabatic"}]), "did you mean 'insulated'"),
    (drawn({"circle": {"center": [0, 0], "radius": 1}}), "did you mean 'centre'"),
    (drawn({"circle": {"centre": [0, 0], "diameter": 1}}), "`radius`, which is half"),
    (drawn({"ellipse": {"centre": [0, 0], "radius": 1}}), "`radii`"),
    (drawn({"polygon": [{"at": [0, 0], "radius": 1}]}), "`fillet` rounds"),
    (drawn(BAR | {"conductivity": 2}), r"\[\[region\]\]"),
]


@pytest.mark.parametrize(("tables", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_a_refusal_names_its_cause_and_no_patch(tables, cause):
    with pytest.raises(sgmpi.InputError, match=cause) as refusal:
        built(tables)
    assert not re.search("patch|split", str(refusal.value).partition(": ")[2])


@pytest.mark.parametrize("digits", [4, 5, 6])
def test_a_typed_point_on_a_curved_side_is_on_it(digits):
    turns = np.exp(1j * np.linspace(0.1, 6, 20))
    typed = [[float(f"{10 * c:.{digits}g}") for c in (z.real, z.imag)] for z in turns]
    functional = [point("u", *at) | {"name": str(at)} for at in typed]
    tables = drawn(DISK, problem={"exact": "x"}, functional=functional)
    tables |= {"output": {"coefficients": True}, "discretization": {"degree": 6}}
    result = sgmpi.solve(tables)
    assert list(result.functionals.values()) == pytest.approx(10 * turns.real, abs=2e-3)
    assert result.evaluate(typed) == pytest.approx(10 * turns.real, abs=2e-3)
    with pytest.raises(sgmpi.InputError, match="nearest point"):
        result.evaluate([[7.09, 7.09]])
