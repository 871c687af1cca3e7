"""Convergence rates s, in error ≈ C·h^s with h = 2^−L: fitted ones, and provable ones."""

import math
from collections.abc import Sequence

import numpy as np


def fitted(levels: Sequence[int], errors: Sequence[float], log_power: float = 0) -> float:
    """The least-squares rate of error / L^log_power over the levels L."""
    if min(errors) <= 0:
        return math.nan
    logs = np.log2(errors) - (log_power * np.log2(levels) if log_power else 0)
    return float(-np.polyfit(levels, logs, 1)[0])


def log_power(scheme: str, dimension: int) -> float:
    """A sparse grid's error bound has the factor L^((d−1)/2)."""
    return (dimension - 1) / 2 if scheme == "sparse" else 0


def provable(scheme: str, norm: str, dimension: int, degree: int, sobolev: float) -> float:
    """The paper's Table 1, for u in H^sobolev.

    A sparse grid needs mixed regularity, of which H^k guarantees only k/d in each direction.
    """
    derivatives = int(norm == "h1")
    directions = dimension if scheme == "sparse" else 1
    return float(min(degree + 1 - derivatives, (sobolev - derivatives) / directions))
