"""E: from the unknowns to each patch's coefficients. Only this knows interfaces and constraints.

The broken coefficients are those of a rank's window, as an array (m, functions). Functions that an
interface or a pole makes one are a *node*, which goes by the number of one of them, its
*representative*. The unknowns are the m values at each node that is not wholly fixed, and belong to
the rank that owns its representative.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices, along
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.exchange import Exchange
from sgmpi.iga.spaces.partition import Partition


class Numbering:
    """`batches` are the rank's patches, uncut. Building it, `extend`, `restrict` are collective."""

    def __init__(
        self, partition: Partition, batches: Sequence[Batch], problem: BoundaryValueProblem
    ) -> None:
        self.partition, self.problem = partition, problem
        self.value_size = m = problem.value_size
        functions = np.arange(partition.window.start, partition.window.stop)
        places = np.zeros(partition.size, np.int64)
        self.scale = np.zeros(partition.size) if partition.space.rational else None
        """For the NURBS basis: each function's weight, with which the functions add up to 1."""
        for batch in batches:
            own = partition.own_part(batch)
            rows = slice(own.first_function, own.first_function + own.shape[0])
            own.put(function_places(batch, rows), places)
            if self.scale is not None:
                own.put(batch.nurbs_weights()[:, rows], self.scale)
        self.nodes = self._nodes(functions, places)
        """The node of each function."""

        projectors = problem.constraints.reshape(-1, m, m)
        fixed_entries = np.einsum("nii->n", projectors).round()
        is_active = (fixed_entries < m)[places]
        self.representatives = np.flatnonzero(
            (is_active & (self.nodes == functions))[partition.owned]
        )
        """Those of this rank's active nodes, among the functions that it owns."""
        self.own_places = own_places = places[partition.owned][self.representatives]
        """The place of each of them."""
        (partly_fixed,) = np.nonzero(fixed_entries[own_places]) if m > 1 else (np.zeros(0, int),)
        self.partly_fixed = partly_fixed, projectors[own_places[partly_fixed]]
        """Those where a part of u is fixed, and the projector (m, m) on that part for each."""

        entries = np.arange(m)
        wanted = np.where(is_active, m * self.nodes + entries[:, None], -1)
        kept = (m * self.representatives[:, None] + entries).ravel()
        self.exchange = Exchange(partition.team, [m * n for n in partition.bounds], wanted, kept)
        free = len(kept) - fixed_entries[own_places[partly_fixed]].sum()
        self.size, self.dofs = map(round, partition.team.add(len(kept), free))

    def zeros(self) -> Array:
        return np.zeros((self.value_size, self.partition.size))

    def own_nodes(self, functions: Indices) -> Indices:
        """For functions that this rank owns: which of its active nodes each represents, or −1."""
        return self._own_nodes[functions - self.partition.bounds[self.partition.team.rank]]

    def extend(self, unknowns: Array) -> Array:
        """E: the broken coefficients, with zero in place of the Dirichlet data."""
        return self.scaled(self.exchange.fetch(unknowns))

    def restrict(self, broken: Array) -> Array:
        """Eᵀ."""
        return self.project(self.exchange.add(self.scaled(broken)))

    def at_nodes(self, load: Array) -> Array:
        """On one rank alone: a load (m, functions), summed at every node, also at fixed ones."""
        return np.array([np.bincount(self.nodes, row, len(row)) for row in self.scaled(load)])

    def unknowns(self, broken: Array) -> Array:
        """Those that give these coefficients, apart from the fixed ones."""
        nodal = (broken if self.scale is None else broken / self.scale)[:, self.partition.owned]
        return self.project(nodal[:, self.representatives].T.ravel())

    def scaled(self, broken: Array) -> Array:
        return broken if self.scale is None else broken * self.scale

    def project(self, unknowns: np.ndarray) -> np.ndarray:
        """Clear, in place, the fixed part of u at nodes that keep a part of it free."""
        nodes, projectors = self.partly_fixed
        if len(nodes):
            values = unknowns.reshape(-1, self.value_size)
            values[nodes] -= np.einsum("nij,nj->ni", projectors, values[nodes])
        return unknowns

    def restrict_matrix(self, broken: Any) -> Any:
        """Eᵀ A E, for a sparse A on the flattened broken coefficients of one rank alone."""
        from scipy.sparse import coo_array, diags_array

        m, columns = self.value_size, self.exchange.indices.ravel()
        (rows,) = np.nonzero(columns >= 0)
        values = self.scaled(self.zeros() + 1).ravel()[rows]
        extension = coo_array((values, (rows, columns[rows])), (len(columns), self.size)).tocsr()
        matrix = extension.T.tocsr() @ (broken @ extension)
        nodes, projectors = self.partly_fixed
        if len(nodes):
            # The fixed parts stay as equations of their own, which keeps the blocks whole.
            index = m * nodes[:, None] + np.arange(m)
            i, j = (each.ravel() for each in np.broadcast_arrays(index[..., None], index[:, None]))
            fixed = coo_array((projectors.ravel(), (i, j)), matrix.shape).tocsr()
            free = diags_array(np.ones(self.size)) - fixed
            sizes = matrix.diagonal().reshape(-1, m).mean(1).repeat(m)
            matrix = free @ matrix @ free + diags_array(sizes) @ fixed
        return matrix.tocsr()

    def field(self, broken: Array) -> Array | None:
        """The coefficients as a `Layout` has them, on the team's first rank. Collective."""
        whole, space = self.partition.on_first_rank(broken), self.partition.space
        if self.partition.team.rank:
            return None
        ordered = whole.take(space.by_direction, axis=1)
        if len(whole) == 1 or len(space.shapes) == 1:
            return ordered.ravel()
        patches = itertools.pairwise(space.starts.tolist())
        return np.concatenate([ordered[:, start:stop] for start, stop in patches], axis=None)

    @cached_property
    def _own_nodes(self) -> Indices:
        numbers = np.full(self.partition.owned.stop - self.partition.owned.start, -1)
        numbers[self.representatives] = np.arange(len(self.representatives))
        return numbers

    def _nodes(self, functions: Indices, places: Indices) -> Indices:
        """Each function's twin at the place that represents its cell.

        Along each of the cell's axes the twin has the same index, counted from the other end if the
        patch runs backwards. Along the other directions of its patch, it lies at an end.
        """
        space, cells = self.partition.space, self.problem.cells
        firsts = cells.first[cells.number]
        (glued,) = np.nonzero((firsts != np.arange(len(firsts)))[places])
        if not len(glued):
            return functions
        ours, theirs = places[glued], firsts[places[glued]]
        patch, other = cells.patch_of(ours)[:, None], cells.patch_of(theirs)[:, None]
        ends = cells.ends[theirs[:, None], space.directions[other[:, 0]]]
        origins = ((ends == 1) * (space.shapes - 1)[other[:, 0]] * space.strides[other[:, 0]]).sum(
            1
        )

        # These have the shape (functions, the cell's axes), and are padded where it has fewer.
        our_axes = space.axes[patch, cells.directions[ours]]
        sizes, offsets = space.shapes[patch, our_axes], functions[glued, None] - space.starts[patch]
        indices = offsets // space.strides[patch, our_axes] % sizes
        indices = np.where(cells.backwards[ours], sizes - 1 - indices, indices)
        strides = space.strides[other, space.axes[other, cells.directions[theirs]]]
        moves = (indices * strides * (cells.directions[theirs] >= 0)).sum(1)
        nodes = functions.copy()
        nodes[glued] = space.starts[other[:, 0]] + origins + moves
        return nodes


def place_numbers(batch: Batch, ends: Sequence[Indices]) -> Indices:
    """Flat indices into (patches, 3, …, 3), for the grid of these `ends` along each axis.

    An end is 0, 1 or ALONG, so a place is a vertex, an edge, a face or the interior of a patch.
    """
    d = batch.dimension
    numbers = 3**d * batch.patches.reshape(-1, *[1] * d)
    strides = 3 ** (d - 1 - batch.directions)
    for axis, own in enumerate(ends):
        numbers = numbers + along(strides[:, axis, None] * own, axis, d)
    return numbers


def function_places(batch: Batch, rows: slice) -> Indices:
    """The place of each function, for some rows of the first axis."""
    ends = [np.full(size, ALONG) for size in batch.shape]
    for each in ends:
        each[0], each[-1] = 0, 1
    return place_numbers(batch, [ends[0][rows], *ends[1:]])
