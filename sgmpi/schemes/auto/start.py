"""The first meshes: a priori hp meshes, from the geometry and from samples of the data.

The estimator sees only what a mesh already shows, so the first one must miss nothing. It has

- an anchor at every corner, point source, and jump or kink of the data along a mesh line;
- a few even elements between the anchors, or just one if there are many patches;
- among many patches, more around a goal's point;
- more where a negative reaction makes waves, and for many modes;
- layers towards singular corners, boundary layers and the ends of slender patches;
- layers from a corner or a point source down to its distance from any point value near it;
- elements that follow the patches' own lengths, as around a small hole;
- knots that close in on narrow features of the data.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem, PointValue
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.spaces.mesh import radical
from sgmpi.iga.spaces.space import Spaces
from sgmpi.model.case import Case
from sgmpi.model.extra_knots import class_representatives
from sgmpi.schemes.auto.remeshing import NARROWEST, Mesh, MeshLine
from sgmpi.schemes.auto.singular_ends import LOGARITHMIC, SINGULAR
from sgmpi.schemes.auto.stretching import MOST_STRETCH, Stretch, stretches
from sgmpi.schemes.probes.corners import Corner, find_corners
from sgmpi.schemes.probes.features import feature_knots, lengths, sampled
from sgmpi.schemes.probes.jumps import Jump, find_jumps

# Along each class. Fewer make the first step cheaper, and its indicators less telling.
_ELEMENTS = 4
# Many patches are a mesh themselves. From the first count on they get fewer elements, and from the
# second just one.
_MANY_PATCHES, _ONE_ELEMENT = 8, 24
# Among many patches, a corner of a larger α waits for the indicators to ask for layers. So do
# the edges of a clamp in 3D, whose layers would run through the whole part. By dimension.
STRONG = {2: 0.8, 3: 0.69}
# And only a patch that is so slender gets layers for its ends, which are twice as wide.
_SLENDER = 1 / 12
# Elements for each radian of a wave, or about four for its length: fewer would not show it.
_PER_RADIAN = 0.7
# The last element at a boundary layer is so many of its decay lengths wide.
_DECAY_LENGTHS = 2
# A singular corner gets a first layer, whose loss can be measured: this part of an even element.
_FIRST_LAYER = 0.3
# The last element at a corner is at most this part of its distance from a point value. In a wider
# one the adjoint solution cannot tell the point from the corner, and the indicators miss the error.
_TO_POINT = 0.5
# Among many patches: an element's width over its distance from a goal's point, and the most
# elements that a class gets for it. Finer ones cost little, but often save a step.
_NEAR_GOAL, _MOST_NEAR_GOAL = 0.28, 5
# A point value that is nearer to a corner than this, in the parameters, lies on it.
_ON_CORNER = 1e-7
# Of a layer's width to the next one's, and the fraction from which their count is rounded up.
_LAYER_RATIO, _ROUND_UP = 0.35, 0.3
# Parameters that agree to so many digits are one mesh line. Jumps are located no better.
_SAME_DIGITS = 8
# So many scans must meet a jump at the same parameter for it to run along a mesh line.
_ALIGNED_HITS = 3
# A guess at α where jumps of a coefficient cross. The steps then measure the true rate.
_CROSSING_EXPONENT = 0.6
# A sliver is narrower than this part of both its neighbours: between free knots, and at an anchor.
_SLIVER, _SLIVER_AT_ANCHOR = 0.2, 1e-3


class Start(NamedTuple):
    meshes: dict[int, Mesh]
    """By class."""
    corners: list[tuple[Corner, set[MeshLine]]]
    """Each with the mesh lines that meet there."""
    worst: dict[MeshLine, Corner]
    """The corner of least α on each mesh line that has one."""
    singular: dict[MeshLine, list[int]]
    """Among many patches: for each mesh line with a singular corner, the patches that have one."""
    rough: list[Jump]
    """The jumps that no mesh line can follow."""


class _Draft:
    """The meshes while they are collected, in the parameters of each class's representative."""

    def __init__(self, spaces: Spaces) -> None:
        self._domain = spaces.domain
        self.anchors: dict[int, dict[float, int | None]] = {
            number: dict.fromkeys(spaces.refinements[patch][k].knots.tolist())
            for number, (patch, k) in class_representatives(spaces.domain).items()
        }
        self.knots: dict[int, set[float]] = defaultdict(set)
        """By class: further knots, which later meshes need not keep."""
        patches = len(spaces.domain.patches)
        self.has_many_patches = has_many_patches(spaces.domain)
        self.sharp_below = STRONG[spaces.domain.dimension] if self.has_many_patches else SINGULAR
        even = math.sqrt(_ONE_ELEMENT / patches) if self.has_many_patches else _ELEMENTS
        self.elements = dict.fromkeys(self.anchors, float(even))
        """By class: how many even elements would fill it."""
        self.end_widths = dict.fromkeys(self.anchors, 1.0)
        """By class: the most that the last element may have at 0, at 1 and at a corner."""
        self.line_widths: dict[MeshLine, float] = {}
        """The same for single mesh lines."""
        self.stretches: dict[int, list[Stretch]] = defaultdict(list)
        """By class."""
        self.corners: list[tuple[Corner, set[MeshLine]]] = []
        self.worst: dict[MeshLine, Corner] = {}

    def line(self, patch: int, k: int, at: float) -> MeshLine:
        """The mesh line at a parameter of a patch's direction k."""
        number = self._domain.classes[patch][k]
        return number, 1 - at if self._domain.reversed[patch][k] else at

    def add_corner(self, corner: Corner, continuity: int | None = None) -> None:
        lines = {self._add_anchor(*self.line(*place), continuity) for place in corner.places}
        self.corners.append((corner, lines))
        for line in lines:
            if line not in self.worst or corner.exponent <= self.worst[line].exponent:
                self.worst[line] = corner

    def _add_anchor(self, number: int, x: float, continuity: int | None) -> MeshLine:
        """An anchor that is already there keeps its place, and takes the lower continuity."""
        anchors = self.anchors[number]
        nearest = min(anchors, key=lambda known: abs(known - x))
        x = nearest if abs(nearest - x) < 10**-_SAME_DIGITS else round(x, 14)
        given = [each for each in (anchors.get(x), continuity) if each is not None]
        anchors[x] = min(given) if given and 0 < x < 1 else None
        return number, x


