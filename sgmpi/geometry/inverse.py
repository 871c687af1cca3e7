"""The inverse of a NURBS map: from physical points to parametric ones."""

import numpy as np

from sgmpi.arrays import Array
from sgmpi.errors import InputError
from sgmpi.geometry.patch import Patch
from sgmpi.geometry.survey import format_point
from sgmpi.splines import Rule

# A point this close to the domain, relative to its size, counts as on the boundary.
_BOUNDARY_TOLERANCE = 1e-6
_ROUND_OFF = 1e-13
_STARTS = 24
_STEPS = 60


def invert(patch: Patch, points: Array) -> Array:
    """The parametric points of physical `points`, both of shape (d, count).

    In a bent patch the nearest sample may lie across a gap, so more starts are tried until
    one leads to the point.
    """
    if not (np.abs(points) < 1e100).all():
        raise InputError("a point has a coordinate that is not finite")
    per_direction = round(4096 ** (1 / patch.dimension))
    axes = [
        Rule.gauss(basis.breaks, max(basis.degree, per_direction // (len(basis.breaks) - 1))).points
        for basis in patch.bases
    ]
    seeds = np.array(np.meshgrid(*axes, indexing="ij")).reshape(patch.dimension, -1)
    samples = patch.on_grid(axes, gradient=False).x.reshape(patch.dimension, -1)
    best, distance = np.zeros(points.shape), np.full(points.shape[1], np.inf)
    exact = _ROUND_OFF * (patch.diameter + np.abs(patch.control_points).max())
    # Ever further neighbours: in a thin, coiled patch, hundreds can lie on the wrong turn.
    for rank in np.unique(np.geomspace(1, seeds.shape[1] // 2, _STARTS).astype(int)):
        missing = np.flatnonzero(distance > exact)
        if not missing.size:
            break
        start = seeds[:, _neighbour(samples, points[:, missing], int(rank))]
        found, gap = _project(patch, points[:, missing], start, exact)
        better = gap < distance[missing]
        best[:, missing[better]], distance[missing[better]] = found[:, better], gap[better]
    outside = np.flatnonzero(distance > _BOUNDARY_TOLERANCE * patch.diameter + exact)
    if outside.size:
        raise InputError(
            f"the point {format_point(points[:, outside[0]])} lies outside the domain, "
            f"by {distance[outside[0]]:.3g}"
        )
    return best


def _neighbour(samples: Array, points: Array, rank: int) -> np.ndarray:
    """For each point, the index of its `rank`-th nearest sample."""
    if points.shape[1] > 64:
        from scipy.spatial import KDTree  # slow to import, so not for a few probes

        return KDTree(samples.T).query(points.T, [rank])[1][:, 0]
    squares = (((samples - point[:, None]) ** 2).sum(0) for point in points.T)
    return np.array([np.argpartition(row, rank - 1)[rank - 1] for row in squares])


def _project(patch: Patch, points: Array, start: Array, exact: float) -> tuple[Array, Array]:
    """Minimize |x(ξ) − point| over the unit box, by damped Gauss–Newton steps."""
    parameters = start.copy()
    gap = np.linalg.norm(patch.at_points(parameters).x - points, axis=0)
    length = np.ones_like(gap)
    for _ in range(_STEPS):
        live = np.flatnonzero((gap > exact / 100) & (length > 1e-4))
        if not live.size:
            break
        here = parameters[:, live]
        frame = patch.at_points(here)
        residual, tangents = points[:, live] - frame.x, np.array(frame.tangents)
        pull = np.einsum("kiq,iq->kq", tangents, residual)
        tangents *= ~(((here == 0) & (pull < 0)) | ((here == 1) & (pull > 0)))[:, None]
        step = np.einsum("qki,iq->kq", np.linalg.pinv(tangents.T, 1e-12), residual)
        step *= length[live] / np.maximum(1, 4 * np.abs(step).max(0))
        trial = np.clip(here + step, 0, 1)
        trial_gap = np.linalg.norm(patch.at_points(trial).x - points[:, live], axis=0)
        closer = trial_gap < gap[live]
        parameters[:, live[closer]], gap[live[closer]] = trial[:, closer], trial_gap[closer]
        length[live] = np.where(closer, np.minimum(1, 2 * length[live]), length[live] / 4)
    return parameters, gap
