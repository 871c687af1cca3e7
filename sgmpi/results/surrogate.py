"""The surrogate: the functionals as polynomials in the standard variables of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgmpi.base import notices
from sgmpi.base.arrays import Array, Indices
from sgmpi.base.distributions import Distribution
from sgmpi.base.errors import InputError
from sgmpi.config.validation import suggestion

# The values of all terms at so many points stay in the cache.
_CHUNK_VALUES = 2**17
# An unbounded parameter is in its range within so many standard deviations.
_USUAL = 4.0


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Σ_n coefficients[n]·Π_k p_(degrees[n, k])(t_k), with orthonormal p. Term 0 is constant."""

    distributions: dict[str, Distribution]
    degrees: Indices
    """(terms, parameters)"""
    coefficients: Array
    """(terms, functionals)"""

    def __call__(self, t: Array) -> Array:
        """(functionals, points), at standard variables (parameters, points)."""
        counts = self.degrees.max(0).astype(int) + 1
        # Each term is a product of a few rows of one table, in which all constants are row 0.
        rows = np.where(self.degrees > 0, self.degrees + counts.cumsum() - counts, 0)
        factors = -np.sort(-rows, 1)[:, : max(np.count_nonzero(rows, 1).max(), 1)]
        values, step = np.empty((self.coefficients.shape[1], t.shape[1])), 2**13
        for start in range(0, t.shape[1], step):
            own = zip(self.distributions.values(), t[:, start : start + step], counts, strict=True)
            table = np.concatenate([each.polynomials(x, n) for each, x, n in own])
            total, terms = values[:, start : start + step], _CHUNK_VALUES // table.shape[1]
            total[:] = 0
            for first in range(0, len(factors), terms):
                some = slice(first, first + terms)
                basis = table[factors[some, 0]]
                for column in factors[some, 1:].T:
                    basis *= table[column] if column.any() else 1
                total += self.coefficients[some].T @ basis
        return values

    def truncated(self, errors: Array) -> "Surrogate":
        """Without the least terms, whose root mean square stays below `errors` (functionals,)."""
        shares = ((self.coefficients / np.maximum(errors, 1e-150)) ** 2).max(1)
        order = shares.argsort(kind="stable")
        kept = np.union1d(order[shares[order].cumsum() > 1], [0])
        return Surrogate(self.distributions, self.degrees[kept], self.coefficients[kept])

    def sample(self, count: int) -> Array:
        """(functionals, count), at the points n·√primes mod 1, which fill the range evenly."""
        numbers = np.arange(2, 20 * len(self.distributions))
        primes = np.setdiff1d(numbers, np.outer(numbers, numbers))
        parts = []
        for start in range(1, count + 1, 2**15):
            n = np.arange(start, min(start + 2**15, count + 1))
            pairs = zip(self.distributions.values(), np.sqrt(primes), strict=False)
            parts.append(self(np.array([each.quantile(n * step % 1) for each, step in pairs])))
        return np.hstack(parts)

    def given(self, k: int, t: Array, functional: int) -> tuple[Array, Array]:
        """A functional's mean and deviation over the other parameters, at each t of parameter k."""
        own, others = self.degrees[:, k], self.degrees.copy()
        others[:, k] = 0
        # Sorted, so that the terms without any other parameter come first.
        rows = np.unique(others, axis=0, return_inverse=True)[1].ravel()
        table = np.zeros((rows.max() + 1, own.max() + 1))
        table[rows, own] = self.coefficients[:, functional]
        values = table @ list(self.distributions.values())[k].polynomials(t, own.max() + 1)
        return values[0], np.linalg.norm(values[1:], axis=0)

    def predict(self, given: Mapping[str, ArrayLike]) -> Array:
        """(functionals, …), for values that broadcast. A parameter left out is at its mean."""
        for name in given.keys() - self.distributions.keys():
            hint = suggestion(name[:40], list(self.distributions)[:20])
            raise InputError(f"'{name[:40]}' is no uncertain parameter of this result; {hint}")
        try:
            own = (np.asarray(given.get(n, d.mean), float) for n, d in self.distributions.items())
            columns = np.broadcast_arrays(*own)
        except (TypeError, ValueError):
            raise InputError("the parameters must be numbers, or arrays that broadcast") from None
        t = np.array(
            [
                d.standard(x).ravel()
                for d, x in zip(self.distributions.values(), columns, strict=True)
            ]
        )
        for (name, each), row, x in zip(self.distributions.items(), t, columns, strict=True):
            reach = 1.0 if each.is_bounded else _USUAL
            if (outside := ~(np.abs(row) <= reach * (1 + 1e-12))).any():
                low, high = each.value([-reach, reach])
                more = f", as do {outside.sum() - 1} more" * int(outside.sum() > 1)
                notices.warn(
                    f"{name} = {x.ravel()[outside][0]:g} lies outside its range, {low:g} to "
                    f"{high:g}{more}; the prediction there is an extrapolation, and may be far off"
                )
        with np.errstate(all="ignore"):  # as for a lognormal one below zero, which gives NaN
            return self(t).reshape(-1, *columns[0].shape)
