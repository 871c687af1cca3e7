"""The geometry's own length scales: how fast a patch stretches along each direction.

Around a hole of radius a, a solution varies on the length r ≥ a, however large the patch is. The
tangent round the hole grows as r, so elements of equal steps in its logarithm follow that length.
In general, the *stretch* along direction k is

    S(ξk) = ∫ max |∂ log‖t‖ / ∂ξk| dξk,

with the largest over all tangents t and over some lines along k. An affine patch has none.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.geometry.patches.batches import batches
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.patch import Patch

# The most stretch in one element. Less costs unknowns on every tapered patch, and with more the
# indicators miss the error at a small hole.
MOST_STRETCH = 0.9
# The samples of a knot span, which close in on both its ends.
_HALF = np.geomspace(1e-9, 0.2, 16)
_SAMPLES = np.concatenate([_HALF, [0.35, 0.5, 0.65], 1 - _HALF[::-1]])
# Where the lines along a direction lie across it.
_ACROSS = np.array([0, 0.47, 1])
# A tangent that shrinks to this part of its length vanishes, as at a pole, which is no hole.
_VANISHING = 2e-6


class Stretch(NamedTuple):
    parameters: Array
    """Ascending: (samples,)."""
    values: Array
    """S there: (samples,)."""

    def mirrored(self) -> "Stretch":
        return Stretch(1 - self.parameters[::-1], self.values[-1] - self.values[::-1])

    def divided(self, breaks: Array, most: float = MOST_STRETCH) -> Array:
        """The breaks, and more in each element that has too much stretch, at equal steps of S."""
        at_breaks = np.interp(breaks, self.parameters, self.values)
        parts = np.ceil(np.diff(at_breaks) / most).astype(int)
        steps = [
            np.linspace(at_breaks[e], at_breaks[e + 1], parts[e] + 1)[1:-1]
            for e in np.flatnonzero(parts > 1)
        ]
        added = np.interp(np.concatenate([[], *steps]), self.values, self.parameters)
        return np.union1d(breaks, added)


def stretches(patches: Sequence[Patch]) -> Iterator[tuple[int, int, Stretch]]:
    """Each patch and direction that has too much stretch for one element."""
    for batch in batches(patches):
        d = len(batch.bases)
        for k, basis in enumerate(batch.bases):
            at = basis.breaks[:-1, None] + np.diff(basis.breaks)[:, None] * _SAMPLES
            for own, frame in batch.frames([at.ravel() if j == k else _ACROSS for j in range(d)]):
                speeds = np.sqrt([dot(t, t) for t in frame.tangents])
                # (patches, spans, samples, tangents on all lines)
                speeds = np.moveaxis(speeds, (1, 2 + k), (0, 1)).reshape(len(own), *at.shape, -1)
                values = _running_stretch(speeds)
                for row in np.flatnonzero(values[:, -1] > MOST_STRETCH):
                    yield int(own[row]), k, Stretch(at.ravel(), values[row])


def _running_stretch(speeds: Array) -> Array:
    """S: (patches, spans·samples). A jump of the speed at a knot says nothing of the shape."""
    longest = speeds.max((1, 2), keepdims=True)
    least = _VANISHING * np.maximum(longest, _VANISHING * longest.max(3, keepdims=True))
    is_regular = speeds.min((1, 2), keepdims=True) > least
    logarithms = np.log(np.where(is_regular, speeds, 1))
    steps = np.abs(np.diff(logarithms, axis=2, prepend=logarithms[:, :, :1])).max(3)
    return steps.reshape(len(speeds), -1).cumsum(1)
