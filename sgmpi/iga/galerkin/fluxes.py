"""∫σn over the sides, such that the fluxes balance the sources.

On a natural side the flux is what the condition says. On a Dirichlet side it is the residual,
tested with functions that add up to 1: one for the side's interior, and one for each of its edges
and corners. Where several Dirichlet sides meet, the gradient of the solution tells each one's
part of the residual there, and they share what that leaves over.
"""

import itertools
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.geometry.joining.cells import ALONG, Cell
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.spaces.mesh import Line


class _Share(NamedTuple):
    """One side's view of the reaction at one of its cells."""

    facet: Facet
    residual: Array
    """Its part of the tested residual, by a plain count of the sides at each node."""
    estimate: Array
    stiffness: Array
    """How much it takes of what the estimates leave over."""


class Fluxes:
    def __init__(self, system: GalerkinSystem, u: Array, residual: Array) -> None:
        """From the whole of u and of the residual."""
        self._system, self._u, self._residual = system, u, residual
        self._problem, self._numbering = system.problem, system.numbering.whole

    def through(self, facet: Facet) -> Array:
        reaction = self._reactions[facet] if facet in self._problem.held else 0.0
        if facet in self._problem.domain.poles:
            return reaction + np.zeros(self._problem.value_size)
        outer = facet in self._problem.conditions
        density = self._natural(facet) if outer else self._from_gradient(facet)
        total = reaction + density.reshape(len(density), -1).sum(1)
        return total - self._round_off.get(facet, 0.0)

    @cached_property
    def _round_off(self) -> dict[Facet, Array]:
        """On a stiff Robin side, g − αu is a small difference of large numbers. Collective.

        What it fails to balance at a node of such a side is its round-off.
        """
        system, numbering, problem = self._system, self._numbering, self._problem
        if not (springs := system.stiff_springs):
            return {}
        sides = [facet for facet in problem.conditions if facet not in problem.domain.poles]
        own = system.sources() - system.act(self._u[:, system.partition.window], False)
        defect, total = system.partition.summed(own), numbering.zeros()
        for facet in sides:
            numbering.layer(defect, facet)[:] += system.face(facet).load(self._natural(facet))
            numbering.layer(total, facet)[:] += springs.get(facet, 0.0)
        nodal = np.array([np.bincount(numbering.nodes, each) for each in numbering.scaled(defect)])
        weights = np.bincount(numbering.nodes, total[0])
        nodal /= np.where(weights > 0, weights, np.inf)
        for facet in problem.held:
            nodal[:, numbering.layer(numbering.nodes, facet)] = 0
        return {
            facet: (nodal[:, numbering.layer(numbering.nodes, facet)] * spring)
            .reshape(len(nodal), -1)
            .sum(1)
            for facet, spring in springs.items()
        }

    def _natural(self, facet: Facet) -> Array:
        face, condition = self._system.face(facet), self._problem.conditions[facet]
        density = face.given(condition, self._problem.value_size)
        if condition.robin.constant != 0:
            value, _ = face.solution(self._numbering.block(self._u, facet.patch))
            density -= condition.robin(face.frame.x) * face.measure * value
        return density

    def _from_gradient(self, facet: Facet) -> Array:
        face = self._system.face(facet)
        _, gradient = face.solution(self._numbering.block(self._u, facet.patch))
        flux = self._problem.materials[facet.patch].flux(face.frame.x, list(gradient))
        density = np.array([dot(face.normal, row) for row in flux])
        return np.where(np.isfinite(density), density, 0)  # a coefficient may be singular there

    @cached_property
    def _reactions(self) -> dict[Facet, Array]:
        numbering, held = self._numbering, self._problem.held
        nodal = np.array(
            [np.bincount(numbering.nodes, r) for r in numbering.scaled(self._residual)]
        )
        on_sides = np.concatenate([numbering.layer(numbering.nodes, f).ravel() for f in held])
        nodal /= -np.bincount(on_sides, minlength=numbering.node_count).clip(1)
        shares: dict[Cell, list[_Share]] = defaultdict(list)
        for facet in held:
            for cell, share in self._shares(facet, nodal):
                shares[cell].append(share)
        reactions = {facet: np.zeros(self._problem.value_size) for facet in held}
        for group in shares.values():
            rest = sum(share.residual - share.estimate for share in group)
            if not any(share.stiffness.any() for share in group):
                group = [share._replace(stiffness=held[share.facet]) for share in group]
            total = sum(share.stiffness for share in group)
            rest = np.linalg.pinv(total, 1e-14, hermitian=True) @ rest
            for share in group:
                reactions[share.facet] += share.estimate + share.stiffness @ rest
        return reactions

    def _shares(self, facet: Facet, nodal: Array) -> list[tuple[Cell, _Share]]:
        numbering, face, problem = self._numbering, self._system.face(facet), self._problem
        space, projector = face.space, problem.held[facet]
        others = [axis for axis in range(space.dimension) if axis != face.axis]
        tests = [self._tests(space.lines[axis]) for axis in others]
        residual = contract_all(tests, nodal[:, numbering.layer(numbering.nodes, facet)])
        estimate, stiffness = np.zeros_like(residual), np.zeros_like(residual[0])
        if facet not in problem.domain.poles:
            scale = 1 if numbering.scale is None else numbering.layer(numbering.scale, facet)
            density = np.tensordot(projector, self._from_gradient(facet) - self._natural(facet), 1)
            estimate = contract_all(tests, scale * face.load(density))
            stiffness = contract_all(
                tests,
                scale * face.load(face.modulus(problem.materials[facet.patch], problem.value_size)),
            )
        found = []
        for index in itertools.product((0, 1, ALONG), repeat=len(others)):
            ends = [*index[: face.axis], facet.side.end, *index[face.axis :]]
            cell = problem.cells.at(facet.patch, tuple(ends[axis] for axis in space.axes))
            at: tuple[Any, ...] = (slice(None), *index)
            found.append(
                (cell, _Share(facet, residual[at], estimate[at], stiffness[index] * projector))
            )
        return found

    def _tests(self, line: Line) -> Array:
        """The coefficients of functions for end 0, end 1 and the rest, which add up to 1.

        The first and last B-spline give the best flux on one grid. But the errors of a
        combination cancel only if all its components use the same functions: those of level 0.
        """
        basis = line.basis
        breaks = line.coarsest if self._problem.combined else basis.breaks
        knots = np.lib.stride_tricks.sliding_window_view(basis.knots[1:-1], basis.degree)
        first = np.maximum(1 - knots / breaks[1], 0).prod(1)
        last = np.maximum(1 - (1 - knots) / (1 - breaks[-2]), 0).prod(1)
        return np.array([first, last, 1 - first - last])
