"""P: which rank of a team has which elements and unknowns. Only this knows of ranks.

The patches stand in a row, each with its longest axis along it, and the row is cut into equal
shares between two elements. A rank so gets whole patches, and a slice of at most two more.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sgmpi.arrays import Indices
from sgmpi.iga.numbering import Numbering
from sgmpi.iga.space import Space
from sgmpi.splines import Basis
from sgmpi.team import Team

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

    def rows(self, space: Space) -> slice:
        """Its quadrature points."""
        return slice(*space.lines[0].rule.starts.searchsorted(self.interval).tolist())

    def of(self, space: Space) -> Space:
        """The space of just these functions and points."""
        line = space.lines[0]
        if self.interval == (0, 1):
            return space
        degree = line.basis.degree
        basis = Basis(line.basis.knots[self.window.start : self.window.stop + degree + 1], degree)
        part = replace(line, basis=basis, rule=line.rule.rows(self.rows(space)))
        return replace(space, lines=(part, *space.lines[1:]))


class Partition:
    def __init__(self, numbering: Numbering, team: Team) -> None:
        self.numbering, self.team = numbering, team
        self.shares = _shares(numbering.spaces, team.size)
        """The pieces of every rank."""
        self.pieces = self.shares[team.rank]
        starts = [self.span(pieces, "layers").start if pieces else None for pieces in self.shares]
        ends = [len(numbering.nodes)]
        for start in reversed(starts):
            ends.append(ends[-1] if start is None else start)
        self.bounds: list[int] = numbering.firsts.searchsorted(ends[::-1]).tolist()
        """Where each rank's active nodes start."""
        self.own = slice(*self.bounds[team.rank : team.rank + 2])

    def span(self, pieces: Sequence[Piece], part: str) -> slice:
        """The broken coefficients in the pieces' `window` or `layers`, which follow one another."""
        if not pieces:
            return slice(0, 0)
        first, last = pieces[0], pieces[-1]
        position = self.numbering.position
        return slice(
            position(first.patch, getattr(first, part).start),
            position(last.patch, getattr(last, part).stop),
        )

    def part(self, piece: Piece) -> slice:
        """Where one of this rank's pieces stands among the layers that it owns."""
        position, first = self.numbering.position, self.span(self.pieces, "layers").start
        start, stop = (position(piece.patch, n) for n in (piece.layers.start, piece.layers.stop))
        return slice(start - first, stop - first)


class Exchange:
    """Between a vector that the ranks own in turn, and the entries of it that this rank wants.

    An index past the vector's end stands for zero. All methods are collective.
    """

    def __init__(self, team: Team, bounds: Sequence[int], wanted: Indices) -> None:
        low, high = bounds[team.rank : team.rank + 2]
        self._team, self._size, self._shape = team, high - low, wanted.shape
        if team.size == 1:
            self._places, self._ghosts = np.minimum(wanted.ravel(), high), 0
            return
        wanted = wanted.ravel()
        foreign = ((wanted < low) | (wanted >= high)) & (wanted < bounds[-1])
        ghosts, ranks = np.unique(wanted[foreign], return_inverse=True)
        self._ghosts, ones = len(ghosts), [1] * team.size
        self._places = np.where(wanted < bounds[-1], wanted - low, self._size + len(ghosts))
        self._places[foreign] = self._size + ranks
        self._theirs = np.diff(ghosts.searchsorted(bounds)).tolist()
        self._ours = team.swap(np.array(self._theirs), ones, ones).tolist()
        self._sent = team.swap(ghosts, self._theirs, self._ours) - low

    def fetch(self, own: np.ndarray) -> np.ndarray:
        known = np.empty(self._size + self._ghosts + 1, own.dtype)
        known[: self._size], known[-1] = own, 0
        if self._team.size > 1:
            known[self._size : -1] = self._team.swap(own[self._sent], self._ours, self._theirs)
        return known.take(self._places, mode="clip").reshape(self._shape)

    def add(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `fetch`."""
        values, (firsts, missing, others, places) = values.ravel(), self._inverse
        sums = (
            values.take(firsts, mode="clip") if len(values) else np.zeros(len(firsts), values.dtype)
        )
        sums[missing] = 0
        np.add.at(sums, places, values[others])
        if self._team.size > 1:
            received = self._team.swap(sums[self._size :], self._theirs, self._ours)
            np.add.at(sums, self._sent, received)
        return sums[: self._size]

    @cached_property
    def _inverse(self) -> tuple[Indices, ...]:
        """Most entries are wanted just once, and a gather is three times as fast as a scatter."""
        count, positions = self._size + self._ghosts, np.arange(len(self._places))
        firsts = np.full(count + 1, -1)
        firsts[self._places] = positions
        others = np.flatnonzero((firsts[self._places] != positions) & (self._places < count))
        return firsts[:count], np.flatnonzero(firsts[:count] < 0), others, self._places[others]


def _shares(spaces: Sequence[Space], ranks: int) -> list[list[Piece]]:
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
    p, interval = basis.degree, (float(basis.breaks[start]), float(basis.breaks[stop]))
    low, high = (basis.knots.searchsorted(interval, "right") - 1 - p).tolist()
    window = slice(low, int(basis.knots.searchsorted(interval[1])))
    layers = slice(low + p // 2 if start else 0, high + p // 2 if interval[1] < 1 else basis.size)
    return Piece(patch, interval, window, layers)
