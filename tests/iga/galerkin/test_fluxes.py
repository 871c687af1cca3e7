"""Fluxes balance, keep their digits, and converge."""

import math

import numpy as np
import pytest
from pieces import box, ring, shuffled_pieces
from problems import config, flux, full, insulated, point, sector, several, table, wobbly

import sgmpi
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.equations.data import Datum
from sgmpi.model import case

SHAPES = ["annulus", "disk", "lshape", "pipe"]


@pytest.mark.parametrize("seed", range(30))
def test_fluxes_sources_and_reaction_balance(seed):
    rng = np.random.default_rng(seed)
    d = 2 + (seed % 4 == 3)
    if seed % 3 == 0:
        geometry = table(wobbly(d, seed))
    elif seed % 3 == 1:
        geometry = several(*shuffled_pieces(wobbly(d, seed), [[0.7], [0.5]], rng))
    else:
        geometry = {"name": SHAPES[seed // 3 % 4]}
    domain = case.build(*load(config(geometry=geometry))).domain
    sides = [[facet.patch + 1, facet.side.number] for facet in domain.outer]

    def formula(least=-1.0):
        a, b, c = rng.uniform(0, 2, 3)
        return f"{least + a} + sin({b}*x + {c}*y)^2"

    def condition(side):
        kind = str(rng.choice(["dirichlet", "dirichlet", "neumann", "robin", "convection"]))
        data = {"ambient" if kind == "convection" else "value": formula()}
        spring = {"coefficient": formula(0.1)} if kind in ("robin", "convection") else {}
        return {"sides": [side], "type": kind, **data, **spring}

    source, reaction, n = formula(), formula(0.1), domain.colour_count
    schemes = [
        full(1),
        {"level": 2},
        {"type": "explicit", "levels": [[0] * n, [1] + [0] * (n - 1)]},
    ]
    at = domain.patches[0].on_grid([np.array([0.3])] * domain.dimension, False).x
    values = sgmpi.solve(
        {
            "geometry": geometry,
            "problem": {"source": source, "reaction": reaction, "diffusion": formula(0.1)},
            "point_source": [{"at": np.ravel(at).tolist(), "strength": 0.7}],
            "boundary": list(map(condition, sides)),
            "discretization": {"degree": 2, "basis": str(rng.choice(["bspline", "nurbs"]))},
            "scheme": schemes[rng.integers(3)],
            "solver": {"type": str(rng.choice(["cg", "direct"]))},
            "functional": [{"name": "sink", "weight": reaction}]
            + [flux(str(side), side) for side in sides],
        }
    )
    built = case.build(*load(config(geometry=geometry, discretization={"degree": 2})))
    density, supplied = Formulas({}).expression("f", source), 0.7
    for c, level in zip(*map(values.components.get, ("coefficient", "level")), strict=True):
        space = built.spaces.at(tuple(level.tolist()))
        for batch in (space.batch(np.array([n])) for n in range(len(space.shapes))):
            frame = batch.frame()
            f = Datum("f", density)(frame.x)
            supplied += c * (f * np.abs(frame.determinant) * batch.weights()).sum()
    sink, *fluxes = values.functionals.values()
    assert sum(fluxes) + supplied - sink == pytest.approx(0, abs=1e-8 * np.abs(fluxes).sum())


@pytest.mark.parametrize("scheme", ["full", "sparse"])
@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize("layer", [1, 2, 3])
@pytest.mark.parametrize("patches", [1, 3])
def test_a_contrast_of_1e9_in_series(patches, layer, solver, scheme):
    """The good conductor touches a Dirichlet side, or floats in the middle."""
    geometry = several(*(box((n, 0), (n + 1, 1)) for n in range(3)))
    if patches == 1:
        geometry = {
            "knots": [[0, 0, 1, 2, 3, 3], [0, 0, 1, 1]],
            "control_points": [[x, y] for y in (0, 1) for x in range(4)],
        }
    left, right = "x < 1e-6", "x > 3 - 1e-6"
    tables = config(
        geometry=geometry,
        problem={"diffusion": f"where({layer - 1} < x and x < {layer}, 1e9, 1)"},
        boundary=[
            {"where": left, "value": 300},
            {"where": right, "value": 299},
            {"where": "y < 1e-6 or y > 1 - 1e-6", "type": "neumann"},
        ],
        scheme={"type": scheme, "level": 3},
        solver={"type": solver, "fallback": False},
        functional=[{"name": where, "type": "flux", "where": where} for where in (left, right)],
    )
    q = 1 / (2 + 1e-9)
    assert sgmpi.solve(tables).functionals == pytest.approx({left: q, right: -q}, rel=1e-6)


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize("with_flux", [False, True])
def test_a_floating_inclusion_of_1e9(solver, with_flux):
    """u = 1 − r² outside r = 1/2, and all but constant inside."""

    tables = config(
        geometry=several(sector(), ring(1, 2, (0,))) | {"scale": 0.5},
        problem={"source": 4},
        region=[{"patches": [1], "diffusion": 1e9}],
        boundary=[{"where": "x < 1e-9 or y < 1e-9", "type": "neumann"}],
        discretization={"quadrature": 6},
        scheme=full(3),
        solver={"type": solver, "fallback": False},
        functional=[point("u", 0.1, 0.1)] + [flux("q", [2, 2])] * with_flux,
    )
    expected = {"u": 0.75} | ({"q": -math.pi} if with_flux else {})
    assert sgmpi.solve(tables).functionals == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("split", [None, [{"direction": 2, "at": 0.4}]])
@pytest.mark.parametrize("scheme", ["full", "sparse"])
def test_diffusion_that_vanishes_on_an_axis(scheme, split):
    """u = 1 − x² + y, in cylindrical coordinates."""
    tables = config(
        geometry={"name": "square", "split": split},
        problem={"diffusion": "x", "source": "4*x"},
        boundary=[insulated(1), {"sides": [2, 3, 4], "value": "1 - x^2 + y"}],
        scheme={"type": scheme, "level": 3},
        functional=[flux(str(n), n) for n in range(1, 5)],
    )
    assert list(sgmpi.solve(tables).functionals.values()) == pytest.approx(
        [0, -2, -0.5, 0.5], abs=1e-8
    )


@pytest.mark.parametrize(
    ("d", "scheme", "levels"),
    [(2, "full", (2, 4)), (2, "sparse", (3, 6)), (3, "full", (1, 3)), (3, "sparse", (1, 4))],
)
@pytest.mark.parametrize("degree", [2, 3])
def test_the_flux_through_one_of_several_dirichlet_sides_converges(degree, d, scheme, levels):
    def error(level):
        tables = config(
            ("square", "cube")[d - 2],
            problem={"exact": "exp(x)*sin(2*y + 1)" + "*exp(z)" * (d == 3)},
            discretization={"degree": degree},
            scheme={"type": scheme, "level": level},
            solver={"rtol": 1e-13},
            functional=[flux("q", 2)],
        )
        exact = math.e * (math.cos(1) - math.cos(3)) / 2 * (math.e - 1) ** (d - 2)
        return abs(sgmpi.solve(tables).functionals["q"] - exact)

    rate = math.log2(error(levels[0]) / error(levels[1])) / (levels[1] - levels[0])
    # On a thin grid, the error of the coarse side's data makes the corner singular, as r² log r.
    assert rate > (degree + 0.8 if scheme == "full" else 1.7)


@pytest.mark.parametrize("coefficient", [1e3, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("sides", [[1], [1, 3]])
@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_a_stiff_convection_side_carries_off_the_source(coefficient, sides, basis):
    cooled = {"sides": sides, "type": "convection", "coefficient": coefficient, "ambient": 300}
    tables = config(
        "quarter_annulus",
        scheme={"type": "full", "level": 4},
        discretization={"basis": basis},
        boundary=[cooled, insulated(*({1, 2, 3, 4} - set(sides)))],
        functional=[flux("out", *sides)],
    )
    assert sgmpi.solve(tables).functionals["out"] == pytest.approx(-0.75 * np.pi, rel=1e-8)
