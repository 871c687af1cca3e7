"""The first meshes: knots where the data jump, and layers where they are known to be needed."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.spaces.mesh import radical
from sgmpi.iga.spaces.space import Spaces
from sgmpi.model.extra_knots import class_representatives, runs_backwards
from sgmpi.schemes.auto.remeshing import NARROWEST, Mesh
from sgmpi.schemes.probes.corners import Corner, find_corners
from sgmpi.schemes.probes.features import feature_knots, lengths, sampled
from sgmpi.schemes.probes.jumps import Jump, find_jumps

_ELEMENTS = 4
_SAME = 1e-8


class Start(NamedTuple):
    meshes: dict[int, Mesh]
    corners: list[Corner]
    worst: dict[tuple[int, float], Corner]
    """By class and anchor: the worst corner on that mesh line."""
    rough: list[Jump]
    """The jumps that no mesh line can follow."""


class _Draft:
    """The meshes while they are collected, in the parameters of each class's representative."""

    def __init__(self, spaces: Spaces) -> None:
        self._domain, self._representatives = spaces.domain, class_representatives(spaces.domain)
        self.anchors: dict[int, dict[float, int | None]] = {
            number: dict.fromkeys(spaces.refinements[patch][k].knots.tolist())
            for number, (patch, k) in self._representatives.items()
        }
        self.knots: dict[int, set[float]] = defaultdict(set)
        self.widths: dict[tuple[int, float], float] = {}
        self.corners: list[Corner] = []
        self.worst: dict[tuple[int, float], Corner] = {}

    def place(self, patch: int, k: int, at: float) -> tuple[int, float]:
        number = self._domain.classes[patch][k]
        return number, 1 - at if runs_backwards(
            self._domain, patch, k, self._representatives[number]
        ) else at

    def anchor(
        self, patch: int, k: int, at: float, continuity: int | None = None
    ) -> tuple[int, float]:
        number, x = self.place(patch, k, at)
        anchors = self.anchors[number]
        nearest = min(anchors, key=lambda known: abs(known - x))
        x = nearest if abs(nearest - x) < _SAME else round(x, 14)
        given = [each for each in (anchors.get(x), continuity) if each is not None]
        anchors[x] = min(given) if given and 0 < x < 1 else None
        return number, x

    def mark(self, corner: Corner, continuity: int | None = None) -> None:
        self.corners.append(corner)
        for place in corner.places:
            key = self.anchor(*place, continuity)
            self.worst[key] = min(corner, self.worst.get(key, corner), key=lambda c: c.exponent)

    def narrow(self, key: tuple[int, float], width: float) -> None:
        self.widths[key] = max(min(width, self.widths.get(key, 1.0)), 10 * NARROWEST)


def start(spaces: Spaces, problem: BoundaryValueProblem, least: int) -> Start:
    """`spaces` has the user's own knots, and each of their spans gets `least` elements or more."""
    draft, domain = _Draft(spaces), problem.domain
    for corner in find_corners(problem):
        draft.mark(corner)
    for source in problem.point_sources:
        point = domain.patches[source.patch].at_points(np.array(source.parameters)[:, None]).x[:, 0]
        places = tuple((source.patch, *each) for each in enumerate(source.parameters))
        draft.mark(Corner(0.0, point, "a point source", places))
    jumps = list(find_jumps(spaces, problem))
    rough = _follow(draft, problem, jumps, 0)
    _follow(draft, problem, find_jumps(spaces, problem, kinks=True), 1)
    _add_features(draft, spaces, problem, {jump.key for jump in jumps})

    counts = dict.fromkeys(draft.anchors, float(_ELEMENTS))
    for patch, classes in enumerate(domain.classes):
        found = lengths(problem, patch)
        for k, number in enumerate(classes):
            counts[number] = max(counts[number], 0.7 / found.waves[k])
            for x in draft.anchors[number]:
                felt = x in (0, 1) or (number, x) in draft.worst
                draft.narrow(
                    (number, x), min(found.end_effects[k], 2 * found.layers[k]) if felt else 1
                )
    meshes = {n: _mesh(draft, n, counts[n], least) for n in draft.anchors}
    return Start(meshes, draft.corners, draft.worst, rough)


