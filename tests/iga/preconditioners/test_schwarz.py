"""Iterations hardly grow with the level, the number of patches, or jumps between them."""

import itertools

import pytest
from pieces import box
from problems import config, full, several

import sgmpi


def iterations(level, **tables):
    result = sgmpi.solve(config(scheme=full(level), solver={"fallback": False}, **tables))
    return result.components["iterations"].item()


def board(n):
    cells = itertools.product(range(n), repeat=2)
    return several(*(box((i, j), (i + 1, j + 1)) for i, j in cells))


@pytest.mark.parametrize(
    ("name", "level"), [("disk", 3), ("lshape", 3), ("fichera", 1), ("ball", 1)]
)
def test_three_levels_up(name, level):
    coarse, fine = (iterations(n, name=name) for n in (level, level + 3))
    assert coarse <= 80
    assert fine <= 2 * coarse


def test_many_patches():
    few, many = (iterations(2, geometry=board(n)) for n in (5, 10))
    assert many <= 1.5 * few


@pytest.mark.parametrize("jump", [1e-6, 1e6])
def test_a_chequerboard_of_coefficients(jump):
    dark = [4 * i + j + 1 for i, j in itertools.product(range(4), repeat=2) if (i + j) % 2]
    tables = {"geometry": board(4), "problem": {"source": "exp(x/3) + y"}}
    plain, jumping = (
        iterations(3, region=[{"patches": dark, "diffusion": a}], **tables) for a in (1, jump)
    )
    assert jumping <= 2 * plain
