"""Finding the pairs of sides that agree point by point, or nearly so."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.geometry.joining import boxes
from sgmpi.geometry.joining.domain import Interface
from sgmpi.geometry.patches.diagnostics import Diagnostics
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch
from sgmpi.geometry.patches.sides import NEAR, SHALLOW, Samples, sampled, trace

# Symmetric, so that a flipped side has the same samples; uneven, so that no period hides in them.
_AXIS = np.array([0, 0.13, 0.37, 0.63, 0.87, 1])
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
    candidates = sorted(_candidates(patches, diagnostics, tolerance), key=lambda m: m.distance)
    facing = [_face_each_other(match.interface, diagnostics) for match in candidates]
    close = [m.interface for m in candidates if m.distance <= tolerance and not m.wide]
    overlaps = [interface for interface in close if not _face_each_other(interface, diagnostics)]
    if overlaps:
        raise InputError(_describe_overlap(overlaps, close, diagnostics))
    taken: set[Facet] = set()
    matches = []
    # The closest go first: the two neighbours of a very thin layer are close to each other too.
    for match in itertools.compress(candidates, facing):
        if taken.isdisjoint(match.interface[:2]):
            taken.update(match.interface[:2])
            matches.append(match)
    return sorted(matches)


def _candidates(
    patches: Sequence[Patch], diagnostics: Sequence[Diagnostics], tolerance: float
) -> Iterator[Match]:
    facets, (x, normal, depth) = _sample_sides(patches, diagnostics)
    d = len(x)
    grid = tuple(range(1 - d, 0))
    size = np.linalg.norm(np.ptp(x, axis=grid), axis=0)
    width = np.min([_length(x, axis) for axis in grid], axis=0)
    reach = np.minimum(np.maximum(NEAR * size, tolerance), SHALLOW * width)
    centre = x.mean(grid)
    i, j = boxes.overlapping(centre - reach / 2, centre + reach / 2)
    if not len(i):
        return
    turns = list(
        itertools.product(
            itertools.permutations(range(d - 1)), itertools.product((False, True), repeat=d - 1)
        )
    )
    ours, theirs = x[:, i], x[:, j]
    distances = [np.linalg.norm(_turned(theirs, t) - ours, axis=0).max(grid) for t in turns]
    best, limit = np.argmin(distances, axis=0), np.minimum(reach[i], reach[j])
    shallow = SHALLOW * np.minimum(depth[i].max(grid), depth[j].max(grid))
    for n in np.flatnonzero(np.min(distances, axis=0) <= limit):
        first, second, turn = facets[i[n]], facets[j[n]], turns[best[n]]
        offset = _turned(theirs[:, n], turn) - ours[:, n]
        wide = bool(distances[best[n]][n] > shallow[n])
        # What lies that far behind a side is the other face of a thin part.
        if wide and (offset * normal[:, i[n]]).sum() <= 0:
            continue
        one, other = (trace(patches[facet.patch], facet.side) for facet in (first, second))
        distance, weights_agree = _compare(one, other, turn, min(tolerance, shallow[n]) / 100)
        if distance <= limit[n]:
            ends = offset[(slice(None), *[slice(None, None, len(_AXIS) - 1)] * (d - 1))]
            corners = float(np.linalg.norm(ends, axis=0).max())
            yield Match(_interface(first, second, turn), distance, corners, weights_agree, wide)


def _sample_sides(
    patches: Sequence[Patch], diagnostics: Sequence[Diagnostics]
) -> tuple[list[Facet], Samples]:
    """All sides that are not collapsed, along the axis that follows the components."""
    d, sides = patches[0].dimension, patches[0].sides
    fields = zip(*(patch.on_grid([_AXIS] * d).homogeneous for patch in patches), strict=True)
    frame = Frame([np.stack(field, axis=1) for field in fields])
    orientation = np.reshape([facts.orientation for facts in diagnostics], (-1, *[1] * d))
    columns = zip(*(sampled(frame, side, orientation) for side in sides), strict=True)
    x, normal, depth = (np.concatenate(column, axis=-d) for column in columns)
    facets = [Facet(p, side) for side in sides for p in range(len(patches))]
    kept = [n for n, (p, side) in enumerate(facets) if side not in diagnostics[p].collapsed]
    kept.sort(key=facets.__getitem__)
    return [facets[n] for n in kept], Samples(x[:, kept], normal[:, kept], depth[kept])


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


def _compare(one: Patch, other: Patch, turn: Turn, negligible: float) -> tuple[float, bool]:
    """The largest distance between two sides, and whether their weights are proportional."""
    order, flips = turn
    bases = [other.bases[k] for k in order]
    knots = [1 - b.knots[::-1] if flip else b.knots for b, flip in zip(bases, flips, strict=True)]
    if all(
        len(own.knots) == len(vector) and np.abs(own.knots - vector).max() < 1e-14
        for own, vector in zip(one.bases, knots, strict=True)
    ):
        distance, spread = _difference(one.net, _turned(other.net, turn))
        if distance <= negligible and spread <= 1e-12:
            return distance, True
    axes: list[Array] = []
    their_axes: dict[int, Array] = {}
    for own, theirs, vector, k, flip in zip(one.bases, bases, knots, order, flips, strict=True):
        breaks = np.union1d(own.breaks, vector)
        axes.append(np.append(Rule.gauss(breaks, own.degree + theirs.degree + 1).points, breaks))
        their_axes[k] = 1.0 - axes[-1][::-1] if flip else axes[-1]
    ours = one.on_grid(axes, gradient=False)
    others = other.on_grid([their_axes[k] for k in sorted(order)], gradient=False)
    distance, spread = _difference(ours.homogeneous[0], _turned(others.homogeneous[0], turn))
    return distance, spread <= _WEIGHT_ROUNDING


def _difference(one: Array, other: Array) -> tuple[float, float]:
    """Of homogeneous points: the largest distance, and how much the ratio of weights varies."""
    squares = ((one[:-1] / one[-1] - other[:-1] / other[-1]) ** 2).sum(0)
    ratio = one[-1] / other[-1]
    return float(squares.max() ** 0.5), float(1 - ratio.min() / ratio.max())


def _interface(first: Facet, second: Facet, turn: Turn) -> Interface:
    directions = [k + (k >= second.side.direction) for k in turn[0]]
    flipped = list(turn[1])
    directions.insert(first.side.direction, second.side.direction)
    flipped.insert(first.side.direction, False)
    return Interface(first, second, tuple(directions), tuple(flipped))


def _face_each_other(interface: Interface, diagnostics: Sequence[Diagnostics]) -> bool:
    """Whether the patches lie on opposite sides: one then continues the other with its sign."""
    first, second, directions, flipped = interface
    swaps = sum(a > b for a, b in itertools.combinations(directions, 2))
    mirrorings = swaps + sum(flipped) + (first.side.end == second.side.end)
    return (
        diagnostics[first.patch].orientation * (-1) ** mirrorings
        == diagnostics[second.patch].orientation
    )


def _describe_overlap(
    overlaps: list[Interface], close: list[Interface], diagnostics: Sequence[Diagnostics]
) -> str:
    first, second = min(overlaps)[:2]
    shared = sum((o.first.patch, o.second.patch) == (first.patch, second.patch) for o in overlaps)
    facts = diagnostics[first.patch]
    if shared == len(facts.side_measures) - len(facts.collapsed):
        return f"patch {second.patch + 1} is a duplicate of patch {first.patch + 1}: remove one"
    for one, other in (overlap[:2] for overlap in sorted(overlaps)):
        there = sorted({facet for pair in close if one in pair[:2] for facet in pair[:2]} | {other})
        if len(there) > 2:
            return "three sides lie in one place, so patches overlap: {}, {} and {}".format(*there)
    return f"{first} and {second} coincide, but their patches lie on the same side, and overlap"
