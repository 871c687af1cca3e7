"""Monte Carlo over the random checks, with a polynomial S as the control variate.

Polynomials converge slowly at a kink or a jump. But with the residual r = Q − S,

    μ = mean(S) + E[r],        σ² = var(S) + E[2·(S − mean(S))·r + r²] − E[r]²,

and N checks give these expectations to 1/√N or better. They are shifted copies of one quasi-random
sequence, and the spread between the copies tells the error.

Interpolation of a rough function may even get worse as the grid grows. So S is the best of some
*candidates*: least-squares fits to the checks, with ever more of the lowest polynomials, and last
the interpolant.
"""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.results.surrogate import Surrogate
from sgmpi.schemes.uncertain.interpolant import Interpolant, padded
from sgmpi.schemes.uncertain.variables import RANDOM_CHECKS, radius

LEAST_SAMPLE = 64
MISSED = 2.0
"""A region that N random checks have all missed may have the probability MISSED / N."""
# The standard errors in the estimate. Each one more makes a sample half as large again.
_STANDARD_ERRORS = 4.5
# The copies may agree by chance, so their standard error is at least this part of plain Monte
# Carlo's. It is expected to fall as N^(−rate).
_LEAST_SPREAD, _RATE = 0.15, 0.65
# The checks for each term of a fit, and its most terms: rank 0's work grows with their square.
_CHECKS_PER_TERM, _MOST_TERMS = 12, 200
_MOST_GRID_POINTS = 2048
# An interpolant's error, with what lies in the tails, may be this many times the predicted one.
_BEYOND = 2.0
# The surrogate is stretched to the corrected deviation, of which it must have this part itself.
_LEAST_STRETCHED = 0.1


class Checked(NamedTuple):
    """A difference at its checks. The random ones come first, and then any corners."""

    random: int
    """Their number."""
    t: Array
    """(parameters, checks)"""
    values: Array
    """(checks, functionals)"""
    residuals: Array
    """These less its interpolant."""
    others: Array
    """The other interpolants there, less their means."""


class Sample(NamedTuple):
    checks: int
    correction: Array
    """Like the next three: (2, candidates, functionals), for μ and for σ²."""
    spread: Array
    """Its standard error."""
    extreme: Array
    """The largest term, also in a corner or on the grid."""
    bias: Array
    """What the checks cannot tell."""
    variance: Array
    """(candidates, functionals): σ², corrected."""
    typical: Array
    """(candidates, functionals): the root mean square of r."""
    coefficients: Array
    """(candidates, polynomials, functionals)"""

    def best(self, count: int) -> tuple[Indices, Array]:
        """With so many checks: each functional's candidate, and its errors (2, functionals)."""
        errors = (
            _STANDARD_ERRORS * self.spread * (self.checks / count) ** _RATE
            + MISSED * self.extreme / count
        )
        of_mean, of_variance = errors + self.bias
        roots = np.sqrt(self.variance) + np.sqrt(np.maximum(self.variance - of_variance, 0))
        errors = np.array([of_mean, of_variance / (roots + 1e-140)])
        best = errors[1].argmin(0)
        return best, errors[:, best, np.arange(len(best))]


def sample(interpolant: Interpolant, others: Array, checked: Checked, remainder: Array) -> Sample:
    """For an interpolant, beside the coefficients of the others. `remainder` is its predicted R."""
    count, polynomials = checked.random, interpolant.polynomials
    own = polynomials.surrogate(padded(interpolant.coefficients, others.shape))
    # The grid's points are no sample, but may have met something rare, as the corners may.
    t, on_grid = interpolant.first_points(_MOST_GRID_POINTS)
    t, values = np.hstack([checked.t, t]), np.vstack([checked.values, on_grid])
    fits, residuals, leverages = _fits(own, t, values, count)
    # A polynomial may have much of its square where no check falls, as in a normal variable's
    # tails. That shows in the steps from fit to fit, whose mean squares are known.
    seen = np.diff(residuals[:, :count], axis=0, prepend=residuals[:1, :count]) ** 2
    exact = (np.diff(fits, axis=0, prepend=fits[:1]) ** 2).sum(1)
    unseen = np.maximum(exact - seen.mean(1) - seen.std(1) / count**0.5, 0).cumsum(0)
    unseen = np.vstack(
        [unseen, np.maximum((_BEYOND * remainder) ** 2, (checked.residuals[:count] ** 2).mean(0))]
    )

    candidates = np.concatenate([fits, [own.coefficients]])
    residuals = np.concatenate([residuals, [padded(checked.residuals, values.shape)]])
    centred = values - residuals - candidates[:, :1] + padded(checked.others, values.shape)
    correction = _terms(residuals[:, :count], centred[:, :count]).mean(2)
    correction[1] -= correction[0] ** 2
    variance = ((candidates + others)[:, 1:] ** 2).sum(1)
    corrected = np.maximum(variance + correction[1], 0)
    is_sound = (variance > _LEAST_STRETCHED**2 * corrected) & (corrected > 2 * unseen)
    bias = np.where(is_sound, [0 * unseen, unseen], np.inf)

    # A fit is closer to its own checks than to others. These are as if each were left out.
    left_out = residuals.copy()
    left_out[:-1, :count] /= np.maximum(1 - leverages, 1e-3)[..., None]
    terms = _terms(left_out, centred + residuals - left_out)
    # They tell of what is rare in Q, not of how far a higher polynomial swings there.
    rare = np.minimum.accumulate(np.abs(terms[:, :, count:]), axis=1)
    # The region of a point far out in the tails is taken to begin one deviation nearer.
    beyond = np.vectorize(math.erfc)((radius(polynomials.variables, t[:, count:]) - 1) / 2**0.5)
    rare *= np.minimum(beyond * count / MISSED, 1)[:, None]
    extreme = np.maximum(np.abs(terms[:, :, :count]).max(2), rare.max(2))
    copies = terms[:, :, : count - count % RANDOM_CHECKS]
    means = copies.reshape(*terms.shape[:2], -1, RANDOM_CHECKS, terms.shape[3]).mean(2)
    spread = means.std(2, ddof=1) / RANDOM_CHECKS**0.5
    spread = np.maximum(spread, _LEAST_SPREAD * copies.std(2) / count**0.5)
    typical = np.sqrt((left_out[:, :count] ** 2).mean(1))
    return Sample(count, correction, spread, extreme, bias, corrected, typical, candidates)


def _terms(residuals: Array, centred: Array) -> Array:
    return np.array([residuals, (2 * centred + residuals) * residuals])


def _fits(own: Surrogate, t: Array, values: Array, count: int) -> tuple[Array, Array, Array]:
    """To the first `count` points: each fit's coefficients, residuals, and leverages there."""
    lowest = np.argsort(own.degrees.sum(1), kind="stable")
    numbers = lowest[: min(count // _CHECKS_PER_TERM, _MOST_TERMS)]
    basis = Surrogate(own.distributions, own.degrees[numbers], np.eye(len(numbers)))(t).T
    q, r = np.linalg.qr(basis[:count])
    sizes = np.unique(np.geomspace(1, len(numbers), 10).round().astype(int))
    fits = np.zeros((len(sizes), *own.coefficients.shape))
    projections = q.T @ values[:count]
    for fit, n in zip(fits, sizes, strict=True):
        fit[numbers[:n]] = np.linalg.solve(r[:n, :n], projections[:n])
    return fits, values - basis @ fits[:, numbers], (q**2).cumsum(1).T[sizes - 1]
