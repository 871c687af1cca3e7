"""Files as people save them give the clean result; damaged ones a result or an InputError."""

import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from part_files import gismo_text
from problems import geopdes_text, toolbox_struct, wobbly
from scipy.io import savemat

import sgmpi
from sgmpi.config.formula import parse

CLEAN = """# pièce
[geometry]
knots = [[0, 0, 1, 1], [0, 0, 1, 1]]
control_points = [[0, 0], [2, 0], [0, 1], [1, 1]]
weights = [1, 1, 1, 1]

[problem]
source = "1"
diffusion = "1 + x**2*sin(y)"

[[boundary]]
sides = [1, 3]
type = "robin"
coefficient = 0.5

[discretization]
degree = [2, 3]
basis = "nurbs"
grading = 1.5

[scheme]
level = 1

[[functional]]
name = "température 1.0D0"
type = "point"
at = [0.5, 0.5]

[output]
grid = [3, 4]
"""
PIECES = [
    *"0123456789-+.,e\"'[]{}()=#\n\\/*^<>x \0é",
    "nan",
    "inf",
    "1e999",
    "1e-320",
    "true",
    "[]",
    "99999999999999999999",
]


def solved(data):
    Path("case.toml").write_bytes(data)
    return sgmpi.solve("case.toml").functionals


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n\r\n"),
        (" = ", "\t=\t"),
        ("= 1.5", "= 0.15D1"),
        ("0.5", ".5"),
        ("level = 1", "level = 1.0"),
        ("nurbs", "NURBS"),
        ('"1"', "1"),
        ("x**2*sin", "x.^2.*np.sin"),
        ("[[boundary]]", "[boundary]"),
    ],
)
def test_harmless_variations(old, new, encoding):
    assert solved(CLEAN.replace(old, new).encode(encoding)) == solved(CLEAN.encode())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= 1.5", "= 1,5", "line 19.*decimal comma"),
        ('"nurbs"', "nurbs", "quotes"),
        ('"nurbs"', "“nurbs”", "straight quotes"),
        ("# pi", "% pi", "comment starts with #"),
    ],
)
def test_ambiguous_variations_name_the_cause(old, new, cause):
    with pytest.raises(sgmpi.InputError, match=cause):
        solved(CLEAN.replace(old, new).encode())


def mangled(data, rng):
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(data))
        piece = rng.choice([rng.choice(PIECES).encode(), b"", rng.randbytes(1)])
        data = data[:at] + piece + data[at + rng.choice([0, 1, 1, 1, 9]) :]
    return data


def outcomes(attempt, original, seed, count):
    """How many of the mangled copies are accepted. Any other exception fails the test."""
    rng, accepted = random.Random(seed), 0
    for _ in range(count):
        with suppress(sgmpi.InputError):
            attempt(mangled(original, rng))
            accepted += 1
    return accepted


@pytest.mark.parametrize("seed", range(3))
def test_mangled_configs(seed):
    # One more digit makes a level or a grid valid but slow, so these two stay as they are.
    def attempt(data):
        Path("case.toml").write_bytes(data)
        result = sgmpi.solve("case.toml", overrides={"scheme.level": 1, "output.grid": 3})
        assert np.isfinite(result.grid["solution"]).all()

    assert 0 < outcomes(attempt, CLEAN.encode(), seed, 400) < 400


@pytest.mark.parametrize("seed", range(3))
def test_mangled_formulas(seed):
    def attempt(data):
        assert np.size(parse(data.decode("latin-1"), 2).derivative(0)(np.ones(3), np.ones(3))) in (
            1,
            3,
        )

    assert (
        0
        < outcomes(attempt, b"where(x<=.5, -2.5e1*x^2, np.sin(pi*y)/max(x, 1))**3", seed, 2000)
        < 2000
    )


@pytest.mark.parametrize("name", ["part.txt", "part.xml", "part.mat", "packed.mat"])
def test_mangled_geometry_files(name):
    if name.endswith(".mat"):
        savemat(name, {"geo": toolbox_struct(wobbly(2))}, do_compression=name == "packed.mat")
    else:
        Path(name).write_text((geopdes_text if name.endswith(".txt") else gismo_text)(wobbly(2)))

    def attempt(data):
        Path(name).write_bytes(data)
        tables = {"geometry": {"file": name}, "problem": {"source": 1}, "scheme": {"level": 0}}
        assert sgmpi.solve(tables | {"functional": [{"name": "t"}]}).functionals["t"] > 0

    assert 0 < outcomes(attempt, Path(name).read_bytes(), 0, 600) < 600
