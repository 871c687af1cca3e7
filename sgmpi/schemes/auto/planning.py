"""hp-planning: from each element's error to the cheapest degree, meshes and combination.

The usual hp methods choose between h and p in each element. Tensor-product splines have one
degree, so we plan a whole discretization for each degree, and compare their costs:

1. With k more degrees, an element's error e becomes e·γ^k, where γ is its measured decay.
2. `equidistribution` cuts the elements so that these errors add up to the target. They fall as the
   power 2p of the width, or 2p + 2 in L2, and more slowly at a singular end.
3. `planned_seconds` gives the cost. Its constants are fixed, so no choice depends on the machine.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array, Indices
from sgmpi.iga.galerkin.cost import planned_seconds
from sgmpi.schemes.auto.equidistribution import Equidistribution
from sgmpi.schemes.auto.remeshing import NARROWEST, End, Mesh, RefinementRequest

# The most parts that come of one element in one step: more would save steps, but trust the
# indicators of a coarse mesh too far. A forecast of several steps has next to no bound.
_MOST_PARTS, _FORECAST_PARTS = 4.0, 1e3
# The fewest: an ordinary step may coarsen a little, and a richer one must refine everywhere.
_FEWEST_PARTS, _RICHER_PARTS = 0.7, 1.1
# On many patches, it refines more at a goal's point, where a degree gains less than predicted.
_PARTS_AT_GOAL = 1.4
# The most that an end shrinks in one step: if its rate was measured, and if it is only a guess.
_MEASURED_SHRINK, _GUESSED_SHRINK = 3e-3, 0.07
# Below this rate an end holds the goal back, and a richer step gives it at least one layer. In
# energy the gradient is then unbounded; the L2 error, with its higher rates, feels no corner so.
SHARP_RATE, _RICHER_SHRINK = 2, 0.3
# On many patches, it refines only the ends and classes that have their share of the error, or
# else this part; and only classes of so many elements: to the others, a degree adds as much.
_TELLING, _GROWING = 0.01, 4
# A segment has p − 1 more splines than breaks. This part of them counts as if they were elements.
_SPARE_SPLINES = 0.5
# The most by which a class's error is overstated, where its refinement is cheap.
_MOST_MARGIN = 30
# A stalled end is planned with this rate, as one of 0 or less has no best shrink.
_SLOWEST_PLANNED = 0.1
# The levels of sparse combinations to try. Level 1 saves nothing, and deep ones lose their order.
_DEPTHS = range(2, 6)
# The most that a combination's own error may be, as a part of the full grid's.
_COMBINATION_ERROR = 0.1
# A combination must be cheaper by this factor, to pay for the risk that it loses its order.
_COMBINATION_RISK = 1.3


class ClassErrors(NamedTuple):
    """The errors along one class. Those of all classes add up to 1 at the tolerance."""

    mesh: Mesh
    errors: Array
    """(elements,)"""
    decays: Array
    """γ: what one more degree leaves of each error. (elements,)"""
    rates: Mapping[End, float]
    """At each end, the power of the last element's width at which its error falls."""
    measured: Collection[End]
    """The ends whose rate is more than a guess."""
    subdivisions: int = 1
    """The elements that level 0 has in each span between two knots."""
    strong: Collection[End] = ()
    """The ends at a corner that is so singular that its error may hide from the indicators."""
    has_goal: bool = False
    """Whether it runs through the patch of a goal's point. The adjoint solution is singular there,
    so its losses may rise with the degree, however small they are now."""


class Choice(NamedTuple):
    degree: int
    meshes: dict[int, Mesh]
    """By class: the spans of level 0."""
    depth: int
    """How many levels the sparse combination goes down; at 0, one full grid."""


