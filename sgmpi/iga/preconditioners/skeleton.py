"""The part of the preconditioner that couples the patches: the stars, and a coarse space.

A star's space is a tensor product: the splines along its face or edge, times one function across
it for each scale. Its matrix is therefore a Kronecker sum, as a patch's is, and it takes its
stiffness from all the patches around it, however unlike their meshes and materials are. The coarse
space has one multilinear function for each vertex.
"""

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.iga.preconditioners.decomposition import Decomposition, Star
from sgmpi.iga.preconditioners.fast_diagonalization import FastDiagonalization
from sgmpi.iga.preconditioners.fitting import Fit
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, dense_inverse, kron_matrices
from sgmpi.iga.preconditioners.moments import PatchMoments, Reach
from sgmpi.iga.preconditioners.profiles import reversed_bands
from sgmpi.iga.solvers.embedded import factorize
from sgmpi.iga.spaces.exchange import Exchange
from sgmpi.iga.spaces.partition import Partition

# Up to this size a star is inverted outright, and all such are applied in one product.
_SMALL = 64


class _Block(NamedTuple):
    """A star: its matrix, and for each patch around it the rows along each axis of its entries."""

    model: KroneckerSum
    rows: list[tuple[int, dict[int, Indices]]]

    @property
    def size(self) -> int:
        return math.prod(band.shape[1] for band in self.model.bands)


