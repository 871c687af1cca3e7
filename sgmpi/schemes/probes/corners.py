"""Where the geometry, the boundary conditions or the materials make a solution singular.

At a distance r from a corner in 2D, or from an edge in 3D, the solution goes as r^α. Between two
like sides at the inner angle ω, α = π/ω; between a Dirichlet side and another, half of that.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, grouped
from sgmpi.equations.equation import Material
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import ALONG, WHOLE
from sgmpi.geometry.patches.batches import images
from sgmpi.geometry.patches.diagnostics import without_round_off
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch, Side
from sgmpi.schemes.probes.boundary_data import fixed_jump, may_jump

# The parametric length of the secants: shorter ones follow a curve better, and lose more digits.
_STEP = 1e-4
# Radians by which a fitted boundary may bend at a joint, and still count as straight.
_STRAIGHT = 0.01
# Radians within which the rays of two wedges are the side that they share.
_SAME_RAY = 1e-3
# A corner with a larger exponent is refined like one with this.
_SMOOTHEST = 2.0
# Stands for a gradient that may grow as a logarithm.
_LOGARITHM = 0.98
# Stands for the exponent where a ring's section touches the axis, which may be anything above 0.
_PINCHED = 0.5
# The wedges that follow the fan of a pole.
_FAN = 8


class Corner(NamedTuple):
    exponent: float
    """α. Below 1 the gradient is unbounded, and at 0 the energy too."""
    point: Array
    cause: str
    places: tuple[tuple[int, int, float], ...]
    """The patches, directions and parameters of the mesh lines that meet there."""
    sides: tuple[Facet, ...] = ()
    """The outer sides that meet there."""


class _Wedge(NamedTuple):
    """One of the quadrants around a corner: where it is, and the two ways into the patch."""

    patch: int
    at: dict[int, float]
    signs: dict[int, int]


class _Opening(NamedTuple):
    """A wedge's shape in space."""

    angle: float
    apex: Array
    rays: Array
    """(2, d): the unit vectors that bound it, or zero where a side has no length."""


@lru_cache(maxsize=2)
def find_corners(problem: BoundaryValueProblem) -> Sequence[Corner]:
    """Kept, as several probes ask for them."""
    candidates = [*_at_cells(problem), *_at_knots(problem)]
    every = [wedge for wedges, _ in candidates for wedge in wedges]
    openings = iter(_openings(problem.domain.patches, every))
    corners = (
        _corner(problem, wedges, sides, [next(openings) for _ in wedges])
        for wedges, sides in candidates
    )
    return tuple(filter(None, corners))


def _at_cells(problem: BoundaryValueProblem) -> Iterator[tuple[list[_Wedge], list[Facet]]]:
    """The vertices, or in 3D the edges, on the boundary or between materials.

    For each: the wedges around it, and the outer sides that meet there.
    """
    domain, cells, d = problem.domain, problem.cells, problem.domain.dimension
    is_side = domain.side_mask(facet for facet in domain.outer if facet not in domain.poles)
    kinds = np.empty(len(domain.patches), np.int64)
    for own in grouped((m.coefficients, _thermal(m)) for m in problem.materials).values():
        kinds[own] = own[0]
    kinds = kinds.repeat(3**d)
    wanted = cells.on(is_side)
    wanted[cells.number[kinds != kinds[cells.first[cells.number]]]] = True
    (places,) = np.nonzero((wanted & (cells.dimension == d - 2))[cells.number])
    # By cell, and with the patch that represents the cell first.
    later = places // 3**d != cells.first[cells.number[places]] // 3**d
    places = places[np.lexsort((later, cells.number[places]))]
    columns = cells.number[places], places // 3**d, cells.ends[places], cells.is_member[places]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for _, around in itertools.groupby(rows, key=lambda row: row[0]):
        wedges, sides = [], set()
        for _, patch, ends, is_member in around:
            at = {k: float(end) for k, end in enumerate(ends) if end < ALONG}
            sides |= {Facet(patch, Side(k, ends[k])) for k in at if is_side[patch, k, ends[k]]}
            if not is_member:
                continue
            signs = {k: 1 - 2 * int(end) for k, end in at.items()}
            # A pole is as many wedges as it takes to follow its fan.
            for k in (k for k, end in enumerate(ends) if end == WHOLE):
                wedges += [_Wedge(patch, at | {k: t / _FAN}, signs | {k: 0}) for t in range(_FAN)]
            wedges += [_Wedge(patch, at, signs)] * (WHOLE not in ends)
        yield wedges, sorted(sides)


