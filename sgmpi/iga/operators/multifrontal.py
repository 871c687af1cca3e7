"""A direct solver for small patches: Cholesky's method on dense fronts, in compiled code.

No sparse matrix is formed. Each patch's matrix is summed into a dense front, its interior is
eliminated there, and the Schur complements are joined along an `EliminationTree`.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.lapack import routine_address
from sgmpi.base.splines import ONE_POINT
from sgmpi.iga.kernels import binding
from sgmpi.iga.kernels.binding import FORM_ENTRIES, address, addresses
from sgmpi.iga.operators.matrix_free import Operator
from sgmpi.iga.solvers.linear_solver import NotConvergedError
from sgmpi.iga.spaces.elimination import elimination_tree
from sgmpi.iga.spaces.numbering import Numbering

# Dense patches pay while the cubes of their unknowns are at most this times their nonzeros.
# Beyond it, their zeros cost more than a sparse matrix takes to be assembled and analysed.
_CUBES_PER_NONZERO = 8000
# What `factorize_fronts` in fronts.h returns, if not 0.
_INDEFINITE, _OUT_OF_MEMORY = 1, 2


def pays(cubes: float, nonzeros: float, value_size: int) -> bool:
    """For the sum of each patch's functions cubed, and the nonzeros for one entry of u."""
    return value_size * cubes <= _CUBES_PER_NONZERO * nonzeros


def suits(operator: Operator) -> bool:
    """Whether the kernels are there, and the patches small enough."""
    library, space = binding.library(), operator.numbering.partition.space
    if not (library and library.has("factorize_fronts")):
        return False
    pairs = np.array([line.table.order for line in space.lines])[space.line_numbers] - 1.0
    nonzeros = (space.shapes * (2 * pairs + 1) - pairs * (pairs + 1)).prod(1).sum()
    cubes = (space.shapes.prod(1, float) ** 3).sum()
    return pays(cubes, nonzeros, operator.numbering.value_size)


class FrontalFactor:
    """Of a definite operator on one rank alone, plus any sparse `boundary` for each entry of u.

    The matrix is that of `Operator.matrix`, with its diagonal raised by the part `shift`.
    """

    def __init__(self, operator: Operator, boundary: Any = None, shift: float = 0) -> None:
        library, numbering = binding.library(), operator.numbering
        assert library
        self._substitute = library.kernel("substitute_fronts")
        self._fronts, self._order, self._storage = _fronts(numbering)
        largest = int(self._fronts[:, 0].max())
        self._scratch = np.empty(largest + 1)

        m, indices = numbering.value_size, numbering.exchange.indices[0]
        ranks = np.full(numbering.size + 1, -1)  # the last one answers for the index −1
        ranks[self._order] = np.arange(numbering.size)
        nodes, projectors = numbering.partly_fixed
        projector_numbers = np.full(numbering.size // m, -1)
        projector_numbers[ranks[m * nodes] // m] = np.arange(len(nodes))
        rows: list[Any] = [None] * 3
        if boundary is not None:
            csr = boundary.tocsr()
            rows = [csr.indptr.astype(np.int64), csr.indices.astype(np.int64), csr.data]
        scratch = (np.empty(n, np.int64) for n in (numbering.size, len(indices) + largest, largest))
        members = [
            *(_blas(), len(self._fronts), self._fronts, _patches(operator), m, ranks[indices]),
            *(numbering.scale, np.array([shift], float), *rows),
            *(projector_numbers, np.ascontiguousarray(projectors, float), *scratch),
        ]
        struct = [address(each) if isinstance(each, np.ndarray) else each or 0 for each in members]
        status = library.kernel("factorize_fronts")((ctypes.c_int64 * len(struct))(*struct))
        if status == _OUT_OF_MEMORY:
            raise MemoryError("a front of the factorization does not fit")
        if status == _INDEFINITE:
            raise NotConvergedError("the factorization failed: a pivot is not positive")

    def solve(self, rhs: np.ndarray) -> Array:
        x, solution = rhs[self._order].astype(float, copy=False), np.empty(len(rhs))
        self._substitute(len(self._fronts), *map(address, (self._fronts, x, self._scratch)))
        solution[self._order] = x
        return solution


def _fronts(numbering: Numbering) -> tuple[Indices, Indices, tuple]:
    """Rows of the struct `Front`, the unknowns in order of elimination, and the rows' arrays."""
    tree, m = elimination_tree(numbering.problem), numbering.value_size
    node_ranks = tree.ranks[numbering.problem.cells.number[numbering.own_places]]
    order = (m * node_ranks.argsort(kind="stable")[:, None] + np.arange(m)).ravel()
    by_rank = m * np.bincount(node_ranks, minlength=len(tree.ranks))
    sizes, pivots = (each.astype(np.int64) for each in tree.sizes(by_rank[tree.ranks]))

    # In that order each cell has a range of unknowns, and a front has those of its cells.
    counts, firsts = (each[tree.ranks[tree.members]] for each in (by_rank, _starts(by_rank)))
    unknowns = np.arange(counts.sum()) + np.repeat(firsts - _starts(counts), counts)
    panels = np.zeros(sizes @ pivots)
    pointers = address(unknowns) + 8 * _starts(sizes), address(panels) + 8 * _starts(sizes * pivots)
    columns = sizes, pivots, *pointers, tree.patches, tree.children, np.zeros_like(sizes)
    return np.ascontiguousarray(np.column_stack(columns)), order, (unknowns, panels)


def _starts(counts: Indices) -> Indices:
    return counts.cumsum() - counts


def _patches(operator: Operator) -> Indices:
    """Rows of the struct `Patch`, which point into the operator's tables and forms."""
    space = operator.numbering.partition.space
    rows = np.zeros((len(space.shapes), 5 + FORM_ENTRIES), np.int64)
    tables = np.array([binding.packed(line.table) for line in space.lines])[space.line_numbers]
    rows[:, 1] = binding.packed(ONE_POINT)
    rows[:, [0, 2] if space.dimension == 2 else [0, 1, 2]] = tables
    rows[:, 4] = space.starts[:-1]
    for batch, form in zip(operator.batches, operator.forms, strict=True):
        name, arrays = form.kernel()
        rows[batch.patches, 3] = ("apply", "elastic").index(name)
        for column, array in enumerate(arrays, 5):
            rows[batch.patches, column] = addresses(array)
    return rows


@cache
def _blas() -> Indices:
    """The struct `Blas`."""
    return np.array(list(map(routine_address, ("dgemm", "dtrsm", "dsyrk", "dpotrf"))), np.int64)
