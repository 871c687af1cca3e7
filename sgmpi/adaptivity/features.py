"""Where a problem's data have detail that coarse meshes would not see.

A narrow peak between the Gauss points leaves no trace in any surplus. But the data can be sampled
far more finely than they can be solved for, and their own hierarchical surpluses show it: those of
a resolved function fall with the level, and those of a hidden feature rise.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sgmpi import limits
from sgmpi.arrays import Array, slabs
from sgmpi.component import Level
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.frame import dot
from sgmpi.geometry.patch import Side
from sgmpi.iga.mesh import radical
from sgmpi.iga.space import Spaces

# 2^n + 1 samples in each direction, by the number of directions.
_DEPTH = {1: 14, 2: 10, 3: 7}
_COARSEST = 2
_NEGLIGIBLE = 1e-7
_RISE = 1.5
# What one element may span, at the level below the one that is solved.
_LAYER_WIDTHS = 8
_RADIANS = 4


def hidden_levels(spaces: Spaces, problem: BoundaryValueProblem) -> set[Level]:
    """Levels whose meshes see the features that no coarser mesh gives a hint of."""
    levels = set()
    for datum, patch, side in problem.varying_data():
        own = spaces.refinements[patch]
        directions = [k for k in range(len(own)) if side is None or k != side.direction]
        for depths in _rises(_surplus_sizes(_sampled(spaces, datum, patch, side))):
            # An element has at least two Gauss points, so half as many as samples will do.
            wanted = {
                k: 2 ** (n - 1) * (n > _COARSEST) for k, n in zip(directions, depths, strict=True)
            }
            local = [each.level_with(wanted.get(k, 0)) for k, each in enumerate(own)]
            levels.add(spaces.level_for(patch, local))
    return levels


def reaction_levels(spaces: Spaces, problem: BoundaryValueProblem) -> set[Level]:
    """Levels that see the length √(a/|c|): of boundary layers if c > 0, and of waves if c < 0."""
    d, levels = problem.domain.dimension, set()
    for patch, material in enumerate(problem.materials):
        if material.reaction.constant == 0:
            continue
        frame = spaces.patches[patch].on_grid([(np.arange(24) + 0.5) / 24] * d)
        ratio = material.reaction(frame.x) / material.modulus(frame.x)
        speeds = [np.sqrt(dot(tangent, tangent)) for tangent in frame.tangents]
        waves = []
        for k, (speed, each) in enumerate(zip(speeds, spaces.refinements[patch], strict=True)):
            widths = [each.narrowest(n) for n in range(limits.LEVEL)]
            steepness = (speed * np.sqrt(np.maximum(ratio, 0))).max()
            layer = sum(width * steepness > _LAYER_WIDTHS for width in widths)
            levels.add(spaces.level_for(patch, [layer * (j == k) for j in range(d)]))
            phase = (speed * np.sqrt(np.maximum(-ratio, 0))).max() * each.grading
            waves.append(each.level_with(phase / _RADIANS))
        levels.add(spaces.level_for(patch, waves))
    return levels


def _sampled(spaces: Spaces, datum: Datum, index: int, side: Side | None) -> Array:
    patch = spaces.patches[index]
    thinning = int(math.log2(len(spaces.patches)) / patch.dimension + 0.3)
    count = 2 ** max(_DEPTH[patch.dimension - (side is not None)] - thinning, 4) + 1
    # Just inside the domain, as data may be singular on its boundary.
    t = np.linspace(0.3 / count, 1 - 0.4 / count, count)
    axes = [radical(t, each.grading) for each in spaces.refinements[index]]
    if side:
        axes[side.direction] = np.array([float(side.end)])
    values = np.empty([len(axis) for axis in axes])
    for rows in slabs(values.shape, 2**15):
        values[rows] = datum(patch.on_grid([axes[0][rows], *axes[1:]], gradient=False).x)
    return values.squeeze()


def _surplus_sizes(values: Array) -> Array:
    """The largest mixed surplus of cubic interpolation at each depth, relative to the values."""
    scale, depth = np.abs(values).max() or 1.0, len(values).bit_length() - 1
    strides = [2 ** (depth - n) for n in range(_COARSEST, depth + 1)]
    for axis in range(values.ndim):
        for stride in strides[:0:-1]:
            line = np.moveaxis(values, axis, 0)[::stride]
            old = line[::2]
            # One more value at each end, from the cubic through the last four.
            ends = [4 * (a + c) - 6 * b - d for a, b, c, d in (old[:4], old[:-5:-1])]
            old = np.concatenate([ends[0][None], old, ends[1][None]])
            line[1::2] -= (9 * (old[1:-2] + old[2:-1]) - old[:-3] - old[3:]) / 16
    parts = [slice(None, None, strides[0]), *(slice(s, None, 2 * s) for s in strides[1:])]
    sizes = [np.abs(values[part]).max() for part in itertools.product(parts, repeat=values.ndim)]
    return np.reshape(sizes, [len(parts)] * values.ndim) / scale


def _rises(sizes: Array) -> Iterator[tuple[int, ...]]:
    """The depths at which the surplus exceeds all those just below it."""
    for index in np.ndindex(sizes.shape):
        below = sizes[tuple(slice(max(i - 1, 0), i + 1) for i in index)].ravel()[:-1]
        if any(index) and sizes[index] > max(_NEGLIGIBLE, _RISE * below.max()):
            yield tuple(i + _COARSEST for i in index)
