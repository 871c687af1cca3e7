"""Fast diagonalization for thin grids: a preconditioner for sums of Kronecker products.

All axes but one change to a basis of generalized eigenvectors. That leaves one banded system
for each mode, along the remaining axis, which may have millions of unknowns.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sgmpi.arrays import Array, Indices
from sgmpi.solvers.banded import BandedCholesky
from sgmpi.solvers.system import NotConvergedError


class KroneckerSum(NamedTuple):
    """Σ_t ⊗_k A_tk, of symmetric banded matrices: `bands[k][t, i, s]` is A_tk[i, i + s]."""

    bands: list[Array]
    stiff_axes: list[int | None]
    """For each term, the axis whose factor is a stiffness matrix. The others are mass matrices."""

    def restricted(self, box: Sequence[slice]) -> "KroneckerSum":
        parts = (band[:, part] for band, part in zip(self.bands, box, strict=True))
        return KroneckerSum([part * _inside(*part.shape[1:]) for part in parts], self.stiff_axes)

    def diagonal(self) -> Array:
        *others, last = (band[:, :, 0] for band in self.bands)
        return (reduce(_kron_rows, others).T @ last).reshape([b.shape[1] for b in self.bands])


def dense_inverse(model: KroneckerSum) -> Array:
    matrix = reduce(kron_matrices, map(_dense, model.bands)).sum(0)
    scale = 1 / np.sqrt(matrix.diagonal())
    inverse = np.linalg.inv(scale[:, None] * matrix * scale + 1e-13 * np.eye(len(scale)))
    return scale[:, None] * (inverse + inverse.T) / 2 * scale


class FastDiagonalization:
    """Approximates the inverse of a matrix from a separable model of it, and any true diagonal."""

    def __init__(self, model: KroneckerSum, diagonal: Array | None = None) -> None:
        own = model.diagonal()
        scale = np.ones_like(own) if diagonal is None else np.sqrt(own / diagonal)
        separable = diagonal is not None and scale.max() < 1.01 * scale.min()
        banded, groups = _plan(model, own.shape, separable)
        self._order = [*(k for group in groups for k in group), banded]
        self._restore = [self._order.index(k) for k in range(own.ndim)]
        self._scale = np.ascontiguousarray(scale.transpose(self._order))
        self._shape = own.shape

        self._modes: list[Array] = []
        spectra = []
        for group in groups:
            factors = reduce(kron_matrices, [_dense(model.bands[k]) for k in group])
            modes = _eigenvectors(*_pencil(model, factors, group))
            self._modes.append(modes)
            spectra.append(((factors @ modes) * modes).sum(1))
        # The modes' systems, one after the other, are a single banded matrix.
        bands = model.bands[banded]
        stacked = reduce(_kron_rows, spectra).T @ bands.reshape(len(bands), -1)
        self._solve_modes = BandedCholesky(stacked.reshape(own.size, -1))

    def __call__(self, residual: Array) -> Array:
        x = np.multiply(
            residual.reshape(self._shape).transpose(self._order), self._scale, order="C"
        )
        x = self._transform([modes.T for modes in self._modes], x)
        x = self._transform(self._modes, self._solve_modes(x)).reshape(self._scale.shape)
        x *= self._scale
        return x.transpose(self._restore).ravel()

    @staticmethod
    def _transform(matrices: list[Array], x: Array) -> Array:
        before = 1
        for matrix in matrices:
            x = matrix @ x.reshape(before, len(matrix), -1)
            before *= len(matrix)
        return x.ravel()


def _plan(
    model: KroneckerSum, shape: tuple[int, ...], separable: bool
) -> tuple[int, list[list[int]]]:
    """The banded axis, and the other axes in the groups that are diagonalized together.

    One basis cannot diagonalize two unlike mass matrices, such as those with the weights r and
    1/r of polar coordinates. Where nothing else keeps the model from being exact, that axis is
    made the banded one or joined with the other, if the eigenproblem costs less than the
    iterations that it saves.
    """
    axes, size = range(len(shape)), math.prod(shape)
    longest = max(axes, key=lambda k: shape[k])
    others, section = [k for k in axes if k != longest], size // shape[longest]
    if separable and min(section, shape[longest]) ** 3 <= 1000 * size:
        unlikeness = [_unlikeness(model, k) for k in axes]
        worst = max(others, key=lambda k: unlikeness[k])
        if unlikeness[worst] > 0.05 and section < shape[longest] and len(others) > 1:
            return longest, [others]
        if unlikeness[worst] > 0.05 + unlikeness[longest] and shape[longest] ** 3 <= 1000 * size:
            return worst, [[k] for k in axes if k != worst]
    return longest, [[k] for k in others]


def _unlikeness(model: KroneckerSum, axis: int) -> float:
    """How far the mass matrices along an axis are from being multiples of one another."""
    masses = model.bands[axis][[stiff != axis for stiff in model.stiff_axes], :, 0] + 1e-100
    ratios = masses / masses[0]
    return math.log((ratios.max(1) / ratios.min(1)).max())


def _pencil(model: KroneckerSum, factors: Array, group: list[int]) -> Array:
    """A stiffness and a mass matrix that stand for all the factors on a group of axes."""
    traces = [band[:, :, 0].sum(1).tolist() for band in model.bands]
    shares = np.zeros((2, len(factors)))
    for term, stiff in enumerate(model.stiff_axes):
        if stiff in group:
            shares[0, term] = math.prod(t[term] for k, t in enumerate(traces) if k not in group)
        else:
            shares[1, term] = 1 / (math.prod(traces[k][term] for k in group) or 1)
    return (shares @ factors.reshape(len(factors), -1)).reshape(2, *factors.shape[1:])


def _eigenvectors(stiffness: Array, mass: Array) -> Array:
    # On a graded mesh the eigenvalues span more digits than a double has. Shifted to the middle of
    # their range and inverted, both ends keep half of them.
    ratios = stiffness.diagonal() / mass.diagonal()
    shift = math.sqrt(ratios.max()) * math.sqrt(ratios.min() / len(ratios))
    _, modes, status = lapack.dsygvd(mass, stiffness + shift * mass)
    if status:
        raise NotConvergedError("the preconditioner's eigenproblem is singular")
    return modes


def _kron_rows(left: Array, right: Array) -> Array:
    """Term by term, the Kronecker product of two vectors."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def kron_matrices(left: Array, right: Array) -> Array:
    size = left.shape[1] * right.shape[1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, size, size)


def _inside(size: int, width: int) -> np.ndarray:
    """Which entries of a band lie within the matrix."""
    return np.arange(size)[:, None] < size - np.arange(width)


@cache
def _places(size: int, width: int) -> tuple[Indices, ...]:
    rows, offsets = np.nonzero(_inside(size, width))
    return rows, offsets, rows + offsets


def _dense(bands: Array) -> Array:
    terms, size, width = bands.shape
    rows, offsets, columns = _places(size, width)
    matrices = np.zeros((terms, size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = bands[:, rows, offsets]
    return matrices
