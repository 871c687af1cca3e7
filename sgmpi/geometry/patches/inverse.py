"""The inverse of a NURBS map: from physical points to parametric ones."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.patch import Patch, diameter

# A point this close to the domain, relative to its size, counts as on the boundary.
_BOUNDARY_TOLERANCE = 1e-6
_ROUND_OFF = 1e-13
_STARTS = 24
_STEPS = 60
_SEEDS = 4096


def invert(patch: Patch, points: Array) -> Array:
    """The parametric points of physical `points`, both of shape (d, count)."""
    return locate([patch], points)[1]


def locate(patches: Sequence[Patch], points: Array) -> tuple[Indices, Array]:
    """For physical `points` of shape (d, count): the patch of each, and its parameters there.

    In a bent patch the nearest sample may lie across a gap, so more starts are tried until
    one leads to the point.
    """
    search, seeds, tolerance = _searched(patches, points)
    for lost in np.flatnonzero(search.distance > tolerance)[:1]:
        # Only for the message: the nearest patch need not have the point in its box.
        bounds = np.array([own.outside(points[:, [lost]])[0] for own in seeds])
        for p in np.argsort(bounds).tolist():
            if tolerance < bounds[p] < search.distance[lost]:
                search.try_all({p: np.array([lost])})
        raise InputError(
            f"the point {format_point(points[:, lost])} lies outside the domain, "
            f"by {search.distance[lost]:.3g}"
        )
    return search.owners, search.parameters


def contains(patches: Sequence[Patch], points: Array) -> np.ndarray:
    """Which of the points, of shape (d, count), `locate` would find."""
    search, _, tolerance = _searched(patches, points)
    return search.distance <= tolerance


def _searched(patches: Sequence[Patch], points: Array) -> tuple["_Search", list["_Seeds"], float]:
    """The finished search, its seeds, and the distance up to which a point counts as inside."""
    if not (np.abs(points) < 1e100).all():
        raise InputError("a point has a coordinate that is not finite")
    size = diameter(patches)
    seeds = [_Seeds(patch, max(_SEEDS // len(patches), 512)) for patch in patches]
    exact = _ROUND_OFF * (size + max(np.abs(own.box).max() for own in seeds))
    tolerance = _BOUNDARY_TOLERANCE * size + exact
    search = _Search(seeds, points, exact)
    inside = (np.flatnonzero(own.outside(points) <= tolerance) for own in seeds)
    candidates = {p: index for p, index in enumerate(inside) if index.size}
    if len(candidates) > 1:
        search.try_likeliest(candidates)
    search.try_all(candidates)
    return search, seeds, tolerance


class _Seeds:
    """A patch's bounding box and, once they are needed, samples to start Newton's method from."""

    def __init__(self, patch: Patch, count: int) -> None:
        self.patch, self._per_direction = patch, round(count ** (1 / patch.dimension))
        net = patch.control_points.reshape(patch.dimension, -1)
        self.box = np.array([net.min(1), net.max(1)])[:, :, None]

    def outside(self, points: Array) -> Array:
        """How far the points lie outside the box, in their worst coordinate."""
        return np.maximum(self.box[0] - points, points - self.box[1]).max(0)

    @cached_property
    def _axes(self) -> list[Array]:
        return [
            Rule.gauss(b.breaks, max(b.degree, self._per_direction // (len(b.breaks) - 1))).points
            for b in self.patch.bases
        ]

    @cached_property
    def samples(self) -> Array:
        return self.patch.on_grid(self._axes, gradient=False).x.reshape(self.patch.dimension, -1)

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

    def parameters(self, samples: Indices) -> Array:
        places = np.unravel_index(samples, [len(axis) for axis in self._axes])
        return np.array([axis[place] for axis, place in zip(self._axes, places, strict=True)])


class _Search:
    """The closest that each point has been approached so far, and where."""

    def __init__(self, seeds: list[_Seeds], points: Array, exact: float) -> None:
        self._seeds, self._points, self._exact = seeds, points, exact
        self.owners = np.zeros(points.shape[1], np.int64)
        self.parameters = np.zeros(points.shape)
        self.distance = np.full(points.shape[1], np.inf)

    def try_likeliest(self, candidates: dict[int, Indices]) -> None:
        """Start each point from the nearest sample of all patches: to fail in one is slow."""
        closest = np.full(len(self.owners), np.inf)
        owners, samples = np.full((2, len(closest)), -1)
        for p, index in candidates.items():
            points = self._points[:, index]
            found = self._seeds[p].neighbour(points, 1)
            squares = ((self._seeds[p].samples[:, found] - points) ** 2).sum(0)
            closer = squares < closest[index]
            won = index[closer]
            closest[won], owners[won], samples[won] = squares[closer], p, found[closer]
        for p, index in candidates.items():
            if (won := index[owners[index] == p]).size:
                self._descend(p, won, samples[won])

    def try_all(self, candidates: dict[int, Indices]) -> None:
        # Ever further neighbours: in a thin, coiled patch, hundreds can lie on the wrong turn.
        tried = set()
        for power in np.linspace(0, 1, _STARTS):
            missing = {p: i[self.distance[i] > self._exact] for p, i in candidates.items()}
            candidates = {p: index for p, index in missing.items() if index.size}
            for p, index in candidates.items():
                rank = int((self._seeds[p].samples.shape[1] // 2) ** power)
                if (p, rank) not in tried:
                    tried.add((p, rank))
                    self._descend(p, index, self._seeds[p].neighbour(self._points[:, index], rank))

    def _descend(self, p: int, index: Indices, samples: Indices) -> None:
        seeds, points = self._seeds[p], self._points[:, index]
        found, gap = project(seeds.patch, points, seeds.parameters(samples), self._exact)
        closer = gap < self.distance[index]
        won = index[closer]
        self.owners[won], self.distance[won] = p, gap[closer]
        self.parameters[:, won] = found[:, closer]


def project(
    patch: Patch, points: Array, start: Array, exact: float, steps: int = _STEPS
) -> tuple[Array, Array]:
    """Minimize |x(ξ) − point| over the unit box, by damped Gauss–Newton steps."""
    parameters = start.copy()
    frame = patch.at_points(parameters)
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
        frame = patch.at_points(trial)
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
