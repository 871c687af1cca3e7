"""Tensor-product spline spaces on the patches, with their quadrature."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sgmpi.base import splines
from sgmpi.base.arrays import Array, contract_all, outer
from sgmpi.base.component import Level
from sgmpi.base.splines import Basis, Tabulation
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.patch import Patch, Side
from sgmpi.iga.spaces.layout import Layout
from sgmpi.iga.spaces.mesh import Line, Refinement


@dataclass(frozen=True, eq=False)
class Space:
    """A component's space on one patch. Its axis i is the parametric direction `directions[i]`."""

    patch: Patch
    lines: tuple[Line, ...]
    directions: tuple[int, ...]
    rational: bool
    orientation: float
    """The sign of det J, with the axes in this order."""

    @property
    def dimension(self) -> int:
        return len(self.lines)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(line.basis.size for line in self.lines)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The shape of the quadrature points."""
        return tuple(len(line.rule) for line in self.lines)

    @cached_property
    def tables(self) -> list[Tabulation]:
        return [line.table for line in self.lines]

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axis of each parametric direction."""
        return tuple(map(self.directions.index, range(self.dimension)))

    def reduced(self, first: int = 0) -> "Space":
        """The same functions, with few points along the axes from `first` on."""
        lines = (line.reduced for line in self.lines[first:])
        return replace(self, lines=(*self.lines[:first], *lines))

    def on_side(self, side: Side) -> "Space":
        """The same functions, with the quadrature of one side."""
        lines, axis = list(self.lines), self.axes[side.direction]
        lines[axis] = lines[axis].ends[side.end]
        return replace(self, lines=tuple(lines))

    def at_point(self, parameters: tuple[float, ...]) -> "Space":
        """The same functions, with the rule that evaluates at one point."""
        pairs = zip(self.lines, self.directions, strict=True)
        return replace(self, lines=tuple(line.at(parameters[k]) for line, k in pairs))

    def frame(self, rows: slice = slice(None)) -> Frame:
        """The map at the quadrature points, for some rows of the first axis."""
        return Frame(self.geometry_values(self.patch.net, rows))

    def geometry_values(self, net: Array, rows: slice) -> list[Array]:
        first, *others = (line.geometry for line in self.lines)
        return splines.on_grid([first.rows(rows), *others], net, gradient=True)

    def weights(self, rows: slice = slice(None)) -> Array:
        first, *others = (line.rule.weights for line in self.lines)
        return outer([first[rows], *others])

    def solution(
        self, coefficients: Array, frame: Frame, rows: slice = slice(None)
    ) -> tuple[Array, Array]:
        """The values and physical gradients of coefficients (m, n1, …), in the frame of `rows`."""
        first, window = self.tables[0].rows(rows).window()
        fields = splines.on_grid([first, *self.tables[1:]], coefficients[:, window], gradient=True)
        value, *slopes = frame.divide_by_weight(fields) if self.rational else fields
        return value, frame.gradients(slopes)

    def nurbs_weights(self, layers: slice) -> Array:
        """The coefficients of the geometry's weight function, for some of the first axis."""
        first, *others = (line.embedding for line in self.lines)
        return contract_all([first[layers], *others], self.patch.net[-1])


@dataclass(frozen=True, eq=False)
class Spaces(Layout):
    """The spaces of all levels on a domain. Components share their univariate factors."""

    domain: Domain
    refinements: tuple[tuple[Refinement, ...], ...]
    """By patch and direction."""
    _turned: dict[tuple, Patch] = field(default_factory=dict, repr=False)

    @classmethod
    def on(
        cls, domain: Domain, refinements: tuple[tuple[Refinement, ...], ...], rational: bool
    ) -> "Spaces":
        return cls(domain.patches, domain.colours, rational, domain, refinements)

    @cached_property
    def coloured(self) -> list[tuple[Refinement, int]]:
        """The distinct refinements, each with its colour."""
        pairs = zip(itertools.chain(*self.refinements), itertools.chain(*self.colours), strict=True)
        return list(dict.fromkeys(pairs))

    def basis(self, patch: int, direction: int, level: int) -> Basis:
        return self.refinements[patch][direction].line(level).basis

    def size(self, patch: int, direction: int, level: int) -> int:
        return self.refinements[patch][direction].size(level)

    def level_for(self, patch: int, local: Sequence[int]) -> Level:
        """The least level that gives a patch these levels along its directions."""
        level = [0] * self.domain.colour_count
        for colour, n in zip(self.colours[patch], local, strict=True):
            level[colour] = max(level[colour], n)
        return tuple(level)

    def lines(self, patch: int, level: Level) -> list[Line]:
        return list(map(Refinement.line, self.refinements[patch], self.local(patch, level)))

    def at(self, level: Level) -> list[Space]:
        return [self.space(patch, level) for patch in range(len(self.patches))]

    def space(self, patch: int, level: Level) -> Space:
        """The space of a level on a patch, with its axes in the order that computes fastest.

        The longest comes first, so that slabs are small; the next longest comes last, where
        vector instructions run along it.
        """
        lines = self.lines(patch, level)
        longest, *others = sorted(range(len(lines)), key=lambda k: -len(lines[k].rule))
        directions = (longest, *reversed(others))
        swaps = sum(a > b for a, b in itertools.combinations(directions, 2))
        if (patch, directions) not in self._turned:
            self._turned[patch, directions] = self.patches[patch].transposed(directions)
        return Space(
            self._turned[patch, directions],
            tuple(lines[k] for k in directions),
            directions,
            self.rational,
            self.domain.diagnostics[patch].orientation * (-1) ** swaps,
        )

    def __reduce__(self) -> tuple:
        return Spaces.on, (self.domain, self.refinements, self.rational)
