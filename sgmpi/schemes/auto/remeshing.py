"""The mesh of one direction class, and how it is redrawn so that its elements err alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, Indices

End: TypeAlias = tuple[float, int]
"""An anchor, and the side of it: 1 above, or −1 below."""

NARROWEST = 1e-12
_LAYER_RATIO = 0.3
_STEEPEST = 4.0


class Wish(NamedTuple):
    """What is to become of a mesh."""

    pieces: Array
    """Into how many elements each one is to be cut; any positive number."""
    shrinks: Mapping[int, tuple[int, float]]
    """For elements that get layers: towards which side, and by how much the last one shrinks."""

    @property
    def counts(self) -> Array:
        counts = self.pieces.copy()
        for element, (_, shrink) in self.shrinks.items():
            counts[element] += math.log(shrink, _LAYER_RATIO)
        return counts


@dataclass(frozen=True, eq=False)
class Mesh:
    breaks: Array
    anchors: Mapping[float, int | None]
    """The breaks that must stay, each with any lower continuity that the data call for there."""

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def stops(self) -> Indices:
        """Where among the breaks the anchors are."""
        return self.breaks.searchsorted(sorted(self.anchors))

    def element_at(self, end: End) -> int:
        return int(self.breaks.searchsorted(end[0])) - (end[1] < 0)

    def ends(self) -> list[End]:
        return [
            (x, side) for x in sorted(self.anchors) for side in (-1, 1) if 0 < x + side * 1e-15 < 1
        ]

    def segment_counts(self, wish: Wish, cuts: int, richer: bool) -> Indices:
        """The spans between each two anchors, if every span is to be cut into `cuts` elements."""
        wanted = np.add.reduceat(wish.counts, self.stops[:-1]) / cuts
        counts = np.maximum(np.ceil(wanted - 0.25), 1).astype(int)
        if richer:
            counts = np.maximum(counts, np.ceil(np.diff(self.stops) / cuts).astype(int))
            if counts.sum() * cuts <= len(self.widths):
                counts[(wanted / counts).argmax()] += 1
        return counts

    def redrawn(self, wish: Wish, cuts: int, richer: bool) -> "Mesh":
        """The spans. Within an old element, the new ones grow as the old ones around it did."""
        ladder = np.append(0, np.cumsum(wish.counts))
        breaks = [0.0]
        for start, stop, count in zip(
            self.stops, self.stops[1:], self.segment_counts(wish, cuts, richer), strict=False
        ):
            logs = np.log(self.widths[start:stop])
            growth = np.gradient(logs) if len(logs) > 1 else 0 * logs
            for rung in np.linspace(ladder[start], ladder[stop], count + 1)[1:-1]:
                e = int(ladder.searchsorted(rung, "right")) - 1
                low, high = self.breaks[e : e + 2]
                if e in wish.shrinks:
                    side, shrink = wish.shrinks[e]
                    part = _in_layers(
                        rung - ladder[e] if side > 0 else ladder[e + 1] - rung,
                        wish.counts[e],
                        shrink,
                    )
                    breaks.append(
                        low + part * (high - low) if side > 0 else high - part * (high - low)
                    )
                else:
                    part, g = (rung - ladder[e]) / wish.counts[e], growth[e - start]
                    g = g if start < e < stop - 1 and abs(g) > 1e-9 else 1e-9
                    breaks.append(low + math.expm1(g * part) / math.expm1(g) * (high - low))
            breaks.append(self.breaks[stop])
        return replace(self, breaks=np.array(breaks)).tidied()

    def tidied(self) -> "Mesh":
        """With knots of few digits, for people to read, and no abrupt change of the width."""
        breaks = self.breaks
        for _ in range(40):
            widths, free = np.diff(breaks), ~np.isin(breaks[1:-1], list(self.anchors))
            (up,) = np.nonzero(free & (widths[1:] > _STEEPEST**1.3 * widths[:-1]))
            (down,) = np.nonzero(free & (widths[:-1] > _STEEPEST**1.3 * widths[1:]))
            if not (up.size or down.size):
                break
            above = breaks[up + 1] + np.minimum(_STEEPEST * widths[up], 0.3 * widths[up + 1])
            below = breaks[down + 1] - np.minimum(_STEEPEST * widths[down + 1], 0.3 * widths[down])
            breaks = np.unique(np.concatenate([breaks, above, below]))
        widths = np.diff(breaks)
        digits = np.ceil(1.4 - np.log10(np.minimum(widths[1:], widths[:-1]))).astype(int)
        inner = zip(breaks[1:-1].tolist(), digits.tolist(), strict=True)
        return replace(
            self,
            breaks=np.array([0, *(x if x in self.anchors else round(x, n) for x, n in inner), 1]),
        )


def _in_layers(rung: float, count: float, shrink: float) -> float:
    """How far into an element a rung lies, if the first is at `shrink` and the rest geometric."""
    return shrink * rung if rung <= 1 else shrink ** ((count - rung) / (count - 1))
