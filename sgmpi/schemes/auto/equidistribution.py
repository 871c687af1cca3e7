"""Error equidistribution: the refinement that meets a target at the least cost.

An element with the error e, cut into n parts, keeps e·n^(−q), and costs n times its price. By
Lagrange's rule, the cost is least for a given sum of errors if every new element has the same
error λ for its price:

    n = (e / (λ·price))^(1/(q + 1)).

On a mesh of few elements, the error follows the number of splines, which grows more slowly than n.
With a the splines beyond one for each element, n then stands for (n + a)/(1 + a).

A singular end gets layers instead. They shrink its last element by a factor s, which leaves
e·s^rate. One more layer removes only a part of that, so the element may keep more:

    e·s^rate = λ·price·q/rate.

Both n and s are bounded, so the threshold λ is found by bisection.
"""

import math
from dataclasses import dataclass

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.schemes.auto.remeshing import ROUND_UP

# The least λ·q·Σ price, as a part of the target. Where an end cannot keep pace within its bounds,
# this keeps the other elements from being refined in vain.
_LEAST_THRESHOLD = 0.03
# They settle λ to about a thousandth, far better than the errors are known.
_BISECTIONS = 14


@dataclass(frozen=True)
class Equidistribution:
    errors: Array
    """e: (elements,), for all classes in a row."""
    prices: Array
    """(elements,)"""
    order: float
    """q"""
    part_bounds: tuple[Array | float, Array]
    """The least n, and the greatest: (elements,)."""
    singular: Indices
    """The last element of each singular end: (ends,)."""
    rates: Array
    """(ends,)"""
    shrink_bounds: tuple[Array, Array]
    """The least s and the greatest, each (ends,). At s = 1 an end gets no layers."""
    offsets: Array | float = 0.0
    """a: (elements,)"""
    is_whole: np.ndarray | bool = False
    """Where n must be a whole number, as the element has no neighbour to share a part with."""

    def solve(self, target: float) -> tuple[Array, Array]:
        """n: (elements,), and s: (ends,), for which the errors add up to just under the target."""
        low = math.log(_LEAST_THRESHOLD * target / self.order / self.prices.sum())
        high = math.log(target / self.prices.min())
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            _, _, error = self._refined(math.exp(middle))
            low, high = (middle, high) if error < target else (low, middle)
        return self._refined(math.exp(low))[:2]

    def _refined(self, threshold: float) -> tuple[Array, Array, float]:
        """n and s for one λ, and the sum of the errors that they leave."""
        # (n + a)/(1 + a) = (e / (λ·price·(1 + a)))^(1/(q + 1))
        a = self.offsets
        growth = (self.errors / (threshold * self.prices * (1 + a))) ** (1 / (self.order + 1))
        parts = (growth * (1 + a) - a).clip(*self.part_bounds)
        parts = np.where(self.is_whole, np.ceil(parts - ROUND_UP), parts)
        left = self.errors * ((parts + a) / (1 + a)) ** -self.order

        # s^rate = λ·price·q / (rate·e)
        errors, prices = self.errors[self.singular], self.prices[self.singular]
        kept = np.minimum(threshold * prices * self.order / self.rates / errors, 1)
        shrinks = (kept ** (1 / self.rates)).clip(*self.shrink_bounds)
        layered = self.singular[shrinks < 1]
        parts[layered] = 1
        left[layered] = (errors * shrinks**self.rates)[shrinks < 1]
        return parts, shrinks, float(left.sum())
