"""The planes of the symmetry sides, from coordinates that a file has rounded.

Two sides of one plane must get the very same normal. With any angle between them, however small,
they would fix two directions where they meet, which pins the body.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.base import notices
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.equations.equation import UnitVector
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.part import Facet

# Coordinates that all have so many significant digits look rounded. Fewer look exact.
_ROUNDED_DIGITS = range(4, 8)
# The least and the most by which a normal counts as uncertain, in radians.
_SURE, _UNSURE = 1e-4, 2e-2
# Sides that face the same way to this angle are one plane, however exact their coordinates look.
_STRAIGHT = 2e-3
# Up to this angle, a kink between two sides is more likely a flaw than a corner.
_DOUBTFUL_KINK = math.radians(3)
# A side that is this many times less plane than rounding explains is refused.
_DOUBTFUL_BULGE = 20
_ROUND_OFF = 1e-7


class Plane(NamedTuple):
    """The one that fits a side best."""

    normal: Array
    """Outward."""
    uncertainty: float
    """The angle by which rounding may have turned it."""
    bulge: float
    """The distance of the side's control points from it, relative to the side's width."""
    corners: Array


def rounding(domain: Domain) -> float:
    """The last place of the largest coordinate, or 0 if the coordinates do not look rounded."""
    values = np.abs(np.concatenate([patch.control_points.ravel() for patch in domain.patches]))
    values = values[values > _ROUND_OFF * values.max()]
    leading = 10 ** np.floor(np.log10(values) + 1e-12)
    for digits in range(1, _ROUNDED_DIGITS.stop):
        scaled = values / leading * 10 ** (digits - 1)
        if np.abs(scaled - scaled.round()).max() < 1e-6:
            return float(leading.max() * 10 ** (1 - digits)) * (digits in _ROUNDED_DIGITS)
    return 0.0


def fitted(domain: Domain, facet: Facet, last_place: float) -> Plane:
    (direction, end), d = facet.side, domain.dimension
    net = np.moveaxis(domain.patches[facet.patch].control_points, direction + 1, 0)
    layer, inner = net[::-1][:2] if end else net[:2]
    points = layer.reshape(d, -1).T
    axes = np.linalg.svd(points - points.mean(0), full_matrices=False)[2]
    *_, width, bulge = np.ptp(points @ axes.T, axis=0)
    width = width or math.inf  # a pole
    outwards = axes[-1] @ (layer - inner).reshape(d, -1).sum(1)
    corners = layer[np.ix_(range(d), *[[0, -1]] * (d - 1))].reshape(d, -1).T
    uncertainty = min(max(2 * last_place / width, _SURE), _UNSURE)
    return Plane(axes[-1] * math.copysign(1, outwards), uncertainty, bulge / width, corners)


def normals(
    domain: Domain,
    sides: dict[Facet, str],
    rollers: dict[Facet, list[int]],
    name: Callable[[Facet], str],
) -> dict[Facet, UnitVector]:
    """For the symmetry `sides`, each with its key. `rollers` fix some of the axes, but not all."""
    last_place = rounding(domain)
    planes = {facet: fitted(domain, facet, last_place) for facet in sides}
    for facet, plane in planes.items():
        _check_plane(plane, f"{sides[facet]}: {name(facet)}")
    # A roller on a coordinate plane is a symmetry side whose normal is known for certain.
    for facet, axes in rollers.items():
        plane = fitted(domain, facet, last_place)
        axis = int(np.abs(plane.normal).argmax())
        if axis in axes and facet not in domain.poles:
            exact = np.eye(domain.dimension)[axis] * np.sign(plane.normal[axis])
            planes[facet] = plane._replace(normal=exact, uncertainty=0.0)

    found: dict[Facet, UnitVector] = {}
    settled: list[Array] = []
    for group in _parallel_groups(planes):
        normal = _common_normal([planes[facet] for facet in group], settled, bool(rollers))
        settled.append(normal)
        found |= dict.fromkeys(group, tuple((normal + 0.0).tolist()))
    _warn_of_a_kink(domain, planes, found, name)
    return {facet: found[facet] for facet in sides}


def any_is_turned(problem: BoundaryValueProblem) -> bool:
    """Whether a side slides in a plane that is nearly its own, but not quite."""
    for facet, condition in problem.conditions.items():
        if len(condition.fixed) == 1:
            own, used = fitted(problem.domain, facet, 0).normal, condition.fixed[0][0]
            if _ROUND_OFF < min(math.dist(own, used), math.dist(-own, used)) < _DOUBTFUL_KINK:
                return True
    return False


def _check_plane(plane: Plane, side: str) -> None:
    if plane.bulge > min(_DOUBTFUL_BULGE * plane.uncertainty, _UNSURE):
        raise InputError(f"{side} is not plane, as a symmetry side must be")
    if plane.bulge > plane.uncertainty:
        notices.warn(
            f"{side} is off its plane by {plane.bulge:.1g} of its width; it is held along the "
            "normal of the plane that fits it best"
        )


def _parallel_groups(planes: dict[Facet, Plane]) -> list[list[Facet]]:
    """Each starts with its most certain side, and so do the groups."""
    groups: list[list[Facet]] = []
    for facet in sorted(planes, key=lambda each: planes[each].uncertainty):
        own = (g for g in groups if any(_are_parallel(planes[facet], planes[f]) for f in g))
        if group := next(own, None):
            group.append(facet)
        else:
            groups.append([facet])
    return groups


def _are_parallel(one: Plane, other: Plane) -> bool:
    """The sides of a thin wedge face opposite ways, so only rounding may explain their angle."""
    allowed = one.uncertainty + other.uncertainty
    if one.normal @ other.normal < 0:
        return math.dist(one.normal, -other.normal) <= allowed
    return math.dist(one.normal, other.normal) <= max(allowed, _STRAIGHT)


def _common_normal(group: list[Plane], settled: list[Array], has_rollers: bool) -> Array:
    """The weighted mean. It keeps the right angles with other planes that rounding has blurred."""
    first = group[0]
    normal = first.normal
    if first.uncertainty:
        normal = np.sum(
            [each.normal * (each.normal @ normal) / each.uncertainty**2 for each in group], 0
        )
        normal /= math.hypot(*normal)
    for other in settled:
        if abs(normal @ other) < first.uncertainty:
            normal = normal - (normal @ other) * other
    negligible = max(first.uncertainty * has_rollers, _ROUND_OFF)
    normal = np.where(np.abs(normal) < negligible, 0, normal)
    return normal / math.copysign(math.hypot(*normal), normal[np.flatnonzero(normal)[0]])


def _warn_of_a_kink(
    domain: Domain,
    planes: dict[Facet, Plane],
    found: dict[Facet, UnitVector],
    name: Callable[[Facet], str],
) -> None:
    for (one, a), (other, b) in itertools.combinations(planes.items(), 2):
        if found[one] == found[other] or (angle := math.dist(a.normal, b.normal)) > _DOUBTFUL_KINK:
            continue
        gaps = np.linalg.norm(a.corners[:, None] - b.corners, axis=-1).min(1)
        if gaps.min() <= _SURE * domain.diameter:
            notices.warn(
                f"{name(one)} and {name(other)} slide in planes that differ by only "
                f"{math.degrees(angle):.2g}°, which pins the body at "
                f"{format_point(a.corners[gaps.argmin()])}; if they are meant as one symmetry "
                "plane, give their coordinates with more digits"
            )
            return
