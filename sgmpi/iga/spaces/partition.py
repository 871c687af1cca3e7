"""P: which rank of a team has which elements and functions.

The patches stand in a row, each with its longest axis along it, and the row is cut into equal
shares between two elements. A rank so gets whole patches, and a *slice* of at most two more.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.splines import Basis
from sgmpi.base.team import Team
from sgmpi.iga.spaces.batch import Batch, Stack
from sgmpi.iga.spaces.exchange import Exchange
from sgmpi.iga.spaces.space import Space

# A patch stays whole if that takes no more than this part of a share from a rank.
_SLACK = 0.02
# The part of a solve's work that follows the functions, and not the quadrature points: that of the
# preconditioner, of the vectors, and of reduced quadrature. Small patches have few points for each.
_BY_FUNCTIONS = 0.5


class Partition:
    """A rank's *window* is the part of a broken vector with the functions that reach its elements.

    Neighbours' windows overlap. There, each has all of a solution, and its own part of a load, and
    each *owns* half of the functions. Methods that take an array are collective.
    """

    def __init__(self, space: Space, team: Team) -> None:
        self.space, self.team = space, team
        cuts = _cuts(space, team.size)
        reaching = np.array([self._functions_at(*cut) for cut in cuts])
        self.bounds: list[int] = reaching[:, 1].tolist()
        """Where the functions that each rank owns start, in a whole broken vector."""
        self.shared = sorted({patch for patch, element in cuts if element})
        """The patches that are cut."""
        self._start, self._stop = cuts[team.rank : team.rank + 2]
        is_idle = self._start == self._stop
        self.patches = np.arange(
            self._start[0], self._stop[0] + bool(self._stop[1] and not is_idle)
        )
        """Those of which this rank has elements."""
        low, high = self.bounds[team.rank : team.rank + 2]
        first, last = (low, high) if is_idle else reaching[[team.rank, team.rank + 1], [0, 2]]
        self.window, self.size = slice(int(first), int(last)), int(last - first)
        self.owned = slice(int(low - first), int(high - first))
        """Within the window."""

    def owned_ranges(self, patches: Indices, rank: Indices | int) -> tuple[Indices, Indices]:
        """From where to where a rank owns the functions along the first axis of patches."""
        starts, strides = self.space.starts[patches], self.space.strides[patches, 0]
        low, high = ((np.take(self.bounds, rank + n) - starts) // strides for n in (0, 1))
        sizes = self.space.shapes[patches, 0]
        return np.minimum(np.maximum(low, 0), sizes), np.minimum(np.maximum(high, 0), sizes)

    def own_part(self, batch: Batch) -> Batch:
        """Of a batch of our patches, within the window. A shared patch must be alone in it."""
        patch, (line, *_) = int(batch.patches[0]), batch.lines[0].distinct
        starts, breaks = batch.starts - self.window.start, line.basis.breaks
        if patch not in self.shared:
            return replace(batch, starts=starts)
        low = float(breaks[self._start[1] if patch == self._start[0] else 0])
        high = float(breaks[self._stop[1] if patch == self._stop[0] else -1])
        knots, degree = line.basis.knots, line.basis.degree
        first, stop = int(knots.searchsorted(low, "right")) - 1 - degree, knots.searchsorted(high)
        points = slice(*line.rule.starts.searchsorted([low, high]).tolist())
        basis = Basis(knots[first : stop + degree + 1], degree)
        part = replace(line, basis=basis, rule=line.rule.rows(points))
        return replace(
            batch,
            lines=(Stack.of([part]), *batch.lines[1:]),
            starts=starts + first * self.space.strides[patch, 0],
            interval=(low, high),
            first_function=first,
        )

    def summed(self, load: Array) -> Array:
        """The whole of a load."""
        if self.team.size == 1:
            return load
        whole = np.zeros((*load.shape[:-1], self.bounds[-1]))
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

    def _functions_at(self, patch: int, element: int) -> list[int]:
        """Of the functions that reach across a cut: their start, their middle and their end."""
        space = self.space
        if not element:
            return [space.starts[patch]] * 3
        basis = space.lines[space.line_numbers[patch, 0]].basis
        first = basis.knots.searchsorted(basis.breaks[element], "right") - 1 - basis.degree
        stop = basis.knots.searchsorted(basis.breaks[element])
        ranges = first, (first + stop) // 2, stop
        return [space.starts[patch] + n * space.strides[patch, 0] for n in ranges]


def _cuts(space: Space, ranks: int) -> list[tuple[int, int]]:
    """The patch, and the element along its first axis, at which each share starts; and the end."""
    if ranks == 1:
        return [(0, 0), (len(space.shapes), 0)]
    points, functions = space.grids.prod(1, float), space.shapes.prod(1, float)
    loads = (
        1 - _BY_FUNCTIONS
    ) * points / points.sum() + _BY_FUNCTIONS * functions / functions.sum()
    cuts = [(0, 0)]
    starts, share = np.concatenate([[0], loads.cumsum()]), loads.sum() / ranks
    for mark in share * np.arange(1, ranks):
        patch = int(starts.searchsorted(mark, "right")) - 1
        count = len(space.lines[space.line_numbers[patch, 0]].basis.breaks) - 1
        element = round((mark - starts[patch]) / loads[patch] * count)
        if mark - starts[patch] <= _SLACK * share:
            element = 0
        elif starts[patch + 1] - mark <= _SLACK * share:
            element = count
        cuts.append((patch + 1, 0) if element == count else (patch, element))
    return [*cuts, (len(loads), 0)]
