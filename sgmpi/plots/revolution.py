"""Axisymmetric parts: the axis beside a section, and the section swept into a solid."""

import math
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array

# The middle of a sweep, from the x-axis towards z. The gap that it leaves then faces the viewer.
_MIDDLE = -45
_STEP = 5  # degrees: finer steps are rounder, and slower to draw
# In sizes of the section. To show an axis that is farther away, the section would be too small.
_FARTHEST_AXIS = 2


def angles(degrees: float) -> Array:
    """Those of the copies of the section, in radians."""
    return np.radians(_MIDDLE + degrees * np.linspace(-0.5, 0.5, math.ceil(degrees / _STEP) + 1))


def turned(vectors: Array, angle: Any) -> Array:
    """Points or vectors (…, 2) of the section, as (…, 3) at angles that broadcast with (…)."""
    radial, axial = np.moveaxis(vectors, -1, 0)
    return np.stack(np.broadcast_arrays(radial * np.cos(angle), axial, radial * np.sin(angle)), -1)


def swept(grid: Array, degrees: float) -> Array:
    """A patch's samples, as `SampledPatch` has them, with the angle as a third direction."""
    angle = angles(degrees)
    copies = np.repeat(grid[:, :, None], len(angle), 2)
    x, parameters, displacement, value = np.split(copies, [2, 4, -1], axis=-1)
    third = np.broadcast_to(np.linspace(0, 1, len(angle))[:, None], value.shape)
    moved = [turned(displacement, angle)] if displacement.size else []
    return np.concatenate([turned(x, angle), parameters, third, *moved, value], axis=-1)


def draw_axis(axes: Any, points: Array) -> None:
    """As a centre line, for a section with these points (count, 2)."""
    low, high = points.min(0), points.max(0)
    if low[0] > _FARTHEST_AXIS * (high - low).max():
        axes.set_xlabel("$x$, the radius; the axis is off to the left")
        return
    axes.set_xlabel("$x$, the radius")
    beyond = 0.04 * (high[1] - low[1])
    ends = [low[1] - beyond, high[1] + beyond]
    axes.plot([0, 0], ends, color="0.1", linestyle="-.", linewidth=0.9, gid="axis")
