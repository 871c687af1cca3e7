"""Which of many boxes overlap, by a bounding volume hierarchy that is split at medians."""

import numpy as np

from sgmpi.base.arrays import Array, Indices


class BoxTree:
    """A complete binary tree over boxes whose corners `low` and `high` have shape (d, count)."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        d, self._count = low.shape
        depth = (self._count - 1).bit_length()
        # The leaves past the last box repeat the first boxes, and are dropped from the answers.
        centres, order = low + high, np.arange(2**depth)
        for level in range(depth):
            nodes = order.reshape(2**level, -1)
            own = centres[:, nodes % self._count]
            along_widest = own[np.ptp(own, axis=2).argmax(0), np.arange(len(nodes))]
            order = np.take_along_axis(nodes, along_widest.argsort(1), 1).ravel()
        self._leaves = order
        low, high = low[:, order % self._count], high[:, order % self._count]
        self._levels = [
            (low.reshape(d, 2**level, -1).min(2), high.reshape(d, 2**level, -1).max(2))
            for level in range(depth + 1)
        ]

    def meeting(self, low: Array, high: Array) -> tuple[Indices, Indices]:
        """The pairs of one of these boxes and one of the tree's that overlap, in order."""
        asked, node = np.arange(low.shape[1]), np.zeros(low.shape[1], np.int64)
        for level, (starts, ends) in enumerate(self._levels):
            if level:
                asked, node = asked.repeat(2), (2 * node[:, None] + np.arange(2)).ravel()
            meet = np.ones(len(asked), bool)
            for k in range(len(low)):
                meet &= (low[k][asked] <= ends[k][node]) & (starts[k][node] <= high[k][asked])
            asked, node = asked[meet], node[meet]
        found = self._leaves[node]
        return np.divmod(np.sort((asked * self._count + found)[found < self._count]), self._count)


def overlapping(low: Array, high: Array) -> tuple[Indices, Indices]:
    """The pairs i < j of boxes that overlap, in order."""
    i, j = BoxTree(low, high).meeting(low, high)
    return i[i < j], j[i < j]
