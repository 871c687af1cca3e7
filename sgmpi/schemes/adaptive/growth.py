"""Dimension-adaptive growth of an index set (the Gerstner–Griebel algorithm).

The usual algorithm solves every admissible neighbour of the set, and takes in the one of most

    profit = surplus / unknowns.

Ours takes the surpluses from `extrapolation`, so it solves only what it keeps. It adds a batch at
a time, and a level comes with all that are missing below it. Over the levels next to the set,

    estimate = 3·Σ (predicted surplus with its tail) + noise,

where a norm's surpluses add up by their squares. The *floor* is the set's coarsest level.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from sgmpi.base import index_sets
from sgmpi.base.arrays import grouped
from sgmpi.base.component import Level
from sgmpi.schemes.adaptive import extrapolation
from sgmpi.schemes.adaptive.extrapolation import Prediction

# A larger factor costs unknowns, and a smaller one lets more runs claim a tolerance that they miss.
_SAFETY = 3.0
# A batch adds about this share of the unknowns so far: enough to keep ranks busy, too little to
# overshoot by much. It does not depend on the ranks, so neither does the set.
_BATCH_SHARE = 0.3
# A batch also ends once the estimate is predicted to fall to this part of the tolerance.
_AIM = 0.5
# The unknowns that are solved before the clock is first asked.
_FIRST_STAGE = 50_000
# An estimate above this part of all surpluses so far leaves not one digit certain.
_ONE_DIGIT = 0.3
# Growing all round has shown more if the surpluses' sum rose by this factor, and is above this part
# of the tolerance, where round-off would rise too.
_SHOWS_MORE, _NEGLIGIBLE = 1.2, 1e-9
# The part of the estimate that thin grids must cause before the floor is raised, which is dear.
_THIN_PART = 0.4
# Once barred levels hold this part of the estimate, the others are not worth solving.
_BARRED_PART = 0.9


class Oracle(Protocol):
    """What the scheme may ask. It knows nothing else of the problem."""

    def cost(self, level: Level) -> int: ...

    def obstacle(self, level: Level) -> str | None:
        """The name of the limit that bars this level, if one does."""

    def refusal(self, batch: Sequence[Level]) -> str | None:
        """The name of the limit that this batch would break, if it would."""

    def surpluses(self, batch: Sequence[Level], floor: Level) -> list[float]:
        """Solve these levels, and measure their surpluses in the goal."""

    def noise(self, levels: Iterable[Level]) -> float:
        """The relative error that solving leaves in a signed sum of these components."""


class HistoryRow(NamedTuple):
    components: int
    unknowns: int
    estimate: float


@dataclass
class Growth:
    """The state of the scheme; at the end, its result."""

    floor: Level
    sizes: dict[Level, float] = field(default_factory=dict)
    """The index set, with the size of each surplus."""
    steps: dict[Level, int] = field(default_factory=dict)
    """Every level that was solved, with the step that did it."""
    history: list[HistoryRow] = field(default_factory=list)
    limit: str | None = None
    """What stopped it short of the tolerance."""


@dataclass(frozen=True)
class AdaptiveScheme:
    oracle: Oracle
    tolerance: float
    order: float
    """The goal's rate of convergence for a smooth solution."""
    orthogonal: bool
    """Whether surpluses add up by their squares, as they nearly do in a norm."""
    max_unknowns: int
    rough: frozenset[int] = frozenset()
    """The directions along which the data jump inside elements."""
    singular: float = math.inf
    """The rate to which a corner may slow the goal down."""

    def refine(self, floor: Level, seeds: Callable[[Level], set[Level]]) -> Growth:
        """No estimate is believed before all levels up to `seeds(floor)` are solved."""
        state = Growth(floor)
        start, barred = self._start(state, index_sets.closure(seeds(floor), floor))
        barred = self._solve_in_stages(state, start) or barred
        seen: float | None = None
        while True:
            predictions, noise = self._predict(state)
            estimate = self._total(predictions.values()) + noise
            if state.history and state.history[-1].components == len(state.steps):
                state.history.pop()  # nothing new was solved, so it is still the same step
            state.history.append(HistoryRow(len(state.steps), self._spent(state), estimate))
            if estimate <= self.tolerance and not barred and self._is_blind(state, estimate, seen):
                seen = math.fsum(state.sizes.values())
                batch = sorted(index_sets.closure(predictions, state.floor) - state.sizes.keys())
                if not (barred := self._limit(state, batch)):
                    self._solve(state, batch)
                    continue
            if estimate <= self.tolerance:
                state.limit = barred
                return state
            # Half of the estimate is noise, which no further level can lower.
            if estimate <= 2 * noise and noise >= self.tolerance:
                state.limit = "round-off"
                return state
            if restart := self._raised_floor(state, predictions, seeds):
                state.floor, batch = restart
                state.sizes = {}
            else:
                batch, limit = self._next_batch(state, predictions, noise)
                state.limit = limit or self.oracle.refusal(batch)
                if state.limit:
                    return state
            self._solve(state, batch)

    def _solve(self, state: Growth, batch: Sequence[Level]) -> None:
        sizes = self.oracle.surpluses(batch, state.floor)
        state.sizes.update(zip(batch, sizes, strict=True))
        state.steps = dict.fromkeys(batch, len(state.history)) | state.steps

    def _is_blind(self, state: Growth, estimate: float, before: float | None) -> bool:
        """Whether the estimate may be small only because the grids have seen next to nothing.

        Then not one digit is certain. The set must grow all round for as long as that shows more.
        """
        seen = math.fsum(state.sizes.values())
        if estimate < _ONE_DIGIT * seen:
            return False
        return before is None or seen > max(_SHOWS_MORE * before, _NEGLIGIBLE * self.tolerance)

    def _limit(self, state: Growth, levels: Sequence[Level]) -> str | None:
        """What keeps these levels from being solved, if anything does."""
        new = [level for level in levels if level not in state.steps]
        over = "max_unknowns" if self._spent(state, new) > self.max_unknowns else None
        return next(filter(None, map(self.oracle.obstacle, new)), over) or self.oracle.refusal(new)

    def _total(self, predictions: Iterable[Prediction]) -> float:
        tails = [prediction.with_tail for prediction in predictions]
        return _SAFETY * (math.hypot(*tails) if self.orthogonal else math.fsum(tails))

    def _spent(self, state: Growth, more: Iterable[Level] = ()) -> int:
        return sum(map(self.oracle.cost, {*state.steps, *more}))

    def _start(self, state: Growth, levels: set[Level]) -> tuple[list[Level], str | None]:
        """The coarsest component is always solved, so that there is a result to write."""
        first, *others = sorted(levels, key=lambda level: (sum(level), level))
        batch, barred = [first], None
        for level in others:
            if obstacle := self.oracle.obstacle(level):
                barred = obstacle
            elif self._spent(state, [*batch, level]) > self.max_unknowns:
                return batch, "max_unknowns"
            else:
                batch.append(level)
        return batch, barred

    def _solve_in_stages(self, state: Growth, levels: list[Level]) -> str | None:
        """In batches that double the unknowns, so that a limit can stop a large start."""
        totals = itertools.accumulate(map(self.oracle.cost, levels))
        for stage in grouped((total // _FIRST_STAGE).bit_length() for total in totals).values():
            batch = [levels[i] for i in stage]
            if state.sizes and (refusal := self.oracle.refusal(batch)):
                return refusal
            self._solve(state, batch)
        return None

    def _predict(self, state: Growth) -> tuple[dict[Level, Prediction], float]:
        """The predictions, and the error that solving has left in the current combination."""
        scale, signal = math.fsum(state.sizes.values()), {}
        for level, size in state.sizes.items():
            # A surplus that is only noise would look like one that has stopped falling.
            noise = scale * self.oracle.noise(index_sets.surplus(level, state.floor))
            signal[level] = size if size > noise else 0.0
        noise = scale * self.oracle.noise(index_sets.coefficients(state.sizes))
        raised = state.floor != min(state.steps)
        return extrapolation.margin(signal, self.order, raised, self.rough, self.singular), noise

    def _raised_floor(
        self,
        state: Growth,
        predictions: dict[Level, Prediction],
        seeds: Callable[[Level], set[Level]],
    ) -> tuple[Level, list[Level]] | None:
        """A higher floor and the set to go on from, if the thinnest grids do more harm than good.

        A grid that is too coarse across can leave an error that refining along it hardly
        lessens, as the projection of Dirichlet data does. Chasing such surpluses would never end.
        """
        enough = _THIN_PART * self._total(predictions.values())
        floor = tuple(
            low + (self._total(p for p in predictions.values() if k in p.too_coarse) > enough)
            for k, low in enumerate(state.floor)
        )
        if floor == state.floor:
            return None
        levels = sorted(index_sets.closure(seeds(floor), floor))
        return None if self._limit(state, levels) else (floor, levels)

    def _next_batch(
        self, state: Growth, predictions: dict[Level, Prediction], noise: float
    ) -> tuple[list[Level], str | None]:
        """The most profitable levels, each with those below it; or the limit that leaves none."""
        barred = {level: name for level in predictions if (name := self.oracle.obstacle(level))}
        beyond_reach = self._total(predictions[level] for level in barred)
        if beyond_reach > max(self.tolerance, _BARRED_PART * self._total(predictions.values())):
            return [], barred[max(barred, key=lambda level: predictions[level].size)]
        # A level can join the set only together with all that are missing below it.
        bundles = {
            level: index_sets.box(level, state.floor) - state.sizes.keys()
            for level, prediction in predictions.items()
            if prediction.size > 0 and level not in barred
        }
        costs = {
            level: 0 if level in state.steps else self.oracle.cost(level) for level in predictions
        }
        batch: set[Level] = set()
        spent, power = self._spent(state), 2 if self.orthogonal else 1

        def profit(level: Level) -> float:
            new = bundles[level] - batch
            revenue = math.fsum(predictions[each].size ** power for each in new)
            return revenue / (1 + sum(map(costs.__getitem__, new)))

        while candidates := sorted(bundles.keys() - batch):
            larger = batch | bundles[max(candidates, key=profit)]
            cost = sum(map(costs.__getitem__, larger))
            if cost and batch and batch <= state.steps.keys():
                break  # after a raised floor: first see what the solved levels bring
            if spent + cost > self.max_unknowns:
                return sorted(batch), None if batch else "max_unknowns"
            batch = larger
            left = self._total(each for level, each in predictions.items() if level not in batch)
            if left + noise < _AIM * self.tolerance or cost > _BATCH_SHARE * spent:
                break
        return sorted(batch), None if batch else next(iter(barred.values()), "round-off")
