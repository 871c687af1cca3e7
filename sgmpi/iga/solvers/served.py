"""Lets a serial algorithm on a team's first rank use maps that all the ranks apply together."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.team import Team
from sgmpi.iga.solvers.flexible_cg import Map

Found = TypeVar("Found")


class ServedMaps:
    """Each rank has `size` unknowns of a vector. Building it and its methods are collective."""

    def __init__(self, team: Team, size: int) -> None:
        self._team, self._size = team, size
        sizes = team.total(size * (np.arange(team.size) == team.rank)).tolist()
        self._own = [size, *[0] * (team.size - 1)]
        self._all = [0] * team.size if team.rank else sizes

    def run(self, algorithm: Callable[..., Found], maps: Sequence[Map]) -> Found | None:
        """On the first rank, `algorithm(*maps)`, where each map now takes rows of whole vectors."""
        team = self._team
        if team.rank:
            while number := round(team.add(0)[0]):
                self.gathered(maps[number - 1](self.scattered(np.empty(0))))
            return None

        def on_rows(number: int, rows: Array) -> Array:
            images = np.empty(rows.shape)
            for row, image in zip(rows, images, strict=True):
                team.add(number)
                image[:] = self.gathered(maps[number - 1](self.scattered(row)))
            return images

        found = algorithm(*(partial(on_rows, 1 + n) for n in range(len(maps))))
        team.add(0)
        return found

    def scattered(self, whole: Array) -> Array:
        """This rank's unknowns, as a copy, of a vector that the first rank has."""
        return self._team.swap(np.array(whole), self._all, self._own)

    def gathered(self, own: Array) -> Array:
        """The whole vector on the first rank, and nothing on the others."""
        return self._team.swap(np.ascontiguousarray(own), self._own, self._all)
