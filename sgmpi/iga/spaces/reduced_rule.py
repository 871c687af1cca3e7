"""Gauss rules for splines, which need about two points in an element whatever the degree.

Products of smooth splines are nearly as smooth, and a rule that spans the elements can use that.
It is exact for splines of degree 2p + 1 with fourfold knots, which come within a few per cent of
all such products. That is not enough for the answer, but it is for a preconditioner.
"""

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import Basis, Rule
from sgmpi.iga.kernels import binding

_STEPS = 40
_TOLERANCE = 3e-3


def reduced_rule(basis: Basis) -> Rule | None:
    """On the interval where the basis is complete. None where Newton's method finds no rule."""
    p = basis.degree
    breaks, own = np.unique(basis.knots[p:-p], return_counts=True)
    own[[0, -1]] = p
    for fold in (4, 6):
        # A rule of n points can be exact on 2n functions, so every count is even.
        wanted = np.where(own >= p, 2 * p + 2, np.minimum(fold * own, 2 * ((p + own + 3) // 2)))
        if rule := _exact_rule(breaks, wanted, 2 * p + 2):
            return rule
    return None


def _exact_rule(breaks: Array, multiplicities: Indices, order: int) -> Rule | None:
    if not (library := binding.library()):
        return None
    knots = np.repeat(breaks, multiplicities)
    size, sites = len(knots) - order, Basis(knots, order - 1).greville
    integrals = (knots[order:] - knots[:-order]) / order
    bounded, weights = np.empty(size // 2 + 2), integrals[::2] + integrals[1::2]
    bounded[0], bounded[1:-1], bounded[-1] = breaks[0], (sites[::2] + sites[1::2]) / 2, breaks[-1]
    points, step, moves = bounded[1:-1], np.empty(size), np.zeros_like(bounded)
    arrays = knots, points, weights, np.empty(size * order), np.empty(size, np.int64), step
    addresses = list(map(binding.address, arrays))
    for _ in range(_STEPS):
        error = library.kernel("newton")(order, len(points), *addresses)
        if error < _TOLERANCE:
            starts = breaks[breaks.searchsorted(points, "right") - 1]
            return Rule(starts, points - starts, weights)
        if not (error < np.inf and np.isfinite(step).all()):
            break
        # No weight may turn negative, and no point may overtake its neighbour.
        moves[1:-1] = step[1::2]
        closing = (moves[:-1] - moves[1:]) / (bounded[1:] - bounded[:-1])
        length = 1 / max(1, 2 * closing.max(), -2 * (step[::2] / weights).min())
        bounded += length * moves
        weights += length * step[::2]
    return None
