"""Cholesky's method for long, narrow bands, whose entry (i, i + s) stands at [i, s]."""

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.lapack import lapack
from sgmpi.iga.kernels.binding import address
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.solvers.linear_solver import NotConvergedError

# With no Dirichlet side, a separable model can be singular where the true matrix is not. Its
# diagonal is then raised by the least of these parts that lets Cholesky's method through.
_SHIFTS = (0, 1e-13, 1e-9, 1e-5)
_INDEFINITE = "the preconditioner is not positive definite"


def record_banded_solves(program: Program, bands: Array, x: np.ndarray) -> None:
    """x ← A⁻¹x, for symmetric matrices (groups, size, width, count) and x (groups, size, count)."""
    groups, size, width, count = bands.shape
    if not bands.size:
        return
    if not program.library:
        factor = factorize_band(bands.transpose(0, 3, 1, 2).reshape(-1, width))
        program.call(_substitute, factor, x.reshape(groups, size, count).swapaxes(1, 2))
        return
    # LAPACK makes a BLAS call for each row. Here a vector runs across the matrices.
    for shift in _SHIFTS:
        factor = bands.copy()
        factor[:, :, 0] *= 1 + shift
        if program.library.kernel("factorize")(width, address(factor), groups, size, count):
            arrays = program.constant(factor), x
            program.kernel("substitute", *bands.shape, *map(address, arrays), alive=arrays)
            return
    raise NotConvergedError(_INDEFINITE)


def _substitute(factor: Array, x: np.ndarray) -> None:
    x[...] = lapack.dpbtrs(factor, x.ravel(), lower=1)[0].reshape(x.shape)


def solve_banded(band: Array, rhs: Array) -> Array:
    """One solve with such a band, for any number of columns."""
    return lapack.dpbtrs(factorize_band(band), rhs, lower=1)[0]


def times_band(bands: Array, vectors: Array) -> Array:
    """Bands (..., n, width) applied to vectors (..., n), where the leading axes broadcast."""
    result = bands[..., 0] * vectors
    for s in range(1, min(bands.shape[-2:])):
        result[..., :-s] += bands[..., :-s, s] * vectors[..., s:]
        result[..., s:] += bands[..., :-s, s] * vectors[..., :-s]
    return result


def factorize_band(band: Array) -> Array:
    """The lower factor, as LAPACK's `pbtrs` takes it."""
    for shift in _SHIFTS:
        shifted = band.copy()
        shifted[:, 0] *= 1 + shift
        factor, status = lapack.dpbtrf(shifted.T, lower=1, overwrite_ab=1)
        if not status:
            return factor
    raise NotConvergedError(_INDEFINITE)
