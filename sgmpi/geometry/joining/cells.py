"""The cell complex of a domain: its vertices, edges, faces and interiors, each once.

A *place* is one of a patch's 3^d vertices, edges, faces and its interior. Places are numbered as
the entries of an array (patches, 3, …, 3), whose index in each direction is 0, 1 or ALONG.
Interfaces and poles link places, and a *cell* is a connected set of linked places.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.joining.graphs import least_connected

ALONG, WHOLE = 2, 3
"""Beside its ends 0 and 1: a place runs ALONG a direction, or has the WHOLE of it at a pole."""


class _Links(NamedTuple):
    """Pairs of places that are one cell."""

    ours: Indices
    theirs: Indices
    directions: Indices
    """(links, d): for each direction of our patch, that of theirs."""
    flipped: np.ndarray
    """(links, d): whether it runs the other way."""


class Cells:
    """All cells, those of the highest dimension first."""

    number: Indices
    """(places,): the cell of each place."""
    count: int
    dimension: Indices
    """(cells,)"""
    first: Indices
    """(cells,): the place that represents each cell. Its directions are the cell's own axes."""
    ends: Indices
    """(places, d): 0, 1, ALONG, or WHOLE where a pole shrinks that direction to a point."""
    directions: Indices
    """(places, d): the patch's direction along each of the cell's axes, and −1 past the last."""
    backwards: np.ndarray
    """(places, d): whether that direction runs against the axis."""
    is_member: np.ndarray
    """(places,): false where a pole makes the place part of a larger one of the same patch."""
    crossings: tuple[Indices, Indices, Indices]
    """For each link through an interface: that one's number, and the places on its two sides."""
    collapses: tuple[Indices, Indices]
    """The two places of each link along a pole."""

    def __init__(self, domain: Domain) -> None:
        d, patches = domain.dimension, len(domain.patches)
        self._shape = (patches, *[3] * d)
        self.patterns = patterns = np.indices([3] * d).reshape(d, -1).T
        given = np.tile(patterns, (patches, 1))
        (across, interfaces), on_poles = (
            _interface_links(domain, patterns),
            _pole_links(domain, patterns),
        )
        self.crossings = interfaces, across.ours, across.theirs
        self.collapses = on_poles.ours, on_poles.theirs
        links = _Links(*map(np.concatenate, zip(across, on_poles, strict=True)))

        # Ranked from the vertices up, so that an edge which a pole shrinks to a point is a vertex.
        by_dimension = np.argsort((patterns == ALONG).sum(1), kind="stable")
        ranked = (by_dimension[:, None] + 3**d * np.arange(patches)).ravel()
        rank = np.argsort(ranked)
        least = least_connected(len(rank), rank[links.ours], rank[links.theirs])[rank]
        firsts, self.number = np.unique(-least, return_inverse=True)
        self.first, self.count = ranked[-firsts], len(firsts)
        self.dimension = (given[self.first] == ALONG).sum(1)

        self.directions, self.backwards = _axes(given == ALONG, self.first[self.number], links)
        is_axis = (self.directions[:, :, None] == np.arange(d)).any(1)
        self.ends = np.where((given == ALONG) & ~is_axis, WHOLE, given)
        number, inside = self.number.reshape(self._shape), np.zeros(self._shape, bool)
        for k in range(1, d + 1):
            along = np.moveaxis(number, k, 0)
            np.moveaxis(inside, k, 0)[:ALONG] |= along[:ALONG] == along[ALONG]
        self.is_member = ~inside.ravel()

    def patch_of(self, places: Indices) -> Indices:
        return places // len(self.patterns)

    def on(self, sides: np.ndarray) -> np.ndarray:
        """Which cells (cells,) lie on any of the sides that are true in (patches, d, 2)."""
        return self.total(sides.astype(float)) > 0

    def total(self, values: Array) -> Array:
        """From (patches, d, 2, …) to (cells, …): the sum over the sides at all a cell's places."""
        lies_on = self.patterns[:, :, None] == np.arange(2)
        on_places = np.einsum("qke,pke...->pq...", lies_on, values)
        sums = np.zeros((self.count, *values.shape[3:]))
        np.add.at(sums, self.number, on_places.reshape(-1, *values.shape[3:]))
        return sums


def _places(patches: Indices, ends: Indices) -> Indices:
    """The places of some patches (n,) with these ends (n, d)."""
    d = ends.shape[1]
    return patches * 3**d + ends @ 3 ** np.arange(d)[::-1]


def _interface_links(domain: Domain, patterns: Indices) -> tuple[_Links, Indices]:
    """Each place on the first side of an interface, with its image; and that interface."""
    rows = [
        (first.patch, *first.side, second.patch, *second.side, *directions, *flipped)
        for first, second, directions, flipped in domain.interfaces
    ]
    d = domain.dimension
    table = np.array(rows, np.int64).reshape(-1, 6 + 2 * d)
    interface, pattern = np.nonzero((patterns[:, table[:, 1]] == table[:, 2]).T)
    table, ends, link = table[interface], patterns[pattern], np.arange(len(pattern))
    patch, _, _, other, other_normal, other_end = table[:, :6].T
    directions, flipped = np.hsplit(table[:, 6:], 2)
    image = np.empty_like(ends)
    image[link[:, None], directions] = np.where(ends == ALONG, ALONG, ends ^ flipped)
    image[link, other_normal] = other_end
    return _Links(_places(patch, ends), _places(other, image), directions, flipped), interface


def _pole_links(domain: Domain, patterns: Indices) -> _Links:
    """Each place on a collapsed side, with the place that runs along a collapsed direction."""
    rows = [(patch, *side, k) for (patch, side), along in domain.poles.items() for k in along]
    table = np.array(rows, np.int64).reshape(-1, 4)
    pole, pattern = np.nonzero((patterns[:, table[:, 1]] == table[:, 2]).T)
    patch, collapsed, ends = table[pole, 0], table[pole, 3], patterns[pattern]
    same = np.broadcast_to(np.arange(domain.dimension), ends.shape)
    image = np.where(same == collapsed[:, None], ALONG, ends)
    return _Links(_places(patch, ends), _places(patch, image), same, np.zeros_like(ends))


def _axes(along: np.ndarray, first: Indices, links: _Links) -> tuple[Indices, np.ndarray]:
    """`directions` and `backwards`, from each place's ALONG (places, d) and its cell's first place.

    An *arrow* is a direction of a place, taken forwards or backwards. Links connect arrows too,
    and an axis consists of the arrows that are connected to a forward one of the first place.
    """
    count, d = along.shape
    link, k = np.nonzero(along[links.ours])
    ours = 2 * (links.ours[link] * d + k)
    theirs = 2 * (links.theirs[link] * d + links.directions[link, k]) + links.flipped[link, k]
    arrows = least_connected(
        2 * d * count, np.append(ours, ours ^ 1), np.append(theirs, theirs ^ 1)
    )
    arrows = arrows.reshape(count, d, 2)
    place, own = np.nonzero(along[first])
    axis = (along.cumsum(1) - 1)[first[place], own]
    found = (arrows[place].reshape(-1, 2 * d) == arrows[first[place], own, :1]).argmax(1)
    directions, backwards = np.full((count, d), -1), np.zeros((count, d), bool)
    directions[place, axis], backwards[place, axis] = np.divmod(found, 2)
    return directions, backwards
