"""Uncertain parameters in the geometry: one layout, moved."""

import math
import pickle

import numpy as np
import pytest

import sgmpi
from sgmpi.base.errors import InputError
from sgmpi.base.team import Team
from sgmpi.config import loading
from sgmpi.config.formulas import Formulas
from sgmpi.model import geometry_table
from sgmpi.model.family import Family, Members
from sgmpi.model.moving_domain import MovingDomain

PI = math.pi


def rectangle(left, bottom, right, top, **keys):
    return {"rectangle": [[left, bottom], [right, top]]} | keys


def circle(x, y, radius, **keys):
    return {"circle": {"centre": [x, y], "radius": radius}} | keys


def hole(x, y, radius, **keys):
    return circle(x, y, radius, hole=True, **keys)


def polygon(*points):
    return {"polygon": list(points)}


def drawn(*shapes, **keys):
    return {"shape": list(shapes)} | keys


def tables(geometry, low, high, **others):
    parameters = {"a": {"distribution": "uniform", "min": low, "max": high}}
    return {"geometry": geometry, "parameters": parameters} | others


def moving(*arguments, **others):
    config = loading.load(tables(*arguments, **others))[0]
    return config, MovingDomain(config, Formulas(config.parameters).distributions)


def lengths(domain):
    facts = domain.diagnostics
    return [sum(facts[p].side_measures[side] for p, side in b.facets) for b in domain.boundaries]


def bow(height):
    """The area between a chord of length 2 and an arc."""
    angle = 2 * math.atan(height)
    return (angle - math.sin(2 * angle) / 2) / math.sin(angle) ** 2 if height else 0


PLATE = rectangle(0, 0, 4, 2)
ELLIPSE = {"ellipse": {"centre": [2, 1], "radii": ["0.3 + a/200", 0.5], "angle": "a"}, "hole": True}
PASSING = rectangle(1, 0.4, 2, 0.8, hole=True), rectangle("a", 1.2, "a+1", 1.6, hole=True)
STEPS = rectangle(0, 0, 4, 2, z=[0, 1]), circle("a", 1, 0.5, z=[1, "1+a"])
CUT = [{"patch": 1, "direction": 2, "at": "a"}]

SHAPES = {
    "a hole travels": (drawn(PLATE, hole("a", 1, 0.2)), 0.5, 3.5, lambda a: 8 - 0.04 * PI),
    "a hole grows": (drawn(PLATE, hole(2, 1, "a")), 0.05, 0.95, lambda a: 8 - PI * a**2),
    "a cusp rolls": (drawn(PLATE, hole("4*a", "a", "a")), 0.4, 0.6, lambda a: 8 - PI * a**2),
    "a thin layer": (
        *(drawn(circle(0, 0, "1+a"), hole(0, 0, 1)), 0.01, 0.3),
        lambda a: PI * (2 * a + a**2),
    ),
    "an ellipse turns": (drawn(PLATE, ELLIPSE), 0, 90, lambda a: 8 - PI * (0.15 + a / 400)),
    "a seam passes": (
        *(drawn(circle(0, 0, 1), hole("cos(a)", "sin(a)", 1)), -0.5, 1.5),
        lambda a: PI / 3 + 3**0.5 / 2,
    ),
    "a fillet": (
        *(drawn(polygon([0, 0], [4, 0], {"at": [4, 2], "fillet": "a"}, [0, 2])), 0.1, 1.5),
        lambda a: 8 - (1 - PI / 4) * a**2,
    ),
    "a corner passes 180°": (
        *(drawn(polygon([0, 0], [2, 0], ["a", "a"], [0, 2])), 0.6, 3.4),
        lambda a: 2 * a,
    ),
    "an arc is straight at the mean": (
        *(drawn(polygon([0, 0], [2, 0], [2, 1], {"at": [0, 1], "through": [1, "1+a"]})), -0.5, 0.5),
        lambda a: 2 + bow(a),
    ),
    "grid lines pass": (drawn(PLATE, *PASSING), 0.5, 2.5, lambda a: 7.2),
    "extrude": (drawn(PLATE, extrude="a"), 1, 2, lambda a: 8 * a),
    "revolve": (drawn(PLATE, revolve="a"), 60, 200, lambda a: 16 * math.radians(a)),
    "z": (drawn(*STEPS), 1, 2, lambda a: 8 + a * PI / 4),
    "scale": ({"name": "lshape", "size": [2, "a"], "scale": "a"}, 1, 3, lambda a: 1.5 * a**3),
    "split": ({"name": "quarter_annulus", "split": CUT}, 0.2, 0.9, lambda a: 0.75 * PI),
}


