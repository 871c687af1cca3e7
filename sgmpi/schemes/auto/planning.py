"""From the errors of each element to the degree, meshes and combination that are cheapest.

An element's error falls as the power 2p of its width, or more slowly at a corner, and by the ratio
that was last seen with each degree. The cost is a count of operations, so that no choice depends
on the machine.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array
from sgmpi.geometry.joining.domain import Domain
from sgmpi.schemes.auto.remeshing import NARROWEST, End, Mesh, Wish

# In one step: the most and the fewest elements that come of one, and the most that one shrinks.
_MOST, _FEWEST, _SHRINK, _TRIAL = 4.0, 0.7, 3e-3, 0.07
# Beside the operations at one Gauss point: those for an unknown, and for a patch of a component.
_PER_UNKNOWN, _PER_PATCH = 100, 2e5
_DEEPEST = 5
UNBOUNDED = 1e3


class Errors(NamedTuple):
    """Those of one class's elements. All classes together add up to 1 at the tolerance."""

    mesh: Mesh
    sizes: Array
    gains: Array
    """What one more degree leaves of each."""
    rates: Mapping[End, float]
    """At each singular end, the power of the last element's width at which its error falls."""
    measured: Collection[End]
    """The ends whose rate is more than a guess, and which may therefore shrink by much at once."""


class Choice(NamedTuple):
    degree: int
    meshes: dict[int, Mesh]
    """The spans of level 0."""
    depth: int
    """The level of the sparse combination; at 0, one full grid."""


class _Option(NamedTuple):
    cost: float
    degree: int
    wishes: dict[int, Wish]
    depth: int


@dataclass(frozen=True)
class Planner:
    domain: Domain
    errors: Mapping[int, Errors]
    degree: int
    subdivisions: Mapping[int, int]
    """By class: the elements in each span of level 0."""
    extra_order: int
    """1 if the errors fall by one power of the width more than the gradient's, as in L2."""

    @property
    def total(self) -> float:
        return sum(float(each.sizes.sum()) for each in self.errors.values())

    def best_degree(self, degrees: Iterable[int], target: float) -> int:
        """The one that would meet a target at the least cost, however far off that is."""
        options = (self._option(degree, target, False, UNBOUNDED) for degree in degrees)
        return min(options, key=lambda option: option.cost).degree

    def step(
        self,
        degree: int,
        target: float,
        richer: bool,
        roughness: float | None,
        most: float = _MOST,
    ) -> Choice:
        """The next meshes. If `richer`, they are finer everywhere.

        `roughness` is the solution's relative error in energy at the target, where components may
        be combined at all.
        """
        option = self._option(degree, target, richer, most)
        if roughness is not None and not any(wish.shrinks for wish in option.wishes.values()):
            # The combination's own error is the product of two directions' errors on its coarser
            # levels. It keeps its order as long as that stays far below the error of either.
            depths = [
                n for n in range(2, _DEEPEST + 1) if roughness * 2 ** (degree * (n + 1)) < 0.1
            ]
            for depth in depths:
                cost = self._cost(degree, option.wishes, depth, richer)
                option = min(
                    option, option._replace(cost=1.3 * cost, depth=depth), key=lambda o: o.cost
                )
        meshes = {
            n: self.errors[n].mesh.redrawn(wish, self.subdivisions[n] * 2**option.depth, richer)
            for n, wish in option.wishes.items()
        }
        return Choice(degree, meshes, option.depth)

    def _option(self, degree: int, target: float, richer: bool, most: float) -> _Option:
        """By bisection on the error that an element may keep, for each unit of its cost."""
        order = 2 * (degree + self.extra_order)
        sizes = {n: e.sizes * e.gains ** (degree - self.degree) for n, e in self.errors.items()}
        prices = self._prices()
        starts = np.cumsum([0, *map(len, sizes.values())])
        error = np.concatenate(list(sizes.values())) + 1e-100
        price = np.repeat([prices[n] for n in sizes], np.diff(starts))
        ends = [
            (n, start + self.errors[n].mesh.element_at(end), end, rate)
            for n, start in zip(sizes, starts.tolist(), strict=False)
            for end, rate in self.errors[n].rates.items()
            if rate < degree + self.extra_order
        ]
        widths = np.concatenate([each.mesh.widths for each in self.errors.values()])
        at, rates = np.array([e[1] for e in ends], int), np.array([max(e[3], 0.1) for e in ends])
        steps = [_SHRINK if end in self.errors[n].measured else _TRIAL for n, _, end, _ in ends]
        tightest = np.maximum(NARROWEST / widths[at], np.multiply(steps, most <= _MOST)).clip(max=1)
        loosest = np.maximum(np.where(richer & (rates < 2), 0.3, 1), tightest)
        fewest = 1.1 if richer else _FEWEST

        def outcome(share: float) -> tuple[Array, Array, float]:
            pieces = ((error / (share * price)) ** (1 / (order + 1))).clip(
                fewest, np.maximum(most * np.minimum(1, widths / NARROWEST / most), fewest)
            )
            left = error * pieces**-order
            # A layer takes only a part of the last element's error, so that one may keep more.
            allowed = np.minimum(share * price[at] * order / rates / error[at], 1)
            shrinks = (allowed ** (1 / rates)).clip(tightest, loosest)
            layered = at[shrinks < 1]
            pieces[layered], left[layered] = 1, (error[at] * shrinks**rates)[shrinks < 1]
            return pieces, shrinks, float(left.sum())

        # Where a corner cannot keep pace, the other elements need not make up for it.
        low, high = math.log(0.03 * target / order / price.sum()), math.log(target / price.min())
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if outcome(math.exp(middle))[2] < target else (low, middle)
        pieces, shrinks, _ = outcome(math.exp(low))
        wishes = {
            n: Wish(part, {}) for n, part in zip(sizes, np.split(pieces, starts[1:-1]), strict=True)
        }
        offsets = dict(zip(sizes, starts.tolist(), strict=False))
        for (n, element, (_, side), _), shrink in zip(ends, shrinks.tolist(), strict=True):
            if shrink < 1:
                wishes[n].shrinks[element - offsets[n]] = side, shrink  # type: ignore[index]
        return _Option(self._cost(degree, wishes, 0, richer), degree, wishes, 0)

    def _prices(self) -> dict[int, float]:
        """What one more element costs in each class: the size of the cut across its patches."""
        prices = dict.fromkeys(self.errors, 0.0)
        for classes in self.domain.classes:
            counts = [len(self.errors[n].sizes) + 1 for n in classes]
            for n, count in zip(classes, counts, strict=True):
                prices[n] += math.prod(counts) / count
        return prices

    def _cost(self, degree: int, wishes: dict[int, Wish], depth: int, richer: bool) -> float:
        spans = {
            n: self.subdivisions[n]
            * int(
                self.errors[n]
                .mesh.segment_counts(wish, self.subdivisions[n] * 2**depth, richer)
                .sum()
            )
            for n, wish in wishes.items()
        }
        base = np.array([[spans[n] for n in classes] for classes in self.domain.classes], float)
        cost = 0.0
        for level in index_sets.coefficients(
            index_sets.simplex(self.domain.colour_count, depth, 0)
        ):
            elements = base * 2.0 ** np.take(level, self.domain.colours)
            points = (elements * (degree + 1)).prod(1) * (degree + 4)
            unknowns = (elements + degree).prod(1)
            cost += float((points + _PER_UNKNOWN * unknowns + _PER_PATCH).sum())
        return cost
