"""The restriction of a residual to the stars: its sums against the profiles, patch by patch.

In a patch, a star's function is a product of splines along its cell and of profiles across it.
So for each set of axes there is a *block* of sums, which has the profiles along those axes and the
splines along the others. Each block comes from one with an axis less, by one matrix product.
"""

import math

import numpy as np

from sgmpi.base.arrays import Indices, equal_rows
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.preconditioners.profiles import Profiles
from sgmpi.iga.spaces.numbering import Numbering


class Restriction:
    """For the functions that this rank owns. A set of axes is a number, with bit k for axis k."""

    def __init__(
        self, program: Program, numbering: Numbering, profiles: Profiles, is_wanted: np.ndarray
    ) -> None:
        """`is_wanted` (patches, 2^d) tells the sets of axes whose blocks will be read."""
        self._program, partition = program, numbering.partition
        space, patches, d = partition.space, partition.patches, partition.space.dimension
        self._first, high = partition.owned_ranges(
            np.arange(len(space.shapes)), partition.team.rank
        )
        self._splines = np.column_stack([high - self._first, space.shapes[:, 1:]])
        self._profiles, self._starts = np.zeros_like(space.shapes), np.full((len(high), 2**d), -1)

        self._batches, size = [], 0
        for (first, *shape), alike in equal_rows(
            self._first[patches], self._splines[patches]
        ).items():
            own, corner = patches[alike], np.eye(1, d, dtype=int) * first
            matrices = [profiles.coefficients(own, k, corner[0, k], n) for k, n in enumerate(shape)]
            self._profiles[own], blocks = [each.shape[1] for each in matrices], {}
            for axes in _with_sources(is_wanted[own].any(0)):
                block = [matrices[k].shape[1 if axes >> k & 1 else 2] for k in range(d)]
                self._starts[own, axes] = size + math.prod(block) * np.arange(len(own))
                blocks[axes] = size, (len(own), *block)
                size += len(own) * math.prod(block)
            nodes = numbering.own_nodes(space.functions(own, corner, shape))
            if blocks:
                self._batches.append((nodes, matrices, blocks))
        self.sums = program.zeros(size)
        """All blocks of all patches."""

    def positions(self, patches: Indices, across: np.ndarray, indices: list[Indices]) -> Indices:
        """Those in `sums`, or −1 for what another rank has. The arguments broadcast.

        `across` (..., d) tells the axes with profiles. Along each axis, `indices` has the number of
        the profile or of the spline.
        """
        sizes = np.where(across, self._profiles[patches], self._splines[patches])
        position = first = indices[0] - np.where(across[..., 0], 0, self._first[patches])
        for axis, index in enumerate(indices[1:], 1):
            position = position * sizes[..., axis] + index
        starts = self._starts[patches, across @ 2 ** np.arange(len(indices))]
        is_ours = (starts >= 0) & (first >= 0) & (first < sizes[..., 0])
        return np.where(is_ours, starts + position, -1)

    def record(self, residual: np.ndarray) -> None:
        """From a vector on this rank's nodes to `sums`."""
        for nodes, matrices, blocks in self._batches:
            arrays = {0: self._program.gather(residual, nodes)} | self._views(blocks)
            for axes in blocks:
                last = axes.bit_length() - 1
                self._program.contract(
                    matrices[last], arrays[axes - 2**last], last + 1, arrays[axes]
                )

    def record_transpose(self, correction: np.ndarray) -> None:
        """From `sums`, which it spoils, added to a vector on this rank's nodes."""
        for nodes, matrices, blocks in self._batches:
            arrays = {0: self._program.zeros(*nodes.shape)} | self._views(blocks)
            # The splines' own block is first written by the last single axis, and then added to.
            first_writer = max(axes for axes in blocks if axes.bit_count() == 1)
            for axes in reversed(blocks):
                last, add = axes.bit_length() - 1, axes != first_writer
                transposed, target = matrices[last].swapaxes(1, 2), arrays[axes - 2**last]
                self._program.contract(transposed, arrays[axes], last + 1, target, add)
            self._program.scatter(arrays[0], nodes, correction)

    def _views(self, blocks: dict[int, tuple[int, tuple[int, ...]]]) -> dict[int, np.ndarray]:
        return {
            axes: self.sums[start : start + math.prod(shape)].reshape(shape)
            for axes, (start, shape) in blocks.items()
        }


def _with_sources(is_wanted: np.ndarray) -> list[int]:
    """The wanted sets of axes and those that their blocks come from, in ascending order."""
    wanted = np.flatnonzero(is_wanted).tolist()
    return sorted({axes % 2 ** (k + 1) for axes in wanted for k in range(axes.bit_length())} - {0})