@pytest.mark.parametrize("name", SHAPES)
def test_one_layout_gives_the_exact_shape_at_all_values(name):
    geometry, low, high, measure = SHAPES[name]
    config, domains = moving(geometry, low, high)
    at_means = geometry_table.build(config, Formulas(config.parameters))
    assert lengths(domains.nominal) == pytest.approx(lengths(at_means)), "the sides' numbers"
    for a in (low, 0.7 * low + 0.3 * high, high):
        domain = domains.at({"a": a})
        assert domain.measure == pytest.approx(measure(a), rel=1e-9)
        assert domain.interfaces == domains.nominal.interfaces
        assert not any(facts.folded for facts in domain.diagnostics)


def test_the_patches_are_analytic_in_the_parameter():
    domains = pickle.loads(pickle.dumps(moving(drawn(PLATE, hole("2+a", 1, 0.4)), -1, 1)[1]))
    nodes = np.polynomial.chebyshev.chebpts1(17)
    nets = [np.ravel([patch.net for patch in domains.at({"a": a}).patches]) for a in nodes]
    coefficients = np.polynomial.chebyshev.chebfit(nodes, nets, 16)
    assert np.abs(coefficients[-2:]).max() < 1e-7


def test_layers_stay_rectangles():
    wall = drawn(rectangle(0, 0, 3, "a", name="brick"), rectangle(0, "a", 1, 2, name="wool"))
    assert all(each.orthogonal for each in moving(wall, 0.1, 1.9)[1].at({"a": 0.2}).diagnostics)


def test_level_faces_keep_their_numbers_in_another_layout():
    dart = polygon([0, 0], [2, 0], ["a", "a"], [0, 2])
    islands = [rectangle(-k, 0, 0.2 * k - k, 1, z=[0, 1]) for k in (1, 3, 2)]
    config, domains = moving(drawn(*islands, dart), 0.6, 3.4)
    at_means = geometry_table.build(config, Formulas(config.parameters))
    assert len(domains.nominal.patches) != len(at_means.patches)
    assert lengths(domains.nominal) == pytest.approx(lengths(at_means))


TWO_BLOCKS = rectangle(0, 0, 1, 1, z=[0, "a"]), rectangle(1, 0, 2, 1, z=[0, 1])
ROUNDED = polygon([0, 0], [2, 0], {"at": [2, 2], "fillet": "a"}, [0, 2])


@pytest.mark.parametrize(
    ("geometry", "good", "bad", "message"),
    [
        (drawn(PLATE, hole("a", 1, 0.5)), 2, 4, r"edges meet at \(4, 0.5\)"),
        (drawn(PLATE, hole("a", 1, 0.5)), 4.4, 3.4, "at the means no longer do"),
        (drawn(PLATE, hole("a", 1, 0.5)), -1, 5, "no longer borders on material"),
        (drawn(ROUNDED), 1, 0, "fillet of a polygon vanishes"),
        (drawn(*TWO_BLOCKS), 2, 0.5, "two heights z"),
        (drawn(PLATE, revolve="a"), 200, 360, "two ends are joined"),
        (drawn(rectangle("a", 0, 3, 1), revolve=90), 1, 0, "shrinks to nothing"),
        ({"name": "annulus", "split": CUT}, 0.1, 0.3, "passes one of its knots"),
        ({"name": "square", "split": [*CUT, CUT[0] | {"at": 0.5}]}, 0.1, 0.6, "two cuts"),
    ],
)
def test_another_kind_of_shape_is_refused(geometry, good, bad, message):
    domains = moving(geometry, *sorted([good, bad]))[1]
    with pytest.raises(InputError, match=f"changes its kind: .*{message}"):
        domains.at({"a": bad})


