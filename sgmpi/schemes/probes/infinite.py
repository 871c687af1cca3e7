"""Warnings about functionals that are asked for where the equation makes them infinite."""

from collections.abc import Iterator

import numpy as np

from sgmpi.config.schema import Scheme
from sgmpi.equations.problem import BoundaryValueProblem, Flux, PointValue
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.model.case import Case
from sgmpi.schemes.probes.corners import Corner, find_corners

# Parameters this close are one point: locating it is accurate to far less.
_SAME = 1e-8


def infinite_functionals(case: Case, scheme: Scheme) -> Iterator[str]:
    """The goals of the auto scheme are left out, as it measures whether they have a value."""
    problem = case.problem
    if not problem or case.exact:
        return
    goals = [scheme.goal] if isinstance(scheme.goal, str) else scheme.goal
    for name, wanted in case.quantities_of_interest.items():
        functional = problem.functionals[wanted.index]
        if scheme.type == "auto" and name in goals:
            continue
        if isinstance(functional, PointValue) and (cause := _cause(problem, functional)):
            yield (
                f"{name} is taken at {cause}, where it is in general infinite, so its "
                "value depends on the mesh; take a point some way off, or a mean"
            )
        if isinstance(functional, Flux) and (corner := _jump(problem, functional)):
            yield (
                f"{name} is infinite, as its sides end at {corner.cause} at "
                f"{format_point(corner.point)}; its value depends on the mesh"
            )


def _jump(problem: BoundaryValueProblem, flux: Flux) -> Corner | None:
    """One of which the flux has just one side. The two infinite parts would cancel."""
    places = {
        (f.patch, f.side.direction, float(f.side.end)) for f in flux.facets if f in problem.held
    }
    if problem.homogeneous or not places:
        return None
    jumps = (corner for corner in find_corners(problem) if corner.exponent == 0)
    return next((c for c in jumps if len(places.intersection(c.places)) == 1), None)


def _cause(problem: BoundaryValueProblem, point: PointValue) -> str | None:
    for source in problem.point_sources:
        apart = np.subtract(source.parameters, point.parameters)
        if source.patch == point.patch and np.abs(apart).max() < _SAME:
            return "a point source"
    if point.quantity in (*problem.equation.values, "displacement"):
        return None
    for corner in find_corners(problem):
        directions = {
            k
            for patch, k, at in corner.places
            if patch == point.patch and abs(point.parameters[k] - at) < _SAME
        }
        if corner.exponent < 0.99 and len(directions) > 1:
            return corner.cause
    return None
