"""Batches: patches whose spaces have one shape, so that their arrays share a batch axis.

Coefficients have the shape (..., batch, n1, …, nd), and values at the quadrature points
(..., batch, q1, …, qd). The patches may differ in their maps, their knots and the order of their
directions. A batch is either many small patches, or one patch of any size, which is then walked in
slabs along its first axis.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Generic, TypeVar

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, Indices, along, contract_all, slabs
from sgmpi.base.splines import Tabulation
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.diagnostics import Diagnostics
from sgmpi.geometry.patches.frame import Frame
from sgmpi.iga.spaces.mesh import Line

# A slab's dozen arrays then fit in the outer caches, and Python's share of the time is small.
SLAB_POINTS = 2**16

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Stack(Generic[Item]):
    """An item for each patch of a batch. Many patches share one, which is worked on once."""

    distinct: Sequence[Item]
    index: Indices
    """(batch,): each patch's item."""

    @classmethod
    def of(cls, items: Iterable[Item]) -> "Stack[Item]":
        numbers: dict[Item, int] = {}
        index = [numbers.setdefault(item, len(numbers)) for item in items]
        return cls(list(numbers), np.array(index))

    def map(self, function: Callable[[Item], Any]) -> "Stack":
        return Stack(list(map(function, self.distinct)), self.index)

    def array(self, function: Callable[[Item], Any]) -> Any:
        """The results, on a batch axis. If all patches share one, it stands alone without it."""
        results = list(map(function, self.distinct))
        return results[0] if len(results) == 1 else np.array(results)[self.index]

    def table(self, function: Callable[[Item], Tabulation]) -> Tabulation:
        """Like `array`."""
        tables = list(map(function, self.distinct))
        return tables[0] if len(tables) == 1 else Tabulation.stack(tables, self.index)


