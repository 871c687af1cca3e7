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
        self.nodes, firsts = self._glued(problem.domain)
        """The node of each function."""
        self.node_count = len(firsts)
        self.scale = None
        """For the NURBS basis: each function's weight, with which the functions add up to 1."""
        if spaces[0].rational:
            self.scale = np.concatenate([space.nurbs_weights().ravel() for space in spaces])

        m, (held, projectors) = self.components, self._held(problem)
        ranks = np.ones(len(held)) if m == 1 else np.einsum("nii->n", projectors).round()
        active = np.ones(self.node_count, bool)
        active[held[ranks == m]] = False
        self.firsts = firsts[active]
        """The first function of each active node."""
        count = len(self.firsts)
        self.size, self.dofs = m * count, m * self.node_count - int(ranks.sum())
        slots = np.full(self.node_count, count)
        slots[active] = np.arange(count)
        self.slots = slots if self.nodes is firsts else slots[self.nodes]
        """The number of each function's node among the active ones; one past the last if fixed."""
        self._partial = slots[held[ranks < m]], projectors[ranks < m]

    def zeros(self) -> Array:
        return np.zeros((self.components, self._starts[-1]))

    def block(self, broken: np.ndarray, patch: int) -> np.ndarray:
        """A view of one patch's part, on the axes of its space."""
        part = broken[..., self._starts[patch] : self._starts[patch + 1]]
        return part.reshape(*broken.shape[:-1], *self.spaces[patch].shape)

    def position(self, patch: int, layer: int) -> int:
        """Where a layer of functions, along the first axis of a patch's space, starts."""
        return self._starts[patch] + layer * math.prod(self.spaces[patch].shape[1:])

    def layer(self, broken: np.ndarray, facet: Facet) -> np.ndarray:
        """A view of the functions that reach a side, on the other axes of its space."""
        space, (direction, end) = self.spaces[facet.patch], facet.side
        after = [slice(None)] * (space.dimension - 1 - space.axes[direction])
        index: tuple[Any, ...] = (..., -end, *after)
        return self.block(broken, facet.patch)[index]

    def extend(self, unknowns: Array) -> Array:
        """E: the broken coefficients, with zero in place of the Dirichlet data."""
        nodal = np.zeros((self.components, len(self.firsts) + 1))
        nodal[:, :-1] = unknowns.reshape(-1, self.components).T
        return self.scaled(nodal.take(self.slots, axis=1))

    def restrict(self, broken: Array) -> Array:
        """Eᵀ."""
        if self.node_count == len(self.nodes):
            sums = self.scaled(broken).take(self.firsts, axis=1)
        else:
            count = len(self.firsts) + 1
            sums = np.array([add_up(self.slots, each, count)[:-1] for each in self.scaled(broken)])
        return self.project(sums.T.ravel())

    def unknowns(self, broken: Array) -> Array:
        """Those that give these coefficients, apart from the fixed ones."""
        nodal = (broken if self.scale is None else broken / self.scale)[:, self.firsts]
        return self.project(nodal.T.ravel())

    def scaled(self, broken: Array) -> Array:
        return broken if self.scale is None else broken * self.scale

    def project(self, unknowns: np.ndarray, start: int = 0) -> np.ndarray:
        """Clear, in place, the fixed directions of nodes that keep others free, from `start` on."""
        slots, projectors = self._partial
        if len(slots):
            values = unknowns.reshape(-1, self.components)
            own = slice(*slots.searchsorted([start, start + len(values)]))
            here = slots[own] - start
            values[here] -= np.einsum("nij,nj->ni", projectors[own], values[here])
        return unknowns

    def restrict_matrix(self, broken: Any) -> Any:
        """Eᵀ A E, for a sparse A on the flattened broken coefficients."""
        from scipy.sparse import coo_array, diags_array

        m = self.components
        places = (m * self.slots + np.arange(m)[:, None]).ravel()
        (rows,) = np.nonzero(places < self.size)
        values = self.scaled(self.zeros() + 1).ravel()[rows]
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

    def _glued(self, domain: Domain) -> tuple[Indices, Indices]:
        """The node of each function, and the first function of each node."""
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
            return labels, labels
        left, right = np.hstack(pairs)
        while (labels[left] != labels[right]).any():
            least = np.minimum(labels[left], labels[right])
            np.minimum.at(labels, left, least)
            np.minimum.at(labels, right, least)
        is_first = labels == np.arange(len(labels))
        return (is_first.cumsum() - 1)[labels], np.flatnonzero(is_first)

    def _held(self, problem: BoundaryValueProblem) -> tuple[Indices, Array]:
        """The nodes with Dirichlet data, and the projectors onto the directions that these fix."""
        marks = np.zeros((len(problem.fixed), self.node_count), bool)
        for row, facets in zip(marks, problem.fixed.values(), strict=True):
            for facet in facets:
                row[self.layer(self.nodes, facet)] = True
        (held,) = np.nonzero(marks.any(0))
        if self.components == 1:
            return held, np.broadcast_to(1.0, (len(held), 1, 1))
        directions = np.reshape(list(problem.fixed), (-1, self.components))
        projectors = np.einsum("en,ei,ej->nij", marks[:, held], directions, directions)
        if np.count_nonzero(directions) > len(directions):  # oblique ones overlap
            projectors = projectors @ np.linalg.pinv(projectors, 1e-10, hermitian=True)
        return held, projectors
