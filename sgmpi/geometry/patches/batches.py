"""Patches that have the same knots, evaluated together."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, Indices, grouped, slabs
from sgmpi.base.splines import Basis, Tabulation
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.patch import Patch, Side

Key = TypeVar("Key", bound=Hashable)

POINTS_AT_ONCE = 2**13
"""More points at once spare calls of NumPy; fewer keep a frame's arrays in the cache."""


@dataclass(frozen=True, eq=False)
class PatchBatch:
    members: Indices
    """(batch,): the position of each patch in the list that it was taken from."""
    bases: tuple[Basis, ...]
    net: Array
    """(d + 1, batch, n1, …, nd)"""

    @classmethod
    def of(cls, patches: Sequence[Patch], members: Sequence[int]) -> "PatchBatch":
        nets = np.array([patches[i].net for i in members]).swapaxes(0, 1)
        return cls(np.array(members), patches[members[0]].bases, np.ascontiguousarray(nets))

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, chosen: Any) -> "PatchBatch":
        return replace(self, members=self.members[chosen], net=self.net[:, chosen])

    @property
    def control_points(self) -> Array:
        return self.net[:-1] / self.net[-1]

    @property
    def boxes(self) -> Array:
        """(2, d, batch): the lowest and highest corner of each patch's control points."""
        points = self.control_points.reshape(len(self.net) - 1, len(self), -1)
        return np.array([points.min(2), points.max(2)])

    def trace(self, side: Side) -> "PatchBatch":
        """One side of each patch, as a curve or a surface."""
        bases = tuple(basis for k, basis in enumerate(self.bases) if k != side.direction)
        return PatchBatch(
            self.members, bases, np.moveaxis(self.net, side.direction + 2, 0)[-side.end]
        )

    def parts(self, points: int) -> Iterator["PatchBatch"]:
        """Smaller batches, to be evaluated at once at so many points of each patch."""
        return (self[rows] for rows in slabs((len(self), points), POINTS_AT_ONCE))

    def on_grid(self, axes: Sequence[Array], gradient: bool = True) -> Frame:
        """The frame on one grid in all patches. Its points have the shape (batch, q1, …, qd)."""
        return Frame(splines.on_grid(self._tables(axes), self.net, gradient))

    def frames(
        self, axes: Sequence[Array], gradient: bool = True
    ) -> Iterator[tuple[Indices, Frame]]:
        """`on_grid` for a few patches at a time, with their members."""
        tables = self._tables(axes)
        for part in self.parts(math.prod(map(len, axes))):
            yield part.members, Frame(splines.on_grid(tables, part.net, gradient))

    def at_points(self, rows: Indices, parameters: Array) -> Frame:
        """The frame at parametric points (d, count), each in the patch at its row of the batch."""
        # Laid end to end along the first direction, the nets form one.
        first, *others = self._tables(parameters)
        first = Tabulation(first.first + rows * first.size, first.values, len(self) * first.size)
        net = self.net.reshape(len(self.net), first.size, *self.net.shape[3:])
        return Frame(splines.at_points([first, *others], net))

    def _tables(self, axes: Iterable[Array]) -> list[Tabulation]:
        return [basis.tabulate(axis) for basis, axis in zip(self.bases, axes, strict=True)]


def batches(patches: Sequence[Patch]) -> Iterator[PatchBatch]:
    groups = grouped(patch.knot_key for patch in patches)
    return (PatchBatch.of(patches, members) for members in groups.values())


def batches_by(
    patches: Sequence[Patch], entries: Sequence[tuple[int, Key]]
) -> Iterator[tuple[Key, PatchBatch]]:
    """For entries of a patch and a key, such as a side: batches of the entries that share a key."""
    own = [patches[p] for p, _ in entries]
    for (key, _), members in grouped((key, patches[p].knot_key) for p, key in entries).items():
        yield key, PatchBatch.of(own, members)


def bounding_boxes(patches: Sequence[Patch]) -> Array:
    """(2, d, patches): the lowest and highest corner of each patch's control points."""
    boxes = np.empty((2, patches[0].dimension, len(patches)))
    for batch in batches(patches):
        boxes[:, :, batch.members] = batch.boxes
    return boxes


def diameter(patches: Sequence[Patch]) -> float:
    """The diagonal of the bounding box of all control points."""
    low, high = bounding_boxes(patches)
    return float(np.linalg.norm(high.max(1) - low.min(1)))


def images(patches: Sequence[Patch], owners: Sequence[int], parameters: Array) -> Array:
    """The points (d, count, n) for parameters of that shape; row i lies in patch `owners[i]`."""
    x, n = np.empty(parameters.shape), parameters.shape[2]
    for batch in batches([patches[i] for i in owners]):
        for part in batch.parts(n):
            rows, own = np.arange(len(part)).repeat(n), parameters[:, part.members]
            x[:, part.members] = part.at_points(rows, own.reshape(len(x), -1)).x.reshape(own.shape)
    return x


def grid_points(axes: Sequence[Array], index: Indices) -> Array:
    """(axes, count): the points of a tensor grid that have these flat indices."""
    places = np.unravel_index(index, [len(axis) for axis in axes])
    return np.array([axis[place] for axis, place in zip(axes, places, strict=True)])


def side_axes(axes: Sequence[Array], side: Side | None) -> list[Array]:
    """A grid cut down to one side, if any is given."""
    return [
        np.array([float(side.end)]) if side and k == side.direction else axis
        for k, axis in enumerate(axes)
    ]
