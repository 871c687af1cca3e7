"""Extending the motion of a drawing's edges to all vertices of its patches, by linear elasticity.

The two tangents in a patch's corner span a triangle. A displacement is α·z + β·z̄ on it, and a
step minimizes

    Σ (sin θ₀ / sin θ)² · (|β|² + (Re α)² + ρ·(Im α)²)

over the corners, with θ a corner's angle. There is no factor of the area, so small patches move
almost rigidly, and a corner stiffens as it flattens. A fixed number of steps keeps it analytic.
"""

from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.morphing.stretches import Stretches

# √ρ. More keeps patches from turning with their edges, and shears them instead.
_ROTATION = 0.2
# Beyond so many unknowns, a sparse factorization is the faster.
_DENSE = 300


class Extension:
    def __init__(
        self, points: np.ndarray, corners: Indices, legs: np.ndarray, bound: Indices, places: Array
    ) -> None:
        """`corners` (3, count) has each corner's vertex, the next one and the one before.

        `legs` (2, count) are its tangents towards these. The vertices `bound` lie on stretches,
        at these `places`.
        """
        self._points, self._corners, self._bound, self._places = points, corners, bound, places
        self._bends = legs / (points[corners[1:]] - points[corners[0]])
        self._sines = _sines(*legs)

    def moved(
        self, old: Stretches, new: Stretches, slides: np.ndarray, steps: int
    ) -> tuple[np.ndarray, Array]:
        """The points, and how far in s each has slid. The arguments are for the bound vertices."""
        z, s, bound = self._points.copy(), self._places.copy(), self._bound
        # The two directions in which each vertex may move, or 0.
        ways = np.tile([1, 1j], (len(z), 1))
        ways[bound] = 0
        is_unknown = ways != 0
        is_unknown[bound, 0] = slides
        count = int(is_unknown.sum())
        numbers = np.full(ways.shape, count)
        numbers[is_unknown] = range(count)
        for share in np.arange(1, steps + 1) / steps if count else ():
            given = np.zeros(len(z), complex)
            given[bound] = (1 - share) * old.at(s) + share * new.at(s) - z[bound]
            ways[bound, 0] = slides * ((1 - share) * old.tangents(s) + share * new.tangents(s))
            amounts = np.append(self._step(z, given, ways, numbers, count), 0)[numbers]
            z += (amounts * ways).sum(1)
            s += amounts[bound, 0]
            z[bound] = (1 - share) * old.at(s) + share * new.at(s)
        z[bound] = new.at(s)
        slid = np.zeros(len(z))
        slid[bound] = s - self._places
        return z, slid

    def _step(
        self, z: np.ndarray, given: np.ndarray, ways: np.ndarray, numbers: Indices, count: int
    ) -> Array:
        corners, bends = self._corners, self._bends
        a, b = bends * (z[corners[1:]] - z[corners[0]])
        scale = self._sines / _sines(a, b) / (a.conj() * b).imag
        # 2α and 2β for a unit displacement of each of the three vertices: (2, 3, corners).
        rates = 1j * scale * bends * np.array([[b.conj(), -a.conj()], [-b, a]])
        rates = np.concatenate([-rates.sum(1, keepdims=True), rates], 1)
        by_unknown = (rates[..., None] * ways[corners]).transpose(0, 2, 1, 3).reshape(2, -1, 6)
        rows, known = _strains(by_unknown), _strains((rates * given[corners]).sum(1)[..., None])
        blocks, loads = rows.swapaxes(1, 2) @ rows, -(rows * known).sum(1)
        index = numbers[corners.T].reshape(-1, 6)
        load: Any = np.bincount(index.ravel(), loads.ravel(), count + 1)[:-1]
        return _solution(blocks, index, load)


def _sines(a: np.ndarray, b: np.ndarray) -> Array:
    product = a.conj() * b
    return product.imag / np.abs(product)


def _strains(rates: np.ndarray) -> Array:
    """(corners, 4, columns), from α and β (2, corners, columns)."""
    alpha, beta = rates
    return np.stack([beta.real, beta.imag, alpha.real, _ROTATION * alpha.imag], 1)


def _solution(blocks: Array, index: Indices, load: Array) -> Array:
    """The index one past the last unknown stands for none. NaN if a corner has become flat."""
    size = len(load) + 1
    try:
        if size <= _DENSE:
            flat = (index[:, :, None] * size + index[:, None]).ravel()
            matrix = np.bincount(flat, blocks.ravel(), size**2).reshape(size, size)
            return np.linalg.solve(matrix[:-1, :-1], load)
        from scipy.sparse import csc_array, linalg

        pairs = index.repeat(6, 1).ravel(), np.tile(index, 6).ravel()
        sparse = csc_array((blocks.ravel(), pairs), (size, size))[:-1, :-1]
        return linalg.splu(sparse, "MMD_AT_PLUS_A", 0.0).solve(load)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(len(load), np.nan)
