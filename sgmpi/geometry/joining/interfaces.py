"""Finding the pairs of sides that agree point by point, or nearly so.

Two sides match if max |x₁(ξ) − x₂(Tξ)| is small for one of the 2 turns T of a line, or the 8 of a
square. Sides whose centres are close are compared at a few samples, and then on all their spans.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices, grouped, outer, slabs
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.geometry.joining.domain import Interface
from sgmpi.geometry.patches import boxes
from sgmpi.geometry.patches.batches import POINTS_AT_ONCE, PatchBatch, batches
from sgmpi.geometry.patches.diagnostics import Diagnostics
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch, Side
from sgmpi.geometry.patches.sides import NEAR, SHALLOW, Samples, sampled

# Symmetric, so that a flipped side has the same samples; uneven, so that no period hides in them.
_AXIS = np.array([0, 0.13, 0.37, 0.63, 0.87, 1])
# Weights that files have rounded to six digits still count as proportional.
_WEIGHT_ROUNDING = 1e-5

Turn = tuple[tuple[int, ...], tuple[bool, ...]]
"""For each axis of one side, the axis of another side, and whether that runs the other way."""


class Match(NamedTuple):
    interface: Interface
    distance: float
    """The largest distance between points of the same parameters."""
    corners: float
    """The same, of the corners alone."""
    weights_agree: bool
    wide: bool
    """Whether the gap is comparable to the thickness of one of the patches."""


def find_matches(
    patches: Sequence[Patch], diagnostics: Sequence[Diagnostics], tolerance: float
) -> list[Match]:
    """The sides that meet or nearly meet, each with its closest partner. Overlaps are refused."""
    candidates = _candidates(patches, diagnostics, tolerance)
    candidates.sort(key=lambda match: (match.distance, match.interface))
    close = [m.interface for m in candidates if m.distance <= tolerance and not m.wide]
    behind = {m.interface for m in candidates if not _face_each_other(m.interface, diagnostics)}
    if overlaps := [interface for interface in close if interface in behind]:
        raise InputError(_describe_overlap(overlaps, close, diagnostics))
    taken: set[Facet] = set()
    matches = []
    # The closest go first: the two neighbours of a very thin layer are close to each other too.
    for match in candidates:
        if match.interface not in behind and taken.isdisjoint(match.interface[:2]):
            taken.update(match.interface[:2])
            matches.append(match)
    return sorted(matches)


def _candidates(
    patches: Sequence[Patch], diagnostics: Sequence[Diagnostics], tolerance: float
) -> list[Match]:
    """All pairs of sides that are close at their samples, and then close everywhere."""
    facets, (x, normal, depth) = _sample_sides(patches, diagnostics)
    grid = tuple(range(1 - len(x), 0))
    size = np.linalg.norm(np.ptp(x, axis=grid), axis=0)
    width = np.min([_length(x, axis) for axis in grid], axis=0)
    reach = np.minimum(np.maximum(NEAR * size, tolerance), SHALLOW * width)
    centre = x.mean(grid)
    i, j = boxes.overlapping(centre - reach / 2, centre + reach / 2)
    if not len(i):
        return []
    turns, least = _best_turns(x, i, j)
    limit, shallow = np.minimum(reach[i], reach[j]), SHALLOW * np.minimum(depth[i], depth[j])
    wide, is_corner = least > shallow, outer([_AXIS % 1 == 0] * len(grid))

    # Pairs go together if their patches have the same knots, and they meet in the same way.
    kinds = [(patches[p].knot_key, side) for p, side in facets]
    owners, (near,) = [patches[facet.patch] for facet in facets], np.nonzero(least <= limit)
    ways = grouped((kinds[i[n]], kinds[j[n]], turns[n]) for n in near)
    matches = []
    for ((_, first), (_, second), turn), rows in ways.items():
        n = near[rows]
        offset = _turned(x[:, j[n]], turn) - x[:, i[n]]
        # What lies that far behind a side is the other face of a thin part.
        in_front = ~wide[n] | ((offset * normal[:, i[n]]).sum((0, *grid)) > 0)
        corners = np.linalg.norm(offset, axis=0)[:, is_corner].max(1)
        one = PatchBatch.of(owners, i[n].tolist()).trace(first)
        other = PatchBatch.of(owners, j[n].tolist()).trace(second)
        distance, agree = _compare(one, other, turn, np.minimum(tolerance, shallow[n]) / 100)
        kept, mapping = in_front & (distance <= limit[n]), _mapping(first, second, turn)
        columns = (each[kept].tolist() for each in (i[n], j[n], distance, corners, agree, wide[n]))
        for a, b, *facts in zip(*columns, strict=True):
            matches.append(Match(Interface(facets[a], facets[b], *mapping), *facts))
    return matches


def _best_turns(x: Array, i: Indices, j: Indices) -> tuple[list[Turn], Array]:
    """For each pair of sides: the turn that brings their samples closest, and how close."""
    grid = tuple(range(1 - len(x), 0))
    orders = itertools.permutations(range(len(grid)))
    turns = list(itertools.product(orders, itertools.product((False, True), repeat=len(grid))))
    squares = np.empty((len(turns), len(i)))
    for pairs in slabs((len(i), x[0, 0].size), POINTS_AT_ONCE):
        ours, theirs = x[:, i[pairs]], x[:, j[pairs]]
        for row, turn in zip(squares, turns, strict=True):
            row[pairs] = ((_turned(theirs, turn) - ours) ** 2).sum(0).max(grid)
    distances = np.sqrt(squares)
    return [turns[best] for best in distances.argmin(0)], distances.min(0)


def _sample_sides(
    patches: Sequence[Patch], diagnostics: Sequence[Diagnostics]
) -> tuple[list[Facet], Samples]:
    """The sides that are not collapsed: x and normals (d, sides, 6, …), and the largest depths."""
    d, sides = patches[0].dimension, patches[0].sides
    x, normal = np.empty((2, d, len(patches), len(sides), *[len(_AXIS)] * (d - 1)))
    depth = np.empty((len(patches), len(sides)))
    orientation = np.reshape([facts.orientation for facts in diagnostics], (-1, *[1] * d))
    for batch in batches(patches):
        for own, frame in batch.frames([_AXIS] * d):
            for s, side in enumerate(sides):
                x[:, own, s], normal[:, own, s], depths = sampled(frame, side, orientation[own])
                depth[own, s] = depths.reshape(len(own), -1).max(1)
    kept = np.array([[side not in facts.collapsed for side in sides] for facts in diagnostics])
    facets = [Facet(p, sides[s]) for p, s in np.argwhere(kept).tolist()]
    return facets, Samples(x[:, kept], normal[:, kept], depth[kept])


def _length(x: Array, axis: int) -> Array:
    """For each side, its longest line of samples along an axis."""
    lines = np.linalg.norm(np.diff(x, axis=axis), axis=0).sum(axis)
    return lines.max(tuple(range(1, lines.ndim)))


def _turned(values: Array, turn: Turn) -> Array:
    """Values on the second side, which spans the last axes, in the order of the first side."""
    order, flips = turn
    lead = values.ndim - len(order)
    steps = tuple(slice(None, None, -1 if flip else 1) for flip in (False,) * lead + flips)
    return values.transpose(*range(lead), *(lead + k for k in order))[steps]


def _compare(
    one: PatchBatch, other: PatchBatch, turn: Turn, negligible: Array
) -> tuple[Array, np.ndarray]:
    """For each pair of sides: the largest distance, and whether the weights are in proportion."""
    order, flips = turn
    bases = [other.bases[k] for k in order]
    knots = [1 - b.knots[::-1] if flip else b.knots for b, flip in zip(bases, flips, strict=True)]
    distance, spread = np.full((2, len(one)), np.inf)
    if all(
        len(own.knots) == len(vector) and np.abs(own.knots - vector).max() < 1e-14
        for own, vector in zip(one.bases, knots, strict=True)
    ):
        distance, spread = _difference(one.net, _turned(other.net, turn))
    # Equal control points settle it. The other sides are compared on the spans of both.
    (unsettled,) = np.nonzero((distance > negligible) | (spread > 1e-12))
    if not unsettled.size:
        return distance, spread <= _WEIGHT_ROUNDING
    axes: list[Array] = []
    their_axes: dict[int, Array] = {}
    for own, theirs, vector, k, flip in zip(one.bases, bases, knots, order, flips, strict=True):
        breaks = np.union1d(own.breaks, vector)
        axes.append(np.append(Rule.gauss(breaks, own.degree + theirs.degree + 1).points, breaks))
        their_axes[k] = 1.0 - axes[-1][::-1] if flip else axes[-1]
    for rows in slabs((len(unsettled), *map(len, axes)), POINTS_AT_ONCE):
        n = unsettled[rows]
        (ours,) = one[n].on_grid(axes, gradient=False).homogeneous
        (others,) = other[n].on_grid([their_axes[k] for k in sorted(order)], False).homogeneous
        distance[n], spread[n] = _difference(ours, _turned(others, turn))
    return distance, spread <= _WEIGHT_ROUNDING


def _difference(one: Array, other: Array) -> tuple[Array, Array]:
    """The largest distance of points (d + 1, pairs, …), and how much the weights' ratio varies."""
    grid = tuple(range(1, one.ndim - 1))
    squares = ((one[:-1] / one[-1] - other[:-1] / other[-1]) ** 2).sum(0)
    ratio = one[-1] / other[-1]
    return squares.max(grid) ** 0.5, 1 - ratio.min(grid) / ratio.max(grid)


