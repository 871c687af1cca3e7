"""Where in a large patch the separable model fails: boxes of functions, to be solved exactly.

Near an edge or a corner at which the map is singular or much sheared, the form differs from its
model by a factor that grows as the mesh is refined. Both ends of the preconditioned spectrum then
belong to the few functions there. They are found from the geometry alone, so all ranks agree.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import Basis
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.distortion import deviation
from sgmpi.iga.spaces.space import Space

# In a smaller patch, the iterations that boxes save take less time than their set-up.
_FEWEST_FUNCTIONS = 3000
# The most samples of the map along an axis. Each stands for a group of neighbouring functions.
_SAMPLES = 48
# A smaller deviation costs fewer iterations than the solves in a box would be worth.
_HARMLESS = 3.0
# The limit on the deviation is raised by this factor until the boxes are affordable.
_STEP = 1.1
# The factors' entries for each unknown of the patch. More save iterations, but slow each one.
_ENTRIES = 20
# Every rank of a team solves all boxes. Beyond so many ranks they shrink, lest that be most of it.
_MOST_RANKS = 6


class Box(NamedTuple):
    """The functions of a patch from `first` up to `stop`, along each axis."""

    patch: int
    first: Indices
    stop: Indices

    @property
    def shape(self) -> Indices:
        return self.stop - self.first


def distorted_boxes(space: Space, decompositions: Sequence[Decomposition], ranks: int) -> list[Box]:
    """Within the patches' interiors. For a team of so many `ranks`."""
    boxes, entries = [], _ENTRIES * min(1, _MOST_RANKS / ranks)
    for patch in np.flatnonzero(space.shapes.prod(1) >= _FEWEST_FUNCTIONS).tolist():
        if not space.domain.diagnostics[patch].orthogonal:
            is_free = np.all([each.interior_ends[patch] for each in decompositions], axis=0)
            boxes += _in_patch(space, patch, is_free[space.directions[patch]], entries)
    return boxes


def _in_patch(space: Space, patch: int, is_free: np.ndarray, entries: float) -> list[Box]:
    """`is_free` (d, 2) tells at which ends of the axes a box may take the last function."""
    bases = [space.lines[number].basis for number in space.line_numbers[patch]]
    firsts, stops = 1 - is_free[:, 0], space.shapes[patch] - 1 + is_free[:, 1]
    if (stops <= firsts).any():
        return []
    edges = [
        np.linspace(first, stop, min(stop - first, _SAMPLES) + 1).round().astype(int)
        for first, stop in zip(firsts, stops, strict=True)
    ]
    points = list(map(_centres, bases, edges))
    by_direction = deviation(space.domain.patches[patch], [points[k] for k in space.axes[patch]])
    deviations = by_direction.transpose(space.directions[patch])

    degrees, limit = np.array([basis.degree for basis in bases]), _HARMLESS
    budget = entries * space.shapes[patch].prod() / space.dimension
    while True:
        boxes = [
            Box(patch, *np.array([e[[s.start, s.stop]] for e, s in zip(edges, own, strict=True)]).T)
            for own in _enclosing(deviations > limit)
        ]
        if sum(_band_size(box.shape, degrees) for box in boxes) <= budget:
            return boxes
        limit *= _STEP


def _centres(basis: Basis, edges: Indices) -> Array:
    """Of each group of functions: the mean of their knots, which never lies on a side."""
    means = np.convolve(basis.knots, np.ones(basis.degree + 2), "valid") / (basis.degree + 2)
    return (means[edges[:-1]] + means[edges[1:] - 1]) / 2


def _enclosing(marked: np.ndarray) -> list[tuple[slice, ...]]:
    """Boxes that hold all marked samples, and neither overlap nor touch. It overwrites `marked`."""
    boxes: list[tuple[slice, ...]] = []
    left = marked.copy()
    while left.any():
        low = high = np.array(np.unravel_index(left.argmax(), left.shape))
        while True:  # grow until no marked sample is next to it
            start = np.maximum(low - 1, 0)
            near = np.argwhere(marked[tuple(map(slice, start, high + 2))]) + start
            if (near.min(0) == low).all() and (near.max(0) == high).all():
                break
            low, high = near.min(0), near.max(0)
        box = tuple(map(slice, low, high + 1))
        marked[box], left[box] = True, False  # so a later box that touches it takes it in
        boxes = [other for other in boxes if not _holds(box, other)] + [box]
    return boxes


def _holds(box: tuple[slice, ...], other: tuple[slice, ...]) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(box, other, strict=True))


def _band_size(shape: Indices, degrees: Indices) -> int:
    """For one entry of u, with the functions in C order along axes from the longest on."""
    order = np.argsort(-shape, kind="stable")
    reach, sizes = np.minimum(degrees, shape - 1)[order].tolist(), shape[order].tolist()
    return math.prod(sizes) * (1 + int(np.ravel_multi_index(reach, sizes)))