def _at_knots(problem: BoundaryValueProblem) -> Iterator[tuple[list[_Wedge], list[Facet]]]:
    """The same for the knots inside outer sides."""
    domain = problem.domain
    for facet in (facet for facet in domain.outer if facet not in domain.poles):
        normal, end = facet.side
        for k, basis in enumerate(domain.patches[facet.patch].bases):
            # A doubled control point can put a corner at a knot that is C1.
            kinks = basis.breaks[basis.multiplicities >= basis.degree - 1][1:-1]
            for knot in kinks if k != normal else ():
                at = {normal: float(end), k: float(knot)}
                wedges = [_Wedge(facet.patch, at, {normal: 1 - 2 * end, k: s}) for s in (-1, 1)]
                yield wedges, [facet] * 2


def _corner(
    problem: BoundaryValueProblem,
    wedges: list[_Wedge],
    sides: list[Facet],
    openings: list[_Opening],
) -> Corner | None:
    if not sides and _is_smooth_interface(problem, wedges, openings):
        return None
    angle, point = max(sum(each.angle for each in openings), 1e-3), openings[0].apex
    exponent, cause = math.inf, ""
    if len({problem.materials[wedge.patch].coefficients for wedge in wedges}) > 1:
        straight = all(
            abs(each.angle % (math.pi / 2) - math.pi / 4) > math.pi / 4 - _STRAIGHT
            for each in openings
        )
        flat_wall = len(wedges) == 2 and straight and problem.equation.traits.smooth_across_walls
        exponent, cause = 1.0 if flat_wall else 0.6, "a corner between materials"
    elif len({_thermal(problem.materials[wedge.patch]) for wedge in wedges}) > 1:
        exponent, cause = _LOGARITHM, "a jump of the thermal strain"
    if len(sides) == 2:
        exponent, cause = min((exponent, cause), _between(problem, sides, angle, point))
    if math.isinf(exponent):
        return None
    places = {(w.patch, k, at) for w in wedges for k, at in w.at.items() if w.signs[k]}
    return Corner(min(exponent, _SMOOTHEST), point, cause, tuple(sorted(places)), tuple(sides))


def _is_smooth_interface(
    problem: BoundaryValueProblem, wedges: list[_Wedge], openings: list[_Opening]
) -> bool:
    """Whether two materials each fill a half plane. A checkerboard has the same angles in all."""
    materials = (problem.materials[wedge.patch] for wedge in wedges)
    halves = grouped((each.coefficients, _thermal(each)) for each in materials).values()
    for half in halves:
        rays = np.concatenate([openings[n].rays for n in half])
        is_shared = (rays @ rays.T > math.cos(_SAME_RAY)).sum(1) == 2
        angle = sum(openings[n].angle for n in half)
        if len(rays) - is_shared.sum() != 2 or abs(angle - math.pi) > _STRAIGHT:
            return False
    return len(halves) == 2


def _thermal(material: Material) -> tuple:
    return tuple(datum.function for datum in material.thermal.data) if material.thermal else ()


