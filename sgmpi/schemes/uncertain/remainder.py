"""What an interpolant still misses of the mean μ and the standard deviation σ.

The checks measure the root mean square R of its error r. That bounds both, but is often a hundred
times too large. Of two sharper estimates, the smaller counts.

1. *Predicted*, for a smooth response. The margin's predicted surpluses are scaled to R. Each will
   change μ and σ by the same part of its norm as its parents did, and these changes are added
   without signs. A part of the norms themselves is added in squares: all of them on the axes and
   where the surpluses fall slowly, as at a kink, whose changes may be small by chance. What the
   checks show beyond the prediction is *hidden*, like a term that vanishes on the axes, and counts
   in full.

2. *Sampled*, for a rough one: see `sampling`. It comes with corrections to μ and σ.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.schemes.uncertain.interpolant import Interpolant, padded
from sgmpi.schemes.uncertain.margin import Prediction
from sgmpi.schemes.uncertain.sampling import LEAST_SAMPLE, MISSED, Checked, Sample, sample

# Few checks may well underrate R, as the error at a kink is local.
_SAFETY = 2.0
# Many checks scale the prediction down to this at most. What any show beyond the second is hidden.
_LEAST_SCALE, _EXPLAINED = 0.3, 4.0
_MANY_CHECKS = 100
# With symmetric densities, an index with level 1 in many parameters changes μ and σ by a smaller
# part of its norm than its parents do: by this of theirs.
_IF_SYMMETRIC, _MANY = 0.5, 3
# With skewed ones the parts do not fall, and the indices beyond the margin add to them.
_IF_SKEWED = 1.5
# A surplus that is this part of its parents counts with all of its norm. So do all while R is the
# second part of σ, as a kink cannot be told from a smooth response by so crude an interpolant.
_SLOW, _CRUDE = 0.4, 0.02
# Else it counts with at least a factor for each parameter at level 1, where the nodes are Gauss's,
# and one for each other. Smaller ones save solves, and let a larger kink hide in a smooth response.
_AT_LEVEL_1, _ABOVE, _LEAST_PART = 0.25, 0.7, 0.02
# A corner of more than so many parameters has terms of all orders, far beyond the margin. So an
# error of this part of Q − μ there tells of nothing hidden.
_FEW_PARAMETERS, _OF_A_CORNER = 10, 0.3
# The pairs of so many are thousands of solves. Given this many checks, they are taken to add up to
# no more than the second number times the worst check's error. Less lets a rare interaction hide.
_TELLING_CHECKS, _OF_THE_WORST = 32, 4.0
_TINY = 1e-140


class Remainder(NamedTuple):
    """By the better of the two estimates, for each functional."""

    errors: Array
    """(2, functionals), of μ and σ."""
    typical: Array
    """(functionals,): R"""
    coefficients: Array
    """(polynomials, functionals): those that it is for."""
    correction: Array
    """(2, functionals), to their μ and σ²."""
    details: "Details | None" = None
    """None while the grid is the centre alone."""


class Details(NamedTuple):
    margin: Prediction
    shares: Array
    """(margin, 2, functionals): the part of the predicted errors that each index stands for."""
    hidden: Array
    """(checks, functionals): the errors that the margin does not explain, with their weights."""
    deviation: Array
    """(functionals,): σ"""
    sample: Sample | None
    """None while the checks are too few."""

    @property
    def predicted(self) -> Array:
        """(2, functionals)"""
        return self.shares.sum(0) + self.hidden.max(0)


def remainder(interpolant: Interpolant, others: Array, noise: Array) -> Remainder:
    """`others` has the coefficients of the other interpolants, and `noise` is a solve's error."""
    own, noise = padded(interpolant.coefficients, others.shape), np.maximum(noise, _TINY)
    checked, none = _checked(interpolant, own, others), np.zeros((2, len(noise)))
    errors = np.maximum(np.abs(checked.residuals) - noise, 0)
    typical = _rms(errors[: checked.random])
    if interpolant.points == 1:
        return Remainder(none + _SAFETY * errors.max(0), typical, own, none)

    centred = checked.values - checked.residuals - own[0] + checked.others
    details = _predicted(interpolant, own + others, errors, centred, noise)
    if checked.random < LEAST_SAMPLE:
        return Remainder(details.predicted, typical, own, none, details)

    expected = np.linalg.norm(details.margin.norms, axis=0)
    found = sample(interpolant, others, checked, expected)
    (best, sampled), each = found.best(checked.random), np.arange(len(noise))
    is_sampled = sampled[1] < details.predicted[1]
    return Remainder(
        np.where(is_sampled, sampled, details.predicted),
        np.where(is_sampled, found.typical[best, each], typical),
        np.where(is_sampled, found.coefficients[best, :, each].T, own),
        np.where(is_sampled, found.correction[:, best, each], none),
        details._replace(sample=found),
    )


