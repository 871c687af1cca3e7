"""Fast diagonalization for thin grids: a preconditioner for sums of Kronecker products.

All axes but one change to a basis of generalized eigenvectors. That leaves one banded system
for each mode, along the remaining axis, which may have millions of unknowns.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sgmpi.arrays import Array, contract, outer
from sgmpi.solvers.system import NotConvergedError


class KroneckerTerm(NamedTuple):
    """⊗ of symmetric banded matrices, each with `band[s, i]` for its entry (i + s, i)."""

    bands: list[Array]
    stiff_axis: int | None
    """The axis whose factor is a stiffness matrix; the others are mass matrices."""

    def restricted(self, box: Sequence[slice]) -> "KroneckerTerm":
        bands = [band[:, part].copy() for band, part in zip(self.bands, box, strict=True)]
        for band in bands:
            for s in range(1, len(band)):
                band[s, -s:] = 0
        return KroneckerTerm(bands, self.stiff_axis)


class FastDiagonalization:
    """Approximates the inverse of a matrix from its diagonal and a separable model of it."""

    def __init__(self, terms: Sequence[KroneckerTerm], diagonal: Array) -> None:
        model = sum(outer([band[0] for band in term.bands]) for term in terms)
        scale = np.sqrt(model / diagonal)
        banded, groups = _plan(terms, diagonal.shape, separable=scale.max() < 1.01 * scale.min())
        self._order = [*(k for group in groups for k in group), banded]
        self._restore = np.argsort(self._order)
        self._scale = np.ascontiguousarray(scale.transpose(self._order))
        self._shape = diagonal.shape

        self._modes: list[Array] = []
        spectra = []
        for group in groups:
            factors = [reduce(np.kron, [_dense(term.bands[k]) for k in group]) for term in terms]
            modes = _eigenvectors(*_pencil(terms, factors, group))
            self._modes.append(modes)
            spectra.append([((factor @ modes) * modes).sum(0) for factor in factors])
        weights = np.array([outer(each).ravel() for each in zip(*spectra, strict=True)])
        bands = np.array([term.bands[banded].T.ravel() for term in terms])
        # The modes' systems, one after the other, are a single banded matrix.
        stacked = (weights.T @ bands).reshape(diagonal.size, -1).T
        self._factor = _cholesky(stacked)

    def __call__(self, residual: Array) -> Array:
        x = np.multiply(
            residual.reshape(self._shape).transpose(self._order), self._scale, order="C"
        )
        x = x.reshape(*map(len, self._modes), -1)
        for k, modes in enumerate(self._modes):
            x = contract(modes.T, x, k)
        x = lapack.dpbtrs(self._factor, x.ravel(), lower=1, overwrite_b=1)[0].reshape(x.shape)
        for k, modes in enumerate(self._modes):
            x = contract(modes, x, k)
        return (x.reshape(self._scale.shape) * self._scale).transpose(self._restore).ravel()


def _plan(
    terms: Sequence[KroneckerTerm], shape: tuple[int, ...], separable: bool
) -> tuple[int, list[list[int]]]:
    """The banded axis, and the other axes in the groups that are diagonalized together.

    One basis cannot diagonalize two unlike mass matrices, such as those with the weights r and
    1/r of polar coordinates. Where nothing else keeps the model from being exact, that axis is
    made the banded one or joined with the other, if the eigenproblem costs less than the
    iterations that it saves.
    """
    axes = range(len(shape))
    longest = max(axes, key=lambda k: shape[k])
    others = [k for k in axes if k != longest]
    worst = max(others, key=lambda k: _unlikeness(terms, k))
    if separable and _unlikeness(terms, worst) > 0.05:
        section = math.prod(shape) // shape[longest]
        if min(section, shape[longest]) ** 3 <= 1000 * math.prod(shape):
            if section < shape[longest]:
                return longest, [others]
            if _unlikeness(terms, worst) > _unlikeness(terms, longest):
                return worst, [[k] for k in axes if k != worst]
    return longest, [[k] for k in others]


def _unlikeness(terms: Sequence[KroneckerTerm], axis: int) -> float:
    """How far the mass matrices along an axis are from being multiples of one another."""
    masses = [term.bands[axis][0] for term in terms if term.stiff_axis != axis]
    logs = np.log(np.maximum(masses, 1e-300))
    return float(np.ptp(logs - logs[0], axis=1).max())


def _pencil(
    terms: Sequence[KroneckerTerm], factors: list[Array], group: list[int]
) -> tuple[Array, Array]:
    """A stiffness and a mass matrix that stand for all the factors on a group of axes."""
    stiffness, mass = np.zeros((2, *factors[0].shape))
    for term, factor in zip(terms, factors, strict=True):
        if term.stiff_axis in group:
            sizes = (band[0].sum() for k, band in enumerate(term.bands) if k not in group)
            stiffness += math.prod(sizes) * factor
        elif (size := factor.trace()) > 0:
            mass += factor / size
    return stiffness, mass


def _eigenvectors(stiffness: Array, mass: Array) -> Array:
    # On a graded mesh the eigenvalues span more digits than a double has. Shifted to the middle of
    # their range and inverted, both ends keep half of them.
    ratios = stiffness.diagonal() / mass.diagonal()
    shift = math.sqrt(ratios.max() * ratios.min() / len(ratios))
    _, modes, status = lapack.dsygvd(mass, stiffness + shift * mass)
    if status:
        raise NotConvergedError("the preconditioner's eigenproblem is singular")
    return modes


def _cholesky(band: Array) -> Array:
    # With no Dirichlet side the model can be singular where the matrix is not.
    for shift in (0, 1e-13, 1e-9, 1e-5):
        band[0] *= 1 + shift
        factor, status = lapack.dpbtrf(band, lower=1)
        if not status:
            return factor
    raise NotConvergedError("the preconditioner is not positive definite")


def _dense(band: Array) -> Array:
    size = band.shape[1]
    matrix = np.zeros(size * size)
    for s, diagonal in enumerate(band[:size]):
        matrix[s :: size + 1][: size - s] = matrix[s * size :: size + 1] = diagonal[: size - s]
    return matrix.reshape(size, size)
