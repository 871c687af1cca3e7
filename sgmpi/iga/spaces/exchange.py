"""Between a vector that the ranks of a team own in turn, and the entries that one of them wants."""

from collections.abc import Sequence

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.base.team import Team
from sgmpi.iga.kernels.indexing import Places


class Exchange:
    """A negative index stands for zero. Building it and its methods are collective.

    If a rank keeps only some of the entries between its `bounds`, `kept` says which, in order.
    """

    def __init__(
        self, team: Team, bounds: Sequence[int], wanted: Indices, kept: Indices | None = None
    ) -> None:
        low, high = bounds[team.rank : team.rank + 2]
        size = high - low if kept is None else len(kept)
        # Behind the rank's own entries stand a zero, and then the other ranks' entries.
        positions = np.full(high - low + 1, size)
        positions[slice(-1) if kept is None else kept] = np.arange(size)
        self._team, self._shape, wanted = team, wanted.shape, wanted.ravel()
        if team.size == 1:
            self.places = Places(positions[wanted], size, 1)
            return
        own = (wanted >= low) & (wanted < high)
        places, foreign = positions[np.where(own, wanted - low, -1)], ~own & (wanted >= 0)
        ghosts, numbers = np.unique(wanted[foreign], return_inverse=True)
        places[foreign], ones = size + 1 + numbers, [1] * team.size
        self.places = Places(places, size, 1 + len(ghosts))
        self._theirs = np.diff(ghosts.searchsorted(bounds)).tolist()
        self._ours = team.swap(np.array(self._theirs), ones, ones).tolist()
        self._sent = Places(positions[team.swap(ghosts, self._theirs, self._ours) - low], size, 1)

    def fetch(self, own: np.ndarray) -> np.ndarray:
        rest = self.places.rest(own.dtype)
        if self._team.size > 1:
            rest[1:] = self._team.swap(self._sent.take(own, rest), self._ours, self._theirs)
        return self.places.take(own, rest).reshape(self._shape)

    def add(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `fetch`."""
        own, rest = np.zeros(self.places.size, values.dtype), self.places.rest(values.dtype)
        self.places.add(values, own, rest)
        if self._team.size > 1:
            self._sent.add(self._team.swap(rest[1:], self._theirs, self._ours), own, rest)
        return own
