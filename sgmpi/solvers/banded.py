"""Cholesky's method for a long, narrow band."""

import numpy as np
from scipy.linalg import lapack

from sgmpi.arrays import Array
from sgmpi.native import binding
from sgmpi.solvers.system import NotConvergedError


class BandedCholesky:
    """Solves with the symmetric matrix whose entry (i, i + s) is `band[i, s]`."""

    def __init__(self, band: Array) -> None:
        self._library, self._factor = binding.library(), _factorize(band)
        if self._library:
            # LAPACK makes a BLAS call for each row, which costs more than the row's arithmetic.
            size, width = band.shape
            self._padded = np.zeros((size + width, width))[width:]
            self._padded[:] = self._factor.T
            self._padded[:, 0] **= -1
            self._x = np.zeros(size + 2 * width)[width:-width]
            self._arguments = (width, self._padded.ctypes.data, size, self._x.ctypes.data)

    def __call__(self, rhs: Array) -> Array:
        """The solution, valid until the next call."""
        if not self._library:
            return lapack.dpbtrs(self._factor, rhs, lower=1)[0]
        self._x[:] = rhs
        self._library.substitute(*self._arguments)
        return self._x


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
