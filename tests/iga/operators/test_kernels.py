"""The fast paths against a slow formulation: dense matrices of every function at every point."""

from functools import reduce

import numpy as np
import pytest
from problems import TOTAL, table, wobbly
from scipy.interpolate import BSpline

from sgmpi.config.loading import load
from sgmpi.iga.operators import assembly, passes, volume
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


def slow_system(space, with_reaction):
    axes = [line.rule.points for line in space.lines]
    homogeneous = (
        dense(space.patch.bases, axes) @ space.patch.net.reshape(space.dimension + 1, -1).T
    )
    weight = homogeneous[..., -1:]
    x, *tangents = divided(homogeneous[..., :-1], weight)
    transposed_jacobian = np.stack(tangents, axis=1)
    measure = np.abs(np.linalg.det(transposed_jacobian)) * space.weights().ravel()
    functions = dense([line.basis for line in space.lines], axes)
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
    monkeypatch.setattr(volume, "SLAB_POINTS", 50)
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
    (space,), (integrals,) = system.spaces, system._volumes
    matrix, rhs = slow_system(space, with_reaction)
    tolerance = 1e-12 * np.abs(matrix).max()

    assert system.load.ravel() == pytest.approx(rhs, abs=1e-13)
    assembled = assembly.blocks(space.tables, integrals.form, 1)[0, 0]
    assert np.abs(assembled.toarray() - matrix).max() < tolerance
    for u in rng.normal(size=(2, 1, len(rhs))):
        assert np.abs(system.act(u).ravel() - matrix @ u.ravel()).max() < tolerance


def test_a_checkout_has_its_kernels_compiled():
    assert passes.variant() in ("avx512", "avx2", "baseline")
