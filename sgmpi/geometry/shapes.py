"""The built-in domains."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Patch, Side

_LINE = [0, 0, 1, 1]
_CORNER = math.sqrt(0.5)  # the weight of a quarter circle's middle control point


# The net of the quarter of the unit circle around the x-axis.
_CIRCLE_FACE = np.array([[_CORNER, 1, _CORNER], [-_CORNER, 0, _CORNER], [1, _CORNER, 1]])


def _patch(degrees: list[int], knots: list, points: Array, weights: Array) -> Patch:
    weights = np.broadcast_to(weights, points.shape[1:])
    return Patch.checked(degrees, knots, np.array([*(points * weights), weights]))


def _bezier(net: Array) -> Patch:
    counts = net.shape[1:]
    return Patch.checked([n - 1 for n in counts], [[0] * n + [1] * n for n in counts], net)


def _extruded(plane: Patch, height: float) -> Patch:
    """The prism over a 2D patch."""
    wx, wy, w = np.repeat(plane.net[..., None], 2, axis=-1)
    degrees, knots = [b.degree for b in plane.bases], [b.knots for b in plane.bases]
    return Patch.checked([*degrees, 1], [*knots, _LINE], np.array([wx, wy, w * [0, height], w]))


def _box(*intervals: Sequence[float] | Array) -> Patch:
    points = np.meshgrid(*intervals, indexing="ij")
    return _bezier(np.array([*points, np.ones_like(points[0])]))


def _ring(radii: Sequence[float], quarters: int) -> Patch:
    """ξ1 runs outwards, and ξ2 from the x-axis towards the y-axis."""
    count = 2 * quarters + 1
    arc = np.array([[1.0, 1, 0, -1, -1, -1, 0, 1, 1], [0, 1, 1, 1, 0, -1, -1, -1, 0]])[:, :count]
    points = np.stack([radius * arc for radius in radii], axis=1)
    knots = [0, *np.repeat(range(quarters + 1), 2), quarters]
    return _patch([1, 2], [_LINE, knots], points, np.resize([1, _CORNER], count))


def _horseshoe() -> Patch:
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


def _sphere_face() -> Array:
    """The net of the sixth of the unit sphere around the x-axis, which needs degree 4.

    Stereographic projection takes its four edges to arcs of 30°, which bound a biquadratic patch
    (u, v, w). The inverse projection is (w² − u² − v², 2uw, 2vw, w² + u² + v²).
    """
    weight = math.cos(math.pi / 12)
    corner, bulge = (math.sqrt(3) - 1) / 2, math.sqrt(2) / weight - 1
    w = np.outer([1, weight, 1], [1, weight, 1])
    u = w * np.outer([-1, 0, 1], [corner, bulge, corner])
    v = u.T
    # The product of Bernstein polynomials i and j of degree 2 is a multiple of i + j of degree 4.
    product = np.zeros((5, 3, 3))
    for i, j in np.ndindex(3, 3):
        product[i + j, i, j] = math.comb(2, i) * math.comb(2, j) / math.comb(4, i + j)
    uu, vv, ww, uw, vw = (
        np.einsum("aij,bkl,ik,jl->ab", product, product, f, g)
        for f, g in ((u, u), (v, v), (w, w), (u, w), (v, w))
    )
    net = np.array([ww - uu - vv, 2 * uw, 2 * vw, ww + uu + vv])
    return net / net[-1, 0, 0]


def _round(face: Array, radius: float) -> Part:
    """A square or cube, and around it one patch from each of its sides to the curved `face`."""
    dimension = face.ndim
    half = 0.6 / math.sqrt(dimension)  # the core's corners lie at 0.6 of the radius
    core = _box(*[np.linspace(-half, half, face.shape[1])] * dimension).net
    shell = np.stack([core[:, -1], face], axis=1)
    nets = [core]
    for k, sign in itertools.product(range(dimension), (-1, 1)):
        turn = np.roll(np.eye(dimension), k, axis=0)
        turn[:, 0] *= sign
        turn[:, 1] *= round(np.linalg.det(turn))
        nets.append(np.array([*np.tensordot(turn, shell[:-1], 1), shell[-1]]))
    patches = tuple(_bezier(np.array([*radius * net[:-1], net[-1]])) for net in nets)
    outer = tuple(Facet(index, Side(0, 1)) for index in range(1, len(nets)))
    return Part(patches, (Label(1, "outer", outer),))


def _notched(size: Sequence[float], missing: tuple[int, ...], names: str) -> Part:
    """A box around the origin less one orthant, with its boundaries numbered as in `names`."""
    dimension = len(size)
    cells = [cell for cell in itertools.product((0, 1), repeat=dimension) if cell != missing]
    patches = tuple(
        _box(*[((c - 1) * s / 2, c * s / 2) for c, s in zip(cell, size, strict=True)])
        for cell in cells
    )
    facets: dict[str, list[Facet]] = {name: [] for name in names.split()}
    for index, cell in enumerate(cells):
        for side in patches[index].sides:
            k, end = side
            if cell[k] == end:
                facets[_BOX[dimension].split()[side.number - 1]].append(Facet(index, side))
            elif (*cell[:k], end, *cell[k + 1 :]) == missing:
                facets[f"notch_{'xyz'[k]}"].append(Facet(index, side))
    labels = (Label(n, name, tuple(own)) for n, (name, own) in enumerate(facets.items(), 1))
    return Part(patches, tuple(labels))


def _single(patch: Patch, names: str) -> Part:
    """One patch with a name for each side in turn; `-` stands for the sides of a seam."""
    sides = zip(patch.sides, names.split(), strict=True)
    labels = (Label(side.number, name, (Facet(0, side),)) for side, name in sides if name != "-")
    return Part((patch,), tuple(labels))


def _block(size: Sequence[float]) -> Part:
    return _single(_box(*[(0, extent) for extent in size]), _BOX[len(size)])


def _annular(quarters: int, radii: Sequence[float], height: Sequence[float] = ()) -> Part:
    ring, names = _ring(radii, quarters), "inner outer " + ("- -" if quarters == 4 else "start end")
    return (
        _single(_extruded(ring, *height), f"{names} bottom top") if height else _single(ring, names)
    )


class _Shape(NamedTuple):
    build: Callable[..., Part]
    defaults: dict[str, tuple[float, ...]]


_BOX = {2: "left right bottom top", 3: "left right front back bottom top"}
_FLAT: dict[str, tuple[float, ...]] = {"radii": (1, 2)}
_THICK: dict[str, tuple[float, ...]] = {"radii": (1, 2), "height": (1,)}
_SHAPES = {
    "square": _Shape(_block, {"size": (1, 1)}),
    "cube": _Shape(_block, {"size": (1, 1, 1)}),
    "quarter_annulus": _Shape(partial(_annular, 1), _FLAT),
    "thick_quarter_annulus": _Shape(partial(_annular, 1), _THICK),
    "horseshoe": _Shape(
        lambda: _single(_horseshoe(), "flank_1 flank_2 inner outer foot_1 foot_2"), {}
    ),
    "annulus": _Shape(partial(_annular, 4), _FLAT),
    "pipe": _Shape(partial(_annular, 4), _THICK),
    "disk": _Shape(lambda radii: _round(_CIRCLE_FACE, *radii), {"radii": (1,)}),
    "ball": _Shape(lambda radii: _round(_sphere_face(), *radii), {"radii": (1,)}),
    # The patches and boundaries have the numbers of GeoPDEs' L.
    "lshape": _Shape(
        partial(_notched, missing=(1, 0), names="notch_x notch_y bottom left top right"),
        {"size": (2, 2)},
    ),
    "fichera": _Shape(
        partial(_notched, missing=(1, 1, 1), names=f"{_BOX[3]} notch_x notch_y notch_z"),
        {"size": (2, 2, 2)},
    ),
}
NAMES = tuple(_SHAPES)


def shape(name: str, **given: float | Sequence[float]) -> Part:
    """A built-in shape, of any `size`, `radii` or `height`. A message starts with the wrong key."""
    if name not in _SHAPES:
        raise InputError(f"name: there is no shape '{name}'; the choices are {', '.join(NAMES)}")
    build, defaults = _SHAPES[name]
    sizes = dict(defaults)
    for key, lengths in given.items():
        if key not in defaults:
            takes = f"takes {' and '.join(defaults)}" if defaults else "has fixed sizes"
            raise InputError(f"{key}: does not apply to the {name}, which {takes}")
        sizes[key] = _lengths(key, np.ravel(lengths).tolist(), len(defaults[key]), name)
    return build(**sizes)


def _lengths(key: str, values: list[float], count: int, name: str) -> tuple[float, ...]:
    if key == "size" and len(values) == 1:
        values = values * count
    if len(values) != count:
        wanted = "one entry" if count == 1 else f"{'1 or ' * (key == 'size')}{count} entries"
        raise InputError(f"{key}: the {name} takes {wanted}, not {len(values)}")
    for value in values:
        if not 1e-20 <= value <= 1e20:
            raise InputError(f"{key}: must be positive, from 1e-20 to 1e20, not {value:g}")
    if key == "radii" and count == 2 and values[0] >= values[1]:
        raise InputError("radii: the inner radius comes first, and must be less than the outer")
    return tuple(map(float, values))