def _between(
    problem: BoundaryValueProblem, sides: list[Facet], angle: float, point: Array
) -> tuple[float, str]:
    first, second = (problem.conditions[facet] for facet in sides)
    m = problem.value_size
    if fixed_jump(problem, sides[0], sides[1], point, point).any():
        return 0.0, "a jump of the Dirichlet data"
    counts = sorted(len(each.fixed) for each in (first, second))
    has_axis = not problem.domain.axis.isdisjoint(sides)
    if problem.domain.is_on_axis(point) and not has_axis:
        return _PINCHED, "a point contact with the axis"
    mirrored = any(0 < count < m for count in counts) or has_axis
    # A plane of symmetry doubles the angle, and so, in effect, does a change of type.
    angle *= 1 + (counts[0] != counts[1] or (has_axis and m > 1))
    if abs(angle - math.pi) < _STRAIGHT and (counts[0] == counts[1] or mirrored):
        if first == second and sides[0] != sides[1] and may_jump(problem, sides[0]):
            return _SMOOTHEST, "a place where the boundary data may jump"
        if first == second or (mirrored and not _is_sheared(problem, sides, point)):
            return math.inf, ""
        return 1.0 + bool(counts[0]), "a change of the boundary data"
    exponent = math.pi / angle * problem.equation.traits.corner_factor
    if counts[0] != counts[1] and not mirrored:
        return exponent, problem.equation.traits.mixed_corner
    return (exponent, "a re-entrant corner") if angle > math.pi else (max(exponent, 1), "a corner")


def _is_sheared(problem: BoundaryValueProblem, sides: list[Facet], point: Array) -> bool:
    """Whether a side's traction runs into the other side, which fixes that direction."""
    for loaded, fixed in (sides, sides[::-1]):
        if (load := problem.conditions[loaded].load) and fixed in problem.held:
            traction = np.array([np.ravel(each.function(*point[:, None]))[0] for each in load])
            if np.abs(problem.held[fixed] @ traction).max() > _STRAIGHT * np.abs(traction).max():
                return True
    return False


def _openings(patches: Sequence[Patch], wedges: list[_Wedge]) -> list[_Opening]:
    """The rays are secants, as the tangents may vanish."""
    if not wedges:
        return []
    d, owners = patches[0].dimension, [wedge.patch for wedge in wedges]
    x = images(patches, owners, _stencils(wedges, d))
    secants = (x[:, :, 1:] - x[:, :, :1]).transpose(1, 2, 0)  # by wedge and direction
    order = np.array([[*w.signs, *(k for k in range(d) if k not in w.signs)] for w in wedges])
    first, second, *edge = secants[np.arange(len(wedges)), order.T]
    for along in edge:  # in 3D the angle is that across the edge, unless a pole takes its place
        length = np.linalg.norm(along, axis=1, keepdims=True)
        unit = along * [[len(w.signs) < d] for w in wedges] / np.where(length > 0, length, 1)
        first, second = (v - (v * unit).sum(1, keepdims=True) * unit for v in (first, second))
    rays = np.stack([first, second], axis=1)
    lengths = np.linalg.norm(rays, axis=2, keepdims=True)
    rays /= np.where(lengths > 0, lengths, np.inf)
    angles = np.arccos(rays.prod(1).sum(1).clip(-1, 1))
    apexes = without_round_off(x[:, :, 0], patches, owners).T
    return list(map(_Opening, angles.tolist(), apexes, rays))


def _stencils(wedges: list[_Wedge], d: int) -> Array:
    """(d, wedges, 1 + d): the apex, in 3D mid-edge, and a step from it along each direction."""
    apex = np.array([[wedge.at.get(k, 0.5) for k in range(d)] for wedge in wedges])
    signs = np.array([[wedge.signs.get(k, 1) for k in range(d)] for wedge in wedges])
    steps = _STEP * signs[:, :, None] * np.eye(d)
    # Along a pole, the step goes into the patch, and on to the next wedge of the fan.
    for i, k in np.argwhere(signs == 0).tolist():
        steps[i, k] = steps[i, list(wedges[i].signs)].sum(0) + np.eye(d)[k] / _FAN
    stencils = np.concatenate([apex[:, None], apex[:, None] + steps], axis=1)
    return stencils.clip(0, 1).transpose(2, 0, 1)
