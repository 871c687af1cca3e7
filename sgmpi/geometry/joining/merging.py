"""Giving all directions of a class the same breaks, and the same smoothness at each."""

from collections.abc import Sequence

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.classes import Classes
from sgmpi.geometry.patches.insertion import with_basis, with_knots
from sgmpi.geometry.patches.patch import Patch

# Files round their knots, often to six digits. Knots this close are one.
KNOT_ROUNDING = 5e-6
_ROUND_OFF = 1e-15


def merge_knots(patches: Sequence[Patch], classes: Classes) -> list[Patch]:
    """The patches with the knots of their neighbours. One that lacks none is not copied."""
    merged = list(patches)
    for number, members in enumerate(classes.members()):
        twisted = number in classes.twisted
        bases = [patches[p].bases[k] for p, k, _ in members]
        if (len(members) == 1 and not twisted) or all(len(b.breaks) == 2 for b in bases):
            continue
        own = [
            _mirrored(basis.breaks, basis.degree - basis.multiplicities, flip)
            for basis, (_, _, against) in zip(bases, members, strict=True)
            for flip in ((False, True) if twisted else (against,))
        ]
        breaks = own[0][0]
        for others, _ in own[1:]:
            breaks = _union(breaks, others)
        if twisted:
            breaks = (breaks + (1 - breaks[::-1])) / 2
        # A knot that is new to a patch leaves it with a smoothness of degree − 1 at the most.
        smoothness = np.full(len(breaks), min(basis.degree for basis in bases) - 1)
        for others, values in own:
            np.minimum.at(smoothness, nearest(breaks, others), values)
        for p, k, against in members:
            merged[p] = _conformed(merged[p], k, *_mirrored(breaks, smoothness, against))
    return merged


def nearest(breaks: Array, values: Array) -> Indices:
    """For each value, the index of the nearest break."""
    return np.searchsorted((breaks[1:] + breaks[:-1]) / 2, values)


def _mirrored(breaks: Array, smoothness: Indices, flip: bool) -> tuple[Array, Indices]:
    return (1 - breaks[::-1], smoothness[::-1]) if flip else (breaks, smoothness)


def _union(breaks: Array, others: Array) -> Array:
    index = nearest(breaks, others)
    # Strongly graded knots are close on purpose.
    room = np.minimum(_room(breaks)[index], _room(others))
    new = np.abs(breaks[index] - others) > np.minimum(KNOT_ROUNDING, room / 4)
    return np.union1d(breaks, others[new]) if new.any() else breaks


def _room(breaks: Array) -> Array:
    widths = np.concatenate([[1], np.diff(breaks), [1]])
    return np.minimum(widths[1:], widths[:-1])


def _conformed(patch: Patch, direction: int, breaks: Array, smoothness: Indices) -> Patch:
    basis = patch.bases[direction]
    index = nearest(breaks, basis.knots)
    missing = basis.degree - smoothness - np.bincount(index, minlength=len(breaks))
    if not missing.any() and np.abs(breaks[index] - basis.knots).max() <= _ROUND_OFF:
        return patch
    snapped = with_basis(patch, direction, breaks[index], patch.net)
    return with_knots(snapped, direction, np.repeat(breaks, missing))
