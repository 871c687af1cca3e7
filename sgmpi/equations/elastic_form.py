"""The weak form of isotropic elasticity at the quadrature points."""

import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, point_arrays
from sgmpi.equations.equation import Entries, UnitVector
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import dot


def array_count(dimension: int, rational: bool, ring: bool) -> int:
    return 1 + dimension * (dimension + (rational or ring)) + ring


class ElasticForm:
    """∫σ(u):∇v. It stores λ/μ, and ∇ξa·√(μ·measure): a fourth of the entries that these make.

    In a `ring`, or body of revolution, it also stores √(μ·measure)/x, for the hoop strain ux/x.
    """

    needs_gradients, has_reaction, definite, reactive = True, False, True, False

    def __init__(
        self,
        lame: Callable[[Points], tuple[Array, Array]],
        shape: tuple[int, ...],
        rational: bool,
        ring: bool,
    ) -> None:
        self._lame, d = lame, len(shape) - 1
        self.metric: Entries = {}
        self._ratio, *arrays = point_arrays(array_count(d, rational, ring), shape)
        self._hoop = arrays.pop() if ring else None
        self._rows = [arrays[start : start + d] for start in range(0, len(arrays), d)]
        """A last one is what the value adds to the gradient, which it does in a rational basis."""

    def fill(self, points: Points) -> None:
        first, shear = self._lame(points)
        self._ratio[points.where], scale = first / shear, np.sqrt(shear * points.measure)
        if self._hoop is not None:
            self._hoop[points.where] = scale / points[0]
            for entry in self._rows[-1]:
                entry[points.where] = 0
        for row, gradient in zip(self._rows, points.gradients, strict=False):
            for entry, part in zip(row, gradient, strict=True):
                np.multiply(part, scale, out=entry[points.where])

    def divide(self, where: Any, weight: Array, g: Sequence[Array]) -> None:
        for *column, last in zip(*self._rows, strict=True):
            for entry in column:
                entry[where] /= weight
            last[where] = -dot(g, [entry[where] for entry in column])
        if self._hoop is not None:
            self._hoop[where] /= weight

    def entries(self, i: int, j: int, where: Any) -> Entries:
        g, ratio = [[entry[where] for entry in row] for row in self._rows], self._ratio[where]
        found = {
            (a, b): ratio * g[a][i] * g[b][j]
            + g[a][j] * g[b][i]
            + (dot(g[a], g[b]) if i == j else 0)
            for a, b in itertools.product(range(len(g)), repeat=2)
        }
        if self._hoop is not None:
            hoop, value = self._hoop[where], len(g) - 1
            for a in range(len(g)):
                found[value, a] += (i == 0) * ratio * hoop * g[a][j]
                found[a, value] += (j == 0) * ratio * hoop * g[a][i]
            found[value, value] += (i == j == 0) * (ratio + 2) * hoop**2
        return found

    def diagonal(self, unit: UnitVector, a: int, where: Any) -> Array:
        row = [entry[where] for entry in self._rows[a]]
        terms = (weight * entry for weight, entry in zip(unit, row, strict=True) if weight)
        # |g|² + (λ/μ + 1)·(unit·g)², for the row g.
        (out,) = point_arrays(1, row[0].shape)
        np.square(reduce(np.add, terms), out=out)
        out *= self._ratio[where] + 1
        out += dot(row, row)
        return out

    def kernel(self) -> tuple[str, list[Array | None]]:
        hoop = [] if self._hoop is None else [self._hoop]
        return "elastic", [self._ratio, *itertools.chain(*self._rows), *hoop]
