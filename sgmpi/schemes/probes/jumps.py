"""Where a problem's data jump: found by third differences along lines, and then by bisection.

Gauss quadrature moves a jump that lies inside an element to a place between two of its points.
That place can stay the same for many levels, so that the surpluses vanish while the error stays.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.batches import PatchBatch, batches_by, side_axes
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# Samples along a line, and lines in each other direction: for thin layers, and for small blocks.
_SCANS = {2: [(2**14, 7), (256, 128)], 3: [(2**14, 3), (64, 32)]}
# The steps of one scan of a patch that are bisected: more find fainter jumps beside steep slopes.
_SUSPECTS = 256
# A smaller jump, relative to the largest value, may be round-off.
_NEGLIGIBLE = 1e-7
# A mesh line of a higher level than this is too dear to count on.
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
    data = _slopes(problem) if kinks else problem.varying_data()
    may_jump = cache(lambda datum: datum.function.may_jump)
    entries = [(patch, (datum, side)) for datum, patch, side in data if may_jump(datum)]
    found: dict[tuple[int, int, int], Array] = {}  # by entry, direction and scan
    for (datum, side), batch in batches_by(spaces.patches, entries):
        for k, (scan, (samples, lines)) in itertools.product(range(d), enumerate(_SCANS[d])):
            if side and side.direction == k:
                continue
            count = int(lines / thinning) + 1
            axes = side_axes([(np.arange(count) + 0.45) / count] * d, side)
            axes[k] = np.linspace(1e-6, 1 - 2e-6, int(samples / thinning) + 16)
            for part in batch.parts(math.prod(map(len, axes))):
                rows, at = _confirmed(part, datum, k, _suspects(part, datum, axes, k))
                found |= {(part.members[r], k, scan): at[:, rows == r] for r in np.unique(rows)}
    for (entry, k, _), at in sorted(found.items()):
        patch, (datum, side) = entries[entry]
        places, colour = _places(spaces.refinements[patch][k], at, k), spaces.colours[patch][k]
        points = spaces.patches[patch].at_points(at).x.T
        for parameter, point, place in zip(at[k].tolist(), points, places, strict=True):
            yield Jump(datum.key, patch, k, parameter, side, colour, point, *place)


def _slopes(problem: BoundaryValueProblem) -> Iterator[tuple[Datum, int, Side | None]]:
    @cache
    def slope(datum: Datum) -> Datum | None:
        if not any(n.operation in ("abs", "min", "max", "where") for n in datum.function.nodes()):
            return None
        # Along a direction that no kink is likely to run in.
        axes = range(problem.domain.dimension)
        slopes = [datum.function.derivative(k) * math.sqrt(2 + k) for k in axes]
        return Datum(datum.key, sum(slopes[1:], slopes[0]))

    return (
        (own, patch, side) for datum, patch, side in problem.varying_data() if (own := slope(datum))
    )


class _Brackets(NamedTuple):
    """Short steps in the patches of a batch, each of which may hold a jump."""

    rows: Indices
    low: Array
    """(d, steps): the parameters at which they start."""
    high: Array
    least: Array
    """The smallest difference that counts as a jump."""


def _suspects(batch: PatchBatch, datum: Datum, axes: list[Array], k: int) -> _Brackets:
    """In each patch, the steps along k that are least like their neighbours."""
    values = datum.unchecked(batch.on_grid(axes, gradient=False).x)
    least = _NEGLIGIBLE * np.abs(values).reshape(len(batch), -1).max(1)
    steps = np.diff(values, axis=k + 1)
    oddness = np.abs(np.diff(steps, 2, axis=k + 1, prepend=0, append=0)).reshape(len(batch), -1)
    oddest = []
    for own, threshold in zip(oddness, least, strict=True):
        (odd,) = np.nonzero(own > threshold)
        oddest.append(odd[np.argsort(-own[odd])[:_SUSPECTS]])
    rows = np.arange(len(batch)).repeat([len(each) for each in oddest])
    index = np.unravel_index(np.concatenate(oddest), steps.shape[1:])
    low, high = (
        np.array([axis[index[j] + end * (j == k)] for j, axis in enumerate(axes)]) for end in (0, 1)
    )
    return _Brackets(rows, low, high, least[rows])


def _confirmed(
    batch: PatchBatch, datum: Datum, k: int, brackets: _Brackets
) -> tuple[Indices, Array]:
    """The rows, and the parametric points (d, count), at which a difference outlasts bisection."""
    rows, low, high, least = brackets

    def at(*parameters: Array) -> Array:
        x = batch.at_points(np.tile(rows, len(parameters)), np.hstack(parameters)).x
        return datum.unchecked(x).reshape(len(parameters), -1)

    while low.size and (high - low).max() > 1e-15:
        middle = (low + high) / 2
        left, right = np.abs(np.diff(at(low, middle, high), axis=0))
        low, high = np.where(left > right, low, middle), np.where(left > right, middle, high)
        lasts = np.abs(left - right) > least
        rows, low, high, least = rows[lasts], low[:, lasts], high[:, lasts], least[lasts]
    if not low.size:
        return rows, low
    # A datum that cancels to round-off jumps everywhere. A real jump has calm on both sides.
    offsets = np.geomspace(1e-10, 5e-7, 16)[:, None, None] * np.eye(len(low))[:, [k]]
    below, above = at(*(low - offsets)), at(*(high + offsets))
    calm = np.ptp(below, 0) + np.ptp(above, 0) < 0.1 * np.abs(above[0] - below[0])
    return rows[calm], low[:, calm]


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
