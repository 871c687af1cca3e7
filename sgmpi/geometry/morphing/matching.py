"""Which stretch of a drawing is which of the nominal one, by their strokes and junctions."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import grouped
from sgmpi.base.errors import InputError
from sgmpi.geometry.drawing.section import Column, Section, is_solid
from sgmpi.geometry.drawing.strokes import Stroke, place
from sgmpi.geometry.morphing.stretches import Stretches
from sgmpi.geometry.patches import bezier

_Junction = tuple[tuple[int, bool], ...]
"""The strokes that meet in it, each with whether it leaves."""


class Chain(NamedTuple):
    """The edges of one stretch."""

    edges: list[int]
    stroke: int
    ends: tuple[int, int]
    points: list[complex]
    middle: complex
    sides: tuple[Column, Column]


class Outline:
    """The stretches of a section that border on material. The others are of no account."""

    def __init__(self, section: Section) -> None:
        self.section = section
        chains = (_chain(section, edges) for edges in grouped(section.stretches).values())
        self.chains = [each for each in chains if any(map(is_solid, sum(each.sides, ())))]
        meeting = defaultdict(list)
        for chain in self.chains:
            for vertex, leaves in zip(chain.ends, (True, False), strict=True):
                meeting[vertex].append((chain.stroke, leaves))
        self._junctions: dict[int, _Junction] = {
            vertex: tuple(sorted(own))
            for vertex, own in meeting.items()
            if len(own) > 2 or own[0][0] != own[-1][0]
        }
        self._by_stroke = grouped(chain.stroke for chain in self.chains)
        for stroke, own in self._by_stroke.items():
            own.sort(key=lambda n: _along(section.strokes[stroke], self.chains[n].middle))

    def is_loop(self, chain: Chain) -> bool:
        """Whether it is a whole ellipse that nothing meets."""
        return chain.ends[0] == chain.ends[1] and chain.ends[0] not in self._junctions

    @property
    def stretches(self) -> Stretches:
        chains = []
        for chain in self.chains:
            points, ellipse = chain.points, self.section.strokes[chain.stroke].ellipse
            if ellipse and self.is_loop(chain):
                points = [ellipse.at(k % 4 * math.pi / 2) for k in range(5)]
            chains.append((points, ellipse))
        return Stretches.of(chains)

    def matched(self, section: Section) -> "Outline":
        """That of another section, with its chains in our order. Refuses one of another kind."""
        other, partners = Outline(section), dict[int, Chain]()
        if len(section.strokes) != len(self.section.strokes):
            raise _changed(_of_strokes(self.section, section))
        for stroke in sorted({*self._by_stroke, *other._by_stroke}):
            ours, theirs = (each._by_stroke.get(stroke, []) for each in (self, other))
            # Round an ellipse, any stretch may come first.
            shifts = range(len(theirs) if _is_closed(section.strokes[stroke]) else 1)
            orders = [theirs[k:] + theirs[:k] for k in shifts]
            wanted = list(map(self._kind, ours))
            orders = [order for order in orders if list(map(other._kind, order)) == wanted]
            if not orders:
                raise _changed(self._difference(other, stroke))
            # Several fit only if the drawing repeats itself, as two crossed ellipses do.
            order = min(orders, key=lambda each: self._turn(ours[0], other, each[0]))
            partners |= {n: other.chains[k] for n, k in zip(ours, order, strict=True)}
        vertices: dict[int, int] = {}
        for n, partner in partners.items():
            for vertex, image in zip(self.chains[n].ends, partner.ends, strict=True):
                if vertices.setdefault(vertex, image) != image:
                    point = section.arrangement.vertices[image]
                    raise _changed(f"other edges meet at {place(point)} than at the means")
        other.chains = [partners[n] for n in range(len(self.chains))]
        return other

    def _kind(self, n: int) -> tuple:
        chain = self.chains[n]
        return chain.sides, *map(self._junctions.get, chain.ends)

    def _turn(self, n: int, other: "Outline", k: int) -> float:
        """The angle between two stretches of one ellipse."""
        a, b = (
            _along(each.section.strokes[chain.stroke], chain.middle)
            for each, chain in ((self, self.chains[n]), (other, other.chains[k]))
        )
        return abs(math.remainder(a - b, math.tau))

    def _difference(self, other: "Outline", stroke: int) -> str:
        for one, rest, text in (
            (other, self, "edges meet at {} that do not at the means"),
            (self, other, "the edges that meet at {} at the means no longer do"),
        ):
            surplus = Counter(one._junctions.values()) - Counter(rest._junctions.values())
            for vertex, junction in one._junctions.items():
                if junction in surplus:
                    return text.format(place(one.section.arrangement.vertices[vertex]))
        if own := other._by_stroke.get(stroke):
            point = place(other.chains[own[0]].middle)
            return f"the edge through {point} borders on other shapes than at the means"
        point = place(self.chains[self._by_stroke[stroke][0]].middle)
        return f"the edge that runs through {point} at the means no longer borders on material"


def _changed(what: str) -> InputError:
    return InputError(f"the shape changes its kind: {what}")


def _of_strokes(nominal: Section, other: Section) -> str:
    fewer, more = sorted([nominal.strokes, other.strokes], key=len)
    kept, middles = (
        np.array([bezier.at(each.curves[0], 0.5) for each in own]) for own in (fewer, more)
    )
    odd = middles[np.abs(middles[:, None] - kept).min(1).argmax()]
    verb = "appears" if more is other.strokes else "vanishes"
    return f"an edge or a fillet of a polygon {verb}, near {place(odd)}"


def _chain(section: Section, numbers: list[int]) -> Chain:
    edges = [section.arrangement.edges[n] for n in numbers]
    stops = [edges[0].start, *(edge.end for edge in edges)]
    points = section.arrangement.vertices[stops].tolist()
    half, is_odd = divmod(len(edges), 2)
    middle = complex(bezier.at(edges[half].curve, 0.5)) if is_odd else points[half]
    sides = section.columns[edges[0].left], section.columns[edges[0].right]
    stroke = section.drawn_by[section.stretches[numbers[0]]]
    return Chain(numbers, stroke, (stops[0], stops[-1]), points, middle, sides)


def _is_closed(stroke: Stroke) -> bool:
    first, last = stroke.curves[0], stroke.curves[-1]
    return math.dist(first[0], last[-1]) < 1e-6 * math.dist(first[0], first[-1])


def _along(stroke: Stroke, point: complex) -> float:
    """A length or an angle from the stroke's start."""
    start = complex(*stroke.curves[0][0, :2])
    if stroke.ellipse is None:
        return abs(point - start)
    return (stroke.ellipse.angle_of(point) - stroke.ellipse.angle_of(start)) % math.tau