def _predicted(
    interpolant: Interpolant, total: Array, errors: Array, centred: Array, noise: Array
) -> Details:
    """From |r| and Q − μ at the checks."""
    count, deviation = len(interpolant.at_random), np.linalg.norm(total[1:], axis=0) + _TINY
    norms, means, covariances = interpolant.surpluses(total)
    margin = interpolant.margin.predict(norms, noise)
    typical, expected = _rms(errors[:count]), np.linalg.norm(margin.norms, axis=0)
    orders, ones = margin.orders[:, None], margin.ones[:, None]
    least = np.maximum(_AT_LEVEL_1**ones * _ABOVE ** (orders - ones), _LEAST_PART)
    slowness = np.where(orders == 1, 1, np.minimum(margin.decays / _SLOW, 1) ** 2)
    crudeness = np.minimum(np.maximum(typical, expected) / (_CRUDE * deviation), 1)
    slowness = np.maximum(slowness, crudeness**2)
    # The error of a rough response is local, so the checks may miss it.
    scale = np.clip(
        typical / (expected + _TINY), _LEAST_SCALE if count >= _MANY_CHECKS else 1, _EXPLAINED
    )
    sizes = margin.norms * np.maximum(scale, slowness)
    has_many = len(interpolant.polynomials.variables) > _FEW_PARAMETERS
    if has_many and len(errors) >= _TELLING_CHECKS:
        mixed = np.linalg.norm(sizes[margin.orders > 1], axis=0) + _TINY
        sizes[margin.orders > 1] *= np.minimum(_OF_THE_WORST * errors.max(0) / mixed, 1)

    changes = np.abs([means, covariances / deviation]).swapaxes(0, 1)
    of_parents = interpolant.margin.of_parents
    is_symmetric = all(each.distribution.is_symmetric for each in interpolant.polynomials.variables)
    factors = np.where(ones >= _MANY, _IF_SYMMETRIC, 1.0) if is_symmetric else _IF_SKEWED
    shares = of_parents(changes) * (factors * sizes / (of_parents(norms) + noise))[:, None]
    squares = (np.maximum(slowness, least) * sizes) ** 2
    shares += (_SAFETY * squares / (np.sqrt(squares.sum(0)) + _TINY))[:, None]
    # Even an error that is uncorrelated with Q adds its square to σ².
    shares[:, 1] += sizes**2 / (deviation + np.linalg.norm(sizes, axis=0))

    unexplained = np.sqrt(np.maximum(typical**2 - (_EXPLAINED * expected) ** 2, 0))
    at_random = _SAFETY * unexplained * errors[:count] / (errors[:count].max(0) + _TINY)
    # An error e with the probability p moves μ by p·e, and σ by p·e·|Q − μ|/σ, but at most √p·e.
    explained = _EXPLAINED * margin.peaks @ margin.norms
    if has_many:
        explained = explained + _OF_A_CORNER * np.abs(centred[count:])
    excess = np.maximum(errors[count:] - explained, 0)
    leverage, chance = (np.abs(centred[count:]) + excess) / deviation, MISSED / count
    in_corners = excess * np.clip(chance * leverage, chance, chance**0.5)
    return Details(margin, shares, np.vstack([at_random, in_corners]), deviation, None)


def _checked(interpolant: Interpolant, own: Array, others: Array) -> Checked:
    polynomials, count = interpolant.polynomials, len(interpolant.at_random)
    random = [each.random(count) for each in polynomials.variables]
    t = np.hstack([random, polynomials.at_corners[:, : len(interpolant.at_corners)]])
    of_own, of_others = np.hsplit(polynomials.surrogate(np.hstack([own, others]))(t).T, 2)
    values = np.vstack([interpolant.at_random, interpolant.at_corners])
    return Checked(count, t, values, values - of_own, of_others - others[0])


def _rms(rows: Array) -> Array:
    return np.sqrt((rows**2).mean(0))
