"""Where a problem's data have detail that coarse meshes would not see.

A narrow peak between the Gauss points leaves no trace in any surplus. But the data can be sampled
far more finely than they can be solved for, and their own hierarchical surpluses show it: those of
a resolved function fall with the level, and those of a hidden feature rise.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgmpi.base import limits
from sgmpi.base.arrays import Array, grouped, slabs
from sgmpi.base.component import Level
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.batches import PatchBatch, batches_by, side_axes
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.spaces.mesh import Refinement, radical
from sgmpi.iga.spaces.space import Spaces

# 2^n + 1 samples in each direction, by the number of directions.
_DEPTH = {1: 14, 2: 10, 3: 7}
# The depth of the five samples from which the first cubic is interpolated.
_COARSEST = 2
# A smaller surplus, relative to the largest value, may be round-off.
_NEGLIGIBLE = 1e-7
# A surplus this many times those of the depths below is a feature; less would take waves for one.
_RISE = 1.5
# Below this share of its depth's largest surplus, a rise is a feature's tail, and gets no knot.
_FAINT = 1e-3
# Values alone take an eighth of the memory of a frame, so that more patches go together.
_THINNED = 8
# What one element may span, at the level below the one that is solved.
_LAYER_WIDTHS = 8
_RADIANS = 4


class Need(NamedTuple):
    """A level without which something goes unseen."""

    level: Level
    key: str
    what: str


def hidden_levels(spaces: Spaces, problem: BoundaryValueProblem, quick: bool = False) -> set[Need]:
    """Levels whose meshes see the features that no coarser mesh gives a hint of."""
    needs, entries = set(), []
    for datum, patch, side in problem.varying_data():
        entries.append((patch, (datum, side, spaces.refinements[patch])))
    for (datum, side, own), batch in batches_by(spaces.patches, entries):
        directions = [k for k in range(len(own)) if side is None or k != side.direction]
        axes = _dense_axes(spaces, own, side, quick)
        for part in batch.parts(math.prod(map(len, axes)) // _THINNED):
            values, noise = _sampled(part, datum, axes)
            for row, *depths in _rises(_surplus_sizes(values), noise):
                # An element has at least two Gauss points, so half as many as samples will do.
                pairs = zip(directions, depths, strict=True)
                wanted = {k: 2 ** (n - 1) * (n > _COARSEST) for k, n in pairs}
                local = [each.level_with(wanted.get(k, 0)) for k, each in enumerate(own)]
                level = spaces.level_for(entries[part.members[row]][0], local)
                needs.add(Need(level, datum.key, "has fine detail"))
    return needs


class Lengths(NamedTuple):
    """The lengths on which a solution can vary in a patch, as parts of each of its directions."""

    end_effects: Array
    """How far the ends of a slender patch are felt."""
    layers: Array
    """√(a/c), where the reaction is positive."""
    waves: Array
    """√(a/−c), where it is negative."""


def lengths(problem: BoundaryValueProblem, patch: int) -> Lengths:
    return Lengths(*_all_lengths(problem)[:, patch])


@lru_cache(maxsize=2)
def _all_lengths(problem: BoundaryValueProblem) -> Array:
    """(3, patches, d): the fields of `Lengths`."""
    patches, d = problem.domain.patches, problem.domain.dimension
    found = np.empty((3, len(patches), d))
    for _, batch in batches_by(patches, list(enumerate(map(id, problem.materials)))):
        material = problem.materials[batch.members[0]]
        count = 24 if material.reaction.constant is None else 6
        for own, frame in batch.frames([(np.arange(count) + 0.5) / count] * d):
            speeds = np.sqrt([dot(t, t) for t in frame.tangents]).reshape(d, len(own), -1)
            # In the metric of an anisotropic material, a square can be slender.
            stiffness = [material.stiffness_along(frame.x, normal) for normal in frame.normals]
            slowness = (np.abs(frame.determinant) / np.sqrt(stiffness)).reshape(speeds.shape)
            found[0, own] = np.median(slowness.min(0) / slowness, axis=2).T
            reaction = material.reaction(frame.x) / material.modulus(frame.x)
            reaction = np.broadcast_to(reaction, frame.weight.shape).reshape(len(own), -1)
            for row, sign in ((1, 1), (2, -1)):
                steepness = (speeds * np.sqrt(np.maximum(sign * reaction, 0))).max(2)
                found[row, own] = 1 / np.maximum(steepness, 1e-300).T
    return found


def layer_levels(spaces: Spaces, problem: BoundaryValueProblem) -> set[Need]:
    """Levels that see the lengths of the geometry and of the reaction."""
    d, needs = problem.domain.dimension, set()
    keys = (material.reaction.key for material in problem.materials)
    alike = grouped(zip(spaces.refinements, spaces.colours, keys, strict=True))
    for (own, _, key), patches in alike.items():
        found, patch = Lengths(*_all_lengths(problem)[:, patches]), patches[0]
        reasons = [
            (found.end_effects, "the geometry", "is slender, with short zones at its ends"),
            (found.layers, key, "makes thin boundary layers"),
        ]
        for (widths, *reason), (k, each) in itertools.product(reasons, enumerate(own)):
            missed = widths[:, k]
            for level in range(limits.LEVEL + 1):
                seen = (each.narrowest(level) <= _LAYER_WIDTHS * missed) | (level == limits.LEVEL)
                if level and seen.any():
                    local = [level * (j == k) for j in range(d)]
                    needs.add(Need(spaces.level_for(patch, local), *reason))
                if not (missed := missed[~seen]).size:
                    break
        for wavelengths in set(map(tuple, found.waves.tolist())):
            pairs = zip(own, wavelengths, strict=True)
            if any(waves := [each.level_with(each.grading / w / _RADIANS) for each, w in pairs]):
                needs.add(Need(spaces.level_for(patch, waves), key, "makes short waves"))
    return needs


def sampled(
    spaces: Spaces, datum: Datum, index: int, side: Side | None, quick: bool = False
) -> tuple[Array, float]:
    """Dense samples of one patch: the values, and the part of their size that is round-off."""
    axes = _dense_axes(spaces, spaces.refinements[index], side, quick)
    values, noise = _sampled(PatchBatch.of(spaces.patches, [index]), datum, axes)
    return values[0], float(noise[0])


def _dense_axes(
    spaces: Spaces, refinements: Sequence[Refinement], side: Side | None, quick: bool
) -> list[Array]:
    d = len(refinements)
    thinning = quick + int(math.log2(len(spaces.patches)) / d + 0.3)
    count = 2 ** max(_DEPTH[d - (side is not None)] - thinning, 4) + 1
    # Just inside the domain, as data may be singular on its boundary.
    t = np.linspace(0.3 / count, 1 - 0.4 / count, count)
    return side_axes([radical(t, each.grading) for each in refinements], side)


def _sampled(batch: PatchBatch, datum: Datum, axes: list[Array]) -> tuple[Array, Array]:
    """`sampled` for a batch, which is the first axis. A side has no axis for its normal."""
    values = np.empty((len(batch), *map(len, axes)))
    for rows in slabs(values.shape[1:], 2**15):
        values[:, rows] = datum.unchecked(batch.on_grid([axes[0][rows], *axes[1:]], False).x)
    # A source that is derived from a harmonic function is nothing but round-off.
    x = batch.on_grid([axis[:: max(1, len(axis) // 12)] for axis in axes], gradient=False).x
    changes = np.abs(datum.unchecked(x * (1 + 1e-15)) - datum.unchecked(x))
    noise = np.quantile(changes.reshape(len(batch), -1), 0.9, axis=1)
    values = values.reshape(len(batch), *(len(axis) for axis in axes if len(axis) > 1))
    return values, 1e4 * noise / _scales(values)


def _scales(values: Array) -> Array:
    """(batch,): the largest value in each patch, or 1 if all are 0."""
    largest = np.abs(values).reshape(len(values), -1).max(1)
    return np.where(largest > 0, largest, 1)


def feature_knots(values: Array, noise: float, axis: int) -> Array:
    """Dyadic knots along one axis of some samples, which close in on their hidden features."""
    values, depth = values / (np.abs(values).max() or 1.0), len(values).bit_length() - 1
    _to_surpluses(values, axis)
    sizes = np.abs(np.moveaxis(values, axis, 0)).reshape(len(values), -1).max(1)
    knots = [np.zeros(0)]
    for n in range(_COARSEST + 2, depth + 1):
        stride = 2 ** (depth - n)
        own = sizes[stride :: 2 * stride]
        coarser = np.pad(sizes[2 * stride :: 4 * stride], 1, "edge")
        nearby = np.maximum.reduce([coarser[:-2], coarser[1:-1], coarser[2:]]).repeat(2)
        least = max(noise, _FAINT * own.max(), _NEGLIGIBLE)
        (rising,) = np.nonzero(own > np.maximum(_RISE * nearby, least))
        # Each coarser depth gets its knots around the feature too, so that the widths vary gently.
        for coarse in range(n + 1) if rising.size else ():
            nearest = np.round((2 * rising + 1) / 2 ** (n - coarse))
            knots.append(np.add.outer(nearest, [-1, 0, 1]).ravel() / 2**coarse)
    found = np.unique(np.concatenate(knots))
    return found[(found > 0) & (found < 1)]


def _strides(count: int) -> list[int]:
    depth = count.bit_length() - 1
    return [2 ** (depth - n) for n in range(_COARSEST, depth + 1)]


def _to_surpluses(values: Array, axis: int) -> None:
    """Take from each value, in place, what cubic interpolation predicts from the coarser ones."""
    for stride in _strides(values.shape[axis])[:0:-1]:
        line = np.moveaxis(values, axis, 0)[::stride]
        old = line[::2]
        # One more value at each end, from the cubic through the last four.
        ends = [4 * (a + c) - 6 * b - d for a, b, c, d in (old[:4], old[:-5:-1])]
        old = np.concatenate([ends[0][None], old, ends[1][None]])
        line[1::2] -= (9 * (old[1:-2] + old[2:-1]) - old[:-3] - old[3:]) / 16


def _surplus_sizes(values: Array) -> Array:
    """(batch, depths, …): the largest mixed surplus at each depth, relative to the values."""
    scales, strides = _scales(values), _strides(values.shape[1])
    for axis in range(1, values.ndim):
        _to_surpluses(values, axis)
    parts = [slice(None, None, strides[0]), *(slice(s, None, 2 * s) for s in strides[1:])]
    sizes = np.abs(values)
    for _ in range(1, values.ndim):  # each turn takes an axis of samples, and adds one of depths
        sizes = np.stack([sizes[:, part].max(1) for part in parts], axis=-1)
    return (sizes.T / scales).T


def _rises(sizes: Array, noise: Array) -> list[list[int]]:
    """Each row of the batch, with depths at which the surplus exceeds all those just below it."""
    d = sizes.ndim - 1
    padded = np.pad(sizes, [(0, 0), *[(1, 0)] * d])
    _, *shifts = itertools.product((slice(1, None), slice(-1)), repeat=d)
    below = np.max([padded[slice(None), *shift] for shift in shifts], axis=0)
    least = np.maximum(_NEGLIGIBLE, noise).reshape(-1, *[1] * d)
    rising = sizes > np.maximum(least, _RISE * below)
    rising[slice(None), *[0] * d] = False
    return (np.argwhere(rising) + np.array([0, *[_COARSEST] * d])).tolist()
