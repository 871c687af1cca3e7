"""The fast paths against a slow formulation: dense matrices of every function at every point."""

from functools import reduce

import numpy as np
import pytest
from pieces import transposed
from problems import TOTAL, several, table, wobbly
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from sgmpi.config.loading import load
from sgmpi.iga.kernels import binding
from sgmpi.iga.operators import assembly
from sgmpi.iga.spaces import batch
from sgmpi.model import case


def dense(bases, axes):
    """The value, then each parametric derivative, as a (points × functions) matrix."""
    splines = [BSpline(basis.knots, np.eye(basis.size), basis.degree) for basis in bases]
    return np.array(
        [
            reduce(
                np.kron,
                [s(x, int(k == n)) for k, (s, x) in enumerate(zip(splines, axes, strict=True))],
            )
            for n in range(-1, len(bases))
        ]
    )


def divided(fields, weight):
    """The quotient rule."""
    value = fields[0] / weight[0]
    return np.array([value, *((fields[1:] - value * weight[1:]) / weight[0])])


def slow_system(space, patch, with_reaction):
    lines = [space.lines[n] for n in space.line_numbers[patch]]
    turned = transposed(space.domain.patches[patch], space.directions[patch].tolist())
    axes = [line.rule.points for line in lines]
    homogeneous = dense(turned.bases, axes) @ turned.net.reshape(space.dimension + 1, -1).T
    weight = homogeneous[..., -1:]
    x, *tangents = divided(homogeneous[..., :-1], weight)
    transposed_jacobian = np.stack(tangents, axis=1)
    measure = np.abs(np.linalg.det(transposed_jacobian)) * reduce(
        np.kron, [line.rule.weights for line in lines]
    )
    functions = dense([line.basis for line in lines], axes)
    value, *slopes = divided(functions, weight) if space.rational else functions
    gradients = np.linalg.solve(transposed_jacobian, np.stack(slopes, axis=1))
    matrix = np.einsum(
        "q,qki,qkj->ij", measure * (2 + x[:, 0]), gradients, gradients, optimize=True
    )
    matrix += with_reaction * value.T * (measure * x[:, 1] ** 2) @ value
    return matrix, (measure * np.cos(x[:, 0])) @ value


@pytest.mark.parametrize("variant", ["", "avx2", "baseline", "numpy"])
@pytest.mark.parametrize("seed", range(24))
def test_operator_matrix_and_load(seed, variant, monkeypatch):
    monkeypatch.setenv("SGMPI_KERNELS", variant)
    monkeypatch.setattr(batch, "SLAB_POINTS", 50)
    rng = np.random.default_rng(seed)
    d, rational, with_reaction = 2 + seed % 2, seed % 3 == 0, seed % 4 < 2
    degrees = rng.integers(1 + rational, (9, 5)[d - 2], d)
    ring = {"name": ("quarter_annulus", "thick_quarter_annulus")[d - 2]}
    tables = {
        "geometry": ring if seed % 5 == 0 else table(wobbly(d, seed)),
        "problem": {
            "source": "cos(x)",
            "diffusion": "2 + x",
            "reaction": "y*y" if with_reaction else 0,
        },
        "discretization": {
            "degree": degrees,
            "regularity": rng.integers(degrees),
            "quadrature": degrees + rng.integers(1, 3, d),
            "grading": 1.5,
            "basis": "nurbs" if rational else "bspline",
        },
        "functional": [TOTAL],
    }
    solver = case.build(*load(tables)).solver
    system = solver.system(tuple(rng.permutation([2, 0, 1][:d]).tolist()))
    check(system, with_reaction, rng)


@pytest.mark.parametrize("variant", ["", "baseline", "numpy"])
@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
@pytest.mark.parametrize("d", [2, 3])
def test_a_batch_of_patches_with_unlike_maps_and_knots(d, basis, variant, monkeypatch):
    monkeypatch.setenv("SGMPI_KERNELS", variant)
    rng = np.random.default_rng(d)
    patches = [wobbly(d) for _ in range(3)]
    for n, patch in enumerate(patches):
        patch.net[:] *= rng.uniform(0.99, 1.01, patch.net.shape)
        patch.net[0] += 3 * n * patch.net[-1]
    patches[1].net[1] *= -1
    knots = [{"patch": n, "at": 0.6 + 0.1 * n} for n in (1, 2, 3)]
    tables = {
        "geometry": several(*patches),
        "problem": {"source": "cos(x)", "diffusion": "2 + x", "reaction": "y*y"},
        "discretization": {"degree": 2, "basis": basis, "knots": knots},
    }
    built = case.build(*load(tables))
    system = built.solver.system((0,) * built.colours)
    assert len(system.discretization.batches) == 1
    check(system, True, rng)


def check(system, with_reaction, rng):
    space, operator = system.discretization.space, system.stiffness
    parts = [slow_system(space, patch, with_reaction) for patch in range(len(space.shapes))]
    matrix, rhs = block_diag(*(m for m, _ in parts)), np.concatenate([load for _, load in parts])
    tolerance = 1e-12 * np.abs(matrix).max()

    assert system.load.ravel() == pytest.approx(rhs, abs=1e-13)
    assembled = assembly.broken_matrix(operator.batches, operator.forms, len(rhs), 1, None)
    assert np.abs(assembled.toarray() - matrix).max() < tolerance
    for u in rng.normal(size=(2, 1, len(rhs))):
        assert np.abs(system.act(u).ravel() - matrix @ u.ravel()).max() < tolerance


def test_a_checkout_has_its_kernels_compiled():
    assert binding.variant() in ("avx512", "avx2", "baseline")
