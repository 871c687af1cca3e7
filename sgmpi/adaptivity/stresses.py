"""Warnings about point values that are asked for where linear elasticity makes them infinite."""

from collections.abc import Iterator

import numpy as np

from sgmpi.adaptivity.corners import find_corners
from sgmpi.config.schema import Scheme
from sgmpi.equations.problem import BoundaryValueProblem, PointValue
from sgmpi.model.case import Case

_SAME = 1e-8


def singular_stresses(case: Case, scheme: Scheme) -> Iterator[str]:
    """The goals of the auto scheme are left out, as it measures whether they have a value."""
    problem = case.problem
    if not problem or problem.components == 1 or case.exact:
        return
    goals = [scheme.goal] if isinstance(scheme.goal, str) else scheme.goal
    for name, reading in case.readings.items():
        point = problem.functionals[reading.index]
        if (
            isinstance(point, PointValue)
            and not (scheme.type == "auto" and name in goals)
            and (cause := _cause(problem, point))
        ):
            yield (
                f"{name} is taken at {cause}, where it is in general infinite, so its "
                "value depends on the mesh; take a point some way off, or a mean"
            )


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
