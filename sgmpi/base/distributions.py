"""The distributions of uncertain parameters, with their orthonormal polynomials and their nodes.

Each parameter is a function of a *standard variable* t. That lies in [−1, 1] if the parameter is
bounded, and else is a standard normal one. Polynomials orthogonal to a lognormal density itself
would converge to the wrong function.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sgmpi.base.arrays import Array

KEYS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "std"),
    "lognormal": ("mean", "std"),
    "triangular": ("min", "mode", "max"),
    "beta": ("alpha", "beta", "min", "max"),
}
"""The numbers that each kind takes."""

# The most nodes. Beyond those of a normal variable, interpolation would lose too many digits.
_NODES, _NORMAL_NODES = 81, 25
# Among so many places, each Leja point is the best.
_CANDIDATES = 4001


@dataclass(frozen=True)
class Distribution:
    kind: str
    numbers: tuple[float, ...]
    """In the order of `KEYS`."""

    def __getitem__(self, key: str) -> float:
        return self.numbers[KEYS[self.kind].index(key)]

    @property
    def is_bounded(self) -> bool:
        return "min" in KEYS[self.kind]

    @property
    def is_symmetric(self) -> bool:
        """Whether the standard variable is."""
        return _is_symmetric(self._shape)

    @property
    def mean(self) -> float:
        if not self.is_bounded:
            return self["mean"]
        return float(self.value(_recurrence(self._shape)[0][0]))

    @property
    def std(self) -> float:
        return self._affine[1] * _recurrence(self._shape)[1][1] if self.is_bounded else self["std"]

    def value(self, t: ArrayLike) -> Array:
        """The parameter for a standard variable."""
        centre, scale = self._affine
        x = centre + scale * np.asarray(t, float)
        if self.is_bounded:  # round-off must not pass a bound
            return np.clip(x, self["min"], self["max"])
        return np.exp(x) if self.kind == "lognormal" else x

    def standard(self, value: ArrayLike) -> Array:
        """The reverse of `value`."""
        (centre, scale), x = self._affine, np.asarray(value, float)
        with np.errstate(all="ignore"):
            return ((np.log(x) if self.kind == "lognormal" else x) - centre) / scale

    def quantile(self, probability: Array) -> Array:
        """That of the standard variable."""
        kind, *shape = self._shape
        if kind == "triangular":
            rising = np.sqrt(2 * probability * (1 + shape[0])) - 1
            falling = 1 - np.sqrt(2 * (1 - probability) * (1 - shape[0]))
            return np.where(rising < shape[0], rising, falling)
        if shape == [1, 1]:
            return 2 * probability - 1
        from scipy.special import betaincinv, ndtri

        return 2 * betaincinv(*shape, probability) - 1 if shape else ndtri(probability)

    def polynomials(self, t: ArrayLike, count: int) -> Array:
        """(count, …): the orthonormal ones, by b_(n+1)·p_(n+1) = (t − a_n)·p_n − b_n·p_(n−1)."""
        (a, b), t = _recurrence(self._shape), np.asarray(t, float)
        values = [np.zeros_like(t), np.ones_like(t)]
        for n in range(count - 1):
            values.append(((t - a[n]) * values[-1] - b[n] * values[-2]) / b[n + 1])
        return np.array(values[1:])

    def nodes(self, reach: float) -> Array:
        """A nested sequence for interpolation, with |t| ≤ reach."""
        return _nodes(self._shape, reach)

    @property
    def _affine(self) -> tuple[float, float]:
        """The centre and the scale of the parameter, or of its logarithm."""
        if self.is_bounded:
            return (self["min"] + self["max"]) / 2, (self["max"] - self["min"]) / 2
        if self.kind == "normal":
            return self["mean"], self["std"]
        variance = math.log1p((self["std"] / self["mean"]) ** 2)
        return math.log(self["mean"]) - variance / 2, math.sqrt(variance)

    @property
    def _shape(self) -> tuple:
        """All that tells the standard variable."""
        if self.kind == "triangular":
            return self.kind, float(self.standard(self["mode"]).clip(-1, 1))
        if self.kind == "beta":
            return self.kind, self["alpha"], self["beta"]
        return ("beta", 1, 1) if self.is_bounded else ("normal",)


@lru_cache(maxsize=256)
def _recurrence(shape: tuple) -> tuple[Array, Array]:
    """a_n and b_n of the orthonormal polynomials: Hermite's, Jacobi's, or by Stieltjes' method."""
    n = np.arange(_NODES + 1.0)
    if shape[0] == "normal":
        return 0 * n, np.sqrt(n)
    if shape[0] == "beta":
        q, p = shape[1] - 1, shape[2] - 1  # the density is (1 − t)^p·(1 + t)^q
        s = 2 * n + p + q
        with np.errstate(all="ignore"):  # the first ones are limits
            a = (q * q - p * p) / (s * (s + 2))
            squares = 4 * n * (n + p) * (n + q) * (n + p + q) / (s * s * (s * s - 1))
        a[0], squares[0] = (q - p) / (p + q + 2), 0
        squares[1] = 4 * (1 + p) * (1 + q) / ((p + q + 2) ** 2 * (p + q + 3))
        return a, np.sqrt(squares)
    # A Gauss rule on either side of the mode is exact for all the products.
    (x, w), mode = np.polynomial.legendre.leggauss(_NODES + 3), shape[1]
    t = np.concatenate([-1 + (1 + mode) * (1 + x) / 2, 1 - (1 - mode) * (1 + x) / 2])
    weights = np.concatenate([(1 + mode) * w * (1 + x), (1 - mode) * w * (1 + x)]) / 4
    a, b, before, last = 0 * n, 0 * n, 0 * t, np.ones_like(t)
    for k in range(_NODES):
        a[k] = weights @ (t * last**2)
        following = (t - a[k]) * last - b[k] * before
        b[k + 1] = math.sqrt(weights @ following**2)
        before, last = last, following / b[k + 1]
    return a, b


