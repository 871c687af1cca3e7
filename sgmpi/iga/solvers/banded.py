"""Cholesky's method for long, narrow bands, whose entry (i, i + s) stands at [i, s]."""

import numpy as np
from scipy.linalg import lapack

from sgmpi.base.arrays import Array
from sgmpi.iga.kernels import binding
from sgmpi.iga.solvers.linear_solver import NotConvergedError

# With no Dirichlet side, a separable model can be singular where the true matrix is not.
_SHIFTS = (0, 1e-13, 1e-9, 1e-5)
_INDEFINITE = "the preconditioner is not positive definite"


class BandedCholesky:
    """Solves with many symmetric matrices at once, given as bands (groups, size, width, count)."""

    def __init__(self, bands: Array, dtype: type = np.float64) -> None:
        groups, size, width, count = self._shape = bands.shape
        self._library = library = binding.library()
        if not bands.size:
            return
        if not library:
            self._factor = _factorize(bands.transpose(0, 3, 1, 2).reshape(-1, width))
            return
        # LAPACK makes a BLAS call for each row. Here a vector runs across the matrices.
        for shift in _SHIFTS:
            factor = bands.copy()
            factor[:, :, 0] *= 1 + shift
            if library.kernel("factorize")(width, binding.address(factor), groups, size, count):
                break
        else:
            raise NotConvergedError(_INDEFINITE)
        self._factor = factor.astype(dtype, copy=False)
        self._kernel = library.kernel("substitute", dtype)
        self._arguments = (width, binding.address(self._factor), groups, size, count)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For right-hand sides (groups, size, count) in C order, which it may overwrite."""
        groups, size, _, count = self._shape
        if not x.size:
            return x
        if self._library:
            self._kernel(*self._arguments, binding.address(x))
            return x
        rhs = x.reshape(groups, size, count).swapaxes(1, 2).ravel()
        solution = lapack.dpbtrs(self._factor, rhs, lower=1)[0].reshape(groups, count, size)
        return np.array(solution.swapaxes(1, 2), x.dtype, order="C").reshape(x.shape)


def solve_banded(band: Array, rhs: Array) -> Array:
    """One solve with such a band, for any number of columns."""
    return lapack.dpbtrs(_factorize(band), rhs, lower=1)[0]


def times_band(bands: Array, vectors: Array) -> Array:
    """Each of the bands (..., n, width) applied to each of the vectors (count, n)."""
    bands = bands[..., None, :, :]
    result = bands[..., 0] * vectors
    for s in range(1, min(bands.shape[-2:])):
        result[..., :-s] += bands[..., :-s, s] * vectors[:, s:]
        result[..., s:] += bands[..., :-s, s] * vectors[:, :-s]
    return result


def _factorize(band: Array) -> Array:
    for shift in _SHIFTS:
        shifted = band.copy()
        shifted[:, 0] *= 1 + shift
        factor, status = lapack.dpbtrf(shifted.T, lower=1, overwrite_ab=1)
        if not status:
            return factor
    raise NotConvergedError(_INDEFINITE)
