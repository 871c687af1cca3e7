"""The vertices, edges, faces and interiors of the patches, each once however it is shared."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Indices
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side

ALONG, WHOLE = 2, 3
Ends: TypeAlias = tuple[int, ...]
"""For each direction of a patch: at its end 0 or 1, ALONG it, or the WHOLE of it at a pole."""
Axes: TypeAlias = tuple[tuple[int, bool], ...]
Place: TypeAlias = tuple[int, Ends]


class Member(NamedTuple):
    """A cell as one of the patches around it sees it."""

    patch: int
    ends: Ends
    axes: Axes
    """For each of the cell's own axes: the patch's direction, and whether it runs backwards."""


class Cell(NamedTuple):
    members: tuple[Member, ...]
    facets: frozenset[Facet]
    """All the sides on which it lies."""

    @property
    def dimension(self) -> int:
        return len(self.members[0].axes)


class Representatives(NamedTuple):
    """For each place of each patch, as arrays (patches, 3, …): the first place of the same cell."""

    patch: Indices
    last: Indices
    """For each direction of that patch: whether the place lies at its end 1, or runs from there."""
    steps: Indices
    """[k, j] is ±1 if our direction k runs with or against its direction j."""
    elsewhere: np.ndarray
    """Whether it is another place than this."""


class Cells:
    """All cells, those of the highest dimension first."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._across: dict[Facet, tuple[Facet, Axes]] = {}
        for first, second, directions, flipped in domain.interfaces:
            back = sorted(range(len(directions)), key=directions.__getitem__)
            self._across[first] = second, tuple(zip(directions, flipped, strict=True))
            self._across[second] = first, tuple((k, flipped[k]) for k in back)
        patterns = list(itertools.product((0, 1, ALONG), repeat=domain.dimension))
        self.all: list[Cell] = []
        self._cells: dict[Place, Cell] = {}
        self._firsts: dict[Place, tuple[Place, Axes]] = {}
        # From the vertices up, so that an edge which a pole shrinks to a point counts as one.
        for ends in sorted(patterns, key=lambda ends: ends.count(ALONG)):
            for patch in range(len(domain.patches)):
                if (patch, ends) not in self._cells:
                    self._add((patch, ends))
        self.all.reverse()

    def at(self, patch: int, ends: Ends) -> Cell:
        return self._cells[patch, ends]

    @cached_property
    def representatives(self) -> Representatives:
        d = self._domain.dimension
        shape = (len(self._domain.patches), *[3] * d)
        patches, last, steps = (np.zeros((*shape, *[d] * n), np.int64) for n in range(3))
        representatives = Representatives(patches, last, steps, np.zeros(shape, bool))
        for place, ((patch, ends), axes) in self._firsts.items():
            at = (place[0], *place[1])
            representatives.patch[at], representatives.elsewhere[at] = patch, place != (patch, ends)
            representatives.last[at] = np.equal(ends, 1)
            along = (j for j, end in enumerate(ends) if end == ALONG)
            for j, (k, backwards) in zip(along, axes, strict=True):
                representatives.steps[at][k, j], representatives.last[at][j] = (
                    1 - 2 * backwards,
                    backwards,
                )
        return representatives

    def _add(self, start: Place) -> None:
        found = {start: tuple((k, False) for k, end in enumerate(start[1]) if end == ALONG)}
        queue = [start]
        for place in queue:
            for other, axes in self._same(place, found[place]):
                if other not in found:
                    found[other] = axes
                    queue.append(other)
        by_patch = defaultdict(list)
        for (patch, ends), axes in found.items():
            own = [k for k, _ in axes]
            ends = tuple(WHOLE if e == ALONG and k not in own else e for k, e in enumerate(ends))
            by_patch[patch].append(Member(patch, ends, axes))
        members = tuple(
            member
            for group in by_patch.values()
            for member in group
            if not any(_contains(other, member) for other in group)
        )
        cell = Cell(members, frozenset(facet for place in found for facet in sides_at(*place)))
        self.all.append(cell)
        self._cells.update(dict.fromkeys(found, cell))
        self._firsts.update({place: (start, axes) for place, axes in found.items()})

    def _same(self, place: Place, axes: Axes) -> Iterator[tuple[Place, Axes]]:
        """The places that an interface or a pole makes one with this."""
        patch, ends = place
        for facet in sides_at(patch, ends):
            for k, end in itertools.product(self._domain.poles.get(facet, ()), (0, 1, ALONG)):
                yield (patch, (*ends[:k], end, *ends[k + 1 :])), axes
            if facet in self._across:
                other, match = self._across[facet]
                image = [0] * len(ends)
                for end, (k, flipped) in zip(ends, match, strict=True):
                    image[k] = end if end == ALONG else end ^ flipped
                image[other.side.direction] = other.side.end
                turned = tuple((match[k][0], match[k][1] != backwards) for k, backwards in axes)
                yield (other.patch, tuple(image)), turned


def sides_at(patch: int, ends: Ends) -> list[Facet]:
    return [Facet(patch, Side(k, end)) for k, end in enumerate(ends) if end < ALONG]


def _contains(outer: Member, inner: Member) -> bool:
    pairs = zip(outer.ends, inner.ends, strict=True)
    return outer != inner and all(a in (b, WHOLE) for a, b in pairs)
