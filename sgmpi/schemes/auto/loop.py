"""The auto scheme's loop: solve a step, judge it, and go on until a tolerance or a limit is met."""

import math
from dataclasses import dataclass, field

import numpy as np

from sgmpi.base import index_sets, notices
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.iga.fields.norms import norm_rules
from sgmpi.model.case import Case
from sgmpi.model.values import functional_values
from sgmpi.parallel import measuring
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.auto.estimator import Judge
from sgmpi.schemes.auto.planning import Choice
from sgmpi.schemes.auto.start import start
from sgmpi.schemes.auto.step import Step, prepare
from sgmpi.schemes.auto.strategy import Move, Strategy

_MOST_STEPS, _IDLE_STEPS = 40, 8


@dataclass
class Record:
    """A solved step, and what was known of its errors."""

    step: Step
    values: dict[str, float]
    estimates: dict[str, float]
    """For the goals and all other functionals."""
    worst: str
    """The goal whose estimate is largest beside its `tolerance`."""
    tolerance: float

    @property
    def excess(self) -> float:
        return self.estimates[self.worst] / self.tolerance


@dataclass
class Outcome:
    records: list[Record] = field(default_factory=list)
    limit: str | None = None
    """What stopped it short of the tolerance."""
    reason: str = ""
    is_rough: bool = False
    """Whether the data jump across the mesh lines. A low estimate may then be luck."""

    @property
    def best(self) -> Record:
        if self.limit in (None, "unbounded") or self.is_rough:
            return self.records[-1]
        return min(reversed(self.records[1:] or self.records), key=lambda record: record.excess)

    @property
    def spent(self) -> int:
        return sum(record.step.spent for record in self.records)


