"""Coefficients, boundary conditions and functionals, against closed forms."""

import math

import pytest
from pieces import transposed
from problems import (
    REFERENCE,
    TOTAL,
    built_in,
    config,
    disk,
    full,
    needs_reference,
    sector,
    table,
    wobbly,
)

import sgmpi

MIXED = [
    {"sides": [1], "type": "neumann"},
    {"sides": [2, 3], "type": "robin", "coefficient": "2 + x"},
]


def flux(*sides):
    return {"name": "flux", "type": "flux", "sides": list(sides)}


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_every_kind_of_datum_is_derived_and_converges_optimally(d, basis, mirrored):
    patch = transposed(wobbly(d), [1, 0, 2][:d]) if mirrored else wobbly(d)
    exact = "exp(x)*cos(y)" + "*(1 + z**2)" * (d == 3)
    tables = config(
        geometry=table(patch),
        problem={"exact": exact, "diffusion": "2 + sin(3*x*y)", "reaction": "1 + y"},
        boundary=MIXED,
        discretization={"degree": 2, "basis": basis},
    )
    coarse, fine = (sgmpi.solve(tables | {"scheme": full(n)}) for n in (5 - d, 6 - d))
    assert math.log2(coarse.errors["l2"] / fine.errors["l2"]) == pytest.approx(3, abs=0.25)
    assert fine.components["iterations"].max() <= 25


def test_given_data_follow_the_sign_conventions():
    """u = 1 + 2x with a = 3: a∇u·n is −6 on side 1, and a∇u·n + 2u is 12 on side 2."""
    boundary = [
        {"sides": [1], "type": "neumann", "value": -6},
        {"sides": [2], "type": "robin", "coefficient": 2, "value": 12},
        {"sides": [3, 4], "type": "neumann"},
    ]
    functionals = [
        flux(1),
        {"name": "mean", "type": "mean"},
        {"name": "moment", "weight": "x"},
        {"name": "centroid", "type": "mean", "weight": "x"},
        {"name": "corner", "type": "point", "at": [1, 1]},
    ]
    result = sgmpi.solve(
        config("square", problem={"diffusion": 3}, boundary=boundary, functional=functionals)
    )
    assert list(result.functionals.values()) == pytest.approx([-6, 2, 7 / 6, 7 / 3, 3])


@pytest.mark.parametrize(("reaction", "expected"), [("4", 0.25), ("-4", -0.25), ("1e-6", 1e6)])
def test_a_reaction_of_either_sign_anchors_a_neumann_problem(reaction, expected):
    tables = config(
        problem={"source": 1, "reaction": reaction},
        boundary=[{"sides": [1, 2, 3, 4], "type": "neumann"}],
    )
    result = sgmpi.solve(tables | {"functional": [{"name": "mean", "type": "mean"}]})
    assert result.functionals["mean"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "tables",
    [
        {"problem": {"source": 1, "diffusion": "where(x < 0.5, 1, 1e6)"}},
        {"problem": {"source": 1, "reaction": 1e6}},
        {"boundary": [{"sides": [1, 2, 3, 4], "type": "robin", "coefficient": 1e5}]},
        {"boundary": [{"sides": [1, 2, 3, 4], "type": "robin", "coefficient": 1e-3}]},
    ],
)
def test_the_preconditioner_takes_account_of_the_data(tables):
    assert sgmpi.solve(config("square", 7, **tables)).components["iterations"].max() <= 3


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_dirichlet_data_next_to_a_collapsed_side(basis):
    apex = {"name": "apex", "type": "point", "at": [0, 0]}
    tables = config(
        geometry=table(sector()),
        problem={"exact": "exp(x)*cos(y) + 3"},
        functional=[apex],
        discretization={"basis": basis},
    )
    coarse, fine = (sgmpi.solve(tables | {"scheme": full(n)}) for n in (4, 5))
    assert math.log2(coarse.errors["l2"] / fine.errors["l2"]) > 3.7
    assert fine.functionals["apex"] == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize(
    "geometry",
    [
        table(disk()),
        pytest.param({"file": REFERENCE / "geometry" / "unitdisk.xml"}, marks=needs_reference),
    ],
)
def test_the_disk_converges_to_its_integral_and_its_flux(geometry):
    tables = config(geometry=geometry, functional=[TOTAL, flux(1, 2, 3, 4)])
    results = [
        sgmpi.solve(tables | {"scheme": {"level": n, "min_level": 1}}).functionals for n in (5, 8)
    ]
    assert results[1]["total"] == pytest.approx(math.pi / 8, rel=1e-10)
    assert [each["flux"] for each in results] == pytest.approx([-math.pi] * 2, abs=1e-9)


