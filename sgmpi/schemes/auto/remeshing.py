"""The mesh of one class, and remeshing by equidistribution (de Boor's algorithm).

A request says how many new elements each old one is worth. Their running sum N(x) rises along the
mesh, and the new breaks lie at equal steps of N. Unlike de Boor, we do so between each two anchors,
and N is not linear in an old element: the new widths grow geometrically, as the old ones did.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, Indices

MeshLine: TypeAlias = tuple[int, float]
"""A class, and a parameter along it."""

# The least width of an element: its knots still differ in about four digits.
NARROWEST = 1e-12
# Keeps a divisor, or a logarithm's argument, above zero.
TINY = 1e-300
# Of a layer's width to the next one's. Smaller ratios take fewer layers, but a higher degree.
_LAYER_RATIO = 0.3
# A count of spans is rounded up only from this fraction on, as one span more can be much.
ROUND_UP = 0.25
# Smooth splines lose accuracy where the width changes abruptly. An element that is `_ABRUPT` times
# as wide as its neighbour gives up a part `_STEEPEST` times as wide, and at most `_CUT` of itself.
_STEEPEST, _CUT = 4.0, 0.3
_ABRUPT = _STEEPEST**1.3
# Each pass gains the factor `_STEEPEST`, so these bridge any two widths.
_SMOOTHING_PASSES = 40
# The digits that a knot keeps of its elements' widths, which moves it by 2 % of them at most.
_DIGITS = 1.4
# A growth so small that the widths are even, which saves the formula a special case.
_EVEN = 1e-9


class End(NamedTuple):
    anchor: float
    side: int
    """1 for the element above the anchor, and −1 for that below."""


class RefinementRequest(NamedTuple):
    parts: Array
    """Into how many parts each element is to be cut; any positive number. (elements,)"""
    shrinks: dict[int, tuple[int, float]]
    """For the elements that get layers: the end's side, and the last layer's part of the width."""

    @property
    def counts(self) -> Array:
        """The new elements that each old one is worth, with its layers. (elements,)"""
        counts = self.parts.copy()
        for element, (_, shrink) in self.shrinks.items():
            counts[element] += math.log(shrink, _LAYER_RATIO)
        return counts


@dataclass(frozen=True, eq=False)
class Mesh:
    """A *segment* of it reaches from one anchor to the next."""

    breaks: Array
    """From 0 to 1: (elements + 1,)."""
    anchors: Mapping[float, int | None]
    """The breaks that must stay, each with any lower continuity that the data call for there."""

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def stops(self) -> Indices:
        """Where among the breaks the anchors are: (segments + 1,)."""
        return self.breaks.searchsorted(sorted(self.anchors))

    @cached_property
    def ends(self) -> list[End]:
        both_sides = [End(x, side) for x in sorted(self.anchors) for side in (-1, 1)]
        return both_sides[1:-1]  # nothing lies below 0 or above 1

    @cached_property
    def segment_sizes(self) -> Indices:
        """For each element, how many its segment has."""
        counts = np.diff(self.stops)
        return np.repeat(counts, counts)

    @property
    def on_anchors(self) -> "Mesh":
        """The coarsest that it can become."""
        return Mesh(np.array(sorted(self.anchors)), self.anchors)

    def element_at(self, end: End) -> int:
        return int(self.breaks.searchsorted(end.anchor)) - (end.side < 0)

    def segment_of(self, element: int) -> Indices:
        """The start and the stop of the range of elements that make up its segment."""
        after = self.stops.searchsorted(element, "right")
        return self.stops[after - 1 : after + 1]

    def segment_counts(self, request: RefinementRequest, cuts: int, richer: bool) -> Indices:
        """The new spans of each segment, if every span is to be cut into `cuts` elements."""
        wanted = np.add.reduceat(request.counts, self.stops[:-1]) / cuts
        counts = np.maximum(np.ceil(wanted - ROUND_UP), 1).astype(int)
        if richer:  # no segment loses an element, and the mesh gains at least one
            counts = np.maximum(counts, np.ceil(np.diff(self.stops) / cuts).astype(int))
            if counts.sum() * cuts <= len(self.widths):
                counts[(wanted / counts).argmax()] += 1
        return counts

    def redrawn(self, request: RefinementRequest, cuts: int, richer: bool) -> "Mesh":
        """The new spans, which meet the request once each is cut into `cuts` elements."""
        counts, spans = request.counts, self.segment_counts(request, cuts, richer)
        if spans.sum() == len(self.widths) and (counts == 1).all():
            return self
        running = np.append(0, np.cumsum(counts))  # N at the old breaks
        breaks = [0.0]
        for (start, stop), count in zip(itertools.pairwise(self.stops), spans, strict=True):
            for n in np.linspace(running[start], running[stop], count + 1)[1:-1]:
                e = int(running.searchsorted(n, "right")) - 1  # the old element where N = n
                low, high = self.breaks[e : e + 2]
                if e in request.shrinks:
                    side, shrink = request.shrinks[e]
                    anchor, from_anchor = (
                        (low, n - running[e]) if side > 0 else (high, running[e + 1] - n)
                    )
                    part = side * _in_layers(from_anchor, counts[e], shrink)
                    breaks.append(anchor + part * (high - low))
                else:
                    growth = self._growth(e) if start < e < stop - 1 else _EVEN
                    part = math.expm1(growth * ((n - running[e]) / counts[e])) / math.expm1(growth)
                    breaks.append(low + part * (high - low))
            breaks.append(self.breaks[stop])
        return replace(self, breaks=np.array(breaks)).tidied()

    def tidied(self) -> "Mesh":
        """With no abrupt change of the width, and knots of few digits, for people to read."""
        breaks = self.breaks
        for _ in range(_SMOOTHING_PASSES):
            widths, free = np.diff(breaks), ~np.isin(breaks[1:-1], list(self.anchors))
            (up,) = np.nonzero(free & (widths[1:] > _ABRUPT * widths[:-1]))
            (down,) = np.nonzero(free & (widths[:-1] > _ABRUPT * widths[1:]))
            if not (up.size or down.size):
                break
            above = breaks[up + 1] + np.minimum(_STEEPEST * widths[up], _CUT * widths[up + 1])
            below = breaks[down + 1] - np.minimum(_STEEPEST * widths[down + 1], _CUT * widths[down])
            breaks = np.unique(np.concatenate([breaks, above, below]))
        widths = np.diff(breaks)
        digits = np.ceil(_DIGITS - np.log10(np.minimum(widths[1:], widths[:-1]))).astype(int)
        inner = zip(breaks[1:-1].tolist(), digits.tolist(), strict=True)
        rounded = [x if x in self.anchors else round(x, n) for x, n in inner]
        return replace(self, breaks=np.array([0, *rounded, 1]))

    def _growth(self, element: int) -> float:
        """By how much the logarithm of the width grows across an inner element."""
        before, _, after = np.log(self.widths[element - 1 : element + 2])
        growth = (after - before) / 2
        return growth if abs(growth) > _EVEN else _EVEN


def _in_layers(n: float, count: float, shrink: float) -> float:
    """How far into an element the n-th of `count` breaks lies, as a part of its width.

    The first lies at `shrink`, and the others follow geometrically up to 1.
    """
    return shrink * n if n <= 1 else shrink ** ((count - n) / (count - 1))
