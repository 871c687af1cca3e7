"""Interfaces, seams, poles and separate pieces."""

import itertools
import math

import numpy as np
import pytest
from pieces import (
    box,
    extruded,
    multilinear,
    ring,
    shuffled_pieces,
    sides_of_pieces,
    turned,
    with_c0_knots,
)
from problems import TOTAL, config, flux, full, insulated, point, sector, several, table, wobbly

import sgmpi
from sgmpi.config.loading import load
from sgmpi.geometry.patches.patch import Patch
from sgmpi.model import case

BASES = ["bspline", "nurbs"]


@pytest.mark.parametrize(
    ("seed", "choices"),
    list(enumerate(itertools.product([2, 3], BASES, ["cg", "direct"], ["full", "sparse"]))),
)
def test_shuffled_pieces_equal_one_patch_with_c0_knots(seed, choices):
    (d, basis, solver, scheme), rng = choices, np.random.default_rng(seed)
    patch = wobbly(d, seed)
    cuts = [rng.choice([0.25, 0.6, 0.8], rng.integers(1, 5 - d), False).tolist() for _ in range(d)]
    pieces = shuffled_pieces(patch, cuts, rng)
    kinds = [{"value": "sin(x + 2*y)"}, {"type": "neumann", "value": "x - y"}, {"value": "x*y"}]
    kinds += [{"type": "robin", "value": "1 + y", "coefficient": "2 + x"}]
    kinds = [kinds[n % 4] for n in rng.permutation(2 * d)]

    def solved(geometry, sides):
        natural = [n for n, kind in enumerate(kinds, 1) if "type" in kind]
        fixed = [side for n in sides if n not in natural for side in sides[n]]
        return sgmpi.solve(
            {
                "geometry": geometry,
                "problem": {"source": "exp(x*y)", "diffusion": "2 + x", "reaction": "y*y"},
                "boundary": [kind | {"sides": sides[n]} for n, kind in enumerate(kinds, 1)],
                # Anchored data would also be anchored at the cuts.
                "discretization": {"degree": 5 - d, "basis": basis, "dirichlet": "projected"},
                "scheme": {"type": scheme, "level": 4 - d},
                "solver": {"type": solver, "rtol": 1e-13},
                "functional": [
                    TOTAL,
                    flux("q", *fixed),
                    *(flux(str(n), *sides[n]) for n in natural),
                ],
                "output": {"coefficients": True},
            }
        )

    whole = solved(table(with_c0_knots(patch, cuts)), {n: [n] for n in range(1, 2 * d + 1)})
    cut = solved(several(*pieces), sides_of_pieces(patch, pieces))
    points = rng.uniform(0.1, 0.9, (10, d))
    assert sorted(cut.components["dofs"]) == sorted(whole.components["dofs"])
    assert cut.functionals == pytest.approx(whole.functionals, abs=1e-9)
    assert cut.evaluate(points) == pytest.approx(whole.evaluate(points), abs=1e-9)
    assert cut.gradient(points) == pytest.approx(whole.gradient(points), abs=1e-8)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", ["annulus", "pipe"])
def test_a_seam_is_closed(name, basis):
    """u = (r² − 1)(4 − r²)(x + y) has a value and a slope across the seam."""
    source = "(x + y)*(24*(x^2 + y^2) - 40)"
    at = [1.5, 0, 0.3][: 2 + (name == "pipe")]
    tables = config(
        name,
        problem={"source": source},
        boundary=[insulated("bottom", "top")] * (name == "pipe"),
        discretization={"basis": basis, "degree": 5},
        scheme=full(2 - (basis == "nurbs")),
        functional=[point("u", *at)],
    )
    assert sgmpi.solve(tables).functionals["u"] == pytest.approx(1.25 * 1.75 * 1.5, rel=1e-4)


@pytest.mark.parametrize(
    "split", [[], [{"direction": 1, "at": 0.3}], [{"direction": 2, "at": 0.3}]]
)
def test_a_condition_keeps_a_seam_open(split):
    """u is the angle."""
    tables = config(
        geometry=table(ring()) | {"split": split},
        problem={"source": 0},
        boundary=[insulated(1, 2), {"sides": [3], "value": 0}, {"sides": [4], "value": "2*pi"}],
        scheme=full(4),
        functional=[point("u", 0, 1.5), flux("q", 4)],
    )
    expected = {"u": math.pi / 2, "q": math.log(2)}
    assert sgmpi.solve(tables).functionals == pytest.approx(expected, rel=1e-6)