@dataclass(frozen=True)
class Planner:
    classes: Indices
    """The class of each patch and direction: (patches, d)."""
    colours: Indices
    """The entry of a level that refines it: (patches, d)."""
    errors: Mapping[int, ClassErrors]
    degree: int
    """That of the step which has these errors."""
    value_size: int = 1
    extra_order: int = 0
    """1 if the errors fall by one power of the width more than the gradient's, as in L2."""
    stalled_order: int | None = None
    """If the last step has belied the indicators: the low order to plan with. A degree is then
    taken to gain nothing, so that the meshes have to move."""

    by_degree: bool = False
    """Whether the degree comes before the meshes, as on many small patches."""

    @cached_property
    def total(self) -> float:
        return sum(float(each.errors.sum()) for each in self.errors.values())

    def best_degree(self, degrees: Iterable[int], target: float) -> int:
        """The one that would meet a target at the least cost, however far off that is."""

        def cost(degree: int) -> float:
            requests = self.requests(degree, target, richer=False, forecast=True)
            return self._cost(degree, requests, depth=0, richer=False)

        return min(degrees, key=cost)

    def choose(
        self,
        degree: int,
        target: float,
        richer: bool,
        energy_error: float | None,
        forecast: bool = False,
    ) -> Choice:
        """The next meshes, and whether to combine them.

        `energy_error` is the solution's relative error in energy at the target, or None to rule
        out a combination. A `forecast` goes all the way to the target, however far that is.
        """
        requests = self.requests(degree, target, richer, forecast)
        costs = {0: self._cost(degree, requests, 0, richer)}
        # Layers are not halved level by level, so a combination would lose its order in them.
        if energy_error is not None and not any(each.shrinks for each in requests.values()):
            for depth in _DEPTHS:
                # A combination's own error is a product of two directions' errors on its coarser
                # levels: as a rule of thumb ε²·2^(p·(depth + 1)), where the full grid has ε.
                if energy_error * 2 ** (degree * (depth + 1)) < _COMBINATION_ERROR:
                    costs[depth] = _COMBINATION_RISK * self._cost(degree, requests, depth, richer)
        depth = min(costs, key=costs.__getitem__)
        meshes = {
            number: own.mesh.redrawn(
                requests[number],
                own.subdivisions * 2**depth,
                richer and self._must_grow(number, degree),
            )
            for number, own in self.errors.items()
        }
        return Choice(degree, meshes, depth)

    def requests(
        self, degree: int, target: float, richer: bool, forecast: bool
    ) -> dict[int, RefinementRequest]:
        """By class: the refinement with which this degree meets the target."""
        everything = self.errors.values()
        more_degrees = 0 if self.stalled_order else degree - self.degree
        errors = [own.errors * own.decays**more_degrees for own in everything]
        if self.by_degree:
            errors = [e * self._margins[n] for n, e in zip(self.errors, errors, strict=True)]
        widths = np.concatenate([own.mesh.widths for own in everything])
        sizes = np.concatenate([own.mesh.segment_sizes for own in everything])
        counts = [len(each) for each in errors]
        first = dict(zip(self.errors, np.cumsum([0, *counts]).tolist(), strict=False))

        # Layers pay where the error falls at less than half the smooth rate.
        ends = [
            (number, end)
            for number, own in self.errors.items()
            for end, rate in own.rates.items()
            if rate < degree + self.extra_order
        ]
        singular = np.array([first[n] + self.errors[n].mesh.element_at(e) for n, e in ends], int)
        rates = np.maximum([self.errors[n].rates[e] for n, e in ends], _SLOWEST_PLANNED)
        tightest = np.minimum(NARROWEST / widths[singular], 1)
        if not forecast:
            measured = [e in self.errors[n].measured for n, e in ends]
            tightest = np.maximum(tightest, np.where(measured, _MEASURED_SHRINK, _GUESSED_SHRINK))
        is_sharp, fewest = richer & (rates < SHARP_RATE), np.full(len(widths), _FEWEST_PARTS)
        if richer:
            grows = np.repeat([self._must_grow(n, degree) for n in self.errors], counts)
            is_telling = np.concatenate(errors)[singular] > self._telling[[n for n, _ in ends]] / 2
            fewest = np.where(grows, _RICHER_PARTS, 1)
            is_sharp &= grows[singular] | is_telling
            is_sharp |= np.array([end in self.errors[n].strong for n, end in ends], bool)
        at_goal = self.by_degree & np.repeat([own.has_goal for own in everything], counts)
        fewest[at_goal] = _PARTS_AT_GOAL if richer else 1
        loosest = np.where(is_sharp, _RICHER_SHRINK, 1)
        most = (widths / NARROWEST).clip(fewest, _FORECAST_PARTS if forecast else _MOST_PARTS)

        parts, shrinks = Equidistribution(
            errors=np.concatenate(errors) + 1e-100,  # they are divided by
            prices=np.repeat(self._prices[list(self.errors)], counts),
            order=min(2 * (degree + self.extra_order), self.stalled_order or math.inf),
            part_bounds=(fewest, most),
            offsets=self.by_degree * _SPARE_SPLINES * (degree - 1) / sizes,
            is_whole=sizes == 1,
            singular=singular,
            rates=rates,
            shrink_bounds=(tightest, np.maximum(loosest, tightest)),
        ).solve(target)

        requests = {
            number: RefinementRequest(parts[start : start + count], {})
            for (number, start), count in zip(first.items(), counts, strict=True)
        }
        for (number, end), element, shrink in zip(ends, singular, shrinks.tolist(), strict=True):
            if shrink < 1:
                requests[number].shrinks[int(element) - first[number]] = end.side, shrink
        return requests

    def _must_grow(self, number: int, degree: int) -> bool:
        """Whether a richer step refines a class, or leaves it to the higher degree."""
        if not self.by_degree or degree == self.degree or self.stalled_order:
            return True
        own = self.errors[number]
        is_telling = len(own.errors) >= _GROWING and own.errors.sum() > self._telling[number]
        return is_telling or own.has_goal

    @cached_property
    def _margins(self) -> dict[int, float]:
        """By class: the factor on its errors. One that holds much error in few patches is refined
        further than predicted, which costs little and often saves a step.
        """
        shares = self._shares
        return {
            n: min(max(float(own.errors.sum()) / (self.total * shares[n] or 1), 1), _MOST_MARGIN)
            for n, own in self.errors.items()
        }

    @cached_property
    def _telling(self) -> Array:
        """By class: the error that is worth its growth, which costs in each of its patches."""
        return np.maximum(self._shares, _TELLING) * self.total

    @cached_property
    def _shares(self) -> Array:
        """By class: its part of all patches' directions."""
        return np.bincount(self.classes.ravel()) / self.classes.size

    @cached_property
    def _prices(self) -> Array:
        """What one more element costs in each class: the breaks across its patches. (classes,)"""
        breaks = self._by_patch({n: len(own.mesh.breaks) for n, own in self.errors.items()})
        across = breaks.prod(1, keepdims=True) / breaks
        return np.bincount(self.classes.ravel(), across.ravel()).astype(float)

    def _by_patch(self, by_class: Mapping[int, int]) -> Array:
        """A number for each class, spread to (patches, d)."""
        table = np.zeros(max(by_class) + 1)
        table[list(by_class)] = list(by_class.values())
        return table[self.classes]

    def _cost(
        self, degree: int, requests: Mapping[int, RefinementRequest], depth: int, richer: bool
    ) -> float:
        """The seconds of the whole combination whose finest meshes meet the requests."""
        coarsest = {}
        for number, own in self.errors.items():
            grows = richer and self._must_grow(number, degree)
            spans = own.mesh.segment_counts(requests[number], own.subdivisions * 2**depth, grows)
            coarsest[number] = own.subdivisions * int(spans.sum())
        combination = index_sets.coefficients(index_sets.simplex(self.colours.max() + 1, depth, 0))
        levels = np.array(list(combination))
        # (components, patches, d)
        elements = self._by_patch(coarsest) * 2 ** levels[:, self.colours]
        return float(planned_seconds(elements, degree, self.value_size).sum())
