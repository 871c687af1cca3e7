"""The order in which a direct solver eliminates the cells of a domain. It serves every mesh.

The patches are joined two groups at a time, always those that leave the smallest boundary, as in
the minimum degree ordering. Each patch and each join is a *front*. It eliminates the cells that no
patch outside its group has, and hands the others on to its parent.

Patches may have *labels*. Those with the same one are then joined early, for a solver that keeps
the fronts within a label from one matrix to the next.
"""

import heapq
import itertools
from collections import Counter
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import Cells
from sgmpi.geometry.joining.domain import Domain

# The functions along an edge, for each at a vertex, by which boundaries are compared.
_EDGE_FUNCTIONS = 5
# A join across labels waits as if its boundary were so many times as large. More leaves fewer
# fronts to factorize again, but larger ones.
_ACROSS_LABELS = 1.5
MIXED = -1
"""The label of a patch that is like no other, and of a front over several labels."""


class EliminationTree:
    """Its fronts are in postorder, so children come before their parent."""

    patches: Indices
    """(fronts,): that of each leaf, and −1 for a join."""
    children: Indices
    """(fronts, 2): those of each join, and −1 for a leaf."""
    ranks: Indices
    """(cells,): each one's turn to be eliminated."""
    members: Indices
    """The cells of each front in turn, by rank."""

    labels: Indices
    """(fronts,)"""

    def __init__(self, cells: Cells, labels: Sequence[int] = ()) -> None:
        by_patch = [set(row) for row in cells.number.reshape(-1, len(cells.patterns)).tolist()]
        weights, labels = (_EDGE_FUNCTIONS**cells.dimension).tolist(), list(labels)
        self.is_labelled = bool(labels)
        labels = labels or [MIXED] * len(by_patch)
        joins, own, eliminated = _joined(by_patch, weights, labels)
        order = _postorder(joins, len(by_patch))
        for a, b in joins:
            labels.append(labels[a] if labels[a] == labels[b] else MIXED)
        self.labels = np.array(labels)[order]
        numbers = np.append(np.argsort(order), -1)
        self.patches = np.where(np.array(order) < len(by_patch), order, -1)
        self.children = numbers[np.array([(-1, -1)] * len(by_patch) + joins)[order]]
        self.ranks = np.argsort([cell for front in order for cell in eliminated[front]])

        self._fronts = np.repeat(np.arange(len(order)), [len(own[front]) for front in order])
        members = np.array([cell for front in order for cell in own[front]])
        self.members = members[np.lexsort((self.ranks[members], self._fronts))]
        ends = np.cumsum([len(eliminated[front]) for front in order])
        self._homes = ends.searchsorted(self.ranks, "right")

    @property
    def kept_roots(self) -> np.ndarray:
        """(fronts,): whether it is the last one within its label."""
        is_kept = self.labels != MIXED
        return is_kept & ~np.isin(np.arange(len(is_kept)), self.children[is_kept])

    def sizes(self, unknowns: Array | Indices) -> tuple[np.ndarray, np.ndarray]:
        """From the unknowns in each cell: those of each front, and those that it eliminates."""
        count = len(self.patches)
        sizes = np.bincount(self._fronts, unknowns[self.members], count)
        return sizes, np.bincount(self._homes, unknowns, count)


def elimination_tree(problem: BoundaryValueProblem) -> EliminationTree:
    if problem.domain not in _trees:
        _trees[problem.domain] = EliminationTree(problem.cells)
    return _trees[problem.domain]


_trees: "WeakKeyDictionary[Domain, EliminationTree]" = WeakKeyDictionary()


def _joined(
    by_patch: list[set[int]], weights: list[int], labels: Sequence[int]
) -> tuple[list[tuple[int, int]], list[list[int]], list[list[int]]]:
    """The joins; and for the patches and then the joins, their cells and those they eliminate."""
    holders: list[list[int]] = [[] for _ in weights]
    for patch, cells in enumerate(by_patch):
        for cell in cells:
            holders[cell].append(patch)
    groups = list(map(len, holders))  # how many have each cell
    own = [sorted(cells) for cells in by_patch]
    eliminated = [[cell for cell in cells if groups[cell] == 1] for cells in own]
    boundaries = [{cell for cell in cells if groups[cell] > 1} for cells in by_patch]

    joins = _joins(
        [(*pair, w) for pair, w in zip(holders, weights, strict=True) if len(pair) == 2], labels
    )
    for a, b in joins:
        shared, both = boundaries[a] & boundaries[b], boundaries[a] | boundaries[b]
        for cell in shared:
            groups[cell] -= 1
        own.append(list(both))
        eliminated.append(sorted(cell for cell in shared if groups[cell] == 1))
        boundaries.append(both.difference(eliminated[-1]))
    return joins, own, eliminated


def _joins(links: list[tuple[int, ...]], labels: Sequence[int]) -> list[tuple[int, int]]:
    """For links (patch, patch, weight). Join n makes the group with the number patches + n."""
    patches, labels = len(labels), list(labels)
    neighbours: dict[int, Counter[int]] = {patch: Counter() for patch in range(patches)}
    for a, b, weight in links:
        neighbours[a][b] += weight
        neighbours[b][a] += weight
    boundary = [neighbours[patch].total() for patch in range(patches)]

    def candidate(a: int, b: int) -> tuple[float, int, int, int]:
        size = boundary[a] + boundary[b] - 2 * neighbours[a][b]
        return size if labels[a] == labels[b] != MIXED else _ACROSS_LABELS * size, a, b, size

    heap = [candidate(a, b) for a, b, _ in links]
    heapq.heapify(heap)
    joins = []
    while heap:
        _, a, b, size = heapq.heappop(heap)
        if a not in neighbours or b not in neighbours:
            continue
        group, around = len(boundary), Counter[int]()
        for part in (a, b):
            for other, weight in neighbours.pop(part).items():
                if other not in (a, b):
                    around[other] += weight
                    del neighbours[other][part]
        neighbours[group] = around
        boundary.append(size)
        labels.append(labels[a] if labels[a] == labels[b] else MIXED)
        for other, weight in around.items():
            neighbours[other][group] = weight
            heapq.heappush(heap, candidate(other, group))
        joins.append((a, b))
    first, *others = neighbours  # the domain's separate pieces
    return joins + list(
        zip(itertools.chain([first], itertools.count(len(boundary))), others, strict=False)
    )


def _postorder(joins: list[tuple[int, int]], patches: int) -> list[int]:
    order, waiting = [], [patches + len(joins) - 1]
    while waiting:
        order.append(front := waiting.pop())
        if front >= patches:
            waiting += joins[front - patches]
    return order[::-1]
