"""The models of the stars, in batches of one shape.

A star's functions are products: a spline along each axis of its face or edge, times one function
across it for each scale. In each patch around it, which is called a *member*, that function is the
product of the scale's profiles along the other axes.

A member's model is a Kronecker sum, so its restriction to these functions is one too, with the
scales as its first axis. The star's model is the sum over its members. It so takes its stiffness
from all of them, however unlike their meshes and materials are.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices, along, equal_rows, slabs
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.kronecker import NO_AXIS, KroneckerSum, as_bands
from sgmpi.iga.preconditioners.profiles import Profiles
from sgmpi.iga.preconditioners.separable import SeparableModels

# A scale is dropped if the coarser ones give all but this part of its energy, as on a coarse mesh.
_DEPENDENT = 1e-5
# A batch has about so many members times functions, which bounds the memory of its set-up.
_BATCH_SIZE = 2**17


class StarBatch(NamedTuple):
    """Stars (batch) with the functions (scales, n1, …), and with as many members each.

    A star that has fewer repeats its first member, which then counts for nothing.
    """

    model: KroneckerSum
    patches: Indices
    """(batch, members, 1, …)"""
    across: np.ndarray
    """(batch, members, 1, …, d): the axes of each member that lead away from the cell."""
    indices: list[Indices]
    """For each such axis the profile of each function, and for each other axis its spline."""
    is_used: np.ndarray
    """(batch, members, scales, 1, …): false for a repeated member, and for a dropped scale."""


def star_batches(
    decomposition: Decomposition, models: SeparableModels, profiles: Profiles, misfits: Array
) -> Iterator[StarBatch]:
    """`misfits` are by place."""
    cells, space, members = decomposition.cells, models.space, decomposition.members
    _, starts, counts = np.unique(cells.number[members], return_index=True, return_counts=True)
    patches, d = cells.patch_of(members[:, None]), space.dimension

    # A star has every scale at which any of its members has a profile.
    ends = cells.ends[members[:, None], space.directions[patches[:, 0]]]  # by axis
    coarsest = profiles.coarsest_scale[patches[:, 0]]
    finest = coarsest + profiles.finer_count[patches, np.arange(d), ends.clip(max=1)]
    first_scale = np.minimum.reduceat(np.where(ends < ALONG, coarsest, finest.max()).min(1), starts)
    last_scale = np.maximum.reduceat(np.where(ends < ALONG, finest, coarsest.min()).max(1), starts)

    # Along its own axes, it has the inner splines and those of its free ends.
    free_ends, directions = (
        decomposition.free_ends[decomposition.stars],
        cells.directions[members[starts]],
    )
    sizes = space.shapes[patches[starts], space.axes[patches[starts], directions]]
    sizes = np.where(directions >= 0, sizes - 2 + free_ends.sum(-1), -1)

    for key, alike in equal_rows(last_scale - first_scale + 1, sizes).items():
        shape, most = tuple(size for size in key if size >= 0), counts[alike].max()
        for part in slabs((len(alike), most, *shape), _BATCH_SIZE) if min(shape) else ():
            own = alike[part]
            is_member = np.arange(most) < counts[own, None]
            places = members[starts[own, None] + np.arange(most) * is_member]
            scales = np.add.outer(first_scale[own], np.arange(shape[0]))
            builder = _Builder(decomposition, models, profiles, places, scales)
            yield builder.batch(1 - free_ends[own, :, 0], shape, misfits[places] * is_member)


class _Builder:
    """For stars with the members `places` (batch, members) and the `scales` (batch, scales)."""

    def __init__(
        self,
        decomposition: Decomposition,
        models: SeparableModels,
        profiles: Profiles,
        places: Indices,
        scales: Indices,
    ) -> None:
        cells, space = decomposition.cells, models.space
        self._models, self._profiles = models, profiles
        self._patches = patches = cells.patch_of(places)
        ends = np.take_along_axis(cells.ends[places], space.directions[patches], -1)
        self._across = ends != ALONG
        self._numbers = [
            profiles.numbers(patches[..., None], axis, ends[..., axis, None], scales[:, None])
            for axis in range(space.dimension)
        ]
        """For each axis of the members, (batch, members, scales): the profiles."""
        self._axes = np.take_along_axis(space.axes[patches], cells.directions[places], -1)
        """(batch, members, d): the member's axis along each of the star's own."""
        self._backwards = cells.backwards[places]

    def batch(self, first: Indices, shape: tuple[int, ...], weights: Array) -> StarBatch:
        """For the splines from `first` (batch, d) on, and with `weights` for the members."""
        patches, n = self._patches, len(shape)
        stiff = self._models.stiff_axes[patches]  # (batch, members, terms)
        stiff_axes, tangential = np.where(stiff == NO_AXIS, NO_AXIS, 0), []
        indices = [along(numbers, 0, n) for numbers in self._numbers]
        for j, size in enumerate(shape[1:]):
            axes, backwards, start = self._axes[..., j], self._backwards[..., j], first[:, j, None]
            stiff_axes[stiff == axes[..., None]] = j + 1
            start = np.broadcast_to(start, patches.shape)
            tangential.append(self._models.factors(patches, axes, start, size, backwards))
            splines = start[..., None] + np.arange(size)
            last = self._models.space.shapes[patches, axes, None] - 1
            splines = along(np.where(backwards[..., None], last - splines, splines), j + 1, n)
            indices = [np.where(_padded(axes == k, n), splines, i) for k, i in enumerate(indices)]

        matrices = self._across_matrices() * weights[:, :, None, None, None]
        traces = math.prod(
            (band[..., 0].sum(-1) for band in tangential), start=np.ones(stiff.shape)
        )
        is_kept = _independent(np.einsum("bmt,bmtij->bij", traces, matrices))
        # A dropped scale keeps its diagonal alone, so that the model stays definite.
        is_coupled = is_kept[:, :, None] & is_kept[:, None, :] | np.eye(shape[0], dtype=bool)
        bands = [as_bands(matrices * is_coupled[:, None, None]), *tangential]
        # All terms of all members make one sum.
        bands = [band.reshape(len(band), -1, *band.shape[3:]) for band in bands]
        model = KroneckerSum(bands, stiff_axes.reshape(len(patches), -1))
        is_used = along((weights > 0)[..., None] & is_kept[:, None], 0, n)
        across = self._across.reshape(*patches.shape, *[1] * n, -1)
        return StarBatch(model, _padded(patches, n), across, indices, is_used)

    def _across_matrices(self) -> Array:
        """(batch, members, terms, scales, scales): the product of the factors across the cell."""
        product, patches = np.ones(1), _padded(self._patches, 2)
        for axis, numbers in enumerate(self._numbers):
            grams = self._profiles.grams[
                patches, axis, :, numbers[..., None], numbers[..., None, :]
            ]
            product = product * np.where(_padded(self._across[..., axis], 3), grams, 1)
        return np.moveaxis(product, -1, 2)


def _padded(array: np.ndarray, count: int) -> np.ndarray:
    """With so many more axes of length 1."""
    return array.reshape(*array.shape, *[1] * count)


def _independent(grams: Array) -> np.ndarray:
    """(batch, n): which functions are not nearly combinations of earlier ones, by elimination."""
    rest, is_kept = grams.copy(), np.zeros(grams.shape[:2], bool)
    for i in range(grams.shape[1]):
        is_kept[:, i] = rest[:, i, i] > _DEPENDENT * np.abs(grams[:, i, i])
        multipliers = rest[:, i] / np.where(is_kept[:, i], rest[:, i, i], np.inf)[:, None]
        rest -= rest[:, i, :, None] * multipliers[:, None, :]
    return is_kept
