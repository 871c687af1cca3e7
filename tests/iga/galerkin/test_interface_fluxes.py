"""Fluxes and forces through interfaces balance each patch, and converge."""

import math

import numpy as np
import pytest
from pieces import box, ring, shuffled_pieces
from problems import config, flux, full, sector, several, wobbly
from solids import asked, elastic, side

import sgmpi
from sgmpi.config.loading import load
from sgmpi.model import case


def geometry_of(seed, rng):
    if seed % 4 == 2:
        return several(*shuffled_pieces(sector(), [[0.5], [0.3, 0.6]], rng))
    if seed % 4 == 1:
        return {"name": ["annulus", "disk", "lshape"][seed // 4 % 3]}
    d = 2 + (seed % 4 == 3)
    return several(*shuffled_pieces(wobbly(d, seed), [[0.7], [0.5], [0.4]][:d], rng))


@pytest.mark.parametrize("seed", range(16))
def test_every_patch_is_in_balance(seed):
    rng = np.random.default_rng(seed)
    geometry = geometry_of(seed, rng)
    domain = case.build(*load(config(geometry=geometry))).domain
    count, d = len(domain.patches), domain.dimension

    def pair(facet):
        return [facet.patch + 1, facet.side.number]

    outer = [pair(facet) for facet in domain.outer if facet not in domain.poles]
    kinds = ["dirichlet", *map(str, rng.choice(["dirichlet", "neumann", "robin"], len(outer) - 1))]
    boundary = [
        {"sides": [each], "type": kind, "value": "x"}
        | ({"coefficient": 2} if kind == "robin" else {})
        for each, kind in zip(outer, kinds, strict=True)
    ]
    functionals = [flux("there", pair(domain.interfaces[0].first))]
    functionals += [flux("back", pair(domain.interfaces[0].second))]
    for n in range(1, count + 1):
        functionals += [flux(f"in{n}", *([n, s] for s in range(1, 2 * d + 1)))]
        functionals += [{"name": f"u{n}", "type": "integral", "patches": [n]}]
    values = sgmpi.solve(
        {
            "geometry": geometry,
            "problem": {"source": 0, "reaction": 3, "diffusion": "1 + x*x"},
            "region": [{"patches": [1], "diffusion": 10 ** rng.uniform(-4, 4)}],
            "boundary": boundary,
            "scheme": {"level": 2} if seed % 3 else full(1),
            "solver": {"rtol": 1e-13},
            "functional": functionals,
        }
    ).functionals
    for n in range(1, count + 1):
        assert values[f"in{n}"] == pytest.approx(3 * values[f"u{n}"], abs=1e-7)
    assert values["there"] == pytest.approx(-values["back"], abs=1e-12)


def test_a_section_through_a_reentrant_corner_carries_the_load():
    values = sgmpi.solve(
        {
            "geometry": several(box([0, 0], [1, 1]), box([0, 1], [1, 2]), box([1, 1], [2, 2])),
            "problem": elastic("stress"),
            "boundary": [side("dirichlet", [[1, 3]]), side("traction", [[3, 2]], [0.5, -1])],
            "scheme": full(1),
            "functional": [asked(axis, "force", axis, sides=[[3, 1]]) for axis in "xy"],
        }
    ).functionals
    assert [values["x"], values["y"]] == pytest.approx([-0.5, 1], abs=1e-9)


def test_the_flux_through_a_seam():
    """u = x·y + y, so the flux into the ring's end through y = 0 is ∫(x + 1) from 1 to 2."""
    tables = {"geometry": several(ring()), "problem": {"exact": "x*y + y"}, "scheme": full(4)}
    values = sgmpi.solve(tables | {"functional": [flux("end", 4), flux("start", 3)]}).functionals
    assert [values["end"], values["start"]] == pytest.approx([2.5, -2.5], rel=1e-4)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_a_part_of_a_section_as_a_goal(tolerance):
    corners = [(x, y) for x in (0, 1) for y in (0, 1)]
    result = sgmpi.solve(
        {
            "geometry": several(*(box(low, np.add(low, 1)) for low in corners)),
            "problem": {"exact": "exp(2*x)*cos(2*y)"},
            "functional": [flux("q", [1, 2])],
            "scheme": {"goal": "q", "relative_tolerance": tolerance},
        }
    )
    assert result.functionals["q"] == pytest.approx(math.exp(2) * math.sin(2), rel=tolerance)
