"""Knot insertion, which leaves the map as it is, and cutting a patch at knots."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches.patch import Patch


def with_knots(patch: Patch, direction: int, added: Iterable[float]) -> Patch:
    """The same map with more interior knots, by Boehm's algorithm."""
    knots, p = patch.bases[direction].knots, patch.bases[direction].degree
    net = np.moveaxis(patch.net, direction + 1, -1)
    for knot in added:
        span = int(np.searchsorted(knots, knot, "right")) - 1
        i = np.arange(span - p + 1, span + 1)
        share = (knot - knots[i]) / (knots[i + p] - knots[i])
        # Written as a step, so that equal neighbours give exactly their value.
        blend = net[..., i - 1] + share * (net[..., i] - net[..., i - 1])
        net = np.concatenate([net[..., : span - p + 1], blend, net[..., span:]], axis=-1)
        knots = np.insert(knots, span + 1, knot)
    return with_basis(patch, direction, knots, np.moveaxis(net, -1, direction + 1))


def with_basis(patch: Patch, direction: int, knots: Array, net: Array) -> Patch:
    """A patch with other knots in one direction, and this net."""
    bases = list(patch.bases)
    bases[direction] = Basis(knots, bases[direction].degree)
    return Patch(tuple(bases), np.ascontiguousarray(net))


def cut(patch: Patch, direction: int, places: Sequence[float]) -> list[Patch]:
    """The parts between ascending interior parameters, each on [0, 1] again."""
    if not len(places):
        return [patch]
    p, rest, parts = patch.bases[direction].degree, patch, []
    for low, high in itertools.pairwise([0.0, *places, 1.0]):
        missing = p - np.count_nonzero(rest.bases[direction].knots == high)
        rest = with_knots(rest, direction, [high] * int(missing))
        knots = rest.bases[direction].knots
        inner = (knots[(knots > low) & (knots < high)] - low) / (high - low)
        own, last = np.concatenate([np.zeros(p + 1), inner, np.ones(p + 1)]), len(inner) + p
        head = np.split(rest.net, [last + 1], direction + 1)[0]
        tail = np.split(rest.net, [last], direction + 1)[1]
        parts.append(with_basis(patch, direction, own, head))
        rest = with_basis(patch, direction, knots[last:], tail)
    return parts
