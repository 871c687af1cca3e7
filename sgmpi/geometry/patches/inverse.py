"""The inverse of a NURBS map, by the damped Gauss–Newton method from the nearest samples.

A step is Δξ = argmin |J Δξ − (point − x(ξ))|, held inside the unit box.
"""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.geometry.patches.batches import PatchBatch, batches, bounding_boxes, grid_points
from sgmpi.geometry.patches.boxes import BoxTree
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.patch import Patch

# A point this close to the domain, relative to its size, counts as on the boundary.
_ON_BOUNDARY = 1e-6
# So does one that is off by the rounding of so many typed digits: by half of the last place in each
# of three coordinates, but not by a whole place in one; and by no more than this share of the size.
_TYPED_DIGITS, _LAST_PLACES, _MOST_ROUNDING = range(4, 8), 0.9, 1e-3
# This close, relative to its coordinates, a point has been found.
_ROUND_OFF = 1e-13
# Starts in a patch, and steps from each, before a point counts as outside. More cost time only
# for points that are.
_STARTS, _STEPS = 24, 60
# Samples to start from, in all patches and at the least in each: more save steps.
_SEEDS, _LEAST_SEEDS = 4096, 512


def locate(patches: Sequence[Patch], points: Array) -> tuple[Indices, Array]:
    """For physical `points` of shape (d, count): the patch of each, and its parameters there.

    In a bent patch the nearest sample may lie across a gap, so more starts are tried until
    one leads to the point.
    """
    owners, parameters, found = nearest(patches, points)
    for lost in np.flatnonzero(~found)[:1]:
        raise _outside(patches, points[:, [lost]])
    return owners, parameters


def contains(patches: Sequence[Patch], points: Array) -> np.ndarray:
    """Which of the points, of shape (d, count), `locate` would find."""
    return nearest(patches, points)[2]


def nearest(patches: Sequence[Patch], points: Array) -> tuple[Indices, Array, np.ndarray]:
    """`locate` without its refusal: also which points were found. The others' entries are void."""
    if not (np.abs(points) < 1e100).all():
        raise InputError("a point has a coordinate that is not finite")
    tree = _box_tree(tuple(patches))
    size, exact = _scales(tree)
    tolerance = np.clip(_rounding(points), _ON_BOUNDARY * size, _MOST_ROUNDING * size) + exact
    search = _Search(patches, points, exact)
    index, owners = tree.meeting(points - tolerance, points + tolerance)
    order = np.argsort(owners, kind="stable")
    near, starts = np.unique(owners[order], return_index=True)
    candidates = dict(zip(near.tolist(), np.split(index[order], starts)[1:], strict=True))
    if len(candidates) > 1:
        search.try_likeliest(candidates)
    search.try_all(candidates)
    return search.owners, search.parameters, search.distance <= tolerance


@lru_cache(maxsize=1)
def _box_tree(patches: tuple[Patch, ...]) -> BoxTree:
    """Kept, as a program may ask for one point after another."""
    return BoxTree(*bounding_boxes(patches))


def _scales(tree: BoxTree) -> tuple[float, float]:
    """The size of the domain, and the round-off of its coordinates."""
    low, high = tree.low.min(1), tree.high.max(1)
    size = float(np.linalg.norm(high - low))
    return size, _ROUND_OFF * (size + np.abs([low, high]).max())


def _rounding(points: Array) -> Array:
    """(count,): how far each point may have moved if it was typed with the digits that it has."""
    sizes = np.where(np.abs(points) < 1e-100, 1e-100, np.abs(points))
    leading = 10 ** np.floor(np.log10(sizes) + 1e-12)
    rounding = np.zeros(points.shape[1])
    for digits in reversed(_TYPED_DIGITS):
        places = leading * 10.0 ** (1 - digits)
        is_round = np.abs(sizes / places - (sizes / places).round()).max(0) < 1e-6
        rounding[is_round] = _LAST_PLACES * places.max(0)[is_round]
    return rounding


