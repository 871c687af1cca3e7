"""Fluxes through interfaces, such that every patch is in balance on every mesh.

A patch's own residual at one of its places must leave through its sides there. Inside an interface
there is one way out. Around a corner or an edge, the places form a graph whose links are the
interfaces. With B its incidence matrix, K the links' stiffnesses and e the flux by the gradient,
the flux q that is closest to e and has B·q = residual is

    q = e + K·Bᵀφ,    where    B·K·Bᵀ·φ = residual − B·e.
"""

from collections.abc import Iterable

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.galerkin.shares import Lever, shares
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.solvers.embedded import factorize
from sgmpi.iga.spaces.numbering import function_places

# The weakest link of a graph, relative to its strongest. Less would cost the balance its digits.
_WEAKEST = 1e-6


class InterfaceBalance:
    """On one rank alone, for a solution and its residual on all broken coefficients."""

    def __init__(
        self, whole: GalerkinDiscretization, u: Array, residual: Array, lever: Lever | None = None
    ) -> None:
        import scipy.sparse

        domain, cells = whole.problem.domain, whole.problem.cells
        self._whole, d, count = whole, domain.dimension, len(cells.number)
        self._shape = len(domain.patches), d, 2
        facets = [Facet(patch, Side(k, end)) for patch, k, end in np.ndindex(self._shape)]
        rows = shares(
            whole, facets, u, np.arange(u.shape[1]), -whole.numbering.scaled(residual), lever
        )
        self._residual = np.zeros((count, len(residual)))
        np.add.at(self._residual, rows.place, rows.residual)

        interface, *places = cells.crossings
        pairs = [(each.first, each.second) for each in domain.interfaces]
        self._sides = [self._flat(own)[interface] for own in zip(*pairs, strict=True)]
        keys = rows.side * count + rows.place
        order = np.argsort(keys)
        ours, theirs = (
            order[keys.searchsorted(side * count + place, sorter=order)]
            for side, place in zip(self._sides, places, strict=True)
        )
        # The gradient is the more reliable on the softer side.
        both = rows.stiffness[ours] + rows.stiffness[theirs]
        trust = (rows.stiffness[theirs] / np.where(both > 0, both, 1))[:, None]
        estimate = trust * rows.estimate[ours] - (1 - trust) * rows.estimate[theirs]
        stiffness, cell = rows.stiffness[ours] * trust[:, 0], cells.number[places[0]]
        strongest = np.full(cells.count, np.finfo(float).tiny)
        np.maximum.at(strongest, cell, stiffness)

        # The links along a pole join what is one point, so they are far stronger than any other.
        ends = np.hstack([places, cells.collapses])
        poles = len(ends[0]) - len(interface)
        self._estimate = np.pad(estimate, [(0, poles), (0, 0)])
        relative = np.maximum(stiffness / strongest[cell], _WEAKEST)
        self._stiffness = np.append(relative, np.full(poles, _WEAKEST**-0.5))[:, None]
        links, signs = np.tile(np.arange(len(ends[0])), 2), np.repeat([1.0, -1.0], len(ends[0]))
        self._incidence = scipy.sparse.csr_matrix(
            (signs, (ends.ravel(), links)), (count, len(ends[0]))
        )
        # φ is fixed only up to a constant in each cell.
        ground = scipy.sparse.diags(np.bincount(cells.first, minlength=count).astype(float))
        laplacian = self._incidence.multiply(self._stiffness.T) @ self._incidence.T
        self._potential = factorize(laplacian + ground).solve

    def fluxes(self, carried: Array) -> Array:
        """(sides, m), given what the Dirichlet sides carry at each place (places, m)."""
        potential = self._potential(self._residual - carried - self._incidence @ self._estimate)
        flux = self._estimate + self._stiffness * (self._incidence.T @ potential)
        result = np.zeros((np.prod(self._shape), flux.shape[1]))
        for sign, sides in zip((1, -1), self._sides, strict=True):
            np.add.at(result, sides, sign * flux[: len(sides)])
        return result

    def test_function(self, facets: Iterable[Facet]) -> Array:
        """The broken coefficients that weigh the residual in the flux through these sides."""
        chosen, cells = self._flat(facets), self._whole.problem.cells
        signs = np.isin(self._sides[0], chosen) * 1.0 - np.isin(self._sides[1], chosen)
        signs = np.pad(signs, (0, len(self._stiffness) - len(signs)))
        weights = self._potential(self._incidence @ (self._stiffness[:, 0] * signs))
        least = np.full(cells.count, np.inf)
        np.minimum.at(least, cells.number, weights)
        weights -= least[cells.number]
        result = np.zeros(self._whole.partition.size)
        for batch in self._whole.batches:
            batch.put(weights[function_places(batch, slice(None))], result)
        return result

    def _flat(self, facets: Iterable[Facet]) -> Indices:
        return np.array([(f.patch, *f.side) for f in facets]) @ [2 * self._shape[1], 2, 1]
