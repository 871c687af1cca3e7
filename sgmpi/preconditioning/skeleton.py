"""The part of the preconditioner that couples the patches: the stars, and a coarse space.

A star's space is a tensor product: the splines along its face or edge, times one function across
it for each scale. Its matrix is therefore a Kronecker sum, as a patch's is, and it takes its
stiffness from all the patches around it, however unlike their meshes and materials are. The coarse
space has one multilinear function for each vertex.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from sgmpi.arrays import Array, Indices, add_up, contract
from sgmpi.geometry.cells import ALONG, WHOLE, Member
from sgmpi.geometry.part import Facet
from sgmpi.geometry.patch import Side
from sgmpi.iga.numbering import Numbering
from sgmpi.iga.space import Space
from sgmpi.preconditioning.decomposition import Decomposition, Star
from sgmpi.preconditioning.fast_diagonalization import (
    FastDiagonalization,
    KroneckerSum,
    dense_inverse,
    kron_matrices,
)
from sgmpi.preconditioning.profiles import Profiles, profiles, reversed_bands
from sgmpi.solvers.banded import times_band
from sgmpi.solvers.embedded import factorize

# Up to this size a star is inverted outright, and all such are applied in one product.
_SMALL = 96
_ONES = 2


class _Extension:
    """A patch's residual, with its moments against the profiles appended along every axis.

    Along an axis, the rows after the splines are 1 − ξ, ξ and 1, and then the profiles.
    """

    def __init__(
        self, plan: Decomposition, patch: int, space: Space, model: KroneckerSum, diagonal: Array
    ) -> None:
        self.space, self.model, self._misfit = space, model, diagonal / model.diagonal()
        self.profiles: dict[tuple[int, int], tuple[int, Profiles]] = {}
        self.rows: list[Array] = []
        for k, line in zip(space.directions, space.lines, strict=True):
            ramp = line.basis.greville
            rows = [np.array([1 - ramp, ramp, np.ones_like(ramp)])]
            for end in (0, 1):
                if Facet(patch, Side(k, end)) in plan.reached:
                    length = plan.lengths[plan.domain.classes[patch][k]]
                    found = profiles(line, length, end, (patch, (k, 1 - end)) in plan.insulated)
                    self.profiles[k, end] = sum(map(len, rows)), found
                    rows.append(found.coefficients)
            self.rows.append(np.vstack(rows))
        self.shape = tuple(sum(rows.shape) for rows in self.rows)
        self.grams = [
            times_band(bands, rows) @ rows.T
            for bands, rows in zip(model.bands, self.rows, strict=True)
        ]

    def extend(self, x: Array) -> Array:
        for axis, rows in enumerate(self.rows):
            x = np.concatenate([x, contract(rows, x, axis)], axis)
        return x.ravel()

    def fold(self, x: Array) -> Array:
        """The transpose of `extend`."""
        x = x.reshape(self.shape)
        for rows in self.rows:
            size, rest = rows.shape[1], x.shape[1:]
            x = x.reshape(len(x), -1)
            x = (x[:size] + rows.T @ x[size:]).T.reshape(*rest, size)
        return x.ravel()

    def across(self, member: Member, scales: Indices) -> dict[int, Indices]:
        """For each axis that leads away from a cell, the row at each scale."""
        rows = {}
        for k, end in enumerate(member.ends):
            if end == WHOLE:
                rows[self.space.axes[k]] = np.full(len(scales), _ONES)
            elif end != ALONG:
                start, found = self.profiles[k, end]
                rows[self.space.axes[k]] = start + found.rows(scales)
        return rows

    def misfit(self, member: Member) -> float:
        """The true diagonal over the model's, on a cell."""
        ends = (member.ends[k] for k in self.space.directions)
        ratios = self._misfit[tuple(-end if end < ALONG else slice(None) for end in ends)]
        return math.exp(np.log(ratios).mean())

    def places(self, indices: dict[int, Indices]) -> Indices:
        """Where, in the extended array, these rows along each axis are."""
        return np.ravel_multi_index([indices[axis] for axis in sorted(indices)], self.shape).ravel()