@lru_cache(maxsize=256)
def _nodes(shape: tuple, reach: float) -> Array:
    """Weighted Leja points: each maximizes √density·Π|t − earlier ones|.

    Unlike the usual ones, they start from the three Gauss points, which suffice for a parameter of
    little effect. They are symmetric if the density is.
    """
    a, b = _recurrence(shape)
    low, middle, high = np.linalg.eigvalsh(np.diag(a[:3]) + np.diag(b[1:3], -1))
    is_symmetric = _is_symmetric(shape)
    nodes = [0.0, -high, high] if is_symmetric else [middle, low, high]
    t = reach * np.sin(np.linspace(-np.pi / 2, np.pi / 2, _CANDIDATES))
    with np.errstate(divide="ignore"):
        scores = _log_density(shape, t) / 2 + np.log(np.abs(t - np.c_[nodes])).sum(0)
        while len(nodes) < (_NORMAL_NODES if shape[0] == "normal" else _NODES):
            is_second = is_symmetric and len(nodes) % 2 == 0
            nodes.append(-nodes[-1] if is_second else t[scores.round(9).argmax()])
            scores += np.log(np.abs(t - nodes[-1]))
    return np.array(nodes)


def _is_symmetric(shape: tuple) -> bool:
    return bool(np.abs(_recurrence(shape)[0][:3]).max() < 1e-12)


def _log_density(shape: tuple, t: Array) -> Array:
    """Up to a constant. A density that grows without bound at an end counts as flat."""
    if shape[0] == "normal":
        return -t * t / 2
    distances = np.maximum([1 + t, 1 - t], 1e-300)
    if shape[0] == "triangular":
        return np.log((distances / np.maximum([[1 + shape[1]], [1 - shape[1]]], 1e-300)).min(0))
    return np.maximum(np.subtract(shape[1:], 1), 0) @ np.log(distances)
