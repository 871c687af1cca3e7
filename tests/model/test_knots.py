"""Knots and layers that are set by hand."""

import pytest
from known import L_TOTAL, neumann
from problems import config, flux, full

import sgmpi


def solve(shape="square", level=0, **keys):
    return sgmpi.solve(config(shape, scheme=full(level), discretization=keys))


def test_a_knot_of_low_continuity_holds_a_kink_exactly():
    tables = config(
        "square",
        problem={"diffusion": "where(x < 0.37, 1, 10)"},
        boundary=[neumann(3, 4), {"sides": [2], "value": 1}],
        discretization={"knots": [{"direction": 1, "at": 0.37, "continuity": 0}]},
        scheme=full(1),
        functional=[flux("q", 1)],
    )
    result = sgmpi.solve(tables)
    assert result.functionals["q"] == pytest.approx(-1 / 0.433, rel=1e-9)
    assert not result.info["warnings"]


@pytest.mark.parametrize(
    ("layers", "spans"),
    [
        ({"count": 2}, [0, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 1]),
        ({"count": 3, "at": 0}, [0, 1 / 8, 1 / 4, 1 / 2, 1]),
        ({"count": 1, "at": 0.4}, [0, 0.2, 0.4, 0.7, 1]),
    ],
)
def test_layers_are_geometric(layers, spans):
    along, across = solve(layers=[layers | {"direction": 1, "ratio": 0.5}])._spans[0]
    assert along.tolist() == pytest.approx(spans)
    assert across.tolist() == [0, 1]


def test_layers_resolve_a_reentrant_corner():
    layered, uniform = (
        solve("lshape", degree=5, layers=[{"count": 6}]),
        solve("lshape", 4, degree=5),
    )
    assert layered.components["dofs"] < uniform.components["dofs"]
    assert layered.functionals["total"] == pytest.approx(L_TOTAL, abs=1e-6)
    assert uniform.functionals["total"] != pytest.approx(L_TOTAL, abs=1e-5)


def test_a_knot_runs_on_through_the_neighbouring_patches():
    counts = [
        sorted(len(each) - 2 for own in result._spans for each in own)
        for result in (
            solve("lshape", knots=[{"patch": 2, "direction": k, "at": 0.3}]) for k in (1, 2)
        )
    ]
    assert counts == [[0, 0, 0, 0, 1, 1]] * 2


@pytest.mark.parametrize(
    ("key", "entry", "fault"),
    [
        ("knots", {"at": 1}, r"knots\[1\]\.at"),
        ("knots", {"at": [0.5, -0.1]}, r"knots\[1\]\.at\[2\]"),
        ("knots", {"direction": 1}, r"knots\[1\]\.at is missing"),
        ("knots", {"at": 0.5, "direction": 3}, "direction: 3 is out of range"),
        ("knots", {"at": 0.5, "patch": 0}, "patch: 0 is out of range"),
        ("knots", {"at": 0.5, "continuity": -1}, "continuity"),
        ("knots", {"at": [0.5, 0.5 + 2e-14]}, r"discretization\.knots.*narrower"),
        ("layers", {"at": 0}, "count is missing"),
        ("layers", {"count": 3, "ratio": 1}, "ratio"),
        ("layers", {"count": 3, "at": 1.5}, r"layers\[1\]\.at"),
        ("layers", {"count": 50}, "narrower than double precision"),
        ("layers", {"count": 3, "rato": 0.5}, "ratio"),
    ],
)
def test_bad_entries_are_refused_by_name(key, entry, fault):
    with pytest.raises(sgmpi.InputError, match=fault):
        solve(level=5, **{key: [entry]})
