"""Sums of Kronecker products of banded matrices."""

from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices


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
        product = first[:, layers].T @ reduce(kron_rows, others)
        return product.reshape(-1, *(each.shape[1] for each in others))


def dense_inverse(model: KroneckerSum) -> Array:
    matrix = reduce(kron_matrices, map(dense, model.bands)).sum(0)
    scale = 1 / np.sqrt(matrix.diagonal())
    inverse = np.linalg.inv(scale[:, None] * matrix * scale + 1e-13 * np.eye(len(scale)))
    return scale[:, None] * (inverse + inverse.T) / 2 * scale


def kron_rows(left: Array, right: Array) -> Array:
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


def dense(bands: Array) -> Array:
    terms, size, width = bands.shape
    rows, offsets, columns = _places(size, width)
    matrices = np.zeros((terms, size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = bands[:, rows, offsets]
    return matrices