def pyramid():
    points = np.array(np.meshgrid([0.0, 1], [0, 1], [0, 1], indexing="ij"))
    points[1:] *= points[0]
    return multilinear(points)


def octant():
    """Of the unit ball: side 1 is its centre, and side 6 its axis."""
    x, y, w = sector().net
    c, s, v = sector().net[:, 1]
    net = [x[..., None] * c, y[..., None] * c, w[..., None] * s * [[[0]], [[1]]], w[..., None] * v]
    return Patch.checked([1, 2, 2], [[0, 0, 1, 1], *[[0, 0, 0, 1, 1, 1]] * 2], net)


POLES = {
    "point in 2D": (sector(), 4, [3, 4]),
    "line": (extruded(sector()), 4, [3, 4, 5, 6]),
    "point and line": (octant(), 6, [3, 4, 5]),
    "pyramid": (pyramid(), 2, [3, 4, 5, 6]),
}


@pytest.mark.parametrize("solver", ["cg", "direct"])
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", POLES)
def test_a_pole_has_one_free_value(name, basis, solver):
    patch, source, flanks = POLES[name]
    walls = [insulated(*flanks)]
    if name == "pyramid":  # u = 1 − x² has a slope across the slanted flanks
        walls = [insulated(3, 5), {"sides": [4, 6], "type": "neumann", "value": "sqrt(2)*x"}]
    tables = config(
        geometry=table(patch),
        problem={"source": source},
        boundary=walls,
        discretization={"basis": basis, "degree": 4, "quadrature": 8},
        scheme=full(1),
        solver={"type": solver},
        functional=[point("u", *[0] * patch.dimension)],
        output={"grid": 3},
    )
    result = sgmpi.solve(tables)
    assert result.functionals["u"] == pytest.approx(1, abs=1e-3 if basis == "nurbs" else 1e-9)
    assert result.grid["solution"][0] == pytest.approx(result.functionals["u"], abs=1e-9)


@pytest.mark.parametrize("anchoring", ["anchored", "projected"])
def test_the_solution_varies_along_a_collapsed_line(anchoring):
    tables = config(
        geometry=table(extruded(sector())),
        problem={"exact": "z^2 + x^2 + y^2"},
        boundary=[insulated(3, 4)],
        discretization={"dirichlet": anchoring},
        functional=[point("low", 0, 0, 0.2), point("high", 0, 0, 1)],
    )
    assert sgmpi.solve(tables).functionals == pytest.approx({"low": 0.04, "high": 1}, abs=1e-8)


def test_a_pole_on_a_dirichlet_side_takes_its_value():
    tables = config(
        geometry=table(sector()),
        boundary=[{"sides": [3], "value": 7}, insulated(2, 4)],
        functional=[point("u", 0, 0)],
    )
    assert sgmpi.solve(tables).functionals["u"] == pytest.approx(7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*POLES, "annulus", "pipe", "disk", "ball", "fichera"])
def test_the_unknowns_are_counted_without_building_the_space(name, seed):
    rng = np.random.default_rng(seed)
    geometry = table(turned(POLES[name][0], rng)) if name in POLES else {"name": name}
    outer = case.build(*load(config(geometry=geometry))).domain.outer
    sides = [[f.patch + 1, f.side.number] for f in outer if rng.random() < 0.5]
    built = case.build(
        *load(
            config(
                geometry=geometry,
                problem={"source": 1, "reaction": 1},
                boundary=[insulated(*sides)] if sides else [],
            )
        )
    )
    level = tuple(rng.integers(0, 3, built.colours).tolist())
    assert built.solver.unknowns(level) == built.solver.system(level).numbering.dofs


@pytest.mark.parametrize("scheme", ["full", "sparse"])
@pytest.mark.parametrize("corner", [(3, 0), (1, 1)])
def test_separate_pieces_do_not_feel_each_other(corner, scheme):
    """Not even where they touch at a corner."""
    pieces = box((0, 0), (1, 1)), box(corner, np.add(corner, (2, 1)))
    common = {"scheme": {"type": scheme, "level": 3}, "problem": {"source": "x", "reaction": 1}}
    alone = [
        sgmpi.solve(config(geometry=table(p), boundary=[insulated(1, 2, 3, 4)], **common))
        for p in pieces
    ]
    walls = [{"where": "x > -1", "type": "neumann"}]
    each = [{"name": str(n), "patches": [n], "weight": 1} for n in (1, 2)]
    both = sgmpi.solve(config(geometry=several(*pieces), boundary=walls, functional=each, **common))
    assert list(both.functionals.values()) == pytest.approx([r.functionals["total"] for r in alone])
