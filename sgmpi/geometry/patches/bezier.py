"""Rational Bézier curves in the plane. A curve is its homogeneous net (w·x, w·y, w), (p + 1, 3).

Points are complex numbers. Where a docstring says so, leading axes hold many curves of one degree.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from sgmpi.base.arrays import Array

Curve = Array


def from_points(points: ArrayLike, weights: ArrayLike = 1.0) -> Curve:
    """Of many curves."""
    z, w = np.broadcast_arrays(np.asarray(points, complex), np.asarray(weights, float))
    return np.stack([w * z.real, w * z.imag, w], -1)


def line(start: ArrayLike, end: ArrayLike, degree: int = 1) -> Curve:
    """Of many curves."""
    a, b = np.asarray(start)[..., None], np.asarray(end)[..., None]
    return from_points(np.concatenate([a + (b - a) * np.arange(degree) / degree, b], -1))


def control_points(curve: Curve) -> np.ndarray:
    """Of many curves."""
    return (curve[..., 0] + 1j * curve[..., 1]) / curve[..., 2]


def bernstein(degree: int, t: ArrayLike) -> Array:
    """(len(t), degree + 1)"""
    k, s = np.arange(degree + 1), np.asarray(t, float)[..., None]
    return _binomials(degree) * s**k * (1 - s) ** (degree - k)


def at(curve: Curve, t: ArrayLike) -> np.ndarray:
    """Of many curves."""
    return control_points(bernstein(curve.shape[-2] - 1, t) @ curve)


def end_tangents(curve: Curve) -> tuple[complex, complex]:
    """At each end, the direction into the curve, scaled to about the chord's length."""
    z = control_points(curve).tolist()
    least = 1e-6 * max(abs(each - z[0]) for each in z)
    first = next((each - z[0] for each in z[1:] if abs(each - z[0]) > least), 0)
    last = next((each - z[-1] for each in z[-2::-1] if abs(each - z[-1]) > least), 0)
    return (len(z) - 1) * first, (len(z) - 1) * last


def turning(curve: Curve) -> float:
    """The angle by which the control polygon turns in all, which bounds that of the curve."""
    legs = np.diff(control_points(curve))
    legs = legs[np.abs(legs) > 1e-6 * np.abs(legs).max()]
    return float(np.abs(np.angle(legs[1:] / legs[:-1])).sum())


def split(curve: Curve, t: float) -> tuple[Curve, Curve]:
    """De Casteljau's algorithm. Both parts are `standard`."""
    rows = [curve]
    while len(rows[-1]) > 1:
        rows.append((1 - t) * rows[-1][:-1] + t * rows[-1][1:])
    return standard(np.array([r[0] for r in rows])), standard(np.array([r[-1] for r in rows[::-1]]))


def standard(curve: Curve) -> Curve:
    """The same points, parametrized so that both ends have the weight 1."""
    first, last = curve[0, 2], curve[-1, 2]
    if first == last == 1:
        return curve
    result = curve * ((first / last) ** np.linspace(0, 1, len(curve)) / first)[:, None]
    result[-1] = curve[-1] / last
    result[0] = curve[0] / first
    return result


def elevated(curve: Curve, degree: int) -> Curve:
    while len(curve) <= degree:
        share = np.linspace(0, 1, len(curve) + 1)[1:-1, None]
        curve = np.vstack([curve[0], share * curve[:-1] + (1 - share) * curve[1:], curve[-1]])
    return curve


def with_ends(curve: Curve, start: ArrayLike, end: ArrayLike) -> Curve:
    """Moved linearly, so that it runs between these points. Of many curves."""
    z, t = control_points(curve), np.linspace(0, 1, curve.shape[-2])
    first, last = start - z[..., 0], end - z[..., -1]
    z = z + first[..., None] + np.multiply.outer(last - first, t)
    z[..., 0], z[..., -1] = start, end
    return from_points(z, curve[..., 2])


def nearest(curve: Curve, point: complex) -> float:
    """The parameter of the curve's nearest point, to about 1e-7."""
    low, high = 0.0, 1.0
    for _ in range(6):
        t = np.linspace(low, high, 33)
        best = int(np.abs(at(curve, t) - point).argmin())
        low, high = t[max(best - 1, 0)], t[min(best + 1, 32)]
    return float(t[best])


@cache
def _binomials(degree: int) -> Array:
    return np.array([math.comb(degree, k) for k in range(degree + 1)], float)