def _follow(
    draft: _Draft, problem: BoundaryValueProblem, jumps: Iterable[Jump], order: int
) -> list[Jump]:
    """Put a knot wherever the data's derivative of this order jumps along a mesh line."""
    jumps = list(jumps)
    lines = [(jump.key, jump.patch, jump.direction, round(jump.parameter, 8)) for jump in jumps]
    hits, rough = Counter(lines), []
    coefficients = {datum.key for material in problem.materials for datum in material.coefficients}
    fixed = {datum.key for data in problem.fixed.values() for datum in data.values()}
    crossing = len({(jump.patch, jump.direction) for jump in jumps}) > len(
        {jump.patch for jump in jumps}
    )
    for jump, line in zip(jumps, lines, strict=True):
        if hits[line] < 3 and not (jump.side and problem.domain.dimension == 2):
            rough.append(jump)
            continue
        if jump.side:
            exponent, continuity = float(jump.key not in fixed), 0
        else:
            exponent, continuity = (1 - 0.4 * crossing, 0) if jump.key in coefficients else (2, 1)
        cause = f"a {('jump', 'kink')[order]} of {jump.key}"
        places = ((jump.patch, jump.direction, jump.parameter),)
        draft.mark(Corner(exponent + order, jump.point, cause, places), continuity + order)
    return rough


def _add_features(
    draft: _Draft, spaces: Spaces, problem: BoundaryValueProblem, jumping: set[str]
) -> None:
    for datum, patch, side in problem.varying_data():
        if datum.key in jumping:
            continue
        values, noise = sampled(spaces, datum, patch, side, quick=problem.domain.dimension == 3)
        along = [k for k in range(problem.domain.dimension) if side is None or k != side.direction]
        for axis, k in enumerate(along):
            for t in radical(
                feature_knots(values, noise, axis), spaces.refinements[patch][k].grading
            ):
                number, x = draft.place(patch, k, float(t))
                draft.knots[number].add(x)


def _mesh(draft: _Draft, number: int, elements: float, least: int) -> Mesh:
    anchors = sorted(draft.anchors[number])
    wanted = list(draft.knots[number])
    for low, high in itertools.pairwise(anchors):
        ends = [draft.worst.get((number, x)) for x in (low, high)]
        sharp = [corner is not None and corner.exponent < 0.99 for corner in ends]
        count = max(least, math.ceil(elements * (high - low) - 0.01), 1 + any(sharp))
        wanted += np.linspace(low, high, count + 1)[1:-1].tolist()
        for x, sign, singular in zip((low, high), (1, -1), sharp, strict=True):
            width = (high - low) / count
            last = min(draft.widths[number, x], 0.3 * width if singular else width)
            layers = math.ceil(math.log(last / width, 0.35) - 0.3)
            wanted += (
                (x + sign * np.geomspace(width, last, layers + 1)[1:]).tolist()
                if layers > 0
                else []
            )
    # Knots from different sources must leave no slivers between them.
    breaks = np.unique([*anchors, *wanted])
    while True:
        widths = np.pad(np.diff(breaks), 1, constant_values=np.inf)
        free = ~np.isin(breaks, anchors)
        sliver = (widths[1:-1] < 0.2 * np.minimum(widths[:-2], widths[2:])) & free[1:] & free[:-1]
        beside = (widths[1:-1] < 1e-3 * np.minimum(widths[:-2], widths[2:])) & (
            free[1:] | free[:-1]
        )
        if not (found := np.flatnonzero(sliver | beside)).size:
            return Mesh(breaks, draft.anchors[number]).tidied()
        breaks = np.delete(breaks, found[0] + free[found[0] + 1])
