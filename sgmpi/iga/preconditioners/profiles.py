"""Profiles: the univariate functions with which a star reaches into a patch.

A harmonic function that is a wave of length ℓ along an interface dies away within about ℓ of it.
So a star has a profile for each *scale* s, with ℓ = 6^−s of the domain's size, from the whole patch
down to its first element. It minimizes ∫ u'² + (u/ℓ)², and is 1 at its own end. The coarsest one,
without the second term, is a ramp; or the constant 1, if the far end is free in every patch of
the class.

Neighbouring patches share their classes of directions, and so agree on the profiles.
"""

import math
from functools import lru_cache

import numpy as np

from sgmpi.base.arrays import Array, Indices, equal_rows
from sgmpi.geometry.joining.cells import WHOLE
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.separable import SeparableModels
from sgmpi.iga.solvers.banded import solve_banded, times_band
from sgmpi.iga.spaces.mesh import Line

# From one scale to the next. A smaller ratio takes more functions, and few iterations less.
_RATIO = 6.0
# The finest scale is steeper than the end's own spline by at least this part of a step. With less,
# the star lacks that spline, and CG takes up to twice the iterations.
_BEYOND = 0.29
# Lengths are rounded to powers of this, so that most classes share their profiles.
_LENGTH_STEP = 2**0.25
# Keeps mirrored meshes, which differ by round-off, from rounding to different scales.
_TIE = 0.01
# An axis has the two ramps 1 − ξ and ξ, then each end's finer profiles, and last any constant.
_RAMPS = 2


class Profiles:
    """Those of all patches, numbered along each axis. Tables are by patch, axis and end."""

    def __init__(self, decomposition: Decomposition, models: SeparableModels) -> None:
        space = models.space
        by_axis = np.arange(len(space.shapes))[:, None], space.directions
        reached = decomposition.reached[by_axis]
        far_end_free = decomposition.free_in_class[by_axis][..., ::-1]
        lengths = _class_lengths(space.domain)[by_axis]
        self.coarsest_scale = np.floor(_TIE - np.log(lengths) / math.log(_RATIO)).astype(int)
        self.finer_count = np.zeros(reached.shape, int)

        found = []
        keys = space.line_numbers, np.unique(lengths, return_inverse=True)[1], reached, far_end_free
        for alike in equal_rows(*(key.reshape(lengths.size, -1) for key in keys)).values():
            at = np.unravel_index(alike[0], lengths.shape)
            line, given = (
                space.lines[int(space.line_numbers[at])],
                (lengths[at], self.coarsest_scale[at]),
            )
            finer = [_finer_profiles(line, *given, end, far_end_free[at][end]) for end in (0, 1)]
            finer = [each[: len(each) * reached[at][end]] for end, each in enumerate(finer)]
            self.finer_count.reshape(-1, 2)[alike] = list(map(len, finer))
            ramp = line.basis.greville
            found.append((alike, np.vstack([1 - ramp, ramp, *finer, np.ones_like(ramp)])))
        self._constant, is_constant = _RAMPS + self.finer_count.sum(-1), far_end_free & reached
        self._coarsest = np.where(is_constant, self._constant[..., None], np.arange(_RAMPS))
        self.counts = self._constant + (is_constant.any(-1) | bool(space.domain.poles))
        """How many each axis has."""
        self._offsets = models.offsets
        self._coefficients = np.zeros((self._constant.max() + 1, space.shapes.sum()))
        for alike, rows in found:
            columns = np.add.outer(models.offsets.ravel()[alike], np.arange(rows.shape[1]))
            self._coefficients[: len(rows), columns] = rows[:, None]
        self.grams = self._grams(models)
        """(patches, d, terms, profiles, profiles): each factor of the model, on the profiles."""

    def coefficients(self, patches: Indices, axes: Indices | int, first: int, size: int) -> Array:
        """(batch, profiles, size): for some of the splines along an axis."""
        columns = np.add.outer(self._offsets[patches, axes], first + np.arange(size))
        return self._coefficients[: self.counts[patches, axes].max(), columns].swapaxes(0, 1)

    def numbers(self, patches: Indices, axis: int, ends: Indices, scales: Indices) -> Indices:
        """Those of the profiles from an end, at these scales. All arguments broadcast."""
        end = ends.clip(max=1)
        count = self.finer_count[patches, axis, end]
        step = np.clip(scales - self.coarsest_scale[patches, axis], 0, count)
        finer = _RAMPS + end * self.finer_count[patches, axis, 0] + step - 1
        numbers = np.where(step > 0, finer, self._coarsest[patches, axis, end])
        return np.where(ends == WHOLE, self._constant[patches, axis], numbers)

    def _grams(self, models: SeparableModels) -> Array:
        shapes, most = models.space.shapes, len(self._coefficients)
        grams = np.zeros((*shapes.shape, len(models.bands), most, most))
        for (size, count), alike in equal_rows(shapes.ravel(), self.counts.ravel()).items():
            patches, axes = np.unravel_index(alike, shapes.shape)
            rows = self.coefficients(patches, axes, 0, size)[:, None]
            images = times_band(models.factors(patches, axes, 0, size)[:, :, None], rows)
            grams[patches, axes, :, :count, :count] = images @ rows.swapaxes(2, 3)
        return grams


@lru_cache(maxsize=1)
def _class_lengths(domain: Domain) -> Array:
    """(patches, d): the mean length of each direction's class, relative to the domain's size."""
    classes, lengths = np.array(domain.classes), domain.polygon_lengths[..., 0] / domain.diameter
    means = np.bincount(classes.ravel(), lengths.ravel()) / np.bincount(classes.ravel())
    return (_LENGTH_STEP ** np.round(np.log(means) / math.log(_LENGTH_STEP)))[classes]


@lru_cache(maxsize=1024)
def _finer_profiles(
    line: Line, length: float, coarsest: int, end: int, far_end_free: bool
) -> Array:
    """(scales, splines): those beyond the coarsest scale, along a direction of this length."""
    mass, stiffness = (_reversed(band) if end else band for band in line.gram)
    size, width = mass.shape
    steepest = math.sqrt(stiffness[0, 0] / mass[0, 0]) / length
    scales = range(coarsest + 1, math.ceil(math.log(steepest, _RATIO) + _BEYOND) + 1)
    stop = size if far_end_free else size - 1
    rows = np.zeros((len(scales) if stop > 1 else 0, size))
    for scale, row in zip(scales, rows, strict=False):
        band, load = stiffness + (length * _RATIO**scale) ** 2 * mass, np.zeros(size + width)
        load[:width] = -band[0]
        row[0], row[1:stop] = 1, solve_banded(band[1:stop], load[1:stop])
    rows[np.abs(rows) < 1e-30] = 0  # arithmetic on subnormal numbers is very slow
    return rows[:, ::-1] if end else rows


def _reversed(band: Array) -> Array:
    """A banded matrix (size, width), for its functions in the opposite order."""
    result = np.zeros_like(band)
    for s in range(min(band.shape)):
        result[: len(band) - s, s] = band[len(band) - s - 1 :: -1, s]
    return result