def has_many_patches(domain: Domain) -> bool:
    return len(domain.patches) >= _MANY_PATCHES


def start(cases: Sequence[Case], least: int, goals: Sequence[int] = ()) -> Start:
    """For cases with one layout and the user's own knots, each of whose spans gets `least` elements
    or more. `goals` are positions among the functionals."""
    draft, rough = _Draft(cases[0].spaces), []
    for case in cases:
        assert case.problem
        problem, domain = case.problem, case.domain
        for stage in problem.stages:
            _add_corners(draft, stage)
        _add_point_values(draft, problem)
        for index in goals if draft.has_many_patches else ():
            if isinstance(goal := problem.functionals[index], PointValue):
                _refine_near(draft, domain, goal)
        rough += [jump for stage in problem.stages for jump in _add_data(draft, case.spaces, stage)]
    for domain in dict.fromkeys(case.domain for case in cases):
        for patch, k, stretch in stretches(domain.patches):
            own = stretch.mirrored() if domain.reversed[patch][k] else stretch
            draft.stretches[domain.classes[patch][k]].append(own)
    # Evenly spread, the modes have so many half waves along each direction of a patch.
    half_waves = (problem.modes / len(domain.patches)) ** (1 / domain.dimension)
    for number, count in draft.elements.items():
        draft.elements[number] = max(count, _PER_RADIAN * math.pi * half_waves)
    meshes = {number: _mesh(draft, number, least) for number in draft.anchors}
    return Start(meshes, draft.corners, draft.worst, _singular_patches(draft), rough)


def _add_corners(draft: _Draft, problem: BoundaryValueProblem) -> None:
    domain = problem.domain
    for corner in find_corners(problem):
        draft.add_corner(corner)
    for source in problem.point_sources:
        point = domain.patches[source.patch].at_points(np.array(source.parameters)[:, None]).x[:, 0]
        places = tuple((source.patch, *each) for each in enumerate(source.parameters))
        draft.add_corner(Corner(0.0, point, "a point source", places))


