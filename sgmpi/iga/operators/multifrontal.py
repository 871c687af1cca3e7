"""A direct solver for small patches: Cholesky's method on dense fronts, in compiled code.

No sparse matrix is formed. Each patch's matrix is summed into a dense front, its interior is
eliminated there, and the Schur complements are joined along an `EliminationTree`.
"""

import ctypes
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.lapack import routine_address
from sgmpi.base.splines import ONE_POINT
from sgmpi.iga.kernels import binding
from sgmpi.iga.kernels.binding import FORM_ENTRIES, address, addresses
from sgmpi.iga.operators.matrix_free import Operator
from sgmpi.iga.solvers.linear_solver import NotConvergedError
from sgmpi.iga.spaces.elimination import MIXED, EliminationTree, elimination_tree
from sgmpi.iga.spaces.numbering import Numbering

# Dense patches pay while the cubes of their unknowns are at most this times their nonzeros.
# Beyond it, their zeros cost more than a sparse matrix takes to be assembled and analysed.
_CUBES_PER_NONZERO = 8000
# What `factorize_tree` in fronts.h returns, if not 0.
_INDEFINITE, _OUT_OF_MEMORY = 1, 2


def pays(cubes: float, nonzeros: float, value_size: int) -> bool:
    """For the sum of each patch's functions cubed, and the nonzeros for one entry of u."""
    return value_size * cubes <= _CUBES_PER_NONZERO * nonzeros


def suits(numbering: Numbering) -> bool:
    """Whether the kernels are there, and the patches small enough."""
    library, space = binding.library(), numbering.partition.space
    if not (library and library.has("factorize_tree")):
        return False
    pairs = np.array([line.table.order for line in space.lines])[space.line_numbers] - 1.0
    nonzeros = (space.shapes * (2 * pairs + 1) - pairs * (pairs + 1)).prod(1).sum()
    cubes = (space.shapes.prod(1, float) ** 3).sum()
    return pays(cubes, nonzeros, numbering.value_size)


class Fronts:
    """The symbolic factorization: each front's unknowns, for any matrix on one numbering."""

    def __init__(self, numbering: Numbering, tree: EliminationTree) -> None:
        self.tree, m = tree, numbering.value_size
        node_ranks = tree.ranks[numbering.problem.cells.number[numbering.own_places]]
        self.order = (m * node_ranks.argsort(kind="stable")[:, None] + np.arange(m)).ravel()
        """The unknowns in order of elimination."""
        by_rank = m * np.bincount(node_ranks, minlength=len(tree.ranks))
        self.sizes, self.pivots = (n.astype(np.int64) for n in tree.sizes(by_rank[tree.ranks]))
        # In that order each cell has a range of unknowns, and a front has those of its cells.
        counts, firsts = (each[tree.ranks[tree.members]] for each in (by_rank, _starts(by_rank)))
        self.unknowns = np.arange(counts.sum()) + np.repeat(firsts - _starts(counts), counts)

        ranks = np.full(numbering.size + 1, -1)  # the last one answers for the index −1
        ranks[self.order] = np.arange(numbering.size)
        self.first_unknowns = ranks[numbering.exchange.indices[0]]
        nodes, _ = numbering.partly_fixed
        self.projector_numbers = np.full(numbering.size // m, -1)
        self.projector_numbers[ranks[m * nodes] // m] = np.arange(len(nodes))


def fronts_of(numbering: Numbering) -> Fronts:
    """On the domain's own tree. They are kept as long as the numbering."""
    if numbering not in _known:
        _known[numbering] = Fronts(numbering, elimination_tree(numbering.problem))
    return _known[numbering]


_known: "WeakKeyDictionary[Numbering, Fronts]" = WeakKeyDictionary()


class FrontalFactor:
    """Of a definite operator on one rank alone, plus any sparse `boundary` for each entry of u.

    The matrix is that of `Operator.matrix`, with its diagonal raised by the part `shift`.
    """

    def __init__(
        self, operator: Operator, fronts: Fronts, boundary: Any = None, shift: float = 0
    ) -> None:
        library = binding.library()
        assert library
        self._library, self._operator, self._fronts, self._shift = library, operator, fronts, shift
        sizes, pivots, tree = fronts.sizes, fronts.pivots, fronts.tree
        self._patches, self._scratch = _patches(operator), np.empty(sizes.max() + 1)
        self._panels, self._factors = np.zeros(sizes @ pivots), np.ones(len(self._patches))
        self._rows = np.zeros((len(sizes), 10), np.int64)
        """Of the struct `Front`."""
        self._rows[:, :7] = np.column_stack(
            [
                *(sizes, pivots, address(fronts.unknowns) + 8 * _starts(sizes)),
                *(address(self._panels) + 8 * _starts(sizes * pivots), tree.patches, tree.children),
            ]
        )
        if tree.is_labelled:
            self._keep_subtrees()
        self._factorize(boundary, is_first=True)

    def rescale(self, factors: Array, boundary: Any) -> None:
        """Become the factor for another `boundary`, and each patch's matrix times its factor.

        The tree's labels say which patches share their factor. Those must have no `boundary`.
        """
        self._factors[:] = factors
        self._factorize(boundary, is_first=False)

    def solve(self, rhs: np.ndarray) -> Array:
        order, substitute = self._fronts.order, self._library.kernel("substitute_tree")
        x, solution = rhs[order].astype(float, copy=False), np.empty(len(rhs))
        substitute(len(self._rows), *map(address, (self._rows, x, self._scratch)))
        solution[order] = x
        return solution

    def _keep_subtrees(self) -> None:
        """Those within a label. Their roots' Schur complements need memory that lasts."""
        fronts, tree = self._fronts, self._fronts.tree
        is_kept, is_root = tree.labels != MIXED, tree.kept_roots
        entries = is_root * (fronts.sizes - fronts.pivots) ** 2
        self._updates = np.empty(entries.sum() + 1)
        # In postorder, the last leaf before a front is one of its own.
        leaves = np.maximum.accumulate(np.arange(len(is_kept)) * (tree.patches >= 0))
        self._rows[:, 7] = is_root * (address(self._updates) + 8 * _starts(entries))
        self._rows[:, 8] = address(self._factors) + 8 * tree.patches[leaves]
        self._rows[:, 9] = is_kept.astype(int) + is_root

    def _factorize(self, boundary: Any, is_first: bool) -> None:
        fronts, numbering = self._fronts, self._operator.numbering
        sparse: list[Any] = [None] * 3
        if boundary is not None:
            csr = boundary.tocsr()
            sparse = [csr.indptr.astype(np.int64), csr.indices.astype(np.int64), csr.data]
        largest, projectors = len(self._scratch), numbering.partly_fixed[1]
        lengths = numbering.size, len(fronts.first_unknowns) + largest, largest
        members = [
            *(_blas(), len(self._rows), is_first, self._rows, self._patches, numbering.value_size),
            *(fronts.first_unknowns, numbering.scale, np.array([self._shift], float), *sparse),
            *(fronts.projector_numbers, np.ascontiguousarray(projectors, float)),
            *(np.empty(length, np.int64) for length in lengths),
        ]
        struct = [address(each) if isinstance(each, np.ndarray) else each or 0 for each in members]
        status = self._library.kernel("factorize_tree")((ctypes.c_int64 * len(struct))(*struct))
        if status == _OUT_OF_MEMORY:
            raise MemoryError("a front of the factorization does not fit")
        if status == _INDEFINITE:
            raise NotConvergedError("the factorization failed: a pivot is not positive")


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