class AutoScheme:
    def __init__(self, case: Case, scheme: schema.Scheme, manager: Manager) -> None:
        if not case.problem:
            raise InputError(
                'scheme.type: "auto" chooses the splines, so it needs the built-in solver; '
                'use "adaptive"'
            )
        self._case, self._scheme, self._manager = case, scheme, manager
        names = [scheme.goal] if isinstance(scheme.goal, str) else scheme.goal
        self._goals = tuple(case.quantities_of_interest.get(name, name) for name in names)
        self._start = start(case.spaces, case.problem, 2 ** (scheme.min_level or 0))
        self._judges = [
            Judge(name, i, scheme, 1 + (name not in case.names), self._start)
            for i, name in enumerate(names)
        ]
        self._strategy = Strategy(case, self._judges, bool(self._start.rough))
        self.outcome = Outcome(is_rough=bool(self._start.rough))
        for jump in self._start.rough[:1]:
            notices.warn(
                f"{jump.key} jumps across the mesh lines, as at {format_point(jump.point)}, so the "
                "error falls only at first order; patches that meet along the jump would cure that"
            )

    def run(self) -> Outcome:
        step: Step | None = self.on_first_meshes()
        while step:
            self._record(step)
            tried = step.richer and all(judge.is_tried for judge in self._judges)
            if tried and self.outcome.records[-1].excess <= 1:
                break
            self.outcome.limit, self.outcome.reason = self._dead_end(step)
            step = None if self.outcome.limit else self._affordable_step(step)
        return self.outcome

    def on_first_meshes(self, more_degrees: int = 0) -> Step:
        degrees = self._strategy.degrees
        degree = min(degrees[0] + more_degrees, degrees[-1])
        return self._prepare(Move(Choice(degree, self._start.meshes, 0), 1e-7, False))

    def remaining_steps(self, max_unknowns: int) -> list[Step]:
        """After a run that a budget has stopped: those that would end it within a larger one."""
        last = self.outcome.records[-1].step

        def within_limits(boldness: float) -> list[Step]:
            steps = list(map(self._prepare, self._strategy.to_the_end(last, boldness)))
            unknowns = self.outcome.spent + sum(_expected(step, last) for step in steps)
            return [] if unknowns > max_unknowns or any(map(self._is_too_fine, steps)) else steps

        if steps := within_limits(1):
            return steps
        low, high = 0.0, 1.0
        for _ in range(7):
            middle = (low + high) / 2
            found = within_limits(middle)
            steps, low, high = (found, middle, high) if found else (steps, low, middle)
        return steps

    def _is_too_fine(self, step: Step) -> bool:
        finest = max(each.elements(step.choice.depth) for each, _ in step.case.spaces.coloured)
        return self._scheme.max_level is not None and finest > 2**self._scheme.max_level

    def _prepare(self, move: Move) -> Step:
        (choice, rtol, richer), records = move, self.outcome.records
        if schema.is_given(given := self._case.config.solver.rtol):
            rtol = min(rtol, given)
        before = records[-1].step if records else None
        return prepare(self._case, self._manager, self._goals, choice, rtol, richer, before)

    def _record(self, step: Step) -> None:
        records = self.outcome.records
        self._manager.solve(step.requests)
        values = functional_values(step.case, self._manager, step.combination)
        history = [record.values for record in records[-2:]] + [values]
        changes = {
            name: abs(value - history[-2][name]) for name, value in values.items() if records
        }
        if records and any(judge.power == 2 for judge in self._judges):
            changes = self._distances(records[-1].step, step) | changes
        estimates = {n: _side_estimate([each[n] for each in history], step.rtol) for n in values}
        for i, judge in enumerate(self._judges):
            judge.record(step, values.get(judge.name, step.size(i)), changes.get(judge.name))
            estimates[judge.name] = judge.estimate
        worst = max(self._judges, key=lambda judge: judge.estimate / judge.tolerance)
        records.append(Record(step, values, estimates, worst.name, worst.tolerance))

    def _distances(self, old: Step, new: Step) -> dict[str, float]:
        rules = norm_rules(new.case.spaces, index_sets.finest(new.combination), 2**19)
        first, second = (
            measuring.Sum(each.case.solver, each.solution.terms) for each in (old, new)
        )
        l2, h1 = measuring.distances(self._manager, new.case.domain, rules, [first], second)[0]
        return {"l2": float(l2), "h1": float(h1)}

    def _dead_end(self, step: Step) -> tuple[str | None, str]:
        if found := next(filter(None, (judge.dead_end(step) for judge in self._judges)), None):
            return found
        excesses = [record.excess for record in self.outcome.records]
        idle = len(excesses) - int(np.argmin(excesses))
        return "no progress" if len(excesses) >= _MOST_STEPS or idle > _IDLE_STEPS else None, ""

    def _affordable_step(self, last: Step) -> Step | None:
        scheme, manager = self._scheme, self._manager
        seconds = sum(each.seconds for each in last.components.values())
        pace = seconds / sum(map(last.case.solver.cost, last.combination))
        for boldness in (1, 0.5, 0.2):
            step = self._prepare(self._strategy.after(last, boldness))
            broken = {
                "max_level": self._is_too_fine(step),
                "max_unknowns": self.outcome.spent + _expected(step, last) > scheme.max_unknowns,
                "memory": not manager.fits(step.requests),
                "max_seconds": manager.seconds + pace * manager.makespan(step.requests)
                > scheme.max_seconds,
            }
            self.outcome.limit = next(
                (name for name, is_broken in broken.items() if is_broken), None
            )
            if not self.outcome.limit:
                return step
        return None


def _expected(step: Step, last: Step) -> float:
    """The unknowns that a step will solve for, with as many adjoint problems as the last."""
    return step.unknowns * last.spent / max(last.unknowns, 1)


def _side_estimate(values: list[float], rtol: float) -> float:
    """For a functional that is no goal, from its last values. One change may be small by chance."""
    changes = np.abs(np.diff(values))
    if not len(changes):
        return math.inf
    return float(max(2 * changes[-1], 0.1 * changes[0]) + max(rtol, 1e-14) * abs(values[-1]))
