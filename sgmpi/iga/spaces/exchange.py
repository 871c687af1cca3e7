"""Between a vector that the ranks of a team own in turn, and the entries that one of them wants."""

from collections.abc import Sequence

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.base.team import Team
from sgmpi.iga.kernels.indexing import gather, scatter


class Exchange:
    """A halo exchange. Building it and its methods are collective.

    Rank r owns the entries from `bounds[r]` on. If it stores only some of them, `kept` says which,
    in order. A negative index in `wanted` stands for zero.
    """

    def __init__(
        self, team: Team, bounds: Sequence[int], wanted: Indices, kept: Indices | None = None
    ) -> None:
        low, high = bounds[team.rank : team.rank + 2]
        self._team, self.size = team, high - low if kept is None else len(kept)
        positions = np.full(high - low + 1, -1)  # the last one answers for the index −1
        positions[slice(-1) if kept is None else kept] = np.arange(self.size)
        is_own = (wanted >= low) & (wanted < high)
        self.indices = positions[wanted if team.size == 1 else np.where(is_own, wanted - low, -1)]
        """Where each wanted entry stands among this rank's, or −1."""
        if team.size == 1:
            return
        # The ghosts are the wanted entries that other ranks own.
        self._foreign = np.flatnonzero(~is_own & (wanted >= 0))
        ghosts, self._ghost_numbers = np.unique(wanted.ravel()[self._foreign], return_inverse=True)
        self._theirs, ones = np.diff(ghosts.searchsorted(bounds)).tolist(), [1] * team.size
        self._ours = team.swap(np.array(self._theirs), ones, ones).tolist()
        self._sent = positions[team.swap(ghosts, self._theirs, self._ours) - low]

    def fetch(self, own: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The wanted entries."""
        own = np.ascontiguousarray(own)
        values = np.empty(self.indices.shape, own.dtype) if out is None else out
        gather(own, self.indices, values)
        if self._team.size > 1:
            sent = np.empty(len(self._sent), own.dtype)
            gather(own, self._sent, sent)
            ghosts = self._team.swap(sent, self._ours, self._theirs)
            values.reshape(-1)[self._foreign] = ghosts[self._ghost_numbers]
        return values

    def add(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `fetch`."""
        values, own = np.ascontiguousarray(values), np.zeros(self.size, values.dtype)
        scatter(own, self.indices, values)
        if self._team.size > 1:
            ghosts = np.zeros(sum(self._theirs), values.dtype)
            scatter(ghosts, self._ghost_numbers, values.ravel()[self._foreign])
            scatter(own, self._sent, self._team.swap(ghosts, self._theirs, self._ours))
        return own
