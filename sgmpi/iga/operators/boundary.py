"""Integrals over one side of a batch's patches."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sgmpi.base.arrays import Array, Indices, along
from sgmpi.base.splines import ONE_POINT, Tabulation
from sgmpi.equations.equation import Condition, Material
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.operators import assembly
from sgmpi.iga.spaces.batch import Batch

_GEOMETRY = ("trace", "frame", "points", "tables", "functions", "_pairs")


@dataclass(frozen=True, eq=False)
class Face:
    """Its arrays of coefficients and of point values keep the normal axis, with length 1."""

    batch: Batch
    side: Side
    axis: int
    """The normal one: that of the side's direction."""
    material: Material
    condition: Condition | None
    """None on an interface."""
    is_pole: bool

    def with_problem(self, problem: BoundaryValueProblem) -> "Face":
        """With its material and condition, and our geometry."""
        patch = int(self.batch.patches[0])
        condition = problem.conditions.get(Facet(patch, self.side))
        other = replace(self, material=problem.materials[patch], condition=condition)
        vars(other).update({name: getattr(self, name) for name in _GEOMETRY})
        return other

    @property
    def facets(self) -> tuple[Indices, int, int]:
        """Its index into an array (patches, d, 2)."""
        return self.batch.patches, *self.side

    @cached_property
    def trace(self) -> Batch:
        """All functions of the patches, with the quadrature of this side."""
        return self.batch.with_lines(lambda line: line.ends[self.side.end], [self.axis])

    @cached_property
    def frame(self) -> Frame:
        return self.trace.frame()

    @cached_property
    def points(self) -> Points:
        return self.trace.points_of(self.frame, across=self.axis)

    @cached_property
    def normal(self) -> list[Array]:
        """The outward unit normal, times the measure."""
        scaled, d = self.frame.normals[self.axis], self.batch.dimension
        signs = (2 * self.side.end - 1) * self.batch.orientation.reshape(-1, *[1] * d)
        length = np.sqrt(dot(scaled, scaled))
        factor = signs * self.points.measure / np.where(length > 0, length, 1)
        return [factor * entry for entry in scaled]

    @cached_property
    def tables(self) -> list[Tabulation]:
        """Those of the functions that reach the side."""
        return [ONE_POINT if k == self.axis else t for k, t in enumerate(self.batch.tables)]

    @cached_property
    def functions(self) -> Indices:
        """Where these stand in a broken vector."""
        batch, d = self.batch, self.batch.dimension
        index = batch.starts.reshape(-1, *[1] * d)
        for axis, size in enumerate(batch.shape):
            own = np.array([self.side.end * (size - 1)]) if axis == self.axis else np.arange(size)
            index = index + along(own * math.prod(batch.shape[axis + 1 :]), axis, d)
        return index

    def solution(self, broken: Array) -> tuple[Array, Array]:
        """Its values and gradients on the side."""
        return self.trace.solution(self.batch.take(broken), self.frame)

    def load(self, density: Array) -> Array:
        """Σ_q density·v, for the functions v that reach the side."""
        return assembly.load_vector(self.tables, self._on_splines(density, 1))

    def mass(self, density: Array) -> assembly.Triplets:
        """Σ_q density·u·v, on broken vectors."""
        value, pairs = self.batch.dimension, self._pairs
        starts = self.functions.reshape(len(self.batch), -1)[:, 0]
        terms = [(value, value, self._on_splines(density, 2))]
        return assembly.triplets(pairs, terms, starts, self.batch.shape)

    def robin_density(self) -> Array:
        """That of the coefficient α."""
        assert self.condition
        return self.condition.robin(self.points) * self.points.measure

    def given_density(self, value_size: int) -> Array:
        """That of the condition's load, for each entry of u."""
        assert self.condition
        density = np.zeros((value_size, *self.points.measure.shape))
        for part, datum in zip(density, self.condition.load, strict=False):
            part += datum(self.points) * self.points.measure
        for part, row in zip(density, self.condition.flux, strict=False):
            part += dot(self.normal, [datum(self.points) for datum in row])
        return density

    def stiffness_density(self) -> Array:
        """That of the material's stiffness along x, which may be infinite on the boundary."""
        stiffness = self.material.stiffness_along(self.points, list(np.eye(len(self.points))[0]))
        return np.nan_to_num(np.abs(stiffness), posinf=0) * self.points.measure

    def per_patch(self, density: Array) -> Array:
        """(..., batch): the sums over the side."""
        return density.sum(tuple(range(-self.batch.dimension, 0)))

    @cached_property
    def _pairs(self) -> list[assembly.Pairs]:
        return list(map(assembly.Pairs, self.tables))

    def _on_splines(self, density: Array, factors: int) -> Array:
        """A density against `factors` basis functions, as one against as many B-splines."""
        return density / self.frame.weight**factors if self.batch.rational else density
