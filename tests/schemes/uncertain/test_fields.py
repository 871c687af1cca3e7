"""The fields of the mean and the deviation, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from problems import TOTAL, full, point

import sgmpi
from sgmpi.base.component import Term
from sgmpi.config.loading import load
from sgmpi.iga.fields.stacked_sampling import StackedSampler, grid_points
from sgmpi.model import case
from sgmpi.schemes.uncertain import fields

K = {"distribution": "uniform", "min": 1, "max": 2}
F = {"distribution": "normal", "mean": 12, "std": 1}


def slab(**tables):
    """u = f·x·(1 − x)/(2k)."""
    return {
        "parameters": {"k": K, "f": F},
        "geometry": {"name": "square"},
        "problem": {"source": "f", "diffusion": "k"},
        "boundary": [{"sides": [3, 4], "type": "insulated"}],
        "functional": [TOTAL],
    } | tables


@pytest.mark.parametrize(
    ("scheme", "output", "error"),
    [({"tolerance": 1e-3}, {}, 0.02), ({"level": 1, "parameter_level": 3}, {"grid": 4}, 1e-3)],
)
def test_the_fields_of_a_slab(scheme, output, error):
    grid = sgmpi.solve(slab(scheme=scheme, output=output)).grid
    x, mean = grid["points"][..., 0], 12 * math.log(2)
    shape = x * (1 - x) / 2
    assert grid["solution_mean"] == pytest.approx(mean * shape, rel=error / 10, abs=1e-9)
    std = math.sqrt(145 / 2 - mean**2)
    assert grid["solution_std"] == pytest.approx(std * shape, rel=error, abs=1e-9)


@pytest.mark.parametrize("most", [3, 256], ids=["few at a time", "at once"])
def test_parameters_that_move_no_functional_still_move_the_fields(most, monkeypatch):
    monkeypatch.setattr(fields, "_MOST_POINTS", most)
    tables = {
        "parameters": {"a": F, "b": F, "c": F},
        "geometry": {"name": "square"},
        "boundary": [{"rest": True, "value": "a + b*x + c*y"}],
        "functional": [point("origin", 0, 0)],
        "scheme": full(0) | {"parameter_level": 1},
    }
    grid = sgmpi.solve(tables).grid
    x, y = np.moveaxis(grid["points"], -1, 0)
    assert grid["solution_mean"] == pytest.approx(12 * (1 + x + y))
    assert grid["solution_std"] == pytest.approx(np.sqrt(1 + x * x + y * y))


def test_a_heated_bar_of_uncertain_length():
    """It is held between walls, so σ = −E·α·T. It widens by (1 + ν)·α·T."""
    solid = {"equation": "elasticity", "plane": "stress", "young": 100, "poisson": 0.25}
    tables = {
        "parameters": {"length": K, "hot": F},
        "geometry": {"name": "square", "size": ["length", 1]},
        "problem": solid | {"expansion": 0.02},
        "heat": {"boundary": [{"rest": True, "value": "hot"}]},
        "boundary": [{"sides": [1, 2, 3], "type": "symmetry"}],
        "functional": [{"name": "stress", "type": "mean", "quantity": "stress_xx"}],
        "scheme": full(0) | {"parameter_level": 1},
        "output": {"grid": 3, "vtk": True},
    }
    result = sgmpi.solve(tables, output="r.h5")
    grid = sgmpi.load_result("r.h5").grid
    x, y = np.moveaxis(grid["points"], -1, 0)
    assert x.max() == pytest.approx(1.5)
    for statistic, hot in (("mean", 12), ("std", 1)):
        assert grid[f"temperature_{statistic}"] == pytest.approx(hot)
        assert grid[f"von_mises_{statistic}"] == pytest.approx(2 * hot)
        assert grid[f"solution_{statistic}"][..., 1] == pytest.approx(0.025 * hot * y, abs=1e-8)
        for name in ("displacement", "von_mises", "temperature"):
            assert f'Name="{name}_{statistic}"'.encode() in Path("r.vts").read_bytes()
    for method in (result.evaluate, result.gradient, result.stress, result.temperature):
        with pytest.raises(sgmpi.InputError, match="no single solution"):
            method([0.5, 0.5])


@pytest.mark.parametrize("solid", [False, True])
def test_all_patches_at_once_are_sampled_like_each_alone(solid):
    shapes = [
        {"rectangle": [[0, 0], [2, 1]]},
        {"name": "disc", "circle": {"centre": [0.7, 0.5], "radius": 0.3}},
    ]
    config = {"geometry": {"shape": shapes}, "problem": {"source": 1}}
    if solid:
        config["problem"] = {
            "equation": "elasticity",
            "plane": "strain",
            "young": 1,
            "poisson": 0,
            "source": [0, 1],
        }
        config["boundary"] = [{"where": "x < 1e-9", "type": "dirichlet"}]
    config["discretization"] = {"basis": "nurbs"}
    solver, rng = case.build(*load(config)).solver, np.random.default_rng(0)
    layout, axes = solver.spaces, [np.linspace(0, 1, 4), np.linspace(0, 1, 3)]
    colours, m = layout.domain.colour_count, solver.problem.field_size
    levels = [tuple(rng.integers(3, size=colours).tolist()) for _ in range(2)]
    terms = [Term(rng.random(), n, rng.random(m * layout.starts(n)[-1])) for n in levels]
    values, points = StackedSampler(layout, axes)(terms), grid_points(layout.patches, axes)
    assert layout.rational and len(values) > 2
    for n, patch in enumerate(layout.patches):
        assert values[n] == pytest.approx(solver.sampler(n, axes)(terms, slice(None), False)[0])
        assert points[n] == pytest.approx(patch.on_grid(axes).x)


def test_modes_have_no_fields():
    config = sgmpi.Config(
        parameters={"k": K},
        geometry=sgmpi.Geometry(name="square"),
        problem=sgmpi.Problem(diffusion="k", modes=1),
        functional=[sgmpi.Functional(name="first", type="eigenvalue", mode=1)],
        scheme=sgmpi.Scheme(type="full", level=2, parameter_level=1),
        output=sgmpi.Output(vtk=True),
    )
    result = sgmpi.solve(config)
    assert result.statistics["first"]["mean"] == pytest.approx(3 * np.pi**2, rel=1e-3)
    assert not result.grid and not result.modes
    assert any("shapes have no mean" in each for each in result.info["warnings"])
