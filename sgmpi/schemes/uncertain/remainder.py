"""What an interpolant still misses of the mean μ and the standard deviation σ.

The root mean square R of its error bounds both, but is often a hundred times too large. So each
statistic is estimated from its own changes, with two safeguards.

1. Changes. An active surplus Δ has changed μ by its constant term, and σ by about
   cov(Q, Δ)/σ. Those to come are taken to be no larger, unless the surpluses fall slowly: with the
   ratio ρ from level to level, they count max(1, c·ρ/(1 − ρ)) times. All are added without signs.

2. Slow convergence. At a kink the changes jump about, and may be small by chance. The checks
   measure R, and so the ratio r of R to the active surpluses. The part r² of R is added.

3. Hidden terms. A function may vanish on all the axes. So the error at each check is compared with
   the active surpluses there, and what they do not explain is added in full.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.schemes.uncertain.interpolant import Index, Interpolant, raised
from sgmpi.schemes.uncertain.variables import RANDOM_CHECKS

# c, and the largest ρ. More costs solves at every kink, and less lets it pass for converged.
_TAIL, _SLOWEST_DECAY = 3.0, 0.9
# From this ρ on, a surplus counts with this part of its norm at least, whatever it has changed.
_SLOW, _PART_OF_NORM = 0.25, 0.2
# Few checks may well underrate R, as the error at a kink is local.
_SAFETY = 2.0
# An error at a check is explained if it is within this factor of the active surpluses there.
_EXPLAINED = 2.0
# The weight of a hidden term that shows only in a corner, which stands for little of the range.
_IN_A_CORNER = 0.2
_TINY = 1e-300


class Remainder(NamedTuple):
    indices: list[Index]
    """The active ones."""
    shares: Array
    """(indices, 2, functionals): the parts of the errors in μ and σ that each one stands for."""
    hidden: Array
    """(checks, functionals): the errors there that no surplus explains, with their weights."""
    typical: Array
    """(functionals,): R"""

    @property
    def hidden_error(self) -> Array:
        """(functionals,)"""
        random, corners = np.split(self.hidden, [RANDOM_CHECKS])
        return _SAFETY * _rms(random) + corners.max(0, initial=0)

    @property
    def errors(self) -> Array:
        """(2, functionals)"""
        return self.shares.sum(0) + self.hidden_error


def remainder(interpolant: Interpolant, total: Array, noise: Array) -> Remainder:
    """`total` has the coefficients of all interpolants, and `noise` is a solve's own error."""
    indices = list(interpolant.active)
    surpluses = [interpolant.surpluses[index] for index in indices]
    norms = np.array([each.norm for each in surpluses])
    variance = (total[1:] ** 2).sum(0)

    # Without Δ, the variance would be less by 2·cov(Q, Δ) − var(Δ).
    changes = np.empty((len(indices), 2, len(noise)))
    for change, (numbers, coefficients, *_) in zip(changes, surpluses, strict=True):
        change[0] = coefficients[0]
        change[1] = ((2 * total[numbers[1:]] - coefficients[1:]) * coefficients[1:]).sum(0)
    changes[:, 1] = np.sqrt(variance) - np.sqrt(np.maximum(variance - changes[:, 1], 0))
    changes = np.abs(changes)
    if () in interpolant.active:  # the value at the centre is no change; the checks tell the rest
        changes[:] = norms[:] = 0

    decays, sizes = np.array([_decay(interpolant, i, noise) for i in indices]).swapaxes(0, 1)
    changes = np.maximum(changes, (_PART_OF_NORM * (decays > _SLOW) * sizes)[:, None])
    shares = changes * np.maximum(_TAIL * decays / (1 - decays), 1)[:, None]

    count = len(interpolant.checked)
    errors = np.abs(interpolant.checked - np.asarray(interpolant.at_checks)[:count])
    errors = np.maximum(errors - noise, 0)
    typical, outer = _rms(errors[:RANDOM_CHECKS]), np.sqrt((norms**2).sum(0))
    if () in interpolant.active:
        return Remainder(indices, shares + _SAFETY * errors.max(0), 0 * errors, typical)
    slow = _SAFETY * typical * np.minimum(typical / (outer + _TINY), 1) ** 2
    shares += (slow * (norms / (outer + _TINY)) ** 2)[:, None]

    # One surplus may vanish at a check by chance, so its norm counts too.
    there = np.abs([each.at_checks[:count] for each in surpluses]).sum(0) + outer
    hidden = np.maximum(errors - _EXPLAINED * there, 0)
    hidden[RANDOM_CHECKS:] *= _IN_A_CORNER
    return Remainder(indices, shares, hidden, typical)


def _decay(interpolant: Interpolant, index: Index, noise: Array) -> tuple[Array, Array]:
    """ρ along its slowest parameter; and its norm, unless that is smaller than ρ lets expect."""
    size = own = interpolant.surpluses[index].norm
    decay = np.zeros_like(own)
    for k, level in index:
        # Over two levels where it has them. Level 0 has the value itself, and tells no decay.
        if steps := min(level - 1, 2):
            below = interpolant.surpluses[raised(index, k, -steps)].norm
            decay = np.maximum(decay, (own / (below + _TINY)) ** (1 / steps))
        if level > 3:
            last, earlier = (interpolant.surpluses[raised(index, k, -n)].norm for n in (1, 3))
            before = np.minimum(np.sqrt(last / (earlier + _TINY)), _SLOWEST_DECAY)
            decay, size = np.maximum(decay, before), np.maximum(size, before * last)
    return np.where(own > noise, np.minimum(decay, _SLOWEST_DECAY), 0.0), size


def _rms(rows: Array) -> Array:
    return np.sqrt((rows**2).mean(0))
