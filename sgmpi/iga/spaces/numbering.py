"""E: from the unknowns to each patch's coefficients. Only this knows interfaces and constraints.

The *broken* coefficients are those of a rank's window, as an array (m, functions): on one rank,
those of all patches side by side. Functions that an interface or a pole makes one are a *node*,
which goes by the number of one of them, its *first*. The unknowns are the m values at each node
that is not wholly fixed, and belong to the rank that owns its first function.
"""

from functools import cached_property, reduce
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.team import Team
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import ALONG, Representatives
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.spaces.exchange import Exchange
from sgmpi.iga.spaces.partition import Partition, Piece


class Numbering:
    """Building it, `extend` and `restrict` are collective."""

    def __init__(self, partition: Partition, problem: BoundaryValueProblem) -> None:
        self.partition, self.spaces, self._problem = partition, partition.spaces, problem
        self.value_size = m = problem.value_size
        self.block, owned = partition.block, partition.owned
        self.nodes = np.arange(partition.window.start, partition.window.stop)
        """The node of each function."""
        places, representatives = np.empty_like(self.nodes), problem.cells.representatives
        for piece in partition.pieces:
            self._place(piece, self.block(places, piece.patch))
        projectors = problem.constraints.reshape(-1, m, m)
        ranks = np.einsum("nii->n", projectors).round()
        active = speaks = (ranks < m)[places]
        if representatives.elsewhere.any():
            glued = representatives.elsewhere.ravel()[places]
            self._glue(representatives, places, glued)
            speaks = active & ~glued
        self.firsts = np.flatnonzero(speaks[owned])
        """The first function of each of this rank's active nodes, among those that it owns."""
        self.scale = None
        """For the NURBS basis: each function's weight, with which the functions add up to 1."""
        if self.spaces[0].rational:
            self.scale = np.empty(partition.size)
            for patch, _, window, _ in partition.pieces:
                self.block(self.scale, patch)[:] = self.spaces[patch].nurbs_weights(window)

        wanted, kept, self._partial = np.where(active, self.nodes, -1)[None], self.firsts, None
        fixed = 0.0
        if m > 1:
            wanted = np.where(active, m * self.nodes + np.arange(m)[:, None], -1)
            kept, own = (m * kept[:, None] + np.arange(m)).ravel(), places[owned][self.firsts]
            (partial,), fixed = np.nonzero(ranks[own]), ranks[own].sum()
            self._partial = (partial, projectors[own[partial]]) if len(partial) else None
        self.exchange = Exchange(partition.team, [m * n for n in partition.bounds], wanted, kept)
        self.size, self.dofs = map(round, partition.team.add(len(kept), len(kept) - fixed))

    @property
    def whole(self) -> "Numbering":
        """That of one rank alone, for whole arrays."""
        return self if self.partition.team.size == 1 else self._whole

    @cached_property
    def _whole(self) -> "Numbering":
        return Numbering(Partition(self.spaces, Team()), self._problem)

    @property
    def node_count(self) -> int:
        return int(self.nodes.max()) + 1

    def zeros(self) -> Array:
        return np.zeros((self.value_size, self.partition.size))

    def layer(self, broken: np.ndarray, facet: Facet) -> np.ndarray:
        """A view of the functions that reach a side, on the other axes of its space."""
        space, (direction, end) = self.spaces[facet.patch], facet.side
        after = [slice(None)] * (space.dimension - 1 - space.axes[direction])
        index: tuple[Any, ...] = (..., -end, *after)
        return self.block(broken, facet.patch)[index]

    def extend(self, unknowns: Array) -> Array:
        """E: the broken coefficients, with zero in place of the Dirichlet data."""
        return self.scaled(self.exchange.fetch(unknowns))

    def restrict(self, broken: Array) -> Array:
        """Eᵀ."""
        return self.project(self.exchange.add(self.scaled(broken)))

    def unknowns(self, broken: Array) -> Array:
        """Those that give these coefficients, apart from the fixed ones."""
        nodal = (broken if self.scale is None else broken / self.scale)[:, self.partition.owned]
        return self.project(nodal[:, self.firsts].T.ravel())

    def scaled(self, broken: Array) -> Array:
        return broken if self.scale is None else broken * self.scale

    def project(self, unknowns: np.ndarray) -> np.ndarray:
        """Clear, in place, the fixed directions of nodes that keep others free."""
        if self._partial:
            (nodes, projectors), values = self._partial, unknowns.reshape(-1, self.value_size)
            values[nodes] -= np.einsum("nij,nj->ni", projectors, values[nodes])
        return unknowns

    def restrict_matrix(self, broken: Any) -> Any:
        """Eᵀ A E, for a sparse A on the flattened broken coefficients of one rank alone."""
        from scipy.sparse import coo_array, diags_array

        m, places = self.value_size, self.exchange.places.indices
        (rows,) = np.nonzero(places < self.size)
        values = self.scaled(self.zeros() + 1).ravel()[rows]
        extension = coo_array((values, (rows, places[rows])), (len(places), self.size)).tocsr()
        matrix = extension.T.tocsr() @ (broken @ extension)
        if self._partial:
            slots, projectors = self._partial
            # The fixed directions stay as equations of their own, which keeps the blocks whole.
            index = m * slots[:, None] + np.arange(m)
            i, j = (each.ravel() for each in np.broadcast_arrays(index[..., None], index[:, None]))
            fixed = coo_array((projectors.ravel(), (i, j)), matrix.shape).tocsr()
            free = diags_array(np.ones(self.size)) - fixed
            sizes = matrix.diagonal().reshape(-1, m).mean(1).repeat(m)
            matrix = free @ matrix @ free + diags_array(sizes) @ fixed
        return matrix.tocsr()

    def field(self, broken: Array) -> Array | None:
        """The coefficients as a `Layout` has them, on the team's first rank. Collective."""
        whole, starts = self.partition.on_first_rank(broken), self.partition.starts
        if self.partition.team.rank:
            return None
        field, m = np.empty(whole.size), self.value_size
        for space, start, stop in zip(self.spaces, starts, starts[1:], strict=False):
            block = whole[:, start:stop].reshape(m, *space.shape)
            turned = block.transpose(0, *(axis + 1 for axis in space.axes))
            field[m * start : m * stop].reshape(turned.shape)[:] = turned
        return field

    def _place(self, piece: Piece, out: Indices) -> None:
        """The vertex, edge, face or interior of each function, as a flat index (patches, 3, …)."""
        space, d = self.spaces[piece.patch], out.ndim
        ends = [
            np.full(size, ALONG * 3 ** (d - 1 - k))
            for size, k in zip(out.shape, space.directions, strict=True)
        ]
        for axis, (each, k) in enumerate(zip(ends, space.directions, strict=True)):
            if axis or not piece.window.start:
                each[0] = 0
            if axis or piece.window.stop == space.shape[0]:
                each[-1] = 3 ** (d - 1 - k)
        np.add.outer(ends[0] + piece.patch * 3**d, reduce(np.add.outer, ends[1:]), out=out)

    def _glue(self, representatives: Representatives, places: Indices, glued: np.ndarray) -> None:
        """Give each function the number of its twin on the representative of its cell."""
        shapes, d = np.array([space.shape for space in self.spaces]), self.spaces[0].dimension
        strides = shapes[:, ::-1].cumprod(1)[:, ::-1] // shapes
        axes = np.array([space.axes for space in self.spaces])
        sizes, strides = (
            np.take_along_axis(a, axes, 1)[representatives.patch] for a in (shapes, strides)
        )
        origins = np.take(self.partition.starts, representatives.patch)
        origins = (origins + (representatives.last * (sizes - 1) * strides).sum(-1)).ravel()
        steps = (representatives.steps * strides[..., None, :]).sum(-1).reshape(-1, d).T
        for patch, _, window, _ in self.partition.pieces:
            at = first, *others = np.nonzero(self.block(glued, patch))
            own, indices = self.block(places, patch)[at], (first + window.start, *others)
            along = zip(self.spaces[patch].directions, indices, strict=True)
            self.block(self.nodes, patch)[at] = origins[own] + sum(
                steps[k][own] * i for k, i in along
            )
