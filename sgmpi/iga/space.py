"""Tensor-product spline spaces on a patch, with their quadrature."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

from sgmpi import splines
from sgmpi.arrays import Array, outer
from sgmpi.component import Level
from sgmpi.geometry.frame import Frame
from sgmpi.geometry.patch import Patch, Side
from sgmpi.iga.mesh import Refinement
from sgmpi.splines import Basis, Rule, Tabulation


@dataclass(frozen=True, eq=False)
class Line:
    """One factor of a space: its splines and the geometry's, at the points of a rule."""

    basis: Basis
    geometry_basis: Basis
    rule: Rule

    @cached_property
    def table(self) -> Tabulation:
        return self.rule.tabulate(self.basis)

    @cached_property
    def geometry(self) -> Tabulation:
        return self.rule.tabulate(self.geometry_basis)

    @cached_property
    def ends(self) -> tuple["Line", ...]:
        """The same splines at ξ = 0 and at ξ = 1."""
        return tuple(Line(self.basis, self.geometry_basis, Rule.at(end)) for end in (0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Space:
    """A component's space. Its axis i is the parametric direction `directions[i]`."""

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

    def axis(self, side: Side) -> int:
        return self.directions.index(side.direction)

    def on_side(self, side: Side) -> "Space":
        """The same functions, with the quadrature of one side."""
        lines = list(self.lines)
        lines[self.axis(side)] = lines[self.axis(side)].ends[side.end]
        return replace(self, lines=tuple(lines))

    def frame(self, rows: slice = slice(None)) -> Frame:
        """The map at the quadrature points, for some rows of the first axis."""
        return Frame(self.geometry_values(self.patch.net, rows))

    def geometry_values(self, net: Array, rows: slice) -> list[Array]:
        first, *others = (line.geometry for line in self.lines)
        return splines.on_grid([first.rows(rows), *others], net, gradient=True)

    def weights(self, rows: slice = slice(None)) -> Array:
        first, *others = (line.rule.weights for line in self.lines)
        return outer([first[rows], *others])


@dataclass(frozen=True, eq=False)
class Spaces:
    """The spaces of all levels on one patch. Components share their univariate factors."""

    patch: Patch
    refinements: tuple[Refinement, ...]
    rational: bool
    orientation: float
    _lines: dict[tuple[int, int], Line] = field(default_factory=dict, repr=False)
    _patches: dict[tuple[int, ...], Patch] = field(default_factory=dict, repr=False)

    def line(self, direction: int, level: int) -> Line:
        if (direction, level) not in self._lines:
            refinement = self.refinements[direction]
            basis = refinement.basis(level)
            rule = Rule.gauss(basis.breaks, refinement.gauss_points)
            self._lines[direction, level] = Line(basis, refinement.geometry, rule)
        return self._lines[direction, level]

    def at(self, level: Level) -> Space:
        """The space of a level, with its axes in the order that computes fastest.

        The longest comes first, so that slabs are small; the next longest comes last, where
        vector instructions run along it.
        """
        lines = [self.line(*pair) for pair in enumerate(level)]
        longest, *others = sorted(range(len(lines)), key=lambda k: -len(lines[k].rule))
        directions = (longest, *reversed(others))
        swaps = sum(a > b for a, b in itertools.combinations(directions, 2))
        if directions not in self._patches:
            self._patches[directions] = self.patch.transposed(directions)
        return Space(
            self._patches[directions],
            tuple(lines[k] for k in directions),
            directions,
            self.rational,
            self.orientation * (-1) ** swaps,
        )

    def __reduce__(self) -> tuple:
        return Spaces, (self.patch, self.refinements, self.rational, self.orientation)
