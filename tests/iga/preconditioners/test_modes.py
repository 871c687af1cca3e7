"""Fast diagonalization inverts a ring's model exactly, whichever axis is long."""

from functools import reduce

import numpy as np
import pytest

from sgmpi.base.splines import Basis
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.preconditioners import modes
from sgmpi.iga.preconditioners.fast_diagonalization import FastDiagonalization
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, dense, is_inside
from sgmpi.iga.spaces.mesh import Refinement


def ring(shape):
    """The Laplacian in the coordinates r, θ and z, with Dirichlet sides, on two unlike rings."""
    bands = []
    for axis, size in enumerate(shape):
        line = Refinement(Basis(np.array([0.0, 0, 1, 1]), 1), 2, 1, size, 1.0, 3).line(0)
        radii = [1 + width * line.rule.points * (axis == 0) for width in (1, 3)]
        products = [line.table.band_products[term == axis] for term in range(3)]
        factors = [
            [
                each @ (line.rule.weights * w)
                for each, w in zip(products, (r, 1 / r, r), strict=True)
            ]
            for r in radii
        ]
        bands.append(np.reshape(factors, (2, 3, -1, 3))[:, :, 1:-1] * is_inside(size, 3))
    return KroneckerSum(bands, np.array([[0, 1, 2]] * 2))


@pytest.mark.parametrize("kernels", ["", "numpy"])
@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        ((40, 5, 6), "plain"),
        ((3, 4, 200), "nested"),
        ((20, 20, 400), "nested"),
        ((20, 400, 20), "nested"),
        ((12, 13, 14), "banded"),
    ],
)
def test_the_inverse_is_exact(shape, kind, kernels, monkeypatch):
    monkeypatch.setenv("SGMPI_KERNELS", kernels)
    model, lead = ring(shape), int(np.argmax(shape))
    roles = modes.axis_roles(shape, lead, [modes.model_mismatch(model, k) for k in range(3)])
    kinds = {"nested": roles.nested, "banded": roles.banded != lead}
    assert next((name for name, chosen in kinds.items() if chosen), "plain") == kind

    x, b = np.random.default_rng(0).normal(size=(2, *shape)), np.zeros((2, *shape))
    for n, term in np.ndindex(2, 3):
        matrices = (dense(band[n, term]) for band in model.bands)
        b[n] += reduce(lambda y, matrix: np.tensordot(y, matrix, (0, 0)), matrices, x[n])
    program = Program()
    inverse = FastDiagonalization(program, model, lead, model_is_exact=True)
    solved = inverse.solve(inverse.arranged(b).copy())
    program()
    assert np.abs(solved - inverse.arranged(x)).max() < 1e-8
