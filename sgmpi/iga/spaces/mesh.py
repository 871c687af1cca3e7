"""The nested, radically graded meshes of one parametric direction, and the splines on them."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import Basis, Rule, Tabulation
from sgmpi.iga.spaces.reduced_rule import reduced_rule

Extra: TypeAlias = tuple[tuple[float, int], ...]
"""Knots beside the geometry's, each with the most continuity that the splines may have there."""
SAME_KNOT = 1e-14
# Stacked tables are dense, so a line with more functions shares a batch only with itself.
_LONGEST_STACKED = 80
# An element counts as a layer if others are so many times as wide.
_LAYER_CONTRAST = 10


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


@dataclass(frozen=True, eq=False)
class Line:
    """One factor of a space: its splines and the geometry's, at the points of a rule."""

    basis: Basis
    geometry_basis: Basis
    rule: Rule
    coarsest: Array
    """The breaks of level 0."""

    @cached_property
    def table(self) -> Tabulation:
        return self.rule.tabulate(self.basis)

    @cached_property
    def geometry(self) -> Tabulation:
        return self.rule.tabulate(self.geometry_basis)

    @cached_property
    def pattern(self) -> Hashable:
        """Equal for lines whose tables have one shape, and whose matrices one sparsity pattern."""
        if self.basis.size > _LONGEST_STACKED:
            return self
        geometry = self.geometry_basis.degree, self.geometry_basis.size
        return self.basis.multiplicities.tobytes(), len(self.rule), geometry

    def at(self, points: float | Array) -> "Line":
        return Line(self.basis, self.geometry_basis, Rule.at(points), self.coarsest)

    @cached_property
    def at_greville(self) -> "Line":
        return self.at(self.basis.greville)

    @cached_property
    def ends(self) -> tuple["Line", ...]:
        return self.at(0.0), self.at(1.0)

    @cached_property
    def reduced(self) -> "Line":
        """The same splines with few points, for an inner iteration."""
        rule = reduced_rule(self.basis)
        return replace(self, rule=rule) if rule and len(rule) < len(self.rule) else self

    @cached_property
    def has_inner_layers(self) -> bool:
        """Whether the mesh is much finer at a C0 knot than somewhere on either side of it."""
        widths = np.diff(self.basis.breaks)
        (kinks,) = np.nonzero(self.basis.multiplicities[1:-1] >= self.basis.degree)
        before, after = np.maximum.accumulate(widths), np.maximum.accumulate(widths[::-1])[::-1]
        return bool((np.minimum(before, after)[kinks] > _LAYER_CONTRAST * widths[kinks]).any())

    @cached_property
    def gram(self) -> tuple[Array, ...]:
        """The mass and the stiffness matrix, whose entry (i, i + s) stands at [i, s]."""
        products = self.table.band_products
        return tuple((each @ self.rule.weights).reshape(self.basis.size, -1) for each in products)

    @cached_property
    def embedding(self) -> Array:
        """The coefficients of the geometry's B-splines, for a space that holds them."""
        return self.basis.represent(self.geometry_basis)


@dataclass(frozen=True)
class Refinement:
    """How one direction of the geometry becomes a sequence of spline spaces."""

    geometry: Basis
    degree: int
    regularity: int
    subdivisions: int
    grading: float
    gauss_points: int
    extra: Extra = ()

    @cached_property
    def _base(self) -> tuple[Array, Indices]:
        smoothness = self.geometry.degree - self.geometry.multiplicities
        knots = dict(zip(self.geometry.breaks.tolist(), smoothness.tolist(), strict=True))
        breaks, last = self.geometry.breaks, -1.0
        for knot, continuity in self.extra:
            near = float(breaks[np.abs(breaks - knot).argmin()])
            last = (
                near if abs(near - knot) < SAME_KNOT else last if knot - last < SAME_KNOT else knot
            )
            knots[last] = min(continuity, knots.get(last, continuity))
        return np.array(sorted(knots)), np.array([knots[knot] for knot in sorted(knots)])

    @property
    def knots(self) -> Array:
        """The geometry's and the extra ones: the ends of the spans that a level cuts."""
        return self._base[0]

    @property
    def spans(self) -> int:
        return len(self.knots) - 1

    def cuts(self, level: int) -> int:
        """Elements in each span."""
        return self.subdivisions * 2**level

    def elements(self, level: int) -> int:
        return self.spans * self.cuts(level)

    def level_with(self, elements: float) -> int:
        """The first level that has so many elements."""
        return math.ceil(math.log2(max(elements / self.elements(0), 1)))

    def size(self, level: int) -> int:
        """The dimension of the space, without building it."""
        new = (self.elements(level) - self.spans) * (self.degree - self.regularity)
        return self.degree + 1 + new + self._kept_functions

    def breaks(self, level: int) -> Array:
        cuts = self.cuts(level)
        return graded_breaks(self.knots, np.arange(cuts) / cuts, self.grading)

    def narrowest(self, level: int) -> float:
        """The width of the narrowest element, which lies at the end of a span."""
        return float(self._end_widths(level).min())

    def steepness(self, level: int, held: tuple[bool, bool]) -> float:
        """The most element widths by which an element is away from the ends that are `held`."""
        reach = np.ones(self.spans)
        for distance in itertools.compress((self.knots[1:], 1 - self.knots[:-1]), held):
            reach = np.minimum(reach, distance)
        ratios = reach / self._end_widths(level)
        ratios[[0, 1], [0, -1]] *= np.logical_not(held)
        return float(ratios.max())

    def _end_widths(self, level: int) -> Array:
        """Those of each span's first element, and of its last."""
        t = radical(self.knots, 1 / self.grading)
        starts, step = np.array([t[:-1], 1 - t[1:]]), np.diff(t) / self.cuts(level)
        return radical(starts + step, self.grading) - radical(starts, self.grading)

    def basis(self, level: int) -> Basis:
        cuts = self.cuts(level)
        multiplicities = np.full(self.elements(level) + 1, self.degree - self.regularity)
        multiplicities[cuts:-1:cuts] = self._kept_multiplicities
        multiplicities[[0, -1]] = self.degree + 1
        return Basis(np.repeat(self.breaks(level), multiplicities), self.degree)

    def line(self, level: int) -> Line:
        if level not in self._lines:
            basis = self.basis(level)
            rule = Rule.gauss(basis.breaks, self.gauss_points)
            self._lines[level] = Line(basis, self.geometry, rule, self.breaks(0))
        return self._lines[level]

    def __reduce__(self) -> tuple:
        return Refinement, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _lines(self) -> dict[int, Line]:
        return {}

    @cached_property
    def _kept_functions(self) -> int:
        return int(self._kept_multiplicities.sum())

    @property
    def _kept_multiplicities(self) -> Indices:
        """At its own knots, the space is never smoother than the geometry."""
        return self.degree - np.minimum(self._base[1][1:-1], self.regularity)
