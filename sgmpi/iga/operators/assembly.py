"""Sparse matrices by sum factorization.

An entry is Σ_q D(q) Π_k B_ik(q_k) B_jk(q_k), with one pair (i_k, j_k) of overlapping splines for
each axis k. So the sum is taken one axis at a time, from its points to its pairs.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices, Matrix, along, contract, contract_all
from sgmpi.base.splines import Tabulation
from sgmpi.equations.equation import PointForm
from sgmpi.iga.spaces.batch import Batch

Terms = list[tuple[int, int, Array]]
"""(a, b, D) stands for D ∂_a v ∂_b u, where the index d means no derivative."""

# Up to so many points along an axis, a dense matrix product beats a sparse one.
_DENSE_POINTS = 64


class Triplets(NamedTuple):
    """Entries of a sparse matrix. Those in one place add up."""

    values: Array
    rows: np.ndarray
    columns: np.ndarray


def load_vector(tables: Sequence[Tabulation], density: Array) -> Array:
    """Σ_q density(q) B_i(q) for every tensor-product B-spline i."""
    return contract_all([table.transposes[0] for table in tables], density)


def broken_matrix(
    batches: Sequence[Batch], forms: Sequence[PointForm], size: int, m: int, boundary: Any
) -> Any:
    """Bᵀ D B on flattened broken vectors (m, size), plus any `boundary` for each entry of u."""
    from scipy.sparse import block_array

    pairs = [[Pairs(table) for table in batch.tables] for batch in batches]
    blocks: list[list[Any]] = [[None] * m for _ in range(m)]
    for i, j in itertools.combinations_with_replacement(range(m), 2):
        parts = []
        for batch, form, own in zip(batches, forms, pairs, strict=True):
            terms = [(a, b, entry) for (a, b), entry in form.entries(i, j, slice(None)).items()]
            if i == j:  # half of it: adding the transpose makes the sum exactly symmetric
                terms = [(a, b, entry / 2 if a == b else entry) for a, b, entry in terms if a <= b]
            parts.append(triplets(own, terms, batch.starts, batch.shape))
        matrix = sparse(parts, size)
        if i == j:  # the pattern is symmetric, so both halves list their entries in one order
            matrix.data += matrix.T.tocsr().data
            blocks[i][i] = matrix if boundary is None else matrix + boundary
        else:
            blocks[i][j], blocks[j][i] = matrix, matrix.T.tocsr()
    return block_array(blocks, format="csr") if m > 1 else blocks[0][0]


def sparse(parts: Iterable[Triplets], size: int) -> Any:
    from scipy.sparse import coo_array

    joined = (
        np.concatenate(each) if len(each) > 1 else each[0] for each in zip(*parts, strict=True)
    )
    values, rows, columns = joined
    return coo_array((values, (rows, columns)), (size, size)).tocsr()


class Pairs:
    """The pairs of univariate functions that overlap. A stack of tables has them in common."""

    def __init__(self, table: Tabulation) -> None:
        self._table, columns = table, table.columns.reshape(-1, len(table), table.order)[0]
        codes = columns[:, :, None] * table.size + columns[:, None, :]
        unique, self._places = np.unique(codes.ravel(), return_inverse=True)
        self.rows, self.columns = np.divmod(unique, table.size)

    def products(self, test: bool, trial: bool) -> Matrix:
        """The (pairs × points) matrix of B_i·B_j, either of them differentiated; or a stack."""
        from scipy.sparse import csc_array

        table, shape = self._table, (len(self.rows), len(self._table))
        data = table.values[int(test), ..., :, None] * table.values[int(trial), ..., None, :]
        if table.first.ndim == 1 and len(table) > _DENSE_POINTS:
            starts = np.arange(len(table) + 1) * table.order**2
            return csc_array((data.ravel(), self._places, starts), shape).tocsr()
        dense, points = np.zeros((*data.shape[:-3], *shape)), np.arange(len(table))
        dense[..., self._places, points.repeat(table.order**2)] = data.reshape(*data.shape[:-3], -1)
        return dense


def triplets(pairs: list[Pairs], terms: Terms, starts: Indices, shape: Sequence[int]) -> Triplets:
    """For patches of this shape, whose functions are numbered in C order from their `starts` on."""
    d, strides = len(shape), np.cumprod([1, *shape[:0:-1]])[::-1]
    integer = np.int32 if starts[-1] + strides[0] * shape[0] < 2**31 else np.int64
    rows = columns = starts.astype(integer).reshape(-1, *[1] * d)
    for axis, (own, stride) in enumerate(zip(pairs, strides, strict=True)):
        rows = rows + along((stride * own.rows).astype(integer), axis, d)
        columns = columns + along((stride * own.columns).astype(integer), axis, d)
    return Triplets(_contracted(pairs, terms, d - 1).ravel(), rows.ravel(), columns.ravel())


def _contracted(pairs: list[Pairs], terms: Terms, axis: int) -> Array:
    """Σ terms, contracted along the axes up to `axis`. Terms share a step wherever they can."""
    if axis < 0:
        return sum((entry for _, _, entry in terms[1:]), terms[0][2])
    total = None
    for kind in sorted({(a == axis, b == axis) for a, b, _ in terms}):
        alike = [term for term in terms if (term[0] == axis, term[1] == axis) == kind]
        part = contract(pairs[axis].products(*kind), _contracted(pairs, alike, axis - 1), axis + 1)
        total = part if total is None else np.add(total, part, out=total)
    assert total is not None
    return total
