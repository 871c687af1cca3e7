"""A solution and its geometry, sampled cell by cell, so that each cell's samples determine both.

A *cell* is a parametric box between neighbouring knots of all of a solution's components. In it the
splines and the homogeneous map are polynomials, and so are their derivatives. They are sampled at
the Chebyshev–Lobatto nodes, which include the cell's ends: a jump is seen from both of its sides.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, Indices, grouped, slabs
from sgmpi.base.splines import Basis, Tabulation
from sgmpi.geometry.patches.patch import Patch, Side
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.spaces.batch import Stack

# More points at once spare calls of NumPy; fewer keep the arrays in the cache.
_POINTS_AT_ONCE = 2**14


class Block(NamedTuple):
    """A box of cells in one patch. Across a side it has one cell, of no width."""

    patch: int
    breaks: tuple[Array, ...]

    @classmethod
    def of(
        cls, solution: SplineSum, finest: Sequence[int], patch: int, side: Side | None
    ) -> "Block":
        """A whole patch, or one of its sides, on the mesh of the level `finest`."""
        levels = enumerate(solution.local(patch, tuple(finest)))
        breaks = [solution.basis(patch, k, level).breaks for k, level in levels]
        if side:
            breaks[side.direction] = np.full(2, float(side.end))
        return cls(patch, tuple(breaks))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each) - 1 for each in self.breaks)

    def nodes(self, count: int) -> tuple[int, ...]:
        """Those of one cell along each direction, if it has `count` wherever it has a width."""
        return tuple(count if each[0] < each[-1] else 1 for each in self.breaks)

    def points(self, count: int) -> int:
        return math.prod(self.shape) * math.prod(self.nodes(count))

    def with_breaks(self, direction: int, breaks: Array) -> "Block":
        return Block(self.patch, (*self.breaks[:direction], breaks, *self.breaks[direction + 1 :]))

    def thinned(self, cells: float) -> "Block":
        """With neighbouring cells merged, until there are no more than so many."""
        if math.prod(self.shape) <= max(cells, 2):
            return self
        k = int(np.argmax(self.shape))
        return self.with_breaks(k, np.r_[self.breaks[k][:-1:2], self.breaks[k][-1]]).thinned(cells)

    def parts(self, count: int) -> list["Block"]:
        """Blocks that are small enough to be sampled at once."""
        if self.points(count) <= 4 * _POINTS_AT_ONCE or max(self.shape) == 1:
            return [self]
        k = int(np.argmax(self.shape))
        breaks, middle = self.breaks[k], self.shape[k] // 2
        halves = breaks[: middle + 1], breaks[middle:]
        return [part for half in halves for part in self.with_breaks(k, half).parts(count)]


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The nodes of some blocks of one shape. Its samples have the shape (…, cells, n1, …, nd)."""

    blocks: Sequence[Block]
    count: int
    """The nodes along a cell."""
    inset: float
    """How far the outermost nodes lie inside their cell, as a parameter."""
    gradient: bool
    """Whether the derivatives are sampled too."""

    @classmethod
    def covering(
        cls, blocks: Sequence[Block], kinds: Sequence[int], count: int, inset: float, gradient: bool
    ) -> Iterator["CellGrid"]:
        """The patches of each grid are of one of the `kinds`."""
        blocks = [part for block in blocks for part in block.parts(count)]
        keys = ((kinds[each.patch], each.shape, each.nodes(count)) for each in blocks)
        for members in grouped(keys).values():
            for rows in slabs((len(members), blocks[members[0]].points(count)), _POINTS_AT_ONCE):
                yield cls([blocks[n] for n in members[rows]], count, inset, gradient)

    @property
    def patches(self) -> Indices:
        """(cells,)"""
        return np.repeat([each.patch for each in self.blocks], math.prod(self.blocks[0].shape))

    @property
    def boxes(self) -> Array:
        """(2, d, cells): the first node and the last, along each direction."""
        shape = self.blocks[0].shape
        index = np.indices(shape).reshape(len(shape), -1)
        ends = [self._axis(k)[:, own][..., [0, -1]].reshape(-1, 2) for k, own in enumerate(index)]
        return np.moveaxis(np.array(ends), -1, 0)

    def sample(self, solution: SplineSum) -> Array:
        """(1 [+ d], m, cells, …): the splines, undivided by any weight, and their derivatives.

        The solution may be one on another mesh, though its samples then do not determine it.
        """
        patches = [block.patch for block in self.blocks]
        if len(patches) == 1:  # which sums many components much faster
            numerator = replace(solution, rational=False) if solution.rational else solution
            axes = [each[0] for each in self._axes]
            return self._by_cell(numerator.on_grid(patches[0], axes, self.gradient))
        total = np.zeros(())
        for coefficient, level, field in solution.terms:
            keys = ((p, enumerate(solution.local(p, level))) for p in patches)
            bases = [[solution.basis(p, *key) for key in own] for p, own in keys]
            blocks = [solution.block(field, p, level) for p in patches]
            total = total + coefficient * self._on_grids(bases, blocks)
        return self._by_cell(total)

    def sample_map(self, patches: Sequence[Patch]) -> Array:
        """(1 [+ d], d + 1, cells, …): the same for (w·x, w)."""
        own = [patches[block.patch] for block in self.blocks]
        return self._by_cell(self._on_grids([p.bases for p in own], [p.net for p in own]))

    def _on_grids(self, bases: Sequence[Sequence[Basis]], nets: Sequence[Array]) -> Array:
        """(1 [+ d], entries, blocks, …): a spline for each block, on that block's nodes."""
        axes, points = self._axes, [each.shape[1] for each in self._axes]
        jets = np.empty((1 + len(axes) * self.gradient, len(nets[0]), len(nets), *points))
        for own in grouped(tuple((b.size, b.degree) for b in each) for each in bases).values():
            tables = [
                Stack.of((bases[n][k], axis[n].tobytes()) for n in own).table(_table)
                for k, axis in enumerate(axes)
            ]
            stacked = np.stack([nets[n] for n in own], 1)
            jets[:, :, own] = splines.on_grid(tables, stacked, self.gradient)
        return jets

    def _by_cell(self, jets: Array) -> Array:
        shape, nodes = self.blocks[0].shape, self.blocks[0].nodes(self.count)
        jets = jets.reshape(*jets.shape[:2], -1, *np.ravel([shape, nodes], "F"))
        jets = jets.transpose(0, 1, 2, *range(3, jets.ndim, 2), *range(4, jets.ndim, 2))
        return jets.reshape(*jets.shape[:2], -1, *nodes)

    @cached_property
    def _axes(self) -> list[Array]:
        """For each direction, (blocks, points)."""
        directions = range(len(self.blocks[0].breaks))
        return [self._axis(k).reshape(len(self.blocks), -1) for k in directions]

    def _axis(self, direction: int) -> Array:
        """(blocks, cells along it, nodes)"""
        breaks = np.array([block.breaks[direction] for block in self.blocks])[..., None]
        inset = np.minimum(self.inset, np.diff(breaks, axis=1) / 100)
        low, high = breaks[:, :-1] + inset, breaks[:, 1:] - inset
        t = lobatto(self.blocks[0].nodes(self.count)[direction])
        return (1 - t) * low + t * high


def lobatto(count: int) -> Array:
    """The Chebyshev–Lobatto nodes on [0, 1]."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def _table(key: tuple[Basis, bytes]) -> Tabulation:
    return key[0].tabulate(np.frombuffer(key[1]))
