"""Integrals over one side of a patch."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import Tabulation
from sgmpi.equations.equation import Condition, Material
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.operators.assembly import assemble, moments
from sgmpi.iga.spaces.space import Space


@dataclass(frozen=True, eq=False)
class Face:
    """One side of a space. Arrays of point values keep the normal axis, with length 1."""

    space: Space
    side: Side

    @property
    def axis(self) -> int:
        return self.space.axes[self.side.direction]

    @cached_property
    def trace(self) -> Space:
        return self.space.on_side(self.side)

    @cached_property
    def frame(self) -> Frame:
        return self.trace.frame()

    @cached_property
    def weights(self) -> Array:
        return self.trace.weights()

    @cached_property
    def normal(self) -> list[Array]:
        """The outward normal, times the surface measure and the quadrature weight."""
        scale = (2 * self.side.end - 1) * self.space.orientation * self.weights
        return [scale * component for component in self.frame.normals[self.axis]]

    @cached_property
    def measure(self) -> Array:
        return np.sqrt(dot(self.normal, self.normal))

    @property
    def tables(self) -> list[Tabulation]:
        return [table for k, table in enumerate(self.space.tables) if k != self.axis]

    def solution(self, coefficients: Array) -> tuple[Array, Array]:
        """Its values and gradients on the side."""
        return self.trace.solution(coefficients, self.frame)

    def modulus(self, material: Material, value_size: int) -> Array:
        """The density of the material's stiffness."""
        unit = np.eye(value_size, self.space.dimension)
        modulus = material.flux(self.frame.x, list(unit))[0][0]
        return np.nan_to_num(np.abs(modulus), posinf=0) * self.measure

    def load(self, density: Array) -> Array:
        """Σ_q density·v, for the functions v that reach the side."""
        return moments(self.tables, self._on_splines(density, 1))

    def mass(self, density: Array) -> Any:
        """The sparse matrix of Σ_q density·u·v, for all functions of the space."""
        from scipy.sparse import coo_array

        value = self.space.dimension - 1
        local = assemble(self.tables, {(value, value): self._on_splines(density, 2)}).tocoo()
        size = math.prod(self.space.shape)
        every = np.arange(size).reshape(self.space.shape)
        places: Indices = every.take(-self.side.end, self.axis).ravel()
        return coo_array((local.data, (places[local.row], places[local.col])), (size, size)).tocsr()

    def given(self, condition: Condition, value_size: int) -> Array:
        """The density of a condition's load, for each component."""
        density = np.zeros((value_size, *self.measure.shape))
        for part, datum in zip(density, condition.load, strict=False):
            part += datum(self.frame.x) * self.measure
        for part, row in zip(density, condition.flux, strict=False):
            part += dot(self.normal, [datum(self.frame.x) for datum in row])
        return density

    def _on_splines(self, density: Array, factors: int) -> Array:
        """A density against `factors` basis functions, as one against as many B-splines."""
        if self.space.rational:
            density = density / self.frame.weight**factors
        return density.squeeze(self.axis - self.space.dimension)
