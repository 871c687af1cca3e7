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


def with_slopes(curve: Curve, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The points, and their derivatives."""
    degree = len(curve) - 1
    value, slope = bernstein(degree, t) @ curve, bernstein(degree - 1, t) @ np.diff(curve, axis=0)
    z = control_points(value)
    return z, degree * (slope[..., 0] + 1j * slope[..., 1] - z * slope[..., 2]) / value[..., 2]


def swept_area(curve: Curve, origin: complex) -> float:
    """By the line from the origin to the curve. Round a loop, these add up to its signed area."""
    t, weights = _gauss()
    z, slopes = with_slopes(curve, t)
    return float(weights @ ((z - origin).conj() * slopes).imag / 2)


def swept_angles(curve: Curve, points: np.ndarray, depth: int = 40) -> Array:
    """As seen from each point. Round a loop, these add up to 2π times its winding number."""
    z = control_points(curve)
    angles = np.angle((z[-1] - points) * (z[0] - points).conj())
    if len(z) == 2 or not depth:
        return angles
    # The chord tells the angle from any point that sees all control points within a half-plane.
    near = (((z[:, None] - points) * (z[0] - points).conj()).real <= 0).any(0)
    if near.any():
        angles[near] = sum(
            swept_angles(half, points[near], depth - 1) for half in split(curve, 0.5)
        )
    return angles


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


def segment(curve: Curve, low: float, high: float) -> Curve:
    """The `standard` part between two parameters, by blossoming."""
    degree, net = len(curve) - 1, []
    for k in range(degree + 1):
        row = curve
        for t in [low] * (degree - k) + [high] * k:
            row = (1 - t) * row[:-1] + t * row[1:]
        net.append(row[0])
    return standard(np.array(net))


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


def nearest(curve: Curve, points: ArrayLike) -> Array:
    """For each point, the parameter of the nearest one on a curve that turns by at most 90°."""
    z, grid = np.asarray(points, complex), np.linspace(0, 1, 33)
    if len(curve) == 2:
        a, b = control_points(curve)
        return np.clip(((z - a) / (b - a)).real, 0, 1)
    t = grid[np.abs(at(curve, grid) - z[..., None]).argmin(-1)]
    low, high = np.maximum(t - grid[1], 0), np.minimum(t + grid[1], 1)
    for _ in range(5):  # Newton's method on (x − z)·x′ = 0
        x, slopes = with_slopes(curve, [t, t + 1e-7])
        here, beside = ((x - z).conj() * slopes).real
        t = np.clip(t - 1e-7 * here / np.maximum(beside - here, 1e-300), low, high)
    return t


@cache
def _gauss() -> tuple[Array, Array]:
    t, weights = np.polynomial.legendre.leggauss(16)
    return (t + 1) / 2, weights / 2


@cache
def _binomials(degree: int) -> Array:
    return np.array([math.comb(degree, k) for k in range(degree + 1)], float)