def _outside(patches: Sequence[Patch], point: Array) -> InputError:
    """The nearest patch need not have the point in its box."""
    tree = _box_tree(tuple(patches))
    search = _Search(patches, point, _scales(tree)[1])
    bounds = np.linalg.norm(np.maximum(np.maximum(tree.low - point, point - tree.high), 0), axis=0)
    for p in np.argsort(bounds).tolist():
        if bounds[p] < search.distance[0]:
            search.try_all({p: np.zeros(1, int)})
    foot = patches[search.owners[0]].at_points(search.parameters).x[:, 0]
    foot[np.abs(foot) < 1e-9 * _scales(tree)[0]] = 0
    return InputError(
        f"the point {format_point(point[:, 0])} lies outside the domain, by "
        f"{search.distance[0]:.3g}; the nearest point of the domain is {format_point(foot)}"
    )


class _Seeds:
    """Samples of a patch to start from."""

    def __init__(self, patch: Patch, count: int) -> None:
        self.patch, self._per_direction = patch, round(count ** (1 / patch.dimension))

    @cached_property
    def axes(self) -> list[Array]:
        return [
            Rule.gauss(b.breaks, max(b.degree, self._per_direction // (len(b.breaks) - 1))).points
            for b in self.patch.bases
        ]

    @cached_property
    def samples(self) -> Array:
        return self.patch.on_grid(self.axes, gradient=False).x.reshape(self.patch.dimension, -1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, so not for a few probes

        return KDTree(self.samples.T)

    def neighbour(self, points: Array, rank: int) -> Indices:
        """For each point, the index of its `rank`-th nearest sample."""
        if points.shape[1] > 64:
            return self._tree.query(points.T, [rank])[1][:, 0]
        squares = (((self.samples - point[:, None]) ** 2).sum(0) for point in points.T)
        return np.array([np.argpartition(row, rank - 1)[rank - 1] for row in squares])


class _Search:
    """The closest that each point has been approached so far, and where."""

    def __init__(self, patches: Sequence[Patch], points: Array, exact: float) -> None:
        self._patches, self._points, self._exact = patches, points, exact
        count = max(_SEEDS // len(patches), _LEAST_SEEDS)
        self._seeds = cache(lambda p: _Seeds(patches[p], count))
        self.owners = np.zeros(points.shape[1], np.int64)
        self.parameters = np.zeros(points.shape)
        self.distance = np.full(points.shape[1], np.inf)

    def try_likeliest(self, candidates: dict[int, Indices]) -> None:
        """Start each point from the nearest sample of all patches: to fail in one is slow."""
        closest = np.full(len(self.owners), np.inf)
        owners, samples = np.full((2, len(closest)), -1)
        for p, index in candidates.items():
            points = self._points[:, index]
            found = self._seeds(p).neighbour(points, 1)
            squares = ((self._seeds(p).samples[:, found] - points) ** 2).sum(0)
            closer = squares < closest[index]
            won = index[closer]
            closest[won], owners[won], samples[won] = squares[closer], p, found[closer]
        won = {p: index[owners[index] == p] for p, index in candidates.items()}
        self._descend([(p, index, samples[index]) for p, index in won.items() if index.size])

    def try_all(self, candidates: dict[int, Indices]) -> None:
        # Ever further neighbours: in a thin, coiled patch, hundreds can lie on the wrong turn.
        tried = set()
        for power in np.linspace(0, 1, _STARTS):
            missing = {p: i[self.distance[i] > self._exact] for p, i in candidates.items()}
            candidates = {p: index for p, index in missing.items() if index.size}
            starts = []
            for p, index in candidates.items():
                rank = int((self._seeds(p).samples.shape[1] // 2) ** power)
                if (p, rank) not in tried:
                    tried.add((p, rank))
                    samples = self._seeds(p).neighbour(self._points[:, index], rank)
                    starts.append((p, index, samples))
            self._descend(starts)

    def _descend(self, starts: list[tuple[int, Indices, Indices]]) -> None:
        """Each start is a patch, some points, and the sample of that patch for each."""
        for batch in batches([self._patches[p] for p, _, _ in starts]):
            owners, indices, samples = zip(*(starts[i] for i in batch.members), strict=True)
            index = np.concatenate(indices)
            rows = np.arange(len(batch)).repeat([len(each) for each in indices])
            seeds = list(map(grid_points, (self._seeds(p).axes for p in owners), samples))
            found, gap = project(batch, rows, self._points[:, index], np.hstack(seeds), self._exact)
            by_gap = np.argsort(gap, kind="stable")
            best = by_gap[np.unique(index[by_gap], return_index=True)[1]]
            best = best[gap[best] < self.distance[index[best]]]
            won = index[best]
            self.owners[won], self.distance[won] = np.take(owners, rows[best]), gap[best]
            self.parameters[:, won] = found[:, best]


def project(
    batch: PatchBatch, rows: Indices, points: Array, start: Array, exact: float, steps: int = _STEPS
) -> tuple[Array, Array]:
    """The ξ that minimize |x(ξ) − point| in the patches at these rows, and those distances."""
    parameters = start.copy()
    frame = batch.at_points(rows, parameters)
    x, slopes = frame.x, np.array(frame.tangents)
    gap = np.linalg.norm(x - points, axis=0)
    length = np.ones_like(gap)
    for _ in range(steps):
        live = np.flatnonzero((gap > exact / 100) & (length > 1e-4))
        if not live.size:
            break
        here = parameters[:, live]
        residual, tangents = points[:, live] - x[:, live], slopes[..., live]
        pull = np.einsum("kiq,iq->kq", tangents, residual)
        tangents *= ~(((here == 0) & (pull < 0)) | ((here == 1) & (pull > 0)))[:, None]
        step = _least_squares(tangents, residual)
        step *= length[live] / np.maximum(1, 4 * np.abs(step).max(0))
        trial = np.clip(here + step, 0, 1)
        frame = batch.at_points(rows[live], trial)
        trial_gap = np.linalg.norm(frame.x - points[:, live], axis=0)
        closer = trial_gap < gap[live]
        # A point outside has found its foot once a step no longer changes its distance.
        settled = np.abs(trial_gap - gap[live]) <= 1e-10 * gap[live]
        moved = live[closer]
        parameters[:, moved], gap[moved] = trial[:, closer], trial_gap[closer]
        x[:, moved], slopes[..., moved] = frame.x[:, closer], np.array(frame.tangents)[..., closer]
        length[live] = np.where(closer, np.minimum(1, 2 * length[live]), length[live] / 4)
        # Within round-off of its point, a step that fails will not succeed at a shorter length.
        length[live[settled | (~closer & (gap[live] <= exact))]] = 0
    return parameters, gap


def _least_squares(tangents: Array, residual: Array) -> Array:
    """For each point, the combination of the tangents that comes closest to the residual."""
    gram = np.einsum("kiq,liq->qkl", tangents, tangents)
    squares = np.einsum("qkk->qk", gram)
    negligible = (squares > 0) & (squares < 1e-20 * squares.max(1, keepdims=True))
    squares[squares == 0] = 1  # a view: a direction that is held gets the step 0
    # The normal equations are many times faster than an SVD, but square the condition number.
    regular = (np.linalg.det(gram) > 1e-6 * squares.prod(1)) & ~negligible.any(1)
    step = np.einsum("kiq,iq->qk", tangents, residual)
    step[regular] = np.linalg.solve(gram[regular], step[regular, :, None])[..., 0]
    if not regular.all():
        inverse = np.linalg.pinv(tangents.T[~regular], 1e-12)
        step[~regular] = np.einsum("qki,iq->qk", inverse, residual[:, ~regular])
    return step.T
