"""The sides of patches, as maps of their own and as samples."""

from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.patch import Patch, Side

NEAR = 1e-2
"""Sides nearly meet if their gap is below this share of their size."""
SHALLOW = 0.2
"""An offset beyond this share of a patch's thickness is the patch's shape, and not an error."""


class Samples(NamedTuple):
    """Points of a side, with the components first in `x` and `normal`."""

    x: Array
    normal: Array
    """Outwards and of length 1, or 0 where the side is degenerate."""
    depth: Array
    """How thick the patch is behind each point."""


def outwards(normal: Array, side: Side, orientation: Array | float) -> Array:
    """The unit outer normal, from a frame's `normals[side.direction]`."""
    length = np.sqrt((normal**2).sum(0))
    return normal * (orientation * (2 * side.end - 1) / np.where(length > 0, length, 1))


def sampled(frame: Frame, side: Side, orientation: Array | float) -> Samples:
    """A side of a frame whose last axes are a grid that runs from 0 to 1 across that side."""
    axis = side.direction - len(frame.x)
    x = frame.x.take([-side.end], axis)
    scaled = np.array([entry.take([-side.end], axis) for entry in frame.normals[side.direction]])
    normal = outwards(scaled, side, orientation)
    depth = np.abs(((frame.x - x) * normal).sum(0)).max(axis)
    return Samples(x.squeeze(axis), normal.squeeze(axis), depth)


def point_directions(patch: Patch, side: Side) -> tuple[int, ...]:
    """The tangential directions along which a collapsed side is one point."""
    points, found = patch.control_points, []
    for k in range(patch.dimension):
        if k != side.direction:
            extent = np.ptp(points, axis=k + 1, keepdims=True)
            # Looser than the test for a collapsed side, so that such a side does not slip through.
            if extent.take(-side.end, side.direction + 1).max() <= 1e-5 * extent.max():
                found.append(k)
    return tuple(found)
