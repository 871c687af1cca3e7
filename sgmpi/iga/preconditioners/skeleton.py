"""The part of the Schwarz method that couples the patches: the stars, and a vertex problem.

The vertex problem has one multilinear function for each vertex of the patches. It is solved
directly, and carries a residual across the whole domain in one step. A coarse problem holds these
functions too, and so takes its place.

Each rank restricts its own part of the residual. The stars are dealt out to the ranks, and the last
rank has the vertex problem, so the sums travel to these and the solutions travel back.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.fast_diagonalization import inverse_of
from sgmpi.iga.preconditioners.fitting import Fit, misfit_at_places
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, kron_matrices
from sgmpi.iga.preconditioners.profiles import Profiles
from sgmpi.iga.preconditioners.restriction import Restriction
from sgmpi.iga.preconditioners.stars import star_batches
from sgmpi.iga.solvers.embedded import factorize
from sgmpi.iga.spaces.exchange import Exchange
from sgmpi.iga.spaces.space import Space

# Raises the diagonal of the vertex problem above round-off, where a part is barely held.
_SHIFT = 1e-14
# The stars overlap, so that their sum is too large for smooth functions. Where a coarse problem has
# those, this weight lowers the largest eigenvalue of M⁻¹A by more than the smallest. That does not
# hold for a vertex in 3D, whose star is a small part of the sum.
_STAR_WEIGHT = 0.5


class Skeleton:
    """Its unknowns are the functions of the stars and the vertices. Building it is collective."""

    def __init__(
        self,
        program: Program,
        decomposition: Decomposition,
        discretization: GalerkinDiscretization,
        fit: Fit,
        has_coarse_problem: bool,
    ) -> None:
        self._program, self._team = program, discretization.team
        self._profiles = Profiles(decomposition, fit.models)
        is_wanted = _axes_across(decomposition, discretization.space)
        is_wanted[:, -1] |= not has_coarse_problem
        self._restriction = Restriction(
            program, discretization.numbering, self._profiles, is_wanted
        )
        self._counts = np.zeros(self._team.size, np.int64)
        """How many unknowns each rank has."""
        self._links: list[list[Indices]] = []
        """Positions among the restriction's sums, with the rank and unknown that each adds to."""
        self._own_stars: list[tuple[KroneckerSum, Indices]] = []
        self._vertex_problem: tuple[slice, Callable[[Array], Array]] | None = None
        misfits = misfit_at_places(discretization, fit.misfit)
        if has_coarse_problem:
            cells = decomposition.cells
            is_vertex_in_3d = discretization.space.dimension - cells.dimension[cells.number] == 3
            misfits /= np.where(is_vertex_in_3d, 1, _STAR_WEIGHT)
        self._add_stars(decomposition, fit, misfits)
        if not has_coarse_problem:
            self._add_vertices(decomposition.vertices, discretization.space.axes)

    def record(self, residual: np.ndarray, correction: np.ndarray) -> None:
        """From one vector on this rank's nodes, added to the other."""
        program, restriction = self._program, self._restriction
        if not self._links:  # linear splines on one element have no functions inside a face
            return
        positions, ranks, unknowns = map(np.concatenate, zip(*self._links, strict=True))
        bounds = np.cumsum([0, *self._counts])
        exchange = Exchange(self._team, bounds.tolist(), bounds[ranks] + unknowns)
        loads, solutions = program.zeros(2, exchange.size)

        restriction.record(residual)
        linked = program.gather(restriction.sums, positions)
        program.call(_collect, exchange, linked, loads, solutions, self._vertex_problem)
        for model, own in self._own_stars:
            inverse = inverse_of(program, model)
            own = inverse.arranged(own)
            program.scatter(inverse.solve(program.gather(loads, own)), own, solutions)
        program.call(exchange.fetch, solutions, linked)
        program.call(restriction.sums.fill, 0)
        program.scatter(linked, positions, restriction.sums)
        restriction.record_transpose(correction)

    def _add_stars(self, decomposition: Decomposition, fit: Fit, misfits: Array) -> None:
        team, dealt = self._team, 0
        for model, patches, across, indices, is_used in star_batches(
            decomposition, fit.models, self._profiles, misfits
        ):
            # Star i goes to the next rank in turn, as its (i // ranks)-th of this batch.
            stars, size = np.arange(len(is_used)), math.prod(model.shape)
            ranks, dealt = (dealt + stars) % team.size, dealt + len(stars)
            starts = self._counts[ranks] + size * (stars // team.size)
            unknowns = np.add.outer(starts, np.arange(size)).reshape(-1, *model.shape)
            self._counts += size * np.bincount(ranks, minlength=team.size)
            positions = np.where(is_used, self._restriction.positions(patches, across, indices), -1)
            self._link(positions, ranks.reshape(-1, *[1] * unknowns.ndim), unknowns[:, None])
            if (own := ranks == team.rank).any():
                ours = KroneckerSum([band[own] for band in model.bands], model.stiff_axes[own])
                self._own_stars.append((ours, unknowns[own]))

    def _add_vertices(self, vertices: Indices, axes: Indices) -> None:
        """`vertices` is (patches, 2^d), in C order on the parametric directions."""
        (patches, d), last = axes.shape, self._team.size - 1
        start, count = int(self._counts[last]), int(vertices.max()) + 1
        # The profiles 0 and 1 are the ramps that are 1 at these ends.
        corners = np.indices([2] * d).reshape(d, -1)
        indices = list(corners[axes.argsort(1)].swapaxes(0, 1))
        positions = self._restriction.positions(
            np.arange(patches)[:, None], np.ones(d, bool), indices
        )
        self._link(np.where(vertices >= 0, positions, -1), np.array(last), start + vertices)
        self._counts[last] += count
        if count and self._team.rank == last:
            factors = self._profiles.grams[np.arange(patches)[:, None], axes, :, :2, :2]
            matrices = reduce(kron_matrices, factors.swapaxes(0, 1)).sum(1)
            self._vertex_problem = slice(start, start + count), _inverse(matrices, vertices, count)

    def _link(self, positions: Indices, ranks: Indices, unknowns: Indices) -> None:
        arrays = np.broadcast_arrays(positions, ranks, unknowns)
        self._links.append([each[arrays[0] >= 0] for each in arrays])


def _axes_across(decomposition: Decomposition, space: Space) -> np.ndarray:
    """(patches, 2^d): the sets of axes, with bit k for axis k, that lead away from some star."""
    cells, members, d = decomposition.cells, decomposition.members, space.dimension
    patches, found = cells.patch_of(members), np.zeros((len(space.shapes), 2**d), bool)
    is_across = cells.ends[members[:, None], space.directions[patches]] != ALONG
    found[patches, is_across @ 2 ** np.arange(d)] = True
    return found


def _collect(
    exchange: Exchange,
    linked: np.ndarray,
    loads: np.ndarray,
    solutions: np.ndarray,
    vertex_problem: tuple[slice, Callable[[Array], Array]] | None,
) -> None:
    """Add up the loads of this rank's unknowns, and start their solutions with the vertices'."""
    loads[:], solutions[:] = exchange.add(linked), 0
    if vertex_problem:
        unknowns, solve = vertex_problem
        solutions[unknowns] = solve(loads[unknowns])


def _inverse(matrices: Array, vertices: Indices, count: int) -> Callable[[Array], Array]:
    """Of the sum of the patches' matrices (patches, 2^d, 2^d)."""
    from scipy.sparse import coo_array, diags_array

    rows, columns = np.broadcast_arrays(vertices[:, :, None], vertices[:, None, :])
    both = (rows >= 0) & (columns >= 0)
    matrix = coo_array((matrices[both], (rows[both], columns[both])), (count, count))
    return factorize(matrix + diags_array(_SHIFT * matrix.diagonal())).solve
