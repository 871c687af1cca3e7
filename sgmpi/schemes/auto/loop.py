"""The adaptive loop: solve, estimate, mark and refine, until the tolerance or a limit is met."""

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
from sgmpi.schemes.auto.estimator import ErrorEstimator
from sgmpi.schemes.auto.planning import Choice
from sgmpi.schemes.auto.singular_ends import describe_place
from sgmpi.schemes.auto.start import start
from sgmpi.schemes.auto.step import Step, prepare
from sgmpi.schemes.auto.strategy import Move, Strategy

# A run makes "no progress" after so many steps in all, or so many since its best one. An estimate
# may well rise for a few steps, while the mesh uncovers a feature.
_MOST_STEPS, _IDLE_STEPS = 40, 8
# The linear solver's tolerance before anything is known of the error.
_FIRST_RTOL = 1e-7
# Tried in turn, until the step is within all budgets. Below the last, a step would gain too little.
_DAMPINGS = (1, 0.5, 0.2)
# They find the damping of a forecast to 1 %.
_BISECTIONS = 7
# The Gauss points for the distance between two solutions, which needs only a digit or two.
_DISTANCE_POINTS = 2**19


@dataclass
class EstimatedStep:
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
        """At 1 or less, every goal meets its tolerance."""
        return self.estimates[self.worst] / self.tolerance


