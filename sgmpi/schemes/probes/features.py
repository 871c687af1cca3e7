"""Where a problem's data have detail that coarse meshes would not see.

A narrow peak between the Gauss points leaves no trace in any surplus. But the data can be sampled
far more finely than they can be solved for, and their own hierarchical surpluses show it: those of
a resolved function fall with the level, and those of a hidden feature rise.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.base import limits
from sgmpi.base.arrays import Array, slabs
from sgmpi.base.component import Level
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.spaces.mesh import radical
from sgmpi.iga.spaces.space import Spaces

# 2^n + 1 samples in each direction, by the number of directions.
_DEPTH = {1: 14, 2: 10, 3: 7}
_COARSEST = 2
_NEGLIGIBLE = 1e-7
_RISE = 1.5
_FAINT = 1e-3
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
    needs = set()
    for datum, patch, side in problem.varying_data():
        own = spaces.refinements[patch]
        directions = [k for k in range(len(own)) if side is None or k != side.direction]
        values, noise = sampled(spaces, datum, patch, side, quick)
        for depths in _rises(_surplus_sizes(values), noise):
            # An element has at least two Gauss points, so half as many as samples will do.
            wanted = {
                k: 2 ** (n - 1) * (n > _COARSEST) for k, n in zip(directions, depths, strict=True)
            }
            local = [each.level_with(wanted.get(k, 0)) for k, each in enumerate(own)]
            needs.add(Need(spaces.level_for(patch, local), datum.key, "has fine detail"))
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
    d, material = problem.domain.dimension, problem.materials[patch]
    count = 24 if material.reaction.constant is None else 6
    frame = problem.domain.patches[patch].on_grid([(np.arange(count) + 0.5) / count] * d)
    speeds = np.sqrt([dot(tangent, tangent) for tangent in frame.tangents]).reshape(d, -1)
    # In the metric of an anisotropic material, a square can be slender.
    slowness = []
    for normal in frame.normals:
        stiffness = material.stiffness_along(frame.x, normal)
        slowness.append(np.abs(frame.determinant).ravel() / np.sqrt(stiffness).ravel())
    ratios = np.median(np.min(slowness, axis=0) / slowness, axis=1)
    reaction = np.broadcast_to(
        material.reaction(frame.x) / material.modulus(frame.x), frame.x[0].shape
    )
    steepness = [(speeds * np.sqrt(np.maximum(s * reaction.ravel(), 0))).max(1) for s in (1, -1)]
    return Lengths(ratios, *(1 / np.maximum(each, 1e-300) for each in steepness))


def layer_levels(spaces: Spaces, problem: BoundaryValueProblem) -> set[Need]:
    """Levels that see the lengths of the geometry and of the reaction."""
    d, needs = problem.domain.dimension, set()
    for patch, own in enumerate(spaces.refinements):
        found, key = lengths(problem, patch), problem.materials[patch].reaction.key
        reasons = [
            (found.end_effects, "the geometry", "is slender, with short zones at its ends"),
            (found.layers, key, "makes thin boundary layers"),
        ]
        for (widths, *reason), (k, each) in itertools.product(reasons, enumerate(own)):
            wide = (
                n for n in range(limits.LEVEL) if each.narrowest(n) <= _LAYER_WIDTHS * widths[k]
            )
            if level := next(wide, limits.LEVEL):
                needs.add(
                    Need(spaces.level_for(patch, [level * (j == k) for j in range(d)]), *reason)
                )
        pairs = zip(own, found.waves, strict=True)
        if any(waves := [each.level_with(each.grading / w / _RADIANS) for each, w in pairs]):
            needs.add(Need(spaces.level_for(patch, waves), key, "makes short waves"))
    return needs


def sampled(
    spaces: Spaces, datum: Datum, index: int, side: Side | None, quick: bool = False
) -> tuple[Array, float]:
    """Dense samples: the values, and the part of their size that is round-off."""
    patch = spaces.patches[index]
    thinning = quick + int(math.log2(len(spaces.patches)) / patch.dimension + 0.3)
    count = 2 ** max(_DEPTH[patch.dimension - (side is not None)] - thinning, 4) + 1
    # Just inside the domain, as data may be singular on its boundary.
    t = np.linspace(0.3 / count, 1 - 0.4 / count, count)
    axes = [radical(t, each.grading) for each in spaces.refinements[index]]
    if side:
        axes[side.direction] = np.array([float(side.end)])
    values = np.empty([len(axis) for axis in axes])
    for rows in slabs(values.shape, 2**15):
        values[rows] = datum.unchecked(patch.on_grid([axes[0][rows], *axes[1:]], gradient=False).x)
    # A source that is derived from a harmonic function is nothing but round-off.
    x = patch.on_grid([axis[:: max(1, len(axis) // 12)] for axis in axes], gradient=False).x
    noise = np.quantile(np.abs(datum.unchecked(x * (1 + 1e-15)) - datum.unchecked(x)), 0.9)
    return values.squeeze(), float(1e4 * noise / (np.abs(values).max() or 1))


def feature_knots(values: Array, noise: float, axis: int) -> Array:
    """Dyadic knots along one axis of some samples, which close in on their hidden features."""
    values, depth = values / (np.abs(values).max() or 1.0), len(values).bit_length() - 1
    _to_surpluses(values, axis)
    sizes = np.abs(np.moveaxis(values, axis, 0)).reshape(len(values), -1).max(1)
    knots = [np.zeros(0)]
    for n in range(_COARSEST + 2, depth + 1):
        stride = 2 ** (depth - n)
        own, coarser = (
            sizes[stride :: 2 * stride],
            np.pad(sizes[2 * stride :: 4 * stride], 1, "edge"),
        )
        nearby = np.maximum.reduce([coarser[:-2], coarser[1:-1], coarser[2:]]).repeat(2)
        (rising,) = np.nonzero(
            own > np.maximum(_RISE * nearby, max(noise, _FAINT * own.max(), _NEGLIGIBLE))
        )
        # Each coarser depth gets its knots around the feature too, so that the widths vary gently.
        for coarse in range(n + 1) if rising.size else ():
            nearest = np.round((2 * rising + 1) / 2 ** (n - coarse))
            knots.append(np.add.outer(nearest, [-1, 0, 1]).ravel() / 2**coarse)
    found = np.unique(np.concatenate(knots))
    return found[(found > 0) & (found < 1)]


def _strides(values: Array) -> list[int]:
    depth = len(values).bit_length() - 1
    return [2 ** (depth - n) for n in range(_COARSEST, depth + 1)]


def _to_surpluses(values: Array, axis: int) -> None:
    """Take from each value, in place, what cubic interpolation predicts from the coarser ones."""
    for stride in _strides(values)[:0:-1]:
        line = np.moveaxis(values, axis, 0)[::stride]
        old = line[::2]
        # One more value at each end, from the cubic through the last four.
        ends = [4 * (a + c) - 6 * b - d for a, b, c, d in (old[:4], old[:-5:-1])]
        old = np.concatenate([ends[0][None], old, ends[1][None]])
        line[1::2] -= (9 * (old[1:-2] + old[2:-1]) - old[:-3] - old[3:]) / 16


def _surplus_sizes(values: Array) -> Array:
    """The largest mixed surplus at each depth, relative to the values."""
    scale, strides = np.abs(values).max() or 1.0, _strides(values)
    for axis in range(values.ndim):
        _to_surpluses(values, axis)
    parts = [slice(None, None, strides[0]), *(slice(s, None, 2 * s) for s in strides[1:])]
    sizes = [np.abs(values[part]).max() for part in itertools.product(parts, repeat=values.ndim)]
    return np.reshape(sizes, [len(parts)] * values.ndim) / scale


def _rises(sizes: Array, noise: float) -> Iterator[tuple[int, ...]]:
    """The depths at which the surplus exceeds all those just below it."""
    for index in np.ndindex(sizes.shape):
        below = sizes[tuple(slice(max(i - 1, 0), i + 1) for i in index)].ravel()[:-1]
        if any(index) and sizes[index] > max(_NEGLIGIBLE, noise, _RISE * below.max()):
            yield tuple(i + _COARSEST for i in index)