class Skeleton:
    """Each rank takes the moments of its own layers, and solves some of the stars. Collective."""

    def __init__(self, plan: Decomposition, partition: Partition, fit: Fit, dtype: type) -> None:
        team, patches = partition.team, zip(itertools.count(), partition.spaces, fit.models)
        self._reaches, self._misfits = [Reach(plan, *each) for each in patches], fit.on_cells()
        self._moments = {
            p.patch: PatchMoments(self._reaches[p.patch], p.layers, dtype) for p in partition.pieces
        }
        starts = list(
            itertools.accumulate((each.size for each in self._moments.values()), initial=0)
        )
        self._parts = dict(
            zip(self._moments, itertools.starmap(slice, itertools.pairwise(starts)), strict=True)
        )
        self._size, self._dtype = starts[-1], dtype
        self._solvers: list[tuple[slice, Callable]] = []

        blocks = sorted(filter(None, map(self._star, plan.stars)), key=lambda block: block.size)
        shares = [blocks[team.size - 1 - rank :: team.size] for rank in range(team.size)]
        bounds, sources, targets = [0], [np.zeros(0, int)], [np.zeros(0, int)]

        def connect(patch: int, rows: dict[int, Indices], numbers: Indices) -> None:
            if patch in self._moments:
                places, own = self._moments[patch].places(rows)
                sources.append(self._parts[patch].start + places[own & (numbers >= 0)])
                targets.append(numbers[own & (numbers >= 0)])

        for share in shares:
            start = bounds[-1]
            for block in share:
                for patch, rows in block.rows:
                    connect(patch, rows, start + np.arange(block.size))
                start += block.size
            bounds.append(start)
        self._add_solvers(shares[team.rank])
        for patch in self._moments:
            corners = dict(
                zip(
                    self._reaches[patch].space.axes,
                    np.ix_(*[range(2)] * plan.domain.dimension),
                    strict=True,
                )
            )
            rows = {axis: self._reaches[patch].space.shape[axis] + i for axis, i in corners.items()}
            connect(
                patch,
                rows,
                np.where(plan.vertices[patch] < 0, -1, bounds[-1] + plan.vertices[patch]),
            )
        if count := int(plan.vertices.max()) + 1:
            start, bounds[-1] = bounds[-1] - bounds[-2], bounds[-1] + count
            if team.rank == team.size - 1:
                self._solvers.append(
                    (slice(start, start + count), self._coarse_solver(plan, count))
                )
        self._source = np.concatenate(sources)
        self._exchange = Exchange(team, bounds, np.concatenate(targets))

    def add(self, residuals: dict[int, np.ndarray], corrections: dict[int, np.ndarray]) -> None:
        """Both have this rank's layers of each of its patches."""
        moments: np.ndarray = np.empty(self._size, self._dtype)
        for patch, each in self._moments.items():
            each.take(residuals[patch], moments[self._parts[patch]])
        z = self._exchange.add(moments.take(self._source))
        for block, solve in self._solvers:
            z[block] = solve(z[block])
        moments[:] = 0
        np.add.at(moments, self._source, self._exchange.fetch(z))
        for patch, each in self._moments.items():
            each.spread(moments[self._parts[patch]], corrections[patch])

    def _add_solvers(self, blocks: list[_Block]) -> None:
        from scipy.sparse import block_diag

        if inverses := [dense_inverse(block.model) for block in blocks if block.size <= _SMALL]:
            small = block_diag(inverses, "csr", self._dtype)
            self._solvers.append((slice(0, small.shape[0]), small.__matmul__))
        start = sum(map(len, inverses))
        for block in blocks[len(inverses) :]:
            solve = FastDiagonalization(block.model, dtype=self._dtype)
            self._solvers.append((slice(start, start + block.size), solve))
            start += block.size

    def _star(self, star: Star) -> _Block | None:
        """Its matrix has the scales as the first axis."""
        members = [(member, self._reaches[member.patch]) for member in star.members]
        reach = [
            each.profiles[key][1]
            for member, each in members
            for key in enumerate(member.ends)
            if key[1] < ALONG
        ]
        scales = np.arange(min(p.first for p in reach), max(p.last for p in reach) + 1)
        across, along, stiff_axes = [], [], []
        for member, each in members:
            rows, own = each.across(member, scales), [each.space.axes[k] for k, _ in member.axes]
            grams = (each.grams[axis][:, i[:, None], i] for axis, i in rows.items())
            ends = tuple(min(end, ALONG) for end in member.ends)
            across.append(reduce(np.multiply, grams) * self._misfits[member.patch][ends])
            turned, bands = zip(own, member.axes, strict=True), each.model.bands
            along.append(
                [reversed_bands(bands[a]) if back else bands[a] for a, (_, back) in turned]
            )
            renamed: dict = dict.fromkeys(rows, 0) | {axis: i for i, axis in enumerate(own, 1)}
            stiff_axes += [renamed.get(axis) for axis in each.model.stiff_axes]
        tangential = [np.concatenate(each) for each in zip(*along, strict=True)]
        indices = [
            np.arange(b.shape[1])[part] for b, part in zip(tangential, star.box, strict=True)
        ]
        if not all(map(len, indices)):
            return None
        matrices = np.concatenate(across)
        weights = math.prod((b[:, :, 0].sum(1) for b in tangential), start=np.ones(len(matrices)))
        kept = _independent(np.tensordot(weights, matrices, 1))
        model = KroneckerSum([_as_bands(matrices[:, kept[:, None], kept]), *tangential], stiff_axes)

        first, *others = np.ix_(scales[kept], *indices)
        places = []
        for member, each in members:
            rows = each.across(member, first.ravel())
            at = {a: each.space.shape[a] + i.reshape(first.shape) for a, i in rows.items()}
            for (k, backwards), i in zip(member.axes, others, strict=True):
                axis = each.space.axes[k]
                at[axis] = each.space.shape[axis] - 1 - i if backwards else i
            places.append((member.patch, at))
        return _Block(model.restricted([slice(None), *star.box]), places)

    def _coarse_solver(self, plan: Decomposition, count: int) -> Callable:
        from scipy.sparse import coo_array, diags_array

        local = [
            reduce(kron_matrices, (each.grams[axis][:, :2, :2] for axis in each.space.axes)).sum(0)
            for each in self._reaches
        ]
        rows, columns = np.broadcast_arrays(plan.vertices[:, :, None], plan.vertices[:, None, :])
        both = (rows >= 0) & (columns >= 0)
        matrix = coo_array((np.array(local)[both], (rows[both], columns[both])), (count, count))
        return factorize(matrix + diags_array(1e-14 * matrix.diagonal())).solve


def _independent(gram: Array) -> Indices:
    """The functions that are not nearly combinations of earlier ones, as on a coarse mesh."""
    kept, rest = [], gram.copy()
    for i in range(len(gram)):
        if rest[i, i] > 1e-5 * abs(gram[i, i]):
            kept.append(i)
            rest -= np.outer(rest[i], rest[i] / rest[i, i])
    return np.array(kept)


def _as_bands(matrices: Array) -> Array:
    size = matrices.shape[1]
    rows, columns = np.triu_indices(size)
    bands = np.zeros_like(matrices)
    bands[:, rows, columns - rows] = matrices[:, rows, columns]
    return bands
