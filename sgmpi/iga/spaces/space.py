"""Tensor-product spline spaces on all patches: that of one level, and the family of all levels.

A *broken* vector has a coefficient for every function of every patch, before interfaces join them:
patch after patch, each in C order on the axes of its space.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgmpi.base.arrays import Array, Indices, along, equal_rows, slabs
from sgmpi.base.component import Level
from sgmpi.base.splines import Basis
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.spaces import batch
from sgmpi.iga.spaces.batch import Batch, Stack
from sgmpi.iga.spaces.layout import Layout
from sgmpi.iga.spaces.mesh import Line, Refinement


@dataclass(frozen=True, eq=False)
class Space:
    """The splines of one component. Its tables have the shape (patches, d)."""

    domain: Domain
    lines: Sequence[Line]
    """The distinct ones."""
    line_numbers: Indices
    """By patch and axis."""
    directions: Indices
    """The parametric direction of each axis."""
    rational: bool

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @cached_property
    def axes(self) -> Indices:
        """The axis of each parametric direction."""
        return self.directions.argsort(1)

    @cached_property
    def shapes(self) -> Indices:
        """The number of functions along each axis."""
        return np.array([line.basis.size for line in self.lines])[self.line_numbers]

    @cached_property
    def grids(self) -> Indices:
        """The number of quadrature points along each axis."""
        return np.array([len(line.rule) for line in self.lines])[self.line_numbers]

    @cached_property
    def strides(self) -> Indices:
        """How far apart, in a broken vector, neighbouring functions are along each axis."""
        return self.shapes[:, ::-1].cumprod(1)[:, ::-1] // self.shapes

    @cached_property
    def starts(self) -> Indices:
        """Where each patch starts in a broken vector, and last, the length of that."""
        return np.concatenate([[0], self.shapes.prod(1).cumsum()])

    @cached_property
    def thinness(self) -> float:
        """The largest Σ 1/h over the elements of a line."""
        return max(float((1 / np.diff(line.basis.breaks)).sum()) for line in self.lines)

    @cached_property
    def by_direction(self) -> Indices:
        """The order of a broken vector in which each patch has its directions as its axes."""
        order = np.arange(self.starts[-1])
        for positions in equal_rows(self.shapes, self.axes).values():
            shape, axes = self.shapes[positions[0]], self.axes[positions[0]]
            turned = np.arange(shape.prod()).reshape(shape).transpose(axes).ravel()
            starts = self.starts[positions, None]
            order[starts + np.arange(len(turned))] = starts + turned
        return order

    def functions(
        self, patches: Indices, first: Indices, shape: Sequence[int], strides: Indices | None = None
    ) -> Indices:
        """(batch, *shape): in a broken vector, a box of each patch's functions from `first` on."""
        d, strides = self.dimension, self.strides[patches] if strides is None else strides
        index = (self.starts[patches] + (first * strides).sum(1)).reshape(-1, *[1] * d)
        for axis, size in enumerate(shape):
            index = index + along(strides[:, [axis]] * np.arange(size), axis, d)
        return index

    def batches(self, patches: Indices, kinds: Indices) -> list[Batch]:
        """Some patches, in ascending order, grouped by their shape and by their `kinds`."""
        alike, batches = equal_rows(kinds, self._patterns[patches]), []
        for positions in alike.values():
            own = patches[positions]
            for part in slabs((len(own), math.prod(self.grids[own[0]])), batch.SLAB_POINTS):
                batches.append(self.batch(own[part]))
        return batches

    def batch(self, patches: Indices) -> Batch:
        """For patches of one shape."""
        numbers, domain = patches.tolist(), self.domain
        columns = self.line_numbers[patches].T.tolist()
        return Batch(
            patches,
            [domain.diagnostics[patch] for patch in numbers],
            self.directions[patches],
            tuple(Stack.of(map(self.lines.__getitem__, column)) for column in columns),
            np.array([self._nets[patch] for patch in numbers]).swapaxes(0, 1),
            self._orientations[patches],
            self.rational,
            self.starts[patches],
            domain,
        )

    @cached_property
    def _patterns(self) -> Indices:
        return Stack.of(line.pattern for line in self.lines).index[self.line_numbers]

    @cached_property
    def _nets(self) -> list[Array]:
        """Each patch's control points, on its axes."""
        orders = zip(self.domain.patches, (self.directions + 1).tolist(), strict=True)
        return [patch.net.transpose(0, *order) for patch, order in orders]

    @cached_property
    def _orientations(self) -> Indices:
        """(patches,): the sign of det J on its axes, which each swap of two directions turns."""
        swaps = sum(a > b for a, b in itertools.combinations(self.directions.T, 2))
        return np.array([facts.orientation for facts in self.domain.diagnostics]) * (-1) ** swaps


@dataclass(frozen=True, eq=False)
class Spaces(Layout):
    """The spaces of all levels on a domain. Components share their univariate factors."""

    domain: Domain
    refinements: tuple[tuple[Refinement, ...], ...]
    """By patch and direction."""

    @classmethod
    def on(
        cls, domain: Domain, refinements: tuple[tuple[Refinement, ...], ...], rational: bool
    ) -> "Spaces":
        return cls(domain.patches, domain.colours, rational, domain, refinements)

    @cached_property
    def coloured(self) -> list[tuple[Refinement, int]]:
        """The distinct refinements, each with its colour."""
        return list(self._stack.distinct)

    @property
    def coloured_numbers(self) -> Indices:
        """(patches, d): which of `coloured` each direction has."""
        return self._stack.index.reshape(len(self.patches), -1)

    @cached_property
    def _stack(self) -> Stack[tuple[Refinement, int]]:
        pairs = zip(itertools.chain(*self.refinements), itertools.chain(*self.colours), strict=True)
        return Stack.of(pairs)

    def table(self, number: Callable[[Refinement, int], float]) -> np.ndarray:
        """(patches, d): a function of each direction's refinement and colour."""
        numbers = np.array(list(itertools.starmap(number, self._stack.distinct)))
        return numbers[self.coloured_numbers]

    def functions(self, level: Level) -> float:
        """Those of all patches, before interfaces join them."""
        return self.table(lambda each, colour: each.size(level[colour])).prod(1, float).sum()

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

    def at(self, level: Level) -> Space:
        """The space of a level, with each patch's axes in the order that computes fastest.

        The longest comes first, so that slabs are small; the next longest comes last, where
        vector instructions run along it.
        """
        lines = self._stack.map(lambda pair: pair[0].line(level[pair[1]])).distinct
        numbers = self.coloured_numbers
        points = np.array([len(line.rule) for line in lines])[numbers]
        longest_first = (-points).argsort(1, kind="stable")
        directions = longest_first[:, -np.arange(numbers.shape[1])]  # 0, −1, −2
        by_axis = numbers[np.arange(len(numbers))[:, None], directions]
        return Space(self.domain, lines, by_axis, directions, self.rational)

    def __reduce__(self) -> tuple:
        return Spaces.on, (self.domain, self.refinements, self.rational)
