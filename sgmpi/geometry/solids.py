"""Solids from plane domains: by extrusion along z, and by revolution about the y-axis."""

import math
from collections.abc import Callable

import numpy as np

from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis
from sgmpi.geometry.drawing.strokes import DrawingError, Ellipse, place
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Patch, Side

ENDS = ("front", "back")
# A point that is nearer to the axis than this share of the section's size is on it.
_ON_AXIS = 1e-6
_LINEAR = Basis(np.array([0.0, 0, 1, 1]), 1)


def prism(patch: Patch, low: float, high: float) -> Patch:
    wx, wy, w = np.repeat(patch.net[..., None], 2, -1)
    return Patch((*patch.bases, _LINEAR), np.array([wx, wy, w * [low, high], w]))


def extruded(section: Domain, length: float) -> Part:
    _check_plane(section, "extrude")
    if not 0 < length < 1e20:
        raise InputError(f"extrude: the length must be positive and below 1e20, but is {length:g}")
    return _swept(section, lambda patch: prism(patch, 0, length), lambda _: True, True)


def revolved(section: Domain, degrees: float, widest: float = 0.0) -> Part:
    """From the xy-plane towards +z. Sides on the axis collapse, and are no boundary.

    With a `widest` angle, all angles get the knots of that one.
    """
    _check_plane(section, "revolve")
    if not 0 < degrees <= 360:
        raise InputError(f"revolve: the angle must be above 0 and at most 360, but is {degrees:g}")
    close = _ON_AXIS * section.diameter
    sign = _side_of_axis(section, close)
    arcs = Ellipse(0, 1, 1j).curves(0, math.radians(degrees), math.radians(widest))
    circle = np.vstack([arcs[0], *(arc[1:] for arc in arcs[1:])]).T
    circle[np.abs(circle) < 1e-15] = 0
    basis = Basis(np.r_[0, np.repeat(np.linspace(0, 1, len(arcs) + 1), 2), 1], 2)

    def turned(patch: Patch) -> Patch:
        wx, wy, w = patch.net[..., None]
        wx = np.where(np.abs(wx) <= close * w, 0, wx)
        net = [wx * circle[0], wy * circle[2], sign * wx * circle[1], w * circle[2]]
        return Patch((*patch.bases, basis), np.array(net))

    def is_off_axis(facet: Facet) -> bool:
        x = section.patches[facet.patch].control_points[0]
        return np.abs(x.take(-facet.side.end, facet.side.direction)).max() > close

    return _swept(section, turned, is_off_axis, degrees < 360)


def _check_plane(section: Domain, key: str) -> None:
    if section.dimension != 2:
        raise InputError(f"{key}: needs a 2D domain, but this one is 3D")


def _side_of_axis(section: Domain, close: float) -> float:
    grid = [np.linspace(0, 1, 17)] * 2
    x, y = np.hstack([np.reshape(p.on_grid(grid, False).x, (2, -1)) for p in section.patches])
    sign = 1.0 if x.max() >= -x.min() else -1.0
    if (sign * x).min() < -close:
        beyond = complex(x[(sign * x).argmin()], y[(sign * x).argmin()])
        raise DrawingError(
            f"revolve: the section lies across the axis x = 0, as far as {place(beyond)}; keep to "
            "one side of it, or cut the other off with a hole",
            [beyond],
        )
    return sign


def _swept(
    section: Domain, sweep: Callable[[Patch], Patch], stays: Callable[[Facet], bool], has_ends: bool
) -> Part:
    """The boundaries keep their numbers, and the two ends get the next ones."""
    labels = [b._replace(facets=tuple(filter(stays, b.facets))) for b in section.boundaries]
    labels = [label for label in labels if label.facets]
    # Each material of a drawing has ends of its own, so that a `where` can pick them.
    groups = section.subdomains.values() if section.is_drawn else [range(len(section.patches))]
    number = max(label.number for label in section.boundaries)
    for end, name in enumerate(ENDS * has_ends):
        for patches in groups:
            number += 1
            labels.append(Label(number, name, tuple(Facet(p, Side(2, end)) for p in patches)))
    return Part(
        tuple(map(sweep, section.patches)),
        tuple(labels),
        section.subdomains,
        attributes=section.attributes,
        subdomain_names=section.subdomain_names,
        is_drawn=section.is_drawn,
    )
