"""Solves that share their set-up give what a case built anew gives."""

import gc

import pytest

from sgmpi.base.errors import InputError
from sgmpi.base.team import Team
from sgmpi.config.loading import load
from sgmpi.iga.galerkin import repetition
from sgmpi.iga.galerkin.scaling import ScaledSystem
from sgmpi.iga.kernels import binding
from sgmpi.iga.spaces import batch
from sgmpi.model.family import Family, Members

PARAMETERS = {name: {"distribution": "uniform", "min": 1, "max": 3} for name in "abc"}
POINTS = [{"a": 1.1, "b": 2.9, "c": 1.5}, {"a": 3, "b": 1, "c": 2.5}]
SHAPES = [
    {"name": "base", "rectangle": [[0, 0], [3, 1]]},
    {"name": "middle", "rectangle": [[1, 0], [2, 1]]},
    {"name": "end", "rectangle": [[2, 0], [3, 1]]},
    {"name": "core", "circle": {"centre": [0.5, 0.5], "radius": 0.25}},
]
LEFT, RIGHT = {"where": "x < 0.001"}, {"where": "x > 2.999"}
INSULATED = {"rest": True, "type": "insulated"}
COOLED = RIGHT | {"type": "convection", "coefficient": "c", "ambient": "b"}


def regions(key, **values):
    return [{"subdomains": [name], key: value} for name, value in values.items()]


def heat(middle="b", **problem):
    return {
        "problem": {"source": "a + x"} | problem,
        "region": regions("diffusion", core="10*a", middle=middle, end="b"),
        "boundary": [LEFT | {"value": "c*y"}, COOLED, INSULATED],
        "functional": [
            {"name": "mean", "subdomains": ["core"], "weight": "c"},
            {"name": "flux", "type": "flux"} | LEFT,
            {"name": "slope", "type": "point", "at": [1.4, 0.3], "quantity": "du_dx"},
            {"name": "peak", "type": "max"},
        ],
    }


def stress(**problem):
    return {
        "problem": {"equation": "elasticity", "plane": "stress", "young": 5, "poisson": 0.3}
        | problem,
        "region": regions("young", core="10*a", end="b"),
        "boundary": [
            LEFT | {"type": "symmetry"},
            {"where": "y < 0.001", "type": "symmetry"},
            RIGHT | {"type": "traction", "value": ["c", 1]},
        ],
        "functional": [
            {"name": "stress", "type": "point", "at": [2.4, 0.3], "quantity": "von_mises"},
            {"name": "force", "type": "force", "quantity": "x"} | LEFT,
        ],
    }


WARM = {"heat": {"diffusion": "a", "boundary": [LEFT | {"value": "c"}, COOLED, INSULATED]}}


def members(tables):
    common = {"geometry": {"shape": SHAPES}, "parameters": PARAMETERS}
    scheme = {"scheme": {"type": "full", "level": 0, "parameter_level": 1}}
    return Members(Family.of(*load(common | scheme | tables, {})))


def values(solver, quantities, level):
    outcome, _ = solver.solve(level, Team())
    return [each.value(outcome.functionals) for each in quantities]


@pytest.mark.parametrize(
    ("tables", "scales"),
    [
        (heat(), True),
        (heat(middle="1 + x") | {"discretization": {"basis": "nurbs"}}, True),
        (heat(reaction=2), False),
        (heat(middle="b + x"), False),
        (heat() | {"solver": {"type": "cg"}}, False),
        (stress(), True),
        (stress(expansion="b/10") | WARM, True),
        (stress(poisson="a/10"), False),
    ],
    ids=["heat", "nurbs", "reaction", "field", "cg", "stress", "thermal", "poisson"],
)
def test_a_point_gets_the_values_of_its_own_case(tables, scales):
    shared = members(tables)
    level = (0,) * shared.family.template.colours
    for point in POINTS:
        case, (solver, quantities) = shared.family.case_at(point), shared.at(point)
        expected = values(case.solver, case.quantities_of_interest.values(), level)
        assert values(solver, quantities, level) == pytest.approx(expected, rel=1e-7)
    assert isinstance(solver.system(level), ScaledSystem) == (scales and bool(binding.library()))


def test_a_kept_map_serves_all_slabs_of_a_body_of_revolution(monkeypatch):
    monkeypatch.setattr(batch, "SLAB_POINTS", 40)
    tables = heat(axisymmetric=True, diffusion=[["a", 0.5], [0.5, "b + x"]])
    tables["boundary"][0] = {"where": "y < 0.001", "value": "c"}
    tables["functional"] = tables["functional"][::2]
    test_a_point_gets_the_values_of_its_own_case(tables, scales=False)


def test_the_bits_do_not_depend_on_earlier_solves_and_the_kept_set_ups_are_bounded(monkeypatch):
    shared = members(heat())
    coarse, fine = ((n,) * shared.family.template.colours for n in (0, 1))
    first = values(*shared.at(POINTS[0]), coarse)
    values(*shared.at(POINTS[1]), coarse)
    assert values(*shared.at(POINTS[0]), coarse) == first
    monkeypatch.setattr(repetition, "_KEPT_BYTES", 0)
    values(*shared.at(POINTS[1]), fine)
    assert [level for _, level in repetition._set_ups] == [fine]
    assert values(*shared.at(POINTS[0]), coarse) == first
    del shared
    gc.collect()
    assert not repetition._set_ups


def test_a_factor_that_is_not_positive_is_refused():
    shared = members(heat())
    with pytest.raises(InputError, match="diffusion must be positive"):
        values(*shared.at(POINTS[0] | {"a": -1}), (0,) * shared.family.template.colours)