def _add_data(draft: _Draft, spaces: Spaces, problem: BoundaryValueProblem) -> list[Jump]:
    """What the data and their lengths call for. Returns the jumps that are rough."""
    domain = problem.domain
    jumps = list(find_jumps(spaces, problem))
    rough = _add_jumps(draft, problem, jumps, order=0)
    _add_jumps(draft, problem, list(find_jumps(spaces, problem, kinks=True)), order=1)
    _add_features(draft, spaces, problem, {jump.key for jump in jumps})
    for patch, classes in enumerate(domain.classes):
        found = lengths(problem, patch)
        for k, number in enumerate(classes):
            end_effect = found.end_effects[k]
            if draft.has_many_patches:
                end_effect = 2 * end_effect if end_effect < _SLENDER else 1
            width = min(end_effect, _DECAY_LENGTHS * found.layers[k])
            draft.end_widths[number] = min(draft.end_widths[number], width)
            draft.elements[number] = max(draft.elements[number], _PER_RADIAN / found.waves[k])
    return rough


def _singular_patches(draft: _Draft) -> dict[MeshLine, list[int]]:
    found: dict[MeshLine, set[int]] = defaultdict(set)
    for corner, lines in draft.corners if draft.has_many_patches else ():
        for line in lines if corner.exponent < LOGARITHMIC else ():
            found[line] |= {patch for patch, _, _ in corner.places}
    return {line: sorted(found[line]) for line in sorted(found)}


def _add_point_values(draft: _Draft, problem: BoundaryValueProblem) -> None:
    """Narrow the elements at each corner so far, to set it apart from the point values near it."""
    points = defaultdict(set)
    for each in problem.functionals:
        if isinstance(each, PointValue):
            points[each.patch].add(each.parameters)
    for corner, lines in draft.corners:
        for patch in points.keys() & {patch for patch, _, _ in corner.places}:
            at = np.array(list(points[patch]))
            offsets: dict[int, Array] = {}  # by direction; a seam has two places along one
            for _, k, x in (place for place in corner.places if place[0] == patch):
                offsets[k] = np.minimum(offsets.get(k, 1), np.abs(at[:, k] - x))
            distances = np.linalg.norm(list(offsets.values()), axis=0)
            width = _TO_POINT * distances.min(initial=np.inf, where=distances > _ON_CORNER)
            for line in lines:
                draft.line_widths[line] = min(draft.line_widths.get(line, 1), width)


def _refine_near(draft: _Draft, domain: Domain, goal: PointValue) -> None:
    """Its adjoint solution varies on the distance r from the point, so h = c·(r + h₀) near it.

    h₀ is the least length of the point's patch.
    """
    point = domain.patches[goal.patch].at_points(np.array(goal.parameters)[:, None]).x
    nets = (patch.control_points.reshape(domain.dimension, -1) for patch in domain.patches)
    distances = np.array([np.linalg.norm(net - point, axis=0).min() for net in nets])
    lengths = domain.polygon_lengths[:, :, 0]
    widths = _NEAR_GOAL * (distances + lengths[goal.patch].min())
    counts = np.minimum(np.round(lengths / widths[:, None]), _MOST_NEAR_GOAL)
    for number, count in zip(np.ravel(domain.classes), counts.ravel().tolist(), strict=True):
        draft.elements[number] = max(draft.elements[number], count)


