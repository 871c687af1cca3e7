"""The built-in domains."""

import math
from collections.abc import Callable

import numpy as np

from sgmpi.arrays import Array
from sgmpi.geometry.patch import Patch

_LINE = [0, 0, 1, 1]
_ARC = [0, 0, 0, 1, 1, 1]
_CORNER = math.sqrt(0.5)  # the weight of a quarter circle's middle control point


def _patch(degrees: list[int], knots: list, points: Array, weights: Array) -> Patch:
    weights = np.broadcast_to(weights, points.shape[1:])
    return Patch.checked(degrees, knots, np.array([*(points * weights), weights]))


def _extruded(plane: Patch) -> Patch:
    """The prism of height 1 over a 2D patch."""
    wx, wy, w = np.repeat(plane.net[..., None], 2, axis=-1)
    degrees, knots = [b.degree for b in plane.bases], [b.knots for b in plane.bases]
    return Patch.checked([*degrees, 1], [*knots, _LINE], np.array([wx, wy, w * [0, 1], w]))


def square() -> Patch:
    return _patch([1, 1], [_LINE, _LINE], np.indices((2, 2), float), np.ones(1))


def quarter_annulus() -> Patch:
    """Radii 1 and 2; ξ1 runs outwards, and ξ2 from the x-axis to the y-axis."""
    arc = np.array([[1.0, 1, 0], [0, 1, 1]])
    points = np.stack([arc, 2 * arc], axis=1)
    return _patch([1, 2], [_LINE, _ARC], points, np.array([1, _CORNER, 1]))


def horseshoe() -> Patch:
    """Two legs of height 4 on the plane z = 0, joined by a half turn.

    The section is the square [-4, 0] × [0, 4] less the unit disk at the origin. It turns about
    the line x − y = 1, z = 4, which puts the feet where the paper's horseshoe has them.
    ξ1 runs along the hole's arc, ξ2 away from it, and ξ3 along the horseshoe.
    """
    half = math.tan(math.pi / 8)
    arc = [(-1, 0), (-1, half), (-_CORNER, _CORNER), (-half, 1), (0, 1)]
    outline = [(-4, 0), (-4, 2), (-4, 4), (-2, 4), (0, 4)]
    x, y = np.array([arc, outline]).T[..., None]
    eighth = math.cos(math.pi / 8)
    section_weights = np.array([[1, eighth, 1, eighth, 1], [1] * 5]).T[..., None]

    # The path of a point at unit distance from the axis: up, two quarter circles, down.
    side = np.array([-1, -1, -1, -1, 0, 1, 1, 1, 1])
    rise = np.array([0, 0, 0, 1, 1, 1, 0, 0, 0])
    base = np.array([0, 2, 4, 4, 4, 4, 4, 2, 0])
    path_weights = np.array([1, 1, 1, _CORNER, 1, _CORNER, 1, 1, 1])

    radius = (1 - x + y) * _CORNER
    shift = (1 + side) * radius * _CORNER
    points = np.array([x + shift, y - shift, base + radius * rise])
    knots = [[0, 0, 0, 1, 1, 2, 2, 2], _LINE, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]]
    return _patch([2, 1, 2], knots, points, section_weights * path_weights)


SHAPES: dict[str, Callable[[], Patch]] = {
    "square": square,
    "cube": lambda: _extruded(square()),
    "quarter_annulus": quarter_annulus,
    "thick_quarter_annulus": lambda: _extruded(quarter_annulus()),
    "horseshoe": horseshoe,
}
