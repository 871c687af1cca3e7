"""A plane domain as the section of a body of revolution about the y-axis."""

from dataclasses import replace

import numpy as np

from sgmpi.base import notices
from sgmpi.base.errors import InputError
from sgmpi.geometry.joining.domain import ON_AXIS, Domain
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.part import Facet

# A side within this part of the domain's size was probably meant to be on the axis.
_NEAR_AXIS = 1e-6
# Where a side is sampled in each of its spans.
_SAMPLES = np.linspace(0, 1, 65)


def axisymmetric(domain: Domain) -> Domain:
    """The domain, with the sides marked that lie on the axis. It must not reach across."""
    if domain.dimension != 2:
        raise InputError("applies only in 2D, to the section of a body of revolution")
    tolerance, axis = ON_AXIS * domain.diameter, set()
    for index, side in domain.outer:
        patch = domain.patches[index]
        radii = np.take(patch.control_points[0], -side.end, side.direction)
        if tolerance < radii.max() < _NEAR_AXIS * domain.diameter and radii.min() >= -tolerance:
            notices.warn(
                f"problem.axisymmetric: a side lies only {radii.max():.2g} from the axis, and "
                "counts as the wall of a bore; if the body is solid, put that side at x = 0"
            )
        if radii.min() > tolerance:  # a side lies within the hull of its control points
            continue
        breaks = patch.bases[1 - side.direction].breaks
        axes = [(breaks[:-1, None] + np.diff(breaks)[:, None] * _SAMPLES).ravel()]
        axes.insert(side.direction, np.array([float(side.end)]))
        x = patch.on_grid(axes, False).x.reshape(2, -1)
        if x[0].min() < -tolerance:
            raise InputError(
                f"the domain crosses the axis x = 0, as at {format_point(x[:, x[0].argmin()])}; "
                "x is the radius, so give only the half with x ≥ 0"
            )
        on_axis = (x[0] <= tolerance).reshape(-1, len(_SAMPLES)).all(1)
        if on_axis.all():
            axis.add(Facet(index, side))
        elif on_axis.any():
            raise InputError(
                f"side {side.number} of patch {domain.origins[index] + 1} lies only partly on the "
                "axis; geometry.split can cut the patch where it leaves the axis"
            )
    return replace(domain, is_axisymmetric=True, axis=frozenset(axis))
