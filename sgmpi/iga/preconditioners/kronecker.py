"""Batches of sums of Kronecker products, Σ_t A_t1 ⊗ … ⊗ A_td, of symmetric banded matrices."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np

from sgmpi.base.arrays import Array, Indices

NO_AXIS = -1
# Added to a unit diagonal, so that a model with no Dirichlet side still has an inverse.
_SHIFT = 1e-13


@dataclass(frozen=True, eq=False)
class KroneckerSum:
    bands: list[Array]
    """For each axis k, (batch, terms, size, width): entry [b, t, i, s] is A_tk[i, i + s]."""
    stiff_axes: Indices
    """(batch, terms): the axis with a stiffness matrix, or NO_AXIS. The others have masses."""

    @cached_property
    def traces(self) -> list[Array]:
        """For each axis, (batch, terms)."""
        return [band[..., 0].sum(-1) for band in self.bands]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(band.shape[2] for band in self.bands)

    def diagonal(self) -> Array:
        """(batch, *shape)"""
        first, *others = (band[..., 0] for band in self.bands)
        return (first.swapaxes(1, 2) @ reduce(kron_vectors, others)).reshape(-1, *self.shape)

    def dense_inverse(self) -> Array:
        """(batch, n, n), for the functions in C order."""
        first, *others = map(dense, self.bands)
        rest = reduce(kron_matrices, others, np.ones((*first.shape[:2], 1, 1)))
        (count, terms, a, _), b = first.shape, rest.shape[-1]
        pairs = first.reshape(count, terms, -1).swapaxes(1, 2) @ rest.reshape(count, terms, -1)
        matrix = pairs.reshape(count, a, a, b, b).swapaxes(2, 3).reshape(count, a * b, a * b)
        scale = 1 / np.sqrt(np.einsum("bii->bi", matrix))
        scales = scale[:, :, None] * scale[:, None, :]
        inverse = np.linalg.inv(matrix * scales + _SHIFT * np.eye(a * b))
        return scales * (inverse + inverse.swapaxes(1, 2)) / 2


def kron_vectors(left: Array, right: Array) -> Array:
    """Along the last axis."""
    return (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], -1)


def kron_matrices(left: Array, right: Array) -> Array:
    """Along the last two axes."""
    size = left.shape[-1] * right.shape[-1]
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return product.reshape(*left.shape[:-2], size, size)


@lru_cache(maxsize=64)
def is_inside(size: int, width: int) -> np.ndarray:
    """Which entries of a band lie within the matrix."""
    return np.arange(size)[:, None] < size - np.arange(width)


def dense(bands: Array) -> Array:
    """From (..., size, width) to (..., size, size)."""
    rows, offsets = is_inside(*bands.shape[-2:]).nonzero()
    matrices, columns = np.zeros((*bands.shape[:-1], bands.shape[-2])), rows + offsets
    matrices[..., rows, columns] = matrices[..., columns, rows] = bands[..., rows, offsets]
    return matrices


def as_bands(matrices: Array) -> Array:
    """The reverse of `dense`."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    bands = np.zeros_like(matrices)
    bands[..., rows, columns - rows] = matrices[..., rows, columns]
    return bands
