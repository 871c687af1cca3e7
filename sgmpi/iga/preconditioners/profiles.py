"""The univariate functions with which a star reaches into a patch.

A wave of length ℓ along an interface dies away within about ℓ of it. So there is one profile for
each length 4^−s of the domain's size, from the whole patch down to its first element. Neighbours
share their classes, and so agree on the profiles.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.iga.solvers.banded import solve_banded
from sgmpi.iga.spaces.mesh import Line

_RATIO = 4.0


class Profiles(NamedTuple):
    coefficients: Array
    """A row for each scale. All are 1 at their own end."""
    first: int
    """The scale of the first row, which also stands for all coarser ones."""

    @property
    def last(self) -> int:
        return self.first + len(self.coefficients) - 1

    def rows(self, scales: Indices) -> Indices:
        return scales.clip(self.first, self.last) - self.first


@lru_cache(maxsize=1024)
def profiles(line: Line, length: float, end: int, far_end_free: bool) -> Profiles:
    """The minimizers of ∫ u'² + (u/ℓ)² along a direction of this length."""
    mass, stiffness = (reversed_bands(band) if end else band for band in line.gram)
    size, width = mass.shape
    # The slight offsets keep mirrored meshes, which differ by round-off, from rounding apart.
    first = math.floor(0.01 - math.log(length, _RATIO))
    steepest = math.sqrt(stiffness[0, 0] / mass[0, 0]) / length
    last = max(math.ceil(math.log(steepest, _RATIO) - 0.01), first)
    rows = np.zeros((last - first + 1, size))
    rows[:, 0] = 1
    stop = size if far_end_free else size - 1
    for s, row in enumerate(rows if stop > 1 else (), first):
        band = stiffness + (s > first) * (length * _RATIO**s) ** 2 * mass
        load = np.zeros(size + width)
        load[:width] = -band[0]
        row[1:stop] = solve_banded(band[1:stop], load[1:stop])
    rows[np.abs(rows) < 1e-30] = 0  # arithmetic on subnormal numbers is very slow
    return Profiles(np.ascontiguousarray(rows[:, ::-1]) if end else rows, first)


def reversed_bands(bands: Array) -> Array:
    """Banded matrices (..., n, width), for their functions in the opposite order."""
    size, width = bands.shape[-2:]
    result = np.zeros_like(bands)
    for s in range(min(size, width)):
        result[..., : size - s, s] = bands[..., size - s - 1 :: -1, s]
    return result