def _mapping(first: Side, second: Side, turn: Turn) -> tuple[tuple[int, ...], tuple[bool, ...]]:
    """The `directions` and `flipped` of an interface."""
    directions = [k + (k >= second.direction) for k in turn[0]]
    flipped = list(turn[1])
    directions.insert(first.direction, second.direction)
    flipped.insert(first.direction, False)
    return tuple(directions), tuple(flipped)


def _face_each_other(interface: Interface, diagnostics: Sequence[Diagnostics]) -> bool:
    """Whether the patches lie on opposite sides: one then continues the other with its sign."""
    first, second, directions, flipped = interface
    swaps = sum(a > b for a, b in itertools.combinations(directions, 2))
    mirrorings = swaps + sum(flipped) + (first.side.end == second.side.end)
    continued = diagnostics[first.patch].orientation * (-1) ** mirrorings
    return continued == diagnostics[second.patch].orientation


def _describe_overlap(
    overlaps: list[Interface], close: list[Interface], diagnostics: Sequence[Diagnostics]
) -> str:
    first, second = min(overlaps)[:2]
    shared = sum((o.first.patch, o.second.patch) == (first.patch, second.patch) for o in overlaps)
    facts = diagnostics[first.patch]
    if shared == len(facts.side_measures) - len(facts.collapsed):
        return f"patch {second.patch + 1} is a duplicate of patch {first.patch + 1}: remove one"
    partners = defaultdict(set)
    for one, other, _, _ in close:
        partners[one].add(other)
        partners[other].add(one)
    for one, *_ in sorted(overlaps):
        there = sorted({one, *partners[one]})
        if len(there) > 2:
            return "three sides lie in one place, so patches overlap: {}, {} and {}".format(*there)
    return f"{first} and {second} coincide, but their patches lie on the same side, and overlap"
