"""Where a problem's data jump.

Gauss quadrature moves a jump that lies inside an element to a place between two of its points.
That place can stay the same for many levels, so that the surpluses vanish while the error stays.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.patch import Patch, Side
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# Samples along a line, and lines in each other direction: for thin layers, and for small blocks.
_SCANS = {2: [(2**14, 7), (256, 128)], 3: [(2**14, 3), (64, 32)]}
_SUSPECTS = 256
_NEGLIGIBLE = 1e-7
_ALIGNED_BY_LEVEL = 10


class Jump(NamedTuple):
    key: str
    patch: int
    direction: int
    parameter: float
    side: Side | None
    colour: int
    point: Array
    aligned: bool
    """Whether it lies on a mesh line, from `level` on."""
    level: int
    """The first level that has it on a mesh line, or else parts it from the next jump."""


def find_jumps(
    spaces: Spaces, problem: BoundaryValueProblem, kinks: bool = False
) -> Iterator[Jump]:
    """With `kinks`, those of the data's derivatives instead."""
    d = problem.domain.dimension
    thinning = len(spaces.patches) ** (1 / d)
    for (datum, index, side), k, (samples, lines) in itertools.product(
        _slopes(problem) if kinks else problem.varying_data(), range(d), _SCANS[d]
    ):
        if (side and side.direction == k) or not datum.function.may_jump:
            continue
        patch, scan = (
            spaces.patches[index],
            (int(samples / thinning) + 16, int(lines / thinning) + 1),
        )
        found = _confirmed(patch, datum, k, *_suspects(patch, datum, side, k, *scan))
        if found.size:
            places = _places(spaces.refinements[index][k], found, k)
            for at, point, place in zip(found[k], patch.at_points(found).x.T, places, strict=True):
                yield Jump(
                    datum.key, index, k, float(at), side, spaces.colours[index][k], point, *place
                )


def _slopes(problem: BoundaryValueProblem) -> Iterator[tuple[Datum, int, Side | None]]:
    for datum, patch, side in problem.varying_data():
        if any(node.operation in ("abs", "min", "max", "where") for node in datum.function.nodes()):
            # Along a direction that no kink is likely to run in.
            slopes = [
                datum.function.derivative(k) * math.sqrt(2 + k)
                for k in range(problem.domain.dimension)
            ]
            yield Datum(datum.key, sum(slopes[1:], slopes[0])), patch, side


def _suspects(
    patch: Patch, datum: Datum, side: Side | None, k: int, samples: int, lines: int
) -> tuple[Array, Array, float]:
    """The ends of the steps along k that are least like their neighbours, and the least jump."""
    axes = [(np.arange(lines) + 0.45) / lines] * patch.dimension
    axes[k] = np.linspace(1e-6, 1 - 2e-6, samples)
    if side:
        axes[side.direction] = np.array([float(side.end)])
    values = datum.unchecked(patch.on_grid(axes, gradient=False).x)
    least = _NEGLIGIBLE * np.abs(values).max()
    steps = np.diff(values, axis=k)
    oddness = np.abs(np.diff(steps, 2, axis=k, prepend=0, append=0)).ravel()
    (odd,) = np.nonzero(oddness > least)
    index = np.unravel_index(odd[np.argsort(-oddness[odd])[:_SUSPECTS]], steps.shape)
    low, high = (
        np.array([axis[index[j] + end * (j == k)] for j, axis in enumerate(axes)]) for end in (0, 1)
    )
    return low, high, least


def _confirmed(patch: Patch, datum: Datum, k: int, low: Array, high: Array, least: float) -> Array:
    """The parametric points at which a difference outlasts bisection."""

    def at(*parameters: Array) -> Array:
        return datum.unchecked(patch.at_points(np.hstack(parameters)).x).reshape(
            len(parameters), -1
        )

    while low.size and (high - low).max() > 1e-15:
        middle = (low + high) / 2
        left, right = np.abs(np.diff(at(low, middle, high), axis=0))
        low, high = np.where(left > right, low, middle), np.where(left > right, middle, high)
        low, high = (ends[:, np.abs(left - right) > least] for ends in (low, high))
    if not low.size:
        return low
    # A datum that cancels to round-off jumps everywhere. A real jump has calm on both sides.
    offsets = np.geomspace(1e-10, 5e-7, 16)[:, None, None] * np.eye(len(low))[:, [k]]
    below, above = at(*(low - offsets)), at(*(high + offsets))
    return low[:, np.ptp(below, 0) + np.ptp(above, 0) < 0.1 * np.abs(above[0] - below[0])]


def _places(refinement: Refinement, parameters: Array, k: int) -> Iterator[tuple[bool, int]]:
    """`aligned` and `level`, for jumps along direction k."""
    meshes = [refinement.breaks(n) for n in range(_ALIGNED_BY_LEVEL + 1)]
    for point in parameters.T:
        hits = (n for n, breaks in enumerate(meshes) if np.abs(breaks - point[k]).min() < 1e-7)
        if (level := next(hits, None)) is not None:
            yield True, level
            continue
        offsets = np.abs(parameters.T - point)
        gaps = offsets[~np.delete(offsets, k, 1).any(1), k]
        yield False, refinement.level_with(1 / gaps[gaps > 1e-5].min(initial=1))
