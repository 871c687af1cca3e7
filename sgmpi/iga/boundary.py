"""Integrals over the sides: loads, mass matrices and fluxes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi import splines
from sgmpi.arrays import Array, Indices
from sgmpi.geometry.frame import Frame, dot
from sgmpi.geometry.patch import Side
from sgmpi.iga.assembly import assemble, moments
from sgmpi.iga.problem import Datum, Problem, Robin
from sgmpi.iga.space import Space
from sgmpi.splines import Tabulation


@dataclass(frozen=True, eq=False)
class Face:
    """One side of a space. Arrays of point values keep the normal axis, with length 1."""

    space: Space
    side: Side

    @property
    def axis(self) -> int:
        return self.space.axis(self.side)

    @cached_property
    def _trace(self) -> Space:
        return self.space.on_side(self.side)

    @cached_property
    def frame(self) -> Frame:
        return self._trace.frame()

    @cached_property
    def weights(self) -> Array:
        return self._trace.weights()

    @cached_property
    def normal(self) -> list[Array]:
        """The outward normal, times the surface measure and the quadrature weight."""
        scale = (2 * self.side.end - 1) * self.space.orientation * self.weights
        return [scale * component for component in self.frame.normals[self.axis]]

    @cached_property
    def measure(self) -> Array:
        return np.sqrt(dot(self.normal, self.normal))

    @property
    def layer(self) -> tuple[slice | int, ...]:
        """Where, in an array of coefficients, those that reach this side are."""
        return (*[slice(None)] * self.axis, -self.side.end)

    @property
    def tables(self) -> list[Tabulation]:
        return [table for k, table in enumerate(self.space.tables) if k != self.axis]

    def on_splines(self, density: Array, factors: int) -> Array:
        """A density against `factors` basis functions, as one against as many B-splines."""
        if self.space.rational:
            density = density / self.frame.weight**factors
        return density.squeeze(self.axis)

    def load(self, density: Array) -> Array:
        """Σ_q density·v, for the functions v of the layer."""
        return moments(self.tables, self.on_splines(density, 1))

    def mass(self, density: Array) -> Any:
        """The sparse matrix of Σ_q density·u·v, for all functions of the space."""
        from scipy.sparse import coo_array

        value = self.space.dimension - 1
        local = assemble(self.tables, {(value, value): self.on_splines(density, 2)}).tocoo()
        size = math.prod(self.space.shape)
        places: Indices = np.arange(size).reshape(self.space.shape)[self.layer].ravel()
        return coo_array((local.data, (places[local.row], places[local.col])), (size, size)).tocsr()

    def robin_load(self, condition: Robin) -> Array:
        density = condition.value(self.frame.x) * self.measure
        for component, normal in zip(condition.flux, self.normal, strict=False):
            density += component(self.frame.x) * normal
        return self.load(density)

    def flux(self, diffusion: Datum, coefficients: Array) -> float:
        """∫ a∇u·n over the side."""
        fields = splines.on_grid(self._trace.tables, coefficients, gradient=True)
        if self.space.rational:
            fields = self.frame.divide_by_weight(fields)
        normal_slope = dot(self.frame.gradient(fields[1:]), self.normal)
        return float((diffusion(self.frame.x) * normal_slope).sum())


def free_box(space: Space, problem: Problem) -> tuple[slice, ...]:
    """The coefficients that no Dirichlet side fixes."""
    return tuple(
        slice(int(Side(k, 0) in problem.dirichlet), size - (Side(k, 1) in problem.dirichlet))
        for k, size in zip(space.directions, space.shape, strict=True)
    )
