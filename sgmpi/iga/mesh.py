"""The nested, radically graded meshes of one parametric direction, and the splines on them."""

import math
from dataclasses import dataclass

import numpy as np

from sgmpi.arrays import Array, Indices
from sgmpi.splines import Basis


def radical(t: Array, gamma: float) -> Array:
    """g(t) = 2^(γ−1) t^γ for t ≤ ½, mirrored above. Its inverse is g with 1/γ."""
    if gamma == 1:
        return t
    near = (2 * np.minimum(t, 1 - t)) ** gamma / 2
    return np.where(t <= 0.5, near, 1 - near)


def graded_breaks(knots: Array, fractions: Array, gamma: float) -> Array:
    """Cut each span between `knots` at `fractions` of its length in t, the first of them 0."""
    t = radical(knots, 1 / gamma)
    cuts = radical(t[:-1, None] + np.diff(t)[:, None] * fractions, gamma)
    cuts[:, 0] = knots[:-1]
    return np.append(cuts, 1.0)


@dataclass(frozen=True)
class Refinement:
    """How one direction of the geometry becomes a sequence of spline spaces."""

    geometry: Basis
    degree: int
    regularity: int
    subdivisions: int
    grading: float
    gauss_points: int

    @property
    def spans(self) -> int:
        return len(self.geometry.breaks) - 1

    def cuts(self, level: int) -> int:
        """Elements in each knot span of the geometry."""
        return self.subdivisions * 2**level

    def elements(self, level: int) -> int:
        return self.spans * self.cuts(level)

    def level_with(self, elements: float) -> int:
        """The first level that has so many elements."""
        return math.ceil(math.log2(max(elements / self.elements(0), 1)))

    def size(self, level: int) -> int:
        """The dimension of the space, without building it."""
        new = (self.elements(level) - self.spans) * (self.degree - self.regularity)
        return self.degree + 1 + new + int(self._kept_multiplicities.sum())

    def breaks(self, level: int) -> Array:
        cuts = self.cuts(level)
        return graded_breaks(self.geometry.breaks, np.arange(cuts) / cuts, self.grading)

    def narrowest(self, level: int) -> float:
        """The width of the narrowest element, which lies at the end of a span."""
        t = radical(self.geometry.breaks, 1 / self.grading)
        step = np.diff(t) / self.cuts(level)
        starts = np.concatenate([t[:-1], 1 - t[1:]])
        ends = starts + np.tile(step, 2)
        return float((radical(ends, self.grading) - radical(starts, self.grading)).min())

    def basis(self, level: int) -> Basis:
        cuts = self.cuts(level)
        multiplicities = np.full(self.elements(level) + 1, self.degree - self.regularity)
        multiplicities[cuts:-1:cuts] = self._kept_multiplicities
        multiplicities[[0, -1]] = self.degree + 1
        return Basis(np.repeat(self.breaks(level), multiplicities), self.degree)

    @property
    def _kept_multiplicities(self) -> Indices:
        """At its own knots, the space is never smoother than the geometry."""
        smoothness = self.geometry.degree - self.geometry.multiplicities[1:-1]
        return self.degree - np.minimum(smoothness, self.regularity)
