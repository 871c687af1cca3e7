"""P: which rank of a team has which elements and functions.

The patches stand in a row, each with its longest axis along it, and the row is cut into equal
shares between two elements. A rank so gets whole patches, and a slice of at most two more.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.splines import Basis
from sgmpi.base.team import Team
from sgmpi.iga.spaces.exchange import Exchange
from sgmpi.iga.spaces.space import Space

# A patch stays whole if that takes no more than this part of a share from a rank.
_SLACK = 0.02


class Piece(NamedTuple):
    """A rank's slice of a patch, along the first axis of its space."""

    patch: int
    interval: tuple[float, float]
    window: slice
    """The layers of functions that reach its elements."""
    layers: slice
    """Those that it owns."""

    @property
    def owned(self) -> slice:
        """The same, within the window."""
        return _shifted(self.layers, self.window)

    def has(self, coordinate: float) -> bool:
        """True of exactly one piece of a patch."""
        low, high = self.interval
        return (low <= coordinate or low == 0) and (coordinate < high or high == 1)

    def of(self, space: Space) -> Space:
        """The space of just these functions and points."""
        line = space.lines[0]
        if self.interval == (0, 1):
            return space
        degree = line.basis.degree
        basis = Basis(line.basis.knots[self.window.start : self.window.stop + degree + 1], degree)
        rows = slice(*line.rule.starts.searchsorted(self.interval).tolist())
        part = replace(line, basis=basis, rule=line.rule.rows(rows))
        return replace(space, lines=(part, *space.lines[1:]))

    def entries(self, matrix: Any, space: Space) -> Any:
        """Its window of a patch's sparse matrix, less the entries that the piece before has too."""
        if self.interval == (0, 1):
            return matrix
        layer, knots = math.prod(space.shape[1:]), space.lines[0].basis.knots
        window = slice(layer * self.window.start, layer * self.window.stop)
        shared = layer * (int(knots.searchsorted(self.interval[0])) - self.window.start)
        own = matrix[window, window].tocoo()
        own.data[(own.row < shared) & (own.col < shared)] = 0
        return own.tocsr()


class Partition:
    """A rank's *window* has the functions that reach its elements, patch after patch.

    Neighbours' windows overlap. There, each has all of a solution, and its own part of a load.
    A *whole* array has the functions of all patches. Methods that take an array are collective.
    """

    def __init__(self, spaces: Sequence[Space], team: Team) -> None:
        self.spaces, self.team = spaces, team
        self.starts = list(accumulate((math.prod(space.shape) for space in spaces), initial=0))
        self.shares = _shares(spaces, team.size)
        """The pieces of every rank."""
        self.pieces = self.shares[team.rank]
        self.bounds = [0]
        """Where the functions that each rank owns start, in a whole array."""
        for pieces in self.shares:
            self.bounds.append(self._span(pieces, "layers").stop if pieces else self.bounds[-1])
        self.layers = slice(*self.bounds[team.rank : team.rank + 2])
        self.window = self._span(self.pieces, "window") if self.pieces else self.layers
        self.size = self.window.stop - self.window.start
        self.owned = _shifted(self.layers, self.window)
        """Those of the window that this rank owns."""
        self.parts = {
            p.patch: _shifted(self._span([p], "window"), self.window) for p in self.pieces
        }
        """Where each patch stands in the window."""

    def block(self, array: np.ndarray, patch: int) -> np.ndarray:
        """A view of one patch's part of a window, on the axes of its space. Not collective."""
        shape = (*array.shape[:-1], -1, *self.spaces[patch].shape[1:])
        return array[..., self.parts[patch]].reshape(shape)

    def part(self, piece: Piece) -> slice:
        """Where one of this rank's pieces stands among the functions that it owns."""
        return _shifted(self._span([piece], "layers"), self.layers)

    def share(self, whole: Array) -> Array:
        """This rank's part of a load. Not collective."""
        if self.team.size == 1:
            return whole
        part = np.zeros((len(whole), self.size))
        part[:, self.owned] = whole[:, self.layers]
        return part

    def summed(self, load: Array) -> Array:
        """The whole of a load."""
        if self.team.size == 1:
            return load
        whole = np.zeros((*load.shape[:-1], self.starts[-1]))
        whole[..., self.window] = load
        return self.team.total(whole)

    def joined(self, solution: Array) -> Array:
        """The whole of a solution."""
        if self.team.size == 1:
            return solution
        own = np.zeros_like(solution)
        own[:, self.owned] = solution[:, self.owned]
        return self.summed(own)

    def on_first_rank(self, solution: Array) -> Array:
        """The whole of a solution; on the other ranks, nothing."""
        team, counts = self.team, np.diff(self.bounds).tolist()
        if team.size == 1:
            return solution
        sent = [counts[team.rank], *[0] * (team.size - 1)]
        expected = [0] * team.size if team.rank else counts
        return np.array([team.swap(row[self.owned], sent, expected) for row in solution])

    def completed(self, load: Array) -> Array:
        """The window of the whole of one row of a load."""
        return load if self.team.size == 1 else self._overlap.fetch(self._overlap.add(load))

    @cached_property
    def _overlap(self) -> Exchange:
        return Exchange(self.team, self.bounds, np.arange(self.window.start, self.window.stop))

    def _span(self, pieces: Sequence[Piece], part: str) -> slice:
        """The pieces' `window` or `layers` in a whole array, where they follow one another."""
        first, last = pieces[0], pieces[-1]
        ends = (first.patch, getattr(first, part).start), (last.patch, getattr(last, part).stop)
        return slice(*(self.starts[p] + n * math.prod(self.spaces[p].shape[1:]) for p, n in ends))


def _shifted(part: slice, origin: slice) -> slice:
    return slice(part.start - origin.start, part.stop - origin.start)


def _shares(spaces: Sequence[Space], ranks: int) -> list[list[Piece]]:
    if ranks == 1:
        layers = (slice(0, space.shape[0]) for space in spaces)
        return [[Piece(patch, (0, 1), each, each) for patch, each in enumerate(layers)]]
    loads = np.array([math.prod(space.grid) for space in spaces], float)
    starts, share = np.append(0, loads.cumsum()), loads.sum() / ranks
    counts = [len(space.lines[0].basis.breaks) - 1 for space in spaces]
    cuts = [(0, 0)]
    for mark in share * np.arange(1, ranks):
        near = int(np.abs(starts - mark).argmin())
        patch = int(starts.searchsorted(mark, "right")) - 1
        element = round((mark - starts[patch]) / loads[patch] * counts[patch])
        cuts.append((near, 0) if abs(starts[near] - mark) <= _SLACK * share else (patch, element))
    cuts.append((len(spaces), 0))
    shares = []
    for (first, low), (last, high) in pairwise(cuts):
        spans = [
            (p, low * (p == first), high if p == last else counts[p])
            for p in range(first, last + 1)
        ]
        shares.append([_piece(spaces[p], p, a, b) for p, a, b in spans if a < b])
    return shares


def _piece(space: Space, patch: int, start: int, stop: int) -> Piece:
    basis = space.lines[0].basis
    interval = float(basis.breaks[start]), float(basis.breaks[stop])
    # Of the functions that reach across a cut, each side owns half.
    firsts = (basis.knots.searchsorted(interval, "right") - 1 - basis.degree).tolist()
    stops = basis.knots.searchsorted(interval).tolist()
    low, high = ((first + last) // 2 for first, last in zip(firsts, stops, strict=True))
    return Piece(patch, interval, slice(firsts[0], stops[1]), slice(low, high))
