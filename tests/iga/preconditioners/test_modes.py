"""Fast diagonalization inverts a ring's model exactly, whichever axis is long."""

from functools import reduce

import numpy as np
import pytest

from sgmpi.base.splines import Basis
from sgmpi.iga.preconditioners import modes
from sgmpi.iga.preconditioners.fast_diagonalization import FastDiagonalization
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, dense
from sgmpi.iga.preconditioners.separable import factor_bands
from sgmpi.iga.spaces.mesh import Refinement


def ring(shape):
    """The Laplacian in the coordinates r, θ and z, with Dirichlet sides."""
    bands = []
    for axis, size in enumerate(shape):
        line = Refinement(Basis(np.array([0.0, 0, 1, 1]), 1), 2, 1, size, 1.0, 3).line(0)
        r = 1 + line.rule.points * (axis == 0)
        bands.append(factor_bands(line.table, line.rule.weights * np.array([r, 1 / r, r]), axis))
    return KroneckerSum(bands, [0, 1, 2]).restricted([slice(1, -1)] * 3)


@pytest.mark.parametrize("kernels", ["", "numpy"])
@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        ((40, 5, 6), "plain"),
        ((3, 4, 200), "joined"),
        ((20, 20, 400), "nested"),
        ((20, 400, 20), "nested"),
        ((12, 13, 14), "banded"),
    ],
)
def test_the_inverse_is_exact(shape, kind, kernels, monkeypatch):
    monkeypatch.setenv("SGMPI_KERNELS", kernels)
    model, lead = ring(shape), int(np.argmax(shape))
    plan = modes.plan(shape, lead, [modes.unlikeness(model, k) for k in range(3)])
    kinds = {"joined": plan.joined, "nested": plan.nested, "banded": plan.banded != lead}
    assert next((name for name, chosen in kinds.items() if chosen), "plain") == kind

    x = np.random.default_rng(0).normal(size=shape)
    terms = zip(*map(dense, model.bands), strict=True)
    b = sum(reduce(lambda y, matrix: np.tensordot(y, matrix, (0, 0)), term, x) for term in terms)
    solved = FastDiagonalization(model, exact=True)(b.ravel())
    assert np.abs(solved - x.ravel()).max() < 1e-8