def _add_jumps(
    draft: _Draft, problem: BoundaryValueProblem, jumps: list[Jump], order: int
) -> list[Jump]:
    """Anchor the jumps of the data's derivative of this order. Returns those that are rough."""
    lines = [(j.key, j.patch, j.direction, round(j.parameter, _SAME_DIGITS)) for j in jumps]
    hits, rough = Counter(lines), []
    coefficients = {datum.key for material in problem.materials for datum in material.coefficients}
    coefficients |= {datum.key for m in problem.materials if m.thermal for datum in m.thermal.data}
    dirichlet = {datum.key for data in problem.fixed.values() for datum in data.values()}
    directions = {(jump.patch, jump.direction) for jump in jumps}
    crossing = len(directions) > len({patch for patch, _ in directions})
    for jump, line in zip(jumps, lines, strict=True):
        is_point = jump.side and problem.domain.dimension == 2
        if hits[line] < _ALIGNED_HITS and not is_point:
            rough.append(jump)
            continue
        # The α of u at a jump, and the continuity that it keeps. A kink adds 1 to both.
        if jump.side:
            exponent, continuity = 0.0 if jump.key in dirichlet else 1.0, 0
        elif jump.key in coefficients:
            exponent, continuity = _CROSSING_EXPONENT if crossing else 1.0, 0
        else:
            exponent, continuity = 2.0, 1
        cause = f"a {'kink' if order else 'jump'} of {jump.key}"
        places = ((jump.patch, jump.direction, jump.parameter),)
        draft.add_corner(Corner(exponent + order, jump.point, cause, places), continuity + order)
    return rough


def _add_features(
    draft: _Draft, spaces: Spaces, problem: BoundaryValueProblem, jumping: set[str]
) -> None:
    """Knots around the narrow features of all data but the `jumping` ones."""
    for datum, patch, side in problem.varying_data():
        if datum.key in jumping:
            continue
        values, noise = sampled(spaces, datum, patch, side, quick=problem.domain.dimension == 3)
        along = [k for k in range(problem.domain.dimension) if side is None or k != side.direction]
        for axis, k in enumerate(along):
            knots = radical(
                feature_knots(values, noise, axis), spaces.refinements[patch][k].grading
            )
            for knot in knots.tolist():
                number, x = draft.line(patch, k, knot)
                draft.knots[number].add(x)


def _mesh(draft: _Draft, number: int, least: int) -> Mesh:
    """Even elements between each two anchors, with layers in the first and the last."""
    anchors, knots = sorted(draft.anchors[number]), list(draft.knots[number])
    corners = {x: corner for x in anchors if (corner := draft.worst.get((number, x)))}
    sharp = draft.sharp_below
    singular = {x for x, corner in corners.items() if corner.exponent < sharp}
    for low, high in itertools.pairwise(anchors):
        even = math.ceil(draft.elements[number] * (high - low) - 0.01)  # 2.001 is still 2
        count = max(least, even, 1 if draft.has_many_patches else 1 + bool(singular & {low, high}))
        knots += np.linspace(low, high, count + 1)[1:-1].tolist()
        width = (high - low) / count
        for x, side in ((low, 1), (high, -1)):
            last = _FIRST_LAYER * width if x in singular else width
            if x in (0, 1) or x in corners:  # leave later steps room for a layer or two
                last = min(last, max(draft.end_widths[number], 10 * NARROWEST))
            last = min(last, draft.line_widths.get((number, x), 1))
            layers = math.ceil(math.log(last / width, _LAYER_RATIO) - _ROUND_UP)
            if layers > 0:
                knots += (x + side * np.geomspace(width, last, layers + 1)[1:]).tolist()
    breaks = _without_slivers(np.unique([*anchors, *knots]), anchors)
    for stretch in draft.stretches[number]:
        breaks = stretch.divided(breaks, MOST_STRETCH * (1 + draft.has_many_patches))
    return Mesh(breaks, draft.anchors[number]).tidied()


def _without_slivers(breaks: Array, anchors: list[float]) -> Array:
    """Knots from different sources may nearly coincide. Drop one at a time, but no anchor."""
    while True:
        widths, free = np.diff(breaks), ~np.isin(breaks, anchors)
        padded = np.pad(widths, 1, constant_values=np.inf)
        neighbour = np.minimum(padded[:-2], padded[2:])
        is_sliver = (widths < _SLIVER * neighbour) & free[1:] & free[:-1]
        is_sliver |= (widths < _SLIVER_AT_ANCHOR * neighbour) & (free[1:] | free[:-1])
        if not is_sliver.any():
            return breaks
        first = is_sliver.argmax()
        breaks = np.delete(breaks, first + 1 if free[first + 1] else first)