@dataclass
class AutoRun:
    """The steps so far; at the end, the scheme's result."""

    records: list[EstimatedStep] = field(default_factory=list)
    limit: str | None = None
    """What stopped it short of the tolerance."""
    reason: str = ""
    is_rough: bool = False
    """Whether the data jump across the mesh lines. A low estimate may then be luck."""

    @property
    def best(self) -> EstimatedStep:
        """The step to report. The first has no change to check its estimate, so it comes last."""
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
        rough = bool(self._start.rough)
        self._estimators = [
            ErrorEstimator(name, scheme, self._start.worst, rough) for name in names
        ]
        self._strategy = Strategy(case, self._estimators, rough)
        self.progress = AutoRun(is_rough=rough)
        for jump in self._start.rough[:1]:
            notices.warn(
                f"{jump.key} jumps across the mesh lines, as at {format_point(jump.point)}, so the "
                "error falls only at first order; patches that meet along the jump would cure that"
            )

    def run(self) -> AutoRun:
        step: Step | None = self.on_first_meshes()
        while step:
            self._manager.solve(step.requests)
            self._estimate(step)
            is_credible = step.richer and all(each.is_credible for each in self._estimators)
            if is_credible and self.progress.records[-1].excess <= 1:
                break
            self.progress.limit, self.progress.reason = self._dead_end()
            step = None if self.progress.limit else self._affordable_step(step)
        return self.progress

    def on_first_meshes(self, more_degrees: int = 0) -> Step:
        degrees = self._strategy.degrees
        degree = min(degrees[0] + more_degrees, degrees[-1])
        return self._prepare(Move(Choice(degree, self._start.meshes, 0), _FIRST_RTOL, richer=False))

    def remaining_steps(self, max_unknowns: int) -> list[Step]:
        """After a run that a budget has stopped: those that would end it within a larger one."""
        last = self.progress.records[-1].step

        def within_limits(damping: float) -> list[Step]:
            steps = list(map(self._prepare, self._strategy.to_the_end(last, damping)))
            unknowns = self.progress.spent + sum(_expected(step, last) for step in steps)
            return [] if unknowns > max_unknowns or any(map(self._is_too_fine, steps)) else steps

        if steps := within_limits(1):
            return steps
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if found := within_limits(middle):
                steps, low = found, middle
            else:
                high = middle
        return steps

    def _is_too_fine(self, step: Step) -> bool:
        finest = max(each.elements(step.choice.depth) for each, _ in step.case.spaces.coloured)
        return self._scheme.max_level is not None and finest > 2**self._scheme.max_level

    def _prepare(self, move: Move) -> Step:
        (choice, rtol, richer), records = move, self.progress.records
        if schema.is_given(given := self._case.config.solver.rtol):
            rtol = min(rtol, given)
        before = records[-1].step if records else None
        return prepare(self._case, self._manager, self._goals, choice, rtol, richer, before)

    def _estimate(self, step: Step) -> None:
        """Record a solved step, with the estimates of all goals and functionals."""
        records = self.progress.records
        values = functional_values(step.case, self._manager, step.combination)
        changes = {}
        if records:
            if any(isinstance(goal, str) for goal in self._goals):
                changes = self._distances(records[-1].step, step)
            changes |= {name: abs(values[name] - records[-1].values[name]) for name in values}
        history = [record.values for record in records[-2:]] + [values]
        estimates = {n: _side_estimate([each[n] for each in history], step.rtol) for n in values}
        for i, estimator in enumerate(self._estimators):
            name, evidence = estimator.name, step.evidence(i)
            estimator.record(evidence, values.get(name, evidence.size), changes.get(name))
            estimates[name] = estimator.estimate
        worst = max(self._estimators, key=lambda each: each.estimate / each.tolerance)
        records.append(EstimatedStep(step, values, estimates, worst.name, worst.tolerance))

    def _distances(self, old: Step, new: Step) -> dict[str, float]:
        """The norms of the difference between two steps' solutions."""
        rules = norm_rules(new.case.spaces, index_sets.finest(new.combination), _DISTANCE_POINTS)
        first, second = (
            measuring.Sum(each.case.solver, each.solution.terms) for each in (old, new)
        )
        l2, h1 = measuring.distances(self._manager, new.case.domain, rules, [first], second)[0]
        return {"l2": float(l2), "h1": float(h1)}

    def _dead_end(self) -> tuple[str | None, str]:
        """The limit that no further step can get past, if one is reached, and any explanation."""
        for estimator in self._estimators:
            limit, lines = estimator.dead_end()
            if lines:
                place = describe_place(self._case.domain, self._start.corners, lines)
                return limit, (
                    f"{estimator.name} has no finite value: it keeps changing as the mesh is "
                    f"refined towards {place}"
                )
            if limit:
                return limit, ""
        excesses = [record.excess for record in self.progress.records]
        idle = len(excesses) - int(np.argmin(excesses))
        return "no progress" if len(excesses) >= _MOST_STEPS or idle > _IDLE_STEPS else None, ""

    def _affordable_step(self, last: Step) -> Step | None:
        """The next step, damped as far as the budgets ask. If none fits, the limit is noted."""
        scheme, manager = self._scheme, self._manager
        for damping in _DAMPINGS:
            step = self._prepare(self._strategy.after(last, damping))
            seconds = manager.seconds + last.pace * manager.makespan(step.requests)
            broken = {
                "max_level": self._is_too_fine(step),
                "max_unknowns": self.progress.spent + _expected(step, last) > scheme.max_unknowns,
                "memory": not manager.fits(step.requests),
                "max_seconds": seconds > scheme.max_seconds,
            }
            self.progress.limit = next((name for name in broken if broken[name]), None)
            if not self.progress.limit:
                return step
        return None


def _expected(step: Step, last: Step) -> float:
    """The unknowns that a step will solve for, with as many adjoint problems as the last."""
    return step.unknowns * last.spent / max(last.unknowns, 1)


def _side_estimate(values: list[float], rtol: float) -> float:
    """For a functional that is no goal, from its last three values, with no indicators.

    It is twice the last change, or a tenth of the one before, as one may be small by chance. The
    solver's error or round-off comes on top.
    """
    changes = np.abs(np.diff(values))
    if not len(changes):
        return math.inf
    return float(max(2 * changes[-1], 0.1 * changes[0]) + max(rtol, 1e-14) * abs(values[-1]))
