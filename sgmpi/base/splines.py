"""B-splines in one variable, and their tensor products on grids and at scattered points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, Indices, Matrix, SparseColumns, contract, transposed
from sgmpi.base.lapack import lapack

Jet: TypeAlias = dict[int, Array]
"""A function and its first derivatives, keyed by the direction or by VALUE."""
VALUE = -1

# Up to either size, a dense matrix product beats a sparse one.
_DENSE_COLUMNS = 80
_DENSE_ENTRIES = 2**15


@dataclass(frozen=True, eq=False)
class Tabulation:
    """A basis at some points: `values[n, q, j]` is derivative n of function `first[q] + j`.

    A stack of tables has a batch's axis before that of the points, in its matrices too.
    """

    first: Indices
    values: Array
    size: int

    @classmethod
    def stack(cls, tables: Sequence["Tabulation"], index: Indices) -> "Tabulation":
        """The stack of `tables[index]`, which have one shape."""
        first = np.array([table.first for table in tables])
        values = np.stack([table.values for table in tables], 1)
        return cls(first[index], values[:, index], tables[0].size)

    def __len__(self) -> int:
        return self.first.shape[-1]

    @property
    def order(self) -> int:
        return self.values.shape[-1]

    @cached_property
    def columns(self) -> Indices:
        return self.first[..., None] + np.arange(self.order)

    @cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """Values and derivatives as (points × functions) matrices."""
        values, slopes = (_rows(self.columns, part, self.size) for part in self.values)
        return values, slopes

    @cached_property
    def transposes(self) -> tuple[Matrix, Matrix]:
        return transposed(self.matrices[0]), transposed(self.matrices[1])

    @cached_property
    def squares(self) -> tuple["Tabulation", "Tabulation"]:
        """Tables whose values are the squares of our values, and of our derivatives."""
        squares = self.values**2
        return Tabulation(self.first, squares, self.size), Tabulation(
            self.first, squares[::-1], self.size
        )

    @cached_property
    def band_products(self) -> tuple[Matrix, Matrix]:
        """The matrices that take weights at the points to a banded Gram matrix.

        Row i·order + s holds B_i·B_(i+s): first for the values, then for the derivatives.
        """
        i, j = _upper_triangle(self.order)
        rows, size = self.columns[..., i] * self.order + (j - i), self.size * self.order
        values, slopes = (_columns(rows, part[..., i] * part[..., j], size) for part in self.values)
        return values, slopes

    def dense(self) -> Array:
        """The values as a (points × functions) array."""
        matrix = self.matrices[0]
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

    def rows(self, rows: slice) -> "Tabulation":
        if rows.indices(len(self)) == (0, len(self), 1):
            return self  # with the matrices that it has formed
        return Tabulation(self.first[..., rows], self.values[..., rows, :], self.size)

    def window(self) -> tuple["Tabulation", slice]:
        """The table of only those functions that reach the points, and which they are."""
        start, stop = int(self.first.min()), int(self.first.max()) + self.order
        if stop - start == self.size:
            return self, slice(start, stop)
        return Tabulation(self.first - start, self.values, stop - start), slice(start, stop)


ONE_POINT = Tabulation(np.zeros(1, np.int64), np.array([[[1.0]], [[0.0]]]), 1)
"""The constant 1 at one point: the table of an axis that is absent, or runs across a side."""


_upper_triangle = cache(np.triu_indices)


def _is_dense(indices: Indices, width: int) -> bool:
    return indices.ndim == 3 or width <= _DENSE_COLUMNS or len(indices) * width <= _DENSE_ENTRIES


def _columns(rows: Indices, entries: Array, height: int) -> Matrix:
    """The matrix that has, in each column, these entries in these rows."""
    if _is_dense(rows, height):
        return transposed(_rows(rows, entries, height))
    return SparseColumns(rows, entries, height)


def _rows(columns: Indices, entries: Array, width: int) -> Matrix:
    """The matrix that has, in each row, these entries in these columns."""
    if _is_dense(columns, width):
        dense = np.zeros((*columns.shape[:-1], width))
        row_starts = np.arange(0, dense.size, width).reshape(*columns.shape[:-1], 1)
        dense.ravel()[row_starts + columns] = entries
        return dense
    from scipy.sparse import csr_array

    count = len(columns)
    starts = np.arange(count + 1) * columns.shape[1]
    return csr_array((entries.ravel(), columns.ravel(), starts), (count, width))


@dataclass(frozen=True, eq=False)
class Basis:
    """The B-splines of a degree on a clamped knot vector."""

    knots: Array
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def breaks(self) -> Array:
        return np.unique(self.knots)

    @cached_property
    def multiplicities(self) -> Indices:
        return np.unique(self.knots, return_counts=True)[1]

    @property
    def greville(self) -> Array:
        """The knot averages: where each function's coefficient is best thought to sit."""
        return np.convolve(self.knots[1:-1], np.ones(self.degree), "valid") / self.degree

    def interpolate(self, values: Array) -> Array:
        """The coefficients for these values at the Greville points, along the first axis."""
        factors, pivots = self._collocation
        columns, p = values.reshape(self.size, -1), self.degree
        return lapack.dgbtrs(factors, p, p, columns, pivots)[0].reshape(values.shape)

    @cached_property
    def _collocation(self) -> tuple[Array, Indices]:
        """The banded LU factors of the values at the Greville points, and their pivots."""
        p = self.degree
        table, band = self.tabulate(self.greville), np.zeros((3 * p + 1, self.size))
        band[2 * p + np.arange(self.size)[:, None] - table.columns, table.columns] = table.values[0]
        factors, pivots, status = lapack.dgbtrf(band, p, p)
        if status:
            raise np.linalg.LinAlgError("singular matrix")
        return factors, pivots

    def represent(self, other: "Basis") -> Array:
        """(our functions × its functions): another basis, interpolated at our Greville points."""
        return self.interpolate(other.tabulate(self.greville).dense())

    def tabulate(self, points: Array, offsets: Array | float = 0.0) -> Tabulation:
        """Values and first derivatives at `points + offsets`, by the Cox–de Boor recursion.

        Offsets from the start of an element keep their digits however narrow the element is.
        """
        p = self.degree
        span = p + self.knots[p + 1 : self.size].searchsorted(points, "right")
        near = self.knots[span + np.arange(1 - p, p + 1)[:, None]]
        distance = (near - points) - offsets
        values = np.ones((1, len(span)))
        for k in range(1, p + 1):
            below, above = slice(p - k, p), slice(p, p + k)
            ratio = values / (near[above] - near[below])
            values = np.zeros((k + 1, len(span)))
            values[:-1] = distance[above] * ratio
            values[1:] -= distance[below] * ratio
        table, steps = np.zeros((2, len(span), p + 1)), p * ratio.T
        table[0], table[1, :, 1:] = values.T, steps
        table[1, :, :-1] -= steps
        return Tabulation((span - p).astype(np.int64), table, self.size)


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule in one variable, with the points `starts + offsets`."""

    starts: Array
    offsets: Array
    weights: Array

    @classmethod
    def gauss(cls, breaks: Array, count: int) -> "Rule":
        """`count` Gauss–Legendre points in each interval between `breaks`."""
        nodes, weights = _gauss_legendre(count)
        widths = np.diff(breaks)[:, None]
        starts = np.repeat(breaks[:-1], count)
        return cls(starts, (widths * nodes).ravel(), (widths * weights).ravel())

    @classmethod
    def trapezoid(cls, points: Array) -> "Rule":
        return cls(points, np.zeros_like(points), np.convolve(np.diff(points), [0.5, 0.5]))

    @classmethod
    def at(cls, points: float | Array) -> "Rule":
        """The rule that only evaluates, as at the one point across a side."""
        starts = np.array(points, float, ndmin=1)
        return cls(starts, np.zeros(len(starts)), np.ones(len(starts)))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def points(self) -> Array:
        return self.starts + self.offsets

    def rows(self, rows: slice) -> "Rule":
        return Rule(self.starts[rows], self.offsets[rows], self.weights[rows])

    def tabulate(self, basis: Basis) -> Tabulation:
        """For a basis that has no knot inside any of the rule's intervals."""
        return basis.tabulate(self.starts, self.offsets)


@cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def on_grid(
    tables: Sequence[Tabulation], coefficients: Array, gradient: bool = False
) -> list[Array]:
    """A spline on a tensor grid: its value and then, on request, ∂/∂ξ1, ∂/∂ξ2, ….

    The spline's axes are the last ones of `coefficients`, after the batch's if tables are stacks.
    """
    jet = extend({VALUE: coefficients}, dict(enumerate(tables)), len(tables), gradient)
    return [jet[key] for key in sorted(jet)]


def extend(jet: Jet, tables: Mapping[int, Tabulation], dimension: int, gradient: bool) -> Jet:
    """Take some of a spline's axes from coefficients to grid points, shrinking before growing."""
    for k in sorted(tables, key=lambda k: len(tables[k]) / tables[k].size):
        values, slopes = tables[k].matrices
        plain, axes = jet[VALUE], (k - dimension, -dimension - 1)
        jet = {key: contract(values, field, *axes) for key, field in jet.items()}
        if gradient:
            jet[k] = contract(slopes, plain, *axes)
    return jet


def at_points(tables: Sequence[Tabulation], coefficients: Array) -> list[Array]:
    """Like `on_grid` with the gradient, where row q of all the tables together is one point."""
    count = len(tables)
    index: tuple[Any, ...] = tuple(
        np.expand_dims(table.columns, tuple(j + 1 for j in range(count) if j != k))
        for k, table in enumerate(tables)
    )
    fields = {VALUE: coefficients[(..., *index)]}
    for k in reversed(range(count)):
        values, slopes = np.expand_dims(tables[k].values, tuple(range(2, k + 2)))
        plain = fields[VALUE]
        fields = {key: (field * values).sum(-1) for key, field in fields.items()}
        fields[k] = (plain * slopes).sum(-1)
    return [fields[key] for key in sorted(fields)]
