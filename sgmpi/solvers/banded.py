"""Cholesky's method for long, narrow bands, whose entry (i, i + s) stands at [i, s]."""

import numpy as np
from scipy.linalg import lapack

from sgmpi.arrays import Array
from sgmpi.native import binding
from sgmpi.solvers.system import NotConvergedError


class BandedCholesky:
    """Solves with many symmetric matrices at once, given as bands (groups, count, size, width)."""

    def __init__(self, bands: Array, dtype: type = np.float64) -> None:
        groups, count, size, width = self._shape = bands.shape
        self._library = binding.library()
        self._factor = _factorize(bands.reshape(-1, width)) if bands.size else bands
        if self._library and bands.size:
            # LAPACK makes a BLAS call for each row. Here a vector runs across the matrices.
            factor = self._factor.T.reshape(bands.shape).transpose(0, 2, 3, 1)
            self._factor = np.array(factor, dtype, order="C")
            self._factor[:, :, 0] **= -1
            self._kernel = self._library.kernel("substitute", dtype)
            self._arguments = (width, self._factor.ctypes.data, groups, size, count)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For right-hand sides (groups, size, count) in C order, which it may overwrite."""
        groups, count, size, _ = self._shape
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
    return lapack.dpbtrs(_factorize(band.copy()), rhs, lower=1)[0]


def times_band(bands: Array, vectors: Array) -> Array:
    """Each of the bands (..., n, width) applied to each of the vectors (count, n)."""
    bands = bands[..., None, :, :]
    result = bands[..., 0] * vectors
    for s in range(1, min(bands.shape[-2:])):
        result[..., :-s] += bands[..., :-s, s] * vectors[:, s:]
        result[..., s:] += bands[..., :-s, s] * vectors[:, :-s]
    return result


def _factorize(band: Array) -> Array:
    # With no Dirichlet side, a separable model can be singular where the true matrix is not.
    for shift in (1e-13, 1e-9, 1e-5, 0):
        factor, status = lapack.dpbtrf(band.T, lower=1)
        if not status:
            return factor
        band[:, 0] *= 1 + shift
    raise NotConvergedError("the preconditioner is not positive definite")