@dataclass(frozen=True, eq=False)
class Batch:
    patches: Indices
    diagnostics: Sequence[Diagnostics]
    directions: Indices
    """(batch, d): the parametric direction that each axis is in each patch."""
    lines: tuple[Stack[Line], ...]
    net: Array
    """The homogeneous control points: (d + 1, batch, …)."""
    orientation: Indices
    """(batch,): the sign of det J, with the axes in this order."""
    rational: bool
    starts: Indices
    """(batch,): where each patch's functions start in a broken vector."""
    domain: Domain
    interval: tuple[float, float] = (0, 1)
    """The part of the first axis that it covers, which is less for a rank's slice of a patch."""
    first_function: int = 0
    """Along that axis, the patch's first function that reaches the interval."""

    def __len__(self) -> int:
        return len(self.patches)

    @property
    def dimension(self) -> int:
        return len(self.lines)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of one patch's functions."""
        return tuple(stack.distinct[0].basis.size for stack in self.lines)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The shape of one patch's quadrature points."""
        return tuple(len(stack.distinct[0].rule) for stack in self.lines)

    @cached_property
    def tables(self) -> list[Tabulation]:
        return [stack.table(lambda line: line.table) for stack in self.lines]

    @cached_property
    def geometry_tables(self) -> list[Tabulation]:
        return [stack.table(lambda line: line.geometry) for stack in self.lines]

    @cached_property
    def slabs(self) -> list[slice]:
        """Rows of the first axis, such that each slab is contiguous in an array of point values."""
        return [slice(0, self.grid[0])] if len(self) > 1 else list(slabs(self.grid, SLAB_POINTS))

    def covers(self, coordinate: float) -> bool:
        """Along the first axis. It is true of exactly one slice of a patch."""
        low, high = self.interval
        return (low <= coordinate or low == 0) and (coordinate < high or high == 1)

    def constant_axes(self, coordinate: int) -> set[int]:
        """Those along which a coordinate of x is constant in all patches."""
        axes = set(range(self.dimension))
        for facts, directions in zip(self.diagnostics, self.directions.tolist(), strict=True):
            axes = {axis for axis in axes if directions[axis] in facts.independent[coordinate]}
            if not axes:
                break
        return axes

    def subset(self, positions: Indices) -> "Batch":
        """Some of its patches."""
        return replace(
            self,
            patches=self.patches[positions],
            diagnostics=[self.diagnostics[n] for n in positions],
            directions=self.directions[positions],
            lines=tuple(Stack.of(s.distinct[n] for n in s.index[positions]) for s in self.lines),
            net=self.net[:, positions],
            orientation=self.orientation[positions],
            starts=self.starts[positions],
        )

    def with_lines(self, change: Callable[[Line], Line], axes: Iterable[int]) -> "Batch":
        """The same functions, with other points along some axes."""
        lines = list(self.lines)
        for axis in axes:
            lines[axis] = lines[axis].map(change)
        return replace(self, lines=tuple(lines))

    def take(self, broken: np.ndarray) -> np.ndarray:
        """Its part (..., batch, n1, …) of broken vectors, which may be a view."""
        return broken[..., self._index].reshape(*broken.shape[:-1], len(self), *self.shape)

    def put(self, coefficients: np.ndarray, broken: np.ndarray) -> None:
        """The reverse of `take`."""
        broken[..., self._index] = coefficients.reshape(*broken.shape[:-1], -1)

    def frame(self, rows: slice = slice(None)) -> Frame:
        """The map at the quadrature points, for some rows of the first axis."""
        return Frame(self.geometry_values(self.net, rows))

    def geometry_values(self, net: Array, rows: slice) -> list[Array]:
        first, *others = self.geometry_tables
        return splines.on_grid([first.rows(rows), *others], net, gradient=True)

    def weights(self, rows: slice = slice(None)) -> Array:
        """Those of the quadrature rule on the unit cube."""
        return reduce(np.multiply, [self.axis_weights[0][:, rows], *self.axis_weights[1:]])

    def points(self, rows: slice, x: Any, measure: Array, gradients: Any = ()) -> Points:
        """Every integral over patches or sides takes its points from here. It keeps `measure`."""
        if self.domain.is_axisymmetric:
            measure *= self.domain.circumference(x)
        return Points(x, measure, gradients, np.s_[:, rows])

    def points_of(
        self, frame: Frame, rows: slice = slice(None), across: int | None = None
    ) -> Points:
        """With the measure of volume or, `across` an axis, that of surface."""
        return self.points(rows, frame.x, frame.measure(self.weights(rows), across))

    def solution(self, u: Array, frame: Frame, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The values (m, …) and gradients (m, d, …) of coefficients, in the frame of `rows`."""
        first, window = self.tables[0].rows(rows).window()
        fields = splines.on_grid([first, *self.tables[1:]], u[:, :, window], gradient=True)
        value, *slopes = frame.divide_by_weight(fields) if self.rational else fields
        return value, frame.gradients(slopes)

    def by_line(self, function: Callable[[Line, Array], Array], values: Array, axis: int) -> Array:
        """Apply a map that depends on the line, and works on a first axis, along one of ours."""
        stack, d = self.lines[axis], self.dimension
        turned = np.moveaxis(values, (axis - d, -d - 1), (0, 1))
        if len(stack.distinct) == 1:
            result = function(stack.distinct[0], turned)
        else:
            parts = [function(x, turned[:, stack.index == n]) for n, x in enumerate(stack.distinct)]
            result = np.concatenate(parts, 1)[:, stack.index.argsort(kind="stable").argsort()]
        return np.moveaxis(result, (0, 1), (axis - d, -d - 1))

    def interpolate(self, values: Array) -> Array:
        """The B-spline coefficients for values at the Greville points."""
        for axis in range(self.dimension):
            values = self.by_line(lambda line, given: line.basis.interpolate(given), values, axis)
        return values

    def nurbs_weights(self) -> Array:
        """The coefficients of the geometry's weight function."""
        embeddings = [stack.array(lambda line: line.embedding) for stack in self.lines]
        return contract_all(embeddings, self.net[-1])

    @cached_property
    def axis_weights(self) -> list[Array]:
        """The quadrature weights of each axis, shaped to broadcast over the points."""
        vectors = (
            stack.array(lambda line: line.rule.weights).reshape(-1, n)
            for stack, n in zip(self.lines, self.grid, strict=True)
        )
        return [along(each, axis, self.dimension) for axis, each in enumerate(vectors)]

    @cached_property
    def _index(self) -> slice | Indices:
        size, first = math.prod(self.shape), int(self.starts[0])
        if self.starts[-1] - first == size * (len(self) - 1):
            return slice(first, first + size * len(self))
        return (self.starts[:, None] + np.arange(size)).ravel()
