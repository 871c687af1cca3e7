"""Which neighbouring triangles become quadrilaterals: a greedy matching, then augmented."""

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.geometry.quadrangulation.triangles import Triangles

# The most by which an angle of a quadrilateral may miss 90°, and by which opposite sides may differ
# in length. A long rectangle is as good as a square, as its mesh can be fine along it.
_SKEW, _TAPER = 56, 5
# In a long quadrilateral, skew does more harm.
_LONG, _LONG_SKEW = 3.5, 52
# A pair counts as so many degrees better for each triangle that would be poor alone, and for a
# curved side, which closes the ring round a hole.
_RESCUE, _RING = 25, 20


def paired(mesh: Triangles, is_poor: np.ndarray, is_curved: np.ndarray) -> Indices:
    """For each triangle, the side across which its partner lies, or −1."""
    one, side = np.nonzero(mesh.neighbours > np.arange(len(mesh.corners))[:, None])
    other = mesh.neighbours[one, side]
    back = (mesh.neighbours[other] == one[:, None]).argmax(1)
    ours, theirs = ((k[:, None] + np.arange(3)) % 3 for k in (side, back))
    a, b = mesh.angles[one[:, None], ours].T, mesh.angles[other[:, None], theirs].T
    skew = np.abs(np.array([a[0] + b[1], a[1] + b[0], a[2], b[2]]) - 90).max(0)
    ratios = mesh.lengths[one[:, None], ours[:, 1:]] / mesh.lengths[other[:, None], theirs[:, 1:]]
    sides = np.hstack(
        [mesh.lengths[one[:, None], ours[:, 1:]], mesh.lengths[other[:, None], theirs[:, 1:]]]
    )
    is_good = (
        skew
        <= np.where(
            sides.max(1, initial=0) > _LONG * sides.min(1, initial=np.inf), _LONG_SKEW, _SKEW
        )
    ) & (np.maximum(ratios, 1 / ratios).max(1, initial=0) <= _TAPER)
    cost = skew - _RESCUE * is_poor[[one, other]].sum(0) - _RING * is_curved[[one, other]].any(0)
    order = np.argsort(cost.round(3), kind="stable")
    order = order[is_good[order]]

    partner = [-1] * len(mesh.corners)
    options: list[list[int]] = [[] for _ in partner]
    for s, t in zip(one[order].tolist(), other[order].tolist(), strict=True):
        options[s].append(t)
        options[t].append(s)
        if partner[s] < 0 and partner[t] < 0:
            partner[s], partner[t] = t, s
    # Two lone triangles with a pair between them make two pairs.
    for s in np.argsort(~is_poor, kind="stable").tolist():
        if partner[s] < 0:
            paths = ((t, u) for t in options[s] for u in options[partner[t]] if partner[u] < 0)
            for t, u in (each for each in paths if each[1] != s):
                v = partner[t]
                partner[s], partner[t], partner[v], partner[u] = t, s, u, v
                break
    found = np.array(partner)[:, None]
    return np.where(found[:, 0] < 0, -1, (mesh.neighbours == found).argmax(1))
