"""Cutting patches, and their neighbours with them, so that whole sides still meet."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base import limits
from sgmpi.base.arrays import Indices
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis
from sgmpi.geometry.joining.classes import Classes
from sgmpi.geometry.joining.domain import Cut, Interface
from sgmpi.geometry.joining.merging import KNOT_ROUNDING, nearest
from sgmpi.geometry.patches.insertion import cut
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch, Side


class CutPatches(NamedTuple):
    patches: list[Patch]
    origins: list[int]
    interfaces: list[Interface]
    descendants: dict[Facet, tuple[Facet, ...]]


def check_splits(splits: Sequence[Cut], count: int, dimension: int) -> None:
    for patch, direction, at in splits:
        if not 0 <= patch < count:
            raise InputError(f"split: patch is {patch + 1}, but must be from 1 to {count}")
        if not 0 <= direction < dimension:
            raise InputError(
                f"split: direction is {direction + 1}, but must be from 1 to {dimension}"
            )
        if not KNOT_ROUNDING < at < 1 - KNOT_ROUNDING:
            raise InputError(
                f"split: at is {at:.9g}, but must lie between 0 and 1, and more than "
                f"{KNOT_ROUNDING:g} from both"
            )


def split(
    patches: Sequence[Patch],
    interfaces: Sequence[Interface],
    classes: Classes,
    splits: Sequence[Cut],
) -> CutPatches:
    """Cut patches whose knots are merged. A patch's parts come with ξ1 running fastest."""
    if not splits:
        facets = (Facet(p, side) for p, patch in enumerate(patches) for side in patch.sides)
        same: dict = {facet: (facet,) for facet in facets}
        return CutPatches(list(patches), list(range(len(patches))), sorted(interfaces), same)
    places = _places(classes, splits)
    count = sum(math.prod(1 + len(places.get(c, [])) for c in row) for row in classes.numbers)
    if count > limits.PATCHES:
        raise InputError(f"split: the cuts give {count} patches; the limit is {limits.PATCHES}")
    parts: list[Patch] = []
    origins, grids = [], []
    for p, patch in enumerate(patches):
        own, shape = [patch], []
        for k, basis in enumerate(patch.bases):
            at = _snapped(basis, places.get(classes.numbers[p][k], []), classes.reversed[p][k])
            layers = zip(*(cut(part, k, at) for part in own), strict=True)
            own = list(itertools.chain(*layers))
            shape.append(len(at) + 1)
        grids.append(len(parts) + np.arange(len(own)).reshape(shape, order="F"))
        parts += own
        origins += [p] * len(own)
    descendants = {
        Facet(p, side): _facets(grid, side)
        for p, grid in enumerate(grids)
        for side in patches[p].sides
    }
    across = [new for interface in interfaces for new in _across(interface, grids)]
    within = [new for grid in grids if grid.size > 1 for new in _within(grid)]
    return CutPatches(parts, origins, sorted(across + within), descendants)


def _places(classes: Classes, splits: Sequence[Cut]) -> dict[int, list[float]]:
    """Where each class is cut, in its own parameter and in ascending order."""
    places: dict[int, list[float]] = {}
    for patch, direction, at in splits:
        number = classes.numbers[patch][direction]
        own = places.setdefault(number, [])
        place = 1 - at if classes.reversed[patch][direction] else at
        if number in classes.twisted:
            new = [0.5] if abs(place - 0.5) <= KNOT_ROUNDING else [place, 1 - place]
        else:
            new = [place]
        after = bisect.bisect(own, place)
        if all(abs(place - other) > KNOT_ROUNDING for other in own[max(after - 1, 0) : after + 1]):
            for each in new:
                bisect.insort(own, each)
    return places


def _snapped(basis: Basis, places: list[float], against: bool) -> list[float]:
    """A cut at 0.333333 is meant to be at the knot 1/3, and not to leave a sliver beside it."""
    at = np.array([1 - place if against else place for place in places])
    knots = basis.breaks[nearest(basis.breaks, at)]
    return np.unique(np.where(np.abs(knots - at) < 0.99 * KNOT_ROUNDING, knots, at)).tolist()


def _facets(grid: Indices, side: Side) -> tuple[Facet, ...]:
    return tuple(Facet(p, side) for p in grid.take(-side.end, side.direction).ravel("F").tolist())


def _across(interface: Interface, grids: list[Indices]) -> Iterator[Interface]:
    first, second, directions, flipped = interface
    steps = tuple(slice(None, None, -1 if flip else 1) for flip in flipped)
    turned = grids[second.patch].transpose(directions)[steps]
    theirs = _facets(turned, Side(first.side.direction, second.side.end))
    for own, other in zip(_facets(grids[first.patch], first.side), theirs, strict=True):
        yield Interface(own, Facet(other.patch, second.side), directions, flipped)


def _within(grid: Indices) -> Iterator[Interface]:
    same = tuple(range(grid.ndim)), (False,) * grid.ndim
    for k in range(grid.ndim):
        for a, b in zip(np.delete(grid, -1, k).flat, np.delete(grid, 0, k).flat, strict=True):
            yield Interface(Facet(int(a), Side(k, 1)), Facet(int(b), Side(k, 0)), *same)