def test_a_section_must_keep_off_the_axis_or_on_it():
    domains = moving(drawn(rectangle("a", 0, 3, 1)), 0, 1, problem={"axisymmetric": True})[1]
    assert domains.at({"a": 0.1}).is_axisymmetric
    with pytest.raises(InputError, match=r"the side at \(0, 0.5\) reaches the axis"):
        domains.at({"a": 0})


def bar(where, at):
    """u = x/a"""
    return tables(
        *(drawn(rectangle(0, 0, "a", 1)), 1, 3),
        boundary=[
            {"where": "x < 1e-9", "value": 0},
            {"where": where, "value": 1},
            {"rest": True, "type": "neumann", "value": 0},
        ],
        functional=[{"name": "u", "type": "point", "at": at}],
        scheme={"relative_tolerance": 1e-5},
    )


def test_a_where_and_a_point_may_follow_the_shape():
    found = sgmpi.solve(bar("x > a - 1e-9", ["a**2/3", 1])).statistics["u"]
    assert (found["mean"], found["std"]) == pytest.approx((2 / 3, 1 / 27**0.5), rel=1e-5)


def test_a_point_that_leaves_the_part_is_refused():
    with pytest.raises(InputError, match=r"a = 1, .* lies outside the domain"):
        sgmpi.solve(bar("x > a - 1e-9", [1.5, 0.5]))


def test_a_where_that_picks_other_sides_is_refused():
    family = Family.of(loading.load(bar("x > a - 1e-9 or y > 3.9 - a", [0, 0]))[0], None)
    family.case_at({"a": 1.5})
    with pytest.raises(InputError, match=r"boundary\[2\].where: picks .* but does not at the"):
        family.case_at({"a": 2.9 + 1e-6})


def test_the_flux_from_an_eccentric_wire():
    config = tables(
        *(drawn(circle(0, 0, 1), hole("a", 0, 0.2, name="wire")), 0.1, 0.5),
        boundary=[{"sides": ["wire"], "value": 1}],
        functional=[{"name": "q", "type": "flux", "sides": ["wire"]}],
        scheme={"tolerance": 1e-3},
    )
    t, weights = np.polynomial.legendre.leggauss(20)
    q = 2 * PI / np.arccosh((1.04 - (0.3 + 0.2 * t) ** 2) / 0.4)
    mean = weights @ q / 2
    found = sgmpi.solve(config).statistics["q"]
    assert abs(found["mean"]) == pytest.approx(mean, abs=1e-3)
    assert found["std"] == pytest.approx((weights @ (q - mean) ** 2 / 2) ** 0.5, abs=1e-3)


def test_points_of_one_shape_share_their_set_up():
    config = bar("x > a - 1e-9", [0.5, 0.5]) | {"problem": {"source": "f"}}
    config["discretization"] = {"degree": 2}
    config["parameters"]["f"] = {"distribution": "uniform", "min": 0, "max": 4}
    members = Members(Family.of(loading.load(config)[0], None))
    solvers = {(a, f): members.at({"a": a, "f": f})[0] for a in (1.0, 2.5) for f in (1.0, 3.0)}
    assert solvers[1, 1].spaces is solvers[1, 3].spaces
    for (a, f), solver in solvers.items():
        (u,) = solver.solve((1, 1), Team())[0].functionals
        assert u == pytest.approx(0.5 / a + f * (a - 0.5) / 4)
