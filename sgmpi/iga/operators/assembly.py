"""Sum factorization: integrals against tensor-product splines, one direction at a time."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices, Matrix, contract, contract_all
from sgmpi.base.splines import Tabulation
from sgmpi.equations.equation import Entries, Form


def moments(tables: Sequence[Tabulation], density: Array) -> Array:
    """Σ_q density(q) B_i(q) for every tensor-product B-spline i."""
    return contract_all([table.transposes[0] for table in tables], density)


class _Pairs:
    """The pairs of univariate functions that overlap, and their products at the points."""

    def __init__(self, table: Tabulation) -> None:
        self._table = table
        codes = table.columns[:, :, None] * table.size + table.columns[:, None, :]
        unique, self._places = np.unique(codes.ravel(), return_inverse=True)
        self.rows, self.columns = np.divmod(unique, table.size)

    def products(self, test: bool, trial: bool) -> Matrix:
        """The (pairs × points) matrix of B_i·B_j, either of them differentiated."""
        from scipy.sparse import csc_array

        table = self._table
        data = table.values[int(test), :, :, None] * table.values[int(trial), :, None, :]
        starts = np.arange(len(table) + 1) * table.order**2
        matrix = csc_array((data.ravel(), self._places, starts), (len(self.rows), len(table)))
        return matrix.toarray() if len(table) <= 64 else matrix.tocsr()


def assemble(tables: Sequence[Tabulation], entries: Entries) -> Any:
    """The sparse matrix of a symmetric scalar form, for the functions in C order."""
    # Half of the matrix: the other half is the transpose, which makes the sum exactly symmetric.
    half = [(a, b, e / 2 if a == b else e) for (a, b), e in entries.items() if a <= b]
    matrix = _sparse(tables, half)
    # The pattern is symmetric, so both halves list their entries in the same places.
    matrix.data += matrix.T.tocsr().data
    return matrix


def blocks(tables: Sequence[Tabulation], form: Form, value_size: int) -> dict[tuple[int, int], Any]:
    """The sparse matrix of a form, for each pair of components."""
    matrices = {}
    for i, j in itertools.combinations_with_replacement(range(value_size), 2):
        entries = form.entries(i, j, slice(None))
        if i == j:
            matrices[i, i] = assemble(tables, entries)
        else:
            matrices[i, j] = _sparse(tables, [(a, b, entry) for (a, b), entry in entries.items()])
            matrices[j, i] = matrices[i, j].T.tocsr()
    return matrices


def _sparse(tables: Sequence[Tabulation], terms: list[tuple[int, int, Array]]) -> Any:
    from scipy.sparse import coo_array

    pairs, shape = [_Pairs(table) for table in tables], [table.size for table in tables]
    values = _contracted(pairs, terms, len(tables) - 1)
    rows, columns = (
        _flat_indices([getattr(pair, part) for pair in pairs], shape)
        for part in ("rows", "columns")
    )
    return coo_array((values.ravel(), (rows, columns)), (math.prod(shape),) * 2).tocsr()


def _contracted(pairs: list[_Pairs], terms: list[tuple[int, int, Array]], axis: int) -> Array:
    """Σ terms, contracted along the axes up to `axis`. Terms share a step wherever they can."""
    if axis < 0:
        return sum((entry for _, _, entry in terms[1:]), terms[0][2])
    total = None
    for kind in sorted({(a == axis, b == axis) for a, b, _ in terms}):
        alike = [term for term in terms if (term[0] == axis, term[1] == axis) == kind]
        part = contract(pairs[axis].products(*kind), _contracted(pairs, alike, axis - 1), axis)
        total = part if total is None else np.add(total, part, out=total)
    assert total is not None
    return total


def _flat_indices(indices: list[Indices], shape: list[int]) -> np.ndarray:
    flat: np.ndarray = np.zeros(1, np.int32 if math.prod(shape) < 2**31 else np.int64)
    for index, size in zip(indices, shape, strict=True):
        flat = np.add.outer(flat * size, index.astype(flat.dtype)).ravel()
    return flat
