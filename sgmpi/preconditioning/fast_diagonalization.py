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
from sgmpi.native.changes import ChangeOfBasis
from sgmpi.solvers.banded import BandedCholesky
from sgmpi.solvers.system import NotConvergedError

# Up to so many modes, two axes change their basis in one product.
_JOINED = 64


class KroneckerSum(NamedTuple):
    """Σ_t ⊗_k A_tk, of symmetric banded matrices: `bands[k][t, i, s]` is A_tk[i, i + s]."""

    bands: list[Array]
    stiff_axes: list[int | None]
    """For each term, the axis whose factor is a stiffness matrix. The others are mass matrices."""

    def restricted(self, box: Sequence[slice]) -> "KroneckerSum":
        parts = (band[:, part] for band, part in zip(self.bands, box, strict=True))
        return KroneckerSum([part * _inside(*part.shape[1:]) for part in parts], self.stiff_axes)

    def diagonal(self, layers: slice) -> Array:
        """For some of the first axis."""
        first, *others = (band[:, :, 0] for band in self.bands)
        product = first[:, layers].T @ reduce(_kron_rows, others)
        return product.reshape(-1, *(each.shape[1] for each in others))


def dense_inverse(model: KroneckerSum) -> Array:
    matrix = reduce(kron_matrices, map(_dense, model.bands)).sum(0)
    scale = 1 / np.sqrt(matrix.diagonal())
    inverse = np.linalg.inv(scale[:, None] * matrix * scale + 1e-13 * np.eye(len(scale)))
    return scale[:, None] * (inverse + inverse.T) / 2 * scale


class Sharing(NamedTuple):
    """How the ranks of a team share a patch's first axis."""

    layers: list[int]
    """How many each rank has."""
    takes_part: list[bool]
    rank: int


class FastDiagonalization:
    """Approximates the inverse of a matrix from a separable model of it.

    One axis leads. Each of its layers changes to the modes of the axes that trail, and then each
    such mode, a *column*, is solved along the leading axis and any banded one. Ranks that share a
    patch so have some layers first, and then some columns.

    `misfit` is the true diagonal over the model's, on this rank's layers. The model is `exact` if
    that is nearly constant on all of them.
    """

    def __init__(
        self,
        model: KroneckerSum,
        misfit: Array | None = None,
        exact: bool = False,
        dtype: type = np.float64,
        sharing: Sharing | None = None,
    ) -> None:
        self.shape, self.sharing = tuple(band.shape[1] for band in model.bands), sharing
        lead = 0 if sharing else max(range(len(self.shape)), key=self.shape.__getitem__)
        banded, groups = _plan(
            model, self.shape, lead, exact and not (sharing and len(self.shape) == 2)
        )
        trailing = [group for group in groups if lead not in group]
        self._order = [
            lead,
            *[banded] * (banded != lead),
            *(k for group in trailing for k in group),
        ]
        self._restore = [self._order.index(k) for k in range(len(self._order))]
        scale: np.ndarray | None = None
        if misfit is not None:
            scale = np.array(1 / np.sqrt(misfit.transpose(self._order)), dtype, order="C")

        modes: list[np.ndarray] = []
        spectra = []
        for group in [*[[lead]] * (banded != lead), *trailing]:
            factors = reduce(kron_matrices, [_dense(model.bands[k]) for k in group])
            vectors = _eigenvectors(*_pencil(model, factors, group))
            modes.append(vectors.astype(dtype))
            spectra.append(((factors @ vectors) * vectors).sum(1))
        ones = np.ones((len(model.stiff_axes), 1))
        self._leading = modes.pop(0) if banded != lead else None
        outer = spectra.pop(0) if banded != lead else ones
        columns = reduce(_kron_rows, spectra, ones)
        if len(modes) == 2 and columns.shape[1] <= _JOINED:
            modes = [kron_matrices(*(each[None] for each in modes))[0]]
        modes = modes or [np.ones((1, 1))]
        self._to_modes = ChangeOfBasis([each.T for each in modes], dtype, before=scale)
        self._from_modes = ChangeOfBasis(modes, dtype, after=scale)
        self._turned = (-1, *(self.shape[k] for k in self._order[1:]))
        self._middle, self.columns = (
            self.shape[banded] if banded != lead else 1,
            [columns.shape[1]],
        )
        own = slice(None)
        if sharing:
            ends = np.cumsum([0, *sharing.takes_part]) * columns.shape[1] // sum(sharing.takes_part)
            self.columns, own = np.diff(ends).tolist(), slice(*ends[sharing.rank :][:2])
        columns, bands = columns[:, own], model.bands[banded]
        stacked = bands.reshape(len(bands), -1).T @ (outer.T[:, :, None] * columns)
        shape = outer.shape[1], *bands.shape[1:], columns.shape[1]
        self._solve = BandedCholesky(stacked.reshape(shape), dtype)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return self.from_modes(self.solve_columns(self.to_modes(residual))).ravel()

    def to_modes(self, x: np.ndarray) -> np.ndarray:
        """From this rank's layers to an array whose last axis has all columns."""
        return self._to_modes(x.reshape(-1, *self.shape[1:]).transpose(self._order))

    def solve_columns(self, x: np.ndarray) -> np.ndarray:
        if self._leading is None:
            return self._solve(x)
        rows = len(self._leading)
        solved = self._solve(self._leading.T @ x.reshape(rows, x.size // rows))
        return (self._leading @ solved).reshape(x.shape)

    def from_modes(self, x: np.ndarray) -> np.ndarray:
        return self._from_modes(x).reshape(self._turned).transpose(self._restore)

    def rows(self, rank: int) -> int:
        """How many a rank gets from `to_modes`."""
        return self._middle * (
            self.sharing.layers[rank] if self.sharing else self.shape[self._order[0]]
        )


def _plan(
    model: KroneckerSum, shape: tuple[int, ...], longest: int, separable: bool
) -> tuple[int, list[list[int]]]:
    """The banded axis, and the other axes in the groups that are diagonalized together.

    One basis cannot diagonalize two unlike mass matrices, such as those with the weights r and
    1/r of polar coordinates. Where nothing else keeps the model from being exact, that axis is
    made the banded one or joined with the other, if the eigenproblem costs less than the
    iterations that it saves.
    """
    axes, size = range(len(shape)), math.prod(shape)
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
    # A constant has no stiffness, which round-off may leave with either sign.
    ratios = ratios[ratios > 0] if ratios.max() > 0 else np.ones(1)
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