class Skeleton:
    def __init__(
        self,
        plan: Decomposition,
        numbering: Numbering,
        models: Sequence[KroneckerSum],
        diagonals: Sequence[Array],
    ) -> None:
        from scipy.sparse import block_diag

        self._numbering = numbering
        self._share = 1 / np.bincount(numbering.nodes)[numbering.nodes]
        arguments = zip(itertools.count(), numbering.spaces, models, diagonals)
        self._patches = [_Extension(plan, *each) for each in arguments]
        self._starts = np.cumsum([0, *(math.prod(each.shape) for each in self._patches)]).tolist()
        self._size, self._sources, self._targets = 0, [], []  # type: ignore[var-annotated]
        self._solvers: list[tuple[slice, Callable[[Array], Array]]] = []

        stars = [found for star in plan.stars if (found := self._star(star))]
        inverses = []
        for model, places in sorted(stars, key=lambda each: len(each[1][0])):
            block = self._append(places)
            if block.stop - block.start <= _SMALL:
                inverses.append(dense_inverse(model))
            else:
                self._solvers.append((block, FastDiagonalization(model)))
        if inverses:
            small = block_diag(inverses, "csr")
            self._solvers.append((slice(0, small.shape[0]), small.__matmul__))
        self._add_coarse_space(plan)
        self._source, self._target = (
            np.concatenate([np.zeros(0, int), *each]) for each in (self._sources, self._targets)
        )

    def __call__(self, residual: Array) -> Array:
        """Both arrays have one entry for each active node, and a spare one."""
        numbering = self._numbering
        broken = residual[numbering.slots] * self._share
        extended = np.concatenate(
            [each.extend(numbering.block(broken, i)) for i, each in enumerate(self._patches)]
        )
        z = add_up(self._target, extended[self._source], self._size)
        for block, solve in self._solvers:
            z[block] = solve(z[block])
        extended = add_up(self._source, z[self._target], len(extended))
        parts = zip(self._patches, itertools.pairwise(self._starts), strict=True)
        broken = np.concatenate([each.fold(extended[start:stop]) for each, (start, stop) in parts])
        return add_up(numbering.slots, broken * self._share, len(residual))

    def _append(self, places: Sequence[Indices]) -> slice:
        block = slice(self._size, self._size + len(places[0]))
        self._sources += places
        self._targets += [np.arange(block.start, block.stop)] * len(places)
        self._size = block.stop
        return block

    def _star(self, star: Star) -> tuple[KroneckerSum, list[Indices]] | None:
        """Its matrix, with the scales as the first axis, and where each member has its entries."""
        members = [(member, self._patches[member.patch]) for member in star.members]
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
            across.append(reduce(np.multiply, grams) * each.misfit(member))
            turned = zip(own, member.axes, strict=True)
            bands = each.model.bands
            along.append(
                [reversed_bands(bands[a]) if back else bands[a] for a, (_, back) in turned]
            )
            renamed = dict.fromkeys(rows, 0) | {axis: i for i, axis in enumerate(own, 1)}
            stiff_axes += [renamed.get(axis) for axis in each.model.stiff_axes]  # type: ignore[arg-type]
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
            places.append(self._starts[member.patch] + each.places(at))
        return model.restricted([slice(None), *star.box]), places

    def _add_coarse_space(self, plan: Decomposition) -> None:
        from scipy.sparse import coo_array, diags_array

        count, free = int(plan.vertices.max()) + 1, plan.vertices >= 0
        if not count:
            return
        local, places = [], []
        for start, each in zip(self._starts, self._patches, strict=False):
            grams = (each.grams[axis][:, :2, :2] for axis in each.space.axes)
            local.append(reduce(kron_matrices, grams).sum(0))
            corners = np.ix_(*(each.space.shape[axis] + np.arange(2) for axis in each.space.axes))
            places.append(start + each.places(dict(zip(each.space.axes, corners, strict=True))))
        rows, columns = np.broadcast_arrays(plan.vertices[:, :, None], plan.vertices[:, None, :])
        both = free[:, :, None] & free[:, None, :]
        matrix = coo_array((np.array(local)[both], (rows[both], columns[both])), (count, count))
        self._sources.append(np.array(places)[free])
        self._targets.append(self._size + plan.vertices[free])
        solve = factorize(matrix + diags_array(1e-14 * matrix.diagonal())).solve
        self._solvers.append((slice(self._size, self._size + count), solve))
        self._size += count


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
