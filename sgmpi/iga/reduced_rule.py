"""Gauss rules for splines, which need about two points in an element whatever the degree.

Products of smooth splines are nearly as smooth, and a rule that spans the elements can use that.
It is exact for splines of degree 2p + 1 with fourfold knots, which come within a few per cent of
all such products. That is not enough for the answer, but it is for a preconditioner.
"""

import numpy as np
from scipy.linalg import solve_banded

from sgmpi.arrays import Array, add_up
from sgmpi.splines import Basis, Rule

_STEPS = 40
_TOLERANCE = 3e-3


def reduced_rule(basis: Basis) -> Rule | None:
    """None where Newton's method finds none."""
    return _rule(basis, 4) or _rule(basis, 6)


def _rule(basis: Basis, fold: int) -> Rule | None:
    p, breaks, own = basis.degree, basis.breaks, basis.multiplicities
    # A rule of n points can be exact on 2n functions, so every count is even.
    wanted = np.where(own >= p, 2 * p + 2, np.minimum(fold * own, 2 * ((p + own + 3) // 2)))
    target = Basis(np.repeat(breaks, wanted), 2 * p + 1)
    integrals = (target.knots[2 * p + 2 :] - target.knots[: -2 * p - 2]) / (2 * p + 2)
    points, weights = target.greville.reshape(-1, 2).mean(1), integrals.reshape(-1, 2).sum(1)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            residual, step = _newton(target, integrals, points, weights)
            if residual < _TOLERANCE:
                starts = breaks[breaks.searchsorted(points, "right") - 1]
                return Rule(starts, points - starts, weights)
            if not np.isfinite(step).all():
                break
            # No weight may turn negative, and no point may overtake its neighbour.
            closing = -np.diff(step[1::2], prepend=0, append=0) / np.diff(
                points, prepend=0, append=1
            )
            length = 1 / max(1, 2 * closing.max(), 2 * (-step[::2] / weights).max())
            points, weights = points + length * step[1::2], weights + length * step[::2]
    return None


def _newton(target: Basis, integrals: Array, points: Array, weights: Array) -> tuple[float, Array]:
    """The largest relative error of a rule, and the step for its weights and points in turn."""
    table = target.tabulate(points)
    rows, (values, slopes) = table.columns, table.values / integrals[table.columns]
    residual = 1 - add_up(rows.ravel(), (weights[:, None] * values).ravel(), target.size)
    columns = 2 * np.arange(len(points))[:, None]
    below, above = max((rows - columns).max(), 0), max((columns + 1 - rows).max(), 0)
    band = np.zeros((below + above + 1, target.size))
    band[above + rows - columns, columns] = values * weights[:, None]
    band[above + rows - columns - 1, columns + 1] = slopes * weights[:, None] ** 2
    try:
        step = solve_banded((below, above), band, residual, check_finite=False)
    except np.linalg.LinAlgError:
        step = np.full_like(residual, np.nan)
    return float(np.abs(residual).max()), step * weights.repeat(2)
