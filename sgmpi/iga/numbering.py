"""E: from the unknowns to each patch's coefficients. Only this knows interfaces and constraints.

The *broken* coefficients are those of all patches side by side, as an array (m, functions).
Functions that an interface or a pole makes one are a *node*. The unknowns are the m values at
each node that is not wholly fixed.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.arrays import Array, Indices, add_up
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.domain import Domain
from sgmpi.geometry.part import Facet
from sgmpi.iga.space import Space


class Numbering:
    def __init__(self, spaces: Sequence[Space], problem: BoundaryValueProblem) -> None:
        self.spaces, self.components = spaces, problem.components
        self._starts = list(itertools.accumulate((math.prod(s.shape) for s in spaces), initial=0))
        self.nodes = self._glued(problem.domain)
        """The node of each function."""
        self.node_count = int(self.nodes.max()) + 1
        self.scale = None
        """For the NURBS basis: each function's weight, with which the functions add up to 1."""
        if spaces[0].rational:
            self.scale = np.concatenate([space.nurbs_weights().ravel() for space in spaces])

        m, (held, projectors) = self.components, self._held(problem)
        ranks = np.einsum("nii->n", projectors).round()
        self.active = np.ones(self.node_count, bool)
        self.active[held[ranks == m]] = False
        count = int(self.active.sum())
        self.size, self.dofs = m * count, m * self.node_count - int(ranks.sum())
        slots = np.where(self.active, self.active.cumsum() - 1, count)
        self.slots = slots[self.nodes]
        """The number of each function's node among the active ones; one past the last if fixed."""
        self._places = m * self.slots + np.arange(m)[:, None]
        self._partial = slots[held[ranks < m]], projectors[ranks < m]
        self._padded = np.zeros(self.size + m)

    def zeros(self) -> Array:
        return np.zeros((self.components, self._starts[-1]))

    def block(self, broken: np.ndarray, patch: int) -> np.ndarray:
        """A view of one patch's part, on the axes of its space."""
        part = broken[..., self._starts[patch] : self._starts[patch + 1]]
        return part.reshape(*broken.shape[:-1], *self.spaces[patch].shape)

    def layer(self, broken: np.ndarray, facet: Facet) -> np.ndarray:
        """A view of the functions that reach a side, on the other axes of its space."""
        space, (direction, end) = self.spaces[facet.patch], facet.side
        after = [slice(None)] * (space.dimension - 1 - space.axes[direction])
        index: tuple[Any, ...] = (..., -end, *after)
        return self.block(broken, facet.patch)[index]

    def extend(self, unknowns: Array) -> Array:
        """E: the broken coefficients, with zero in place of the Dirichlet data."""
        self._padded[: self.size] = unknowns
        return self.scaled(self._padded.take(self._places))

    def restrict(self, broken: Array) -> Array:
        """Eᵀ."""
        sums = add_up(self._places.ravel(), self.scaled(broken).ravel(), len(self._padded))
        return self.project(sums[: self.size])

    def unknowns(self, broken: Array) -> Array:
        """Those that give these coefficients, apart from the fixed ones."""
        padded = np.zeros_like(self._padded)
        padded[self._places] = broken if self.scale is None else broken / self.scale
        return self.project(padded[: self.size])

    def scaled(self, broken: Array) -> Array:
        return broken if self.scale is None else broken * self.scale

    def project(self, unknowns: Array) -> Array:
        """Clear, in place, the fixed directions of the nodes that keep others free."""
        slots, projectors = self._partial
        if len(slots):
            values = unknowns.reshape(-1, self.components)
            values[slots] -= np.einsum("nij,nj->ni", projectors, values[slots])
        return unknowns

    def restrict_matrix(self, broken: Any) -> Any:
        """Eᵀ A E, for a sparse A on the flattened broken coefficients."""
        from scipy.sparse import coo_array, diags_array

        places, m = self._places.ravel(), self.components
        (rows,) = np.nonzero(places < self.size)
        values = self.scaled(np.ones(self._places.shape)).ravel()[rows]
        extension = coo_array((values, (rows, places[rows])), (len(places), self.size)).tocsr()
        matrix = extension.T.tocsr() @ (broken @ extension)
        slots, projectors = self._partial
        if len(slots):
            # The fixed directions stay as equations of their own, which keeps the blocks whole.
            index = m * slots[:, None] + np.arange(m)
            i, j = (each.ravel() for each in np.broadcast_arrays(index[..., None], index[:, None]))
            fixed = coo_array((projectors.ravel(), (i, j)), matrix.shape).tocsr()
            free = diags_array(np.ones(self.size)) - fixed
            sizes = matrix.diagonal().reshape(-1, m).mean(1).repeat(m)
            matrix = free @ matrix @ free + diags_array(sizes) @ fixed
        return matrix.tocsr()

    def field(self, broken: Array) -> Array:
        """The coefficients as a `Layout` has them."""
        return np.concatenate(
            [
                self.block(broken, patch).transpose(0, *(axis + 1 for axis in space.axes)).ravel()
                for patch, space in enumerate(self.spaces)
            ]
        )

    def _glued(self, domain: Domain) -> Indices:
        labels = np.arange(self._starts[-1])

        def on(facet: Facet) -> Indices:
            block = self.block(labels, facet.patch).transpose(self.spaces[facet.patch].axes)
            return block.take([-facet.side.end], facet.side.direction)

        pairs = []
        for first, second, directions, flipped in domain.interfaces:
            turned = np.flip(on(second).transpose(directions), tuple(np.flatnonzero(flipped)))
            pairs.append([on(first).ravel(), turned.ravel()])
        for facet, collapsed in domain.poles.items():
            layer = on(facet)
            pairs.append([layer.ravel(), (0 * layer + layer.min(collapsed, keepdims=True)).ravel()])
        if not pairs:
            return labels
        left, right = np.hstack(pairs)
        while (labels[left] != labels[right]).any():
            least = np.minimum(labels[left], labels[right])
            np.minimum.at(labels, left, least)
            np.minimum.at(labels, right, least)
        return (np.cumsum(labels == np.arange(len(labels))) - 1)[labels]

    def _held(self, problem: BoundaryValueProblem) -> tuple[Indices, Array]:
        """The nodes with Dirichlet data, and the projectors onto the directions that these fix."""
        marks = np.zeros((len(problem.fixed), self.node_count), bool)
        for row, facets in zip(marks, problem.fixed.values(), strict=True):
            for facet in facets:
                row[self.layer(self.nodes, facet)] = True
        (held,) = np.nonzero(marks.any(0))
        directions = np.reshape(list(problem.fixed), (-1, self.components))
        projectors = np.einsum("en,ei,ej->nij", marks[:, held], directions, directions)
        if np.count_nonzero(directions) > len(directions):  # oblique ones overlap
            projectors = projectors @ np.linalg.pinv(projectors, 1e-10, hermitian=True)
        return held, projectors