@pytest.mark.parametrize("directions", [(0, 1, 2), (0, 2, 1)])
def test_the_flux_points_outwards_whatever_the_orientation(directions):
    geometry = table(transposed(built_in("thick_quarter_annulus"), directions))
    tables = config(geometry=geometry, level=7, problem={"exact": "log(x*x + y*y)", "diffusion": 2})
    result = sgmpi.solve(tables | {"functional": [flux(n) | {"name": str(n)} for n in (1, 2)]})
    assert result.functionals == pytest.approx({"1": -2 * math.pi, "2": 2 * math.pi}, rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"boundary": [{"sides": [1, 2]}, {"sides": [2]}]},
            r"boundary\[2\]\.sides: side 2 is given twice",
        ),
        ({"boundary": [{"sides": [5]}]}, "side 5 is out of range"),
        ({"boundary": [{"sides": [1], "type": "robin"}]}, "coefficient"),
        ({"boundary": [{"sides": [1, 2, 3, 4], "type": "neumann"}]}, "singular"),
        ({"boundary": [{"sides": [1, 2, 3, 4], "type": "robin", "coefficient": 0}]}, "singular"),
        (
            {"geometry": table(sector()), "boundary": [{"sides": [2, 3, 4], "type": "neumann"}]},
            "singular",
        ),
        (
            {"problem": {"source": 1, "diffusion": "x - 1"}},
            r"problem\.diffusion must be positive.* at \(",
        ),
        ({"problem": {"source": "sqrt(x - 1)"}}, r"problem\.source.*NaN at \("),
        (
            {"boundary": [{"sides": [3], "value": "1/y"}]},
            r"boundary\[1\]\.value.*infinity at \(.*, 0\)",
        ),
        (
            {"problem": {"source": "log(y - 1e-5)"}, "scheme": {"level": 14}},
            r"component.*NaN at \(",
        ),
        ({"functional": [flux(0)]}, r"functional\[1\]\.sides"),
    ],
)
def test_refusals(tables, cause):
    with pytest.raises(sgmpi.InputError, match=cause):
        sgmpi.solve(config(**tables))


REFUSED = {"geo_roof.txt": "surface in 3D"}


@needs_reference
def test_every_published_geometry_solves_or_is_refused_by_name(caplog):
    for path in sorted((REFERENCE / "geometry").iterdir()):
        tables = config(
            geometry={"file": path},
            level=1,
            problem={"exact": "1 + x - 2*y"},
            discretization={"basis": "nurbs", "quadrature": 7},
        )
        if path.name in REFUSED:
            with pytest.raises(sgmpi.InputError, match=REFUSED[path.name]):
                sgmpi.solve(tables)
        else:  # the NURBS space holds linear functions, so only the quadrature errs
            assert sgmpi.solve(tables).errors["l2"] < 1e-6, path.name
    assert "seam" not in caplog.text


ANCHORED = {"dirichlet": "anchored"}


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_anchored_data_let_the_flux_converge_where_projected_ones_get_a_warning(basis):
    """xy is harmonic, so that no net flux leaves."""
    tables = config(level=8, problem={"exact": "x*y"}, functional=[flux(1, 2, 3, 4)])
    projected = sgmpi.solve(tables | {"discretization": {"basis": basis, "dirichlet": "projected"}})
    assert "anchored" in projected.info["warnings"][0]
    anchored = sgmpi.solve(tables | {"discretization": {"basis": basis} | ANCHORED})
    assert anchored.info["warnings"] == []
    assert abs(anchored.functionals["flux"]) < 1e-5
    assert anchored.errors["h1"] < 1e-6


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("discretization", [{"dirichlet": "projected"}, ANCHORED])
def test_data_in_the_space_are_reproduced_without_a_warning(d, discretization):
    result = sgmpi.solve(
        config(
            geometry=table(wobbly(d)),
            problem={"exact": "1 + x - 2*y" + " + z" * (d == 3)},
            discretization={"basis": "nurbs", "degree": 2, "quadrature": 10} | discretization,
            scheme={"level": 2},
        )
    )
    assert result.errors["h1"] < 1e-7
    assert result.info["warnings"] == []


@pytest.mark.parametrize("d", [2, 3])
def test_anchored_data_converge_optimally_on_full_grids(d):
    tables = config(
        geometry=table(wobbly(d)),
        problem={"exact": "exp(x)*cos(y)" + "*(1 + z**2)" * (d == 3)},
        boundary=MIXED[:1],
        discretization={"degree": 2} | ANCHORED,
    )
    coarse, fine = (sgmpi.solve(tables | {"scheme": full(n)}) for n in (5 - d, 6 - d))
    assert math.log2(coarse.errors["l2"] / fine.errors["l2"]) == pytest.approx(3, abs=0.25)
