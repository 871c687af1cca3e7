"""The differential geometry of a map ξ ↦ x at many points at once."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sgmpi.base.arrays import Array


def dot(left: Iterable[Array], right: Iterable[Array]) -> Array:
    """The scalar product of two vector fields, given by their components."""
    return reduce(operator.iadd, (a * b for a, b in zip(left, right, strict=True)))


def _cofactor(matrix: Sequence[Sequence[Array]], row: int, column: int) -> Array:
    minor = [
        [entry for j, entry in enumerate(line) if j != column]
        for i, line in enumerate(matrix)
        if i != row
    ]
    if len(minor) == 1:
        value = minor[0][0]
    else:
        value = minor[0][0] * minor[1][1] - minor[0][1] * minor[1][0]
    return -value if (row + column) % 2 else value


@dataclass(frozen=True, eq=False)
class Frame:
    """The homogeneous map (w·x, w) and its parametric derivatives, as `splines.on_grid` gives."""

    homogeneous: Sequence[Array]

    @property
    def weight(self) -> Array:
        return self.homogeneous[0][-1]

    @cached_property
    def x(self) -> Array:
        return self.homogeneous[0][:-1] / self.weight

    @cached_property
    def tangents(self) -> list[Array]:
        """∂x/∂ξk for each k."""
        return [(slope[:-1] - self.x * slope[-1]) / self.weight for slope in self.homogeneous[1:]]

    @cached_property
    def normals(self) -> list[list[Array]]:
        """det J · ∇ξk for each k. Its length is the surface measure of ξk = const."""
        rows = [list(tangent) for tangent in self.tangents]
        return [[_cofactor(rows, k, i) for i in range(len(rows))] for k in range(len(rows))]

    @cached_property
    def determinant(self) -> Array:
        return dot(self.normals[0], self.tangents[0])

    def measure(self, weights: Array, across: int | None = None) -> Array:
        """Quadrature weights times |det J| or, on a surface ξ_across = const, times its element."""
        if across is None:
            return weights * np.abs(self.determinant)
        return weights * np.sqrt(dot(self.normals[across], self.normals[across]))

    def divide_by_weight(self, fields: Sequence[Array]) -> list[Array]:
        """Value and parametric derivatives of v/w, from those of v."""
        value = fields[0] / self.weight
        slopes = zip(fields[1:], self.homogeneous[1:], strict=False)
        return [value, *((dv - value * dw[-1]) / self.weight for dv, dw in slopes)]

    def gradient(self, slopes: Sequence[Array]) -> Array:
        """The physical gradient J⁻ᵀ∇̂u, components first.

        Where the map is singular, as on a collapsed side, it is the least-squares one.
        """
        gradient = np.array([dot(column, slopes) for column in zip(*self.normals, strict=True)])
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient /= self.determinant
        if self.singular.any():
            transposed = np.array([tangent[:, self.singular] for tangent in self.tangents])
            inverse = np.linalg.pinv(np.moveaxis(transposed, -1, 0), 1e-10)
            given = np.array([slope[self.singular] for slope in slopes])
            gradient[:, self.singular] = np.einsum("qik,kq->iq", inverse, given)
        return gradient

    def gradients(self, slopes: Sequence[Array]) -> Array:
        """`gradient` for slopes that have the components of a vector on their first axis."""
        return np.array([self.gradient(each) for each in zip(*slopes, strict=True)])

    @cached_property
    def singular(self) -> np.ndarray:
        longest = np.sqrt(reduce(np.maximum, (dot(t, t) for t in self.tangents)))
        largest = np.sqrt(reduce(np.maximum, (dot(n, n) for n in self.normals)))
        flat = largest <= 1e-13 * longest ** (len(self.tangents) - 1)
        return flat | (np.abs(self.determinant) <= 1e-13 * longest * largest)
