"""Where the geometry, the boundary conditions or the materials make a solution singular.

At a distance r from a corner in 2D, or from an edge in 3D, the solution goes as r^α. Between two
like sides at the inner angle ω, α = π/ω; between a Dirichlet side and another, half of that.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import ALONG, WHOLE
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch

_STEP = 1e-4
_STRAIGHT = 0.01
_SMOOTHEST = 2.0


class Corner(NamedTuple):
    exponent: float
    """α. Below 1 the gradient is unbounded, and at 0 the energy too."""
    point: Array
    cause: str
    places: tuple[tuple[int, int, float], ...]
    """The patches, directions and parameters of the mesh lines that meet there."""


class _Wedge(NamedTuple):
    """One of the quadrants around a corner: where it is, and the two ways into the patch."""

    patch: int
    at: dict[int, float]
    signs: dict[int, int]


def find_corners(problem: BoundaryValueProblem) -> list[Corner]:
    candidates = [
        (wedges, sides)
        for wedges, sides in _candidates(problem)
        if wedges and (sides or _has_several_materials(problem, wedges))
    ]
    angles = iter(_angles(problem.domain.patches, [w for wedges, _ in candidates for w in wedges]))
    corners = (
        _corner(problem, wedges, sides, [next(angles) for _ in wedges])
        for wedges, sides in candidates
    )
    return [corner for corner in corners if corner]


def _has_several_materials(problem: BoundaryValueProblem, wedges: list[_Wedge]) -> bool:
    return len({problem.materials[wedge.patch].coefficients for wedge in wedges}) > 1


def _candidates(problem: BoundaryValueProblem) -> Iterator[tuple[list[_Wedge], list[Facet]]]:
    """The wedges around each corner, and the outer sides that meet there."""
    domain, d = problem.domain, problem.domain.dimension
    for cell in (cell for cell in problem.cells.all if cell.dimension == d - 2):
        wedges = []
        for patch, ends, _ in cell.members:
            at = {k: float(end) for k, end in enumerate(ends) if end < ALONG}
            signs = {k: 1 - 2 * int(end) for k, end in at.items()}
            # A pole is as many wedges as it takes to follow its fan.
            for k in (k for k, end in enumerate(ends) if end == WHOLE):
                wedges += [_Wedge(patch, at | {k: t / 8}, signs | {k: 0}) for t in range(8)]
            wedges += [_Wedge(patch, at, signs)] * (WHOLE not in ends)
        yield wedges, sorted(f for f in cell.facets if f in domain.outer and f not in domain.poles)
    for facet in (facet for facet in domain.outer if facet not in domain.poles):
        normal, end = facet.side
        for k, basis in enumerate(domain.patches[facet.patch].bases):
            # A doubled control point can put a corner at a knot that is C1.
            for knot in (
                basis.breaks[basis.multiplicities >= basis.degree - 1][1:-1] if k != normal else ()
            ):
                at = {normal: float(end), k: float(knot)}
                yield (
                    [_Wedge(facet.patch, at, {normal: 1 - 2 * end, k: s}) for s in (-1, 1)],
                    [facet] * 2,
                )


def _corner(
    problem: BoundaryValueProblem,
    wedges: list[_Wedge],
    sides: list[Facet],
    measured: list[tuple[float, Array]],
) -> Corner | None:
    angle, point = max(sum(each for each, _ in measured), 1e-3), measured[0][1]
    exponent, cause = math.inf, ""
    if _has_several_materials(problem, wedges):
        straight = all(
            abs(each % (math.pi / 2) - math.pi / 4) > math.pi / 4 - _STRAIGHT
            for each, _ in measured
        )
        flat_wall = len(wedges) == 2 and straight and problem.equation.traits.smooth_across_walls
        exponent, cause = 1.0 if flat_wall else 0.6, "a corner between materials"
    if len(sides) == 2:
        exponent, cause = min((exponent, cause), _between(problem, sides, angle, point))
    if math.isinf(exponent):
        return None
    places = {(w.patch, k, at) for w in wedges for k, at in w.at.items() if w.signs[k]}
    return Corner(min(exponent, _SMOOTHEST), point, cause, tuple(sorted(places)))


def _between(
    problem: BoundaryValueProblem, sides: list[Facet], angle: float, point: Array
) -> tuple[float, str]:
    first, second = (problem.conditions[facet] for facet in sides)
    m, x = problem.value_size, point[:, None]
    for (e, g), (f, h) in itertools.product(first.fixed, second.fixed):
        left, right = (float(np.ravel(datum.function(*x))[0]) for datum in (g, h))
        if e == f and abs(left - right) > 1e-6 * (abs(left) + abs(right)) + 1e-12:
            return 0.0, "a jump of the Dirichlet data"
    counts = sorted(len(each.fixed) for each in (first, second))
    mirrored = any(0 < count < m for count in counts)
    # A plane of symmetry doubles the angle, and so, in effect, does a change of type.
    angle *= 1 + (counts[0] != counts[1])
    if abs(angle - math.pi) < _STRAIGHT and (counts[0] == counts[1] or mirrored):
        return (
            (math.inf, "")
            if first == second or mirrored
            else (1.0 + bool(counts[0]), "a change of the boundary data")
        )
    exponent = math.pi / angle * problem.equation.traits.corner_factor
    if counts[0] != counts[1] and not mirrored:
        return exponent, problem.equation.traits.mixed_corner
    return (exponent, "a re-entrant corner") if angle > math.pi else (max(exponent, 1), "a corner")


def _angles(patches: Sequence[Patch], wedges: list[_Wedge]) -> list[tuple[float, Array]]:
    """Each wedge's angle and apex. A patch is evaluated once, for all of its wedges."""
    by_patch, found = defaultdict(list), {}
    for i, wedge in enumerate(wedges):
        by_patch[wedge.patch].append(i)
    for index, own in by_patch.items():
        patch = patches[index]
        x = patch.at_points(np.vstack([_stencil(wedges[i], patch.dimension) for i in own]).T).x
        for i, points in zip(own, np.split(x.T, len(own)), strict=True):
            found[i] = _angle(patch, wedges[i], points)
    return [found[i] for i in range(len(wedges))]


def _stencil(wedge: _Wedge, dimension: int) -> Array:
    """The apex, in 3D mid-edge, and a step from it along each direction."""
    apex = np.array([wedge.at.get(k, 0.5) for k in range(dimension)])
    steps = np.diag([_STEP * wedge.signs.get(k, 1) for k in range(dimension)])
    for k in (k for k, sign in wedge.signs.items() if not sign):
        steps[k] = sum(steps[j] for j in wedge.signs) + np.eye(dimension)[k] / 8
    return np.vstack([apex, apex + steps]).clip(0, 1)


def _angle(patch: Patch, wedge: _Wedge, points: Array) -> tuple[float, Array]:
    """By secants, as the tangents may vanish."""
    origin, *ends = points
    first, second = (ends[k] - origin for k in list(wedge.signs)[:2])
    for k in set(range(patch.dimension)) - set(wedge.signs):
        edge = (ends[k] - origin) / (np.linalg.norm(ends[k] - origin) or 1)
        first, second = first - (first @ edge) * edge, second - (second @ edge) * edge
    lengths = np.linalg.norm(first) * np.linalg.norm(second)
    point = np.where(np.abs(origin) < 1e-10 * patch.diameter, 0, origin)
    return (math.acos(np.clip(first @ second / lengths, -1, 1)) if lengths else math.pi / 2), point
