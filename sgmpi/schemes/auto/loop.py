"""The adaptive loop: solve, estimate, mark and refine, until the tolerance or a limit is met."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sgmpi.base import index_sets, notices
from sgmpi.base.errors import ComponentError, InputError, RunError, describe
from sgmpi.config import schema
from sgmpi.equations.problem import PointValue
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.iga.fields.norms import norm_rules
from sgmpi.model.case import Case
from sgmpi.model.goals import ExtremeQuantity
from sgmpi.model.mode_goals import with_every_mode
from sgmpi.model.values import functional_values
from sgmpi.parallel import measuring
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.auto import failures
from sgmpi.schemes.auto.estimator import ErrorEstimator
from sgmpi.schemes.auto.goal_checks import GoalCheck
from sgmpi.schemes.auto.peak_checks import PeakCheck
from sgmpi.schemes.auto.peaks import hidden_change
from sgmpi.schemes.auto.planning import Choice
from sgmpi.schemes.auto.singular_ends import describe_place
from sgmpi.schemes.auto.start import Start, has_many_patches, start
from sgmpi.schemes.auto.step import Step, prepare
from sgmpi.schemes.auto.strategy import Move, Strategy
from sgmpi.schemes.probes.singularities import Singularities

# A run makes "no progress" after so many steps in all, or so many since its best one. An estimate
# may well rise for a few steps, while the mesh uncovers a feature.
_MOST_STEPS, _IDLE_STEPS = 40, 8
# The linear solver's tolerance before anything is known of the error.
FIRST_RTOL = 1e-7
# If even the first step fails, this is asked on the coarsest meshes, to have a result at all.
_LAST_RESORT_RTOL = 1e-3
# Tried in turn, until the step is within all budgets. Below the last, a step would gain too little.
DAMPINGS = (1, 0.5, 0.2)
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
    tolerances: dict[str, float]
    """For the goals."""

    @property
    def worst(self) -> str:
        """The goal whose estimate is largest beside its tolerance."""
        return max(self.tolerances, key=lambda name: self.estimates[name] / self.tolerances[name])

    @property
    def tolerance(self) -> float:
        return self.tolerances[self.worst]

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
    """Why no run could reach the tolerance, if that is so."""
    advice: str = ""
    is_rough: bool = False
    """Whether the data jump across the mesh lines. A low estimate may then be luck."""

    @property
    def best(self) -> EstimatedStep:
        """The step to report. The first has no change to check its estimate, so it comes last."""
        if self.limit is None or self.reason or self.is_rough:
            return self.records[-1]
        # One measure for all steps, as a relative tolerance moves with the goal's value.
        tolerances = self.records[-1].tolerances.items()
        return min(
            reversed(self.records[1:] or self.records),
            key=lambda record: max(record.estimates[name] / each for name, each in tolerances),
        )

    @property
    def spent(self) -> int:
        return sum(record.step.spent for record in self.records)


class AutoScheme:
    def __init__(
        self, case: Case, scheme: schema.Scheme, manager: Manager, first: Start | None = None
    ) -> None:
        """`first` is a start that it shares with other cases."""
        case, names = with_every_mode(case, np.atleast_1d(scheme.goal).tolist())
        if not case.problem:
            raise InputError(
                'scheme.type: "auto" chooses the splines, so it needs the built-in solver; '
                'use "adaptive"'
            )
        self._case, self._scheme, self._manager = case, scheme, manager
        self._goals = tuple(case.quantities_of_interest.get(name, name) for name in names)
        indices = [goal.index for goal in self._goals if not isinstance(goal, str)]
        asked = [case.problem.functionals[index] for index in indices]
        self._start = first or start([case], 2 ** (scheme.min_level or 0), indices)
        rough = bool(self._start.rough)
        points = {
            name
            for name, goal in zip(names, self._goals, strict=True)
            if not isinstance(goal, str)
            and isinstance(case.problem.functionals[goal.index], PointValue)
            and not has_many_patches(case.domain)
        }
        self.estimators = [
            ErrorEstimator(name, scheme, self._start.worst, rough, name in points) for name in names
        ]
        singularities = Singularities(case.spaces, case.problem)
        self._goals = tuple(
            replace(goal, suspects=tuple(singularities.within(goal.extremum)))
            if isinstance(goal, ExtremeQuantity)
            else goal
            for goal in self._goals
        )
        self._checks = [
            PeakCheck(case, scheme, goal, estimator, singularities)
            if isinstance(goal, ExtremeQuantity)
            else GoalCheck(case, scheme, goal, estimator, singularities)
            for goal, estimator in zip(self._goals, self.estimators, strict=True)
        ]
        self._strategy = Strategy(case, self.estimators, rough, asked)
        self.progress = AutoRun(is_rough=rough)
        for jump in self._start.rough[:1]:
            notices.warn(
                f"{jump.key} jumps across the mesh lines, as at {format_point(jump.point)}, so the "
                "error falls only at first order; "
                f"{'a shape' if case.domain.is_drawn else 'patches'} with an edge along the jump "
                "would cure that"
            )

    def run(self) -> AutoRun:
        step: Step | None = self.on_first_meshes()
        progress = self.progress
        while step and self.take(step):
            if self.has_converged(step):
                progress.limit, progress.reason = self._zero_goal()
                break
            progress.limit, progress.reason = self.dead_end(step)
            step = None if progress.limit else self._affordable_step(step)
        if progress.limit and not progress.reason:
            progress.advice = progress.advice or self._doubt()
        return progress

    def on_first_meshes(self, more_degrees: int = 0) -> Step:
        degrees = self._strategy.degrees
        degree = min(degrees[0] + more_degrees, degrees[-1])
        return self.prepare(Move(Choice(degree, self._start.meshes, 0), FIRST_RTOL, richer=False))

    def remaining_steps(self, max_unknowns: int) -> list[Step]:
        """After a run that a budget has stopped: those that would end it within a larger one."""
        last = self.progress.records[-1].step

        def within_limits(damping: float) -> list[Step]:
            steps = list(map(self.prepare, self._strategy.to_the_end(last, damping)))
            unknowns = self.progress.spent + sum(expected_unknowns(step, last) for step in steps)
            return [] if unknowns > max_unknowns or any(map(self.is_too_fine, steps)) else steps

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

    def take(self, step: Step) -> bool:
        """Solve and record a step. If that fails, note the limit and see that there is one."""
        progress = self.progress
        if not (failure := self._attempt(step)):
            return True
        progress.limit, cause = failure
        progress.advice = failures.advice(self._case, progress.limit)
        notices.log.debug("step %d failed: %s", len(progress.records) + 1, cause)
        if not progress.records and self._attempt(self._on_anchors(step)):
            raise RunError(
                f"not even the coarsest mesh could be solved; {progress.advice} ({cause})"
            )
        return False

    def _attempt(self, step: Step) -> tuple[str, str] | None:
        """The limit and the cause of a failure. Its traceback is dropped, and so its arrays."""
        try:
            self._manager.solve(step.requests, may_fail=True)
            self._estimate(step)
        except (RunError, MemoryError) as error:
            limit = failures.limit_of(error)
            if limit != "memory" and not isinstance(error, ComponentError):
                raise
            return limit, describe(error)
        return None

    def _on_anchors(self, first: Step) -> Step:
        """The cheapest step there is."""
        meshes = {number: mesh.on_anchors for number, mesh in self._start.meshes.items()}
        return self.prepare(Move(Choice(first.choice.degree, meshes, 0), _LAST_RESORT_RTOL, False))

    def has_converged(self, step: Step) -> bool:
        """Whether every goal meets its tolerance, or else vanishes."""
        return step.richer and all(
            check.estimator.is_credible
            and check.estimator.estimate <= check.estimator.tolerance
            and check.is_finite
            and check.vanishes == check.is_negligible
            for check in self._checks
        )

    def _zero_goal(self) -> tuple[str | None, str]:
        """The limit of a run that has converged, if a goal vanishes, and its explanation."""
        for estimator in (check.estimator for check in self._checks if check.vanishes):
            name, value = estimator.name, self.progress.records[-1].values[estimator.name]
            others = "; the other goals meet theirs" * any(not c.vanishes for c in self._checks)
            return "round-off" if abs(value) <= estimator.noise else "zero", (
                f"{name} is {value:.1e}, which is negligible beside the solution's own scale; "
                f"{name} may be 0, which takes an absolute scheme.tolerance{others}"
            )
        return None, ""

    def _doubt(self) -> str:
        """What may have kept a goal from its tolerance, beside the limit."""
        for check in self._checks:
            name = check.estimator.name
            if not check.is_finite:
                return f"{name} may be infinite, or depend on the mesh at {check.singularity}"
            if check.may_be_zero:
                return f"{name} may be 0, which takes an absolute scheme.tolerance"
        return ""

    def is_too_fine(self, step: Step) -> bool:
        finest = max(each.elements(step.choice.depth) for each, _ in step.case.spaces.coloured)
        return self._scheme.max_level is not None and finest > 2**self._scheme.max_level

    def prepare(self, move: Move) -> Step:
        (choice, rtol, richer), records = move, self.progress.records
        if schema.is_given(given := self._case.config.solver.rtol):
            rtol = min(rtol, given)
        before = records[-1].step if records else None
        case, singular = self._case, self._start.singular
        return prepare(case, self._manager, self._goals, choice, rtol, richer, before, singular)

    def _estimate(self, step: Step) -> None:
        """Record a solved step, with the estimates of all goals and functionals."""
        records = self.progress.records
        values = functional_values(step.case, self._manager, step.combination)
        changes = {}
        if records:
            if any(isinstance(goal, str) for goal in self._goals):
                changes = self._distances(records[-1].step, step)
            changes |= {name: abs(values[name] - records[-1].values[name]) for name in values}
            for goal, name in zip(self._goals, (e.name for e in self.estimators), strict=True):
                if isinstance(goal, ExtremeQuantity):
                    assert step.case.problem
                    solutions = step.solution, records[-1].step.solution
                    hidden = hidden_change(step.case.problem, goal, values[name], *solutions)
                    changes[name] = max(changes[name], hidden)
        history = [record.values for record in records[-2:]] + [values]
        estimates = {n: _side_estimate([each[n] for each in history], step.rtol) for n in values}
        for i, check in enumerate(self._checks):
            estimator, name, evidence = check.estimator, check.estimator.name, step.evidence(i)
            estimator.record(evidence, values.get(name, evidence.size), changes.get(name))
            check.record(step, values.get(name, evidence.size), evidence.terms)
            estimates[name] = estimator.estimate
        tolerances = {each.name: each.tolerance for each in self.estimators}
        records.append(EstimatedStep(step, values, estimates, tolerances))

    def _distances(self, old: Step, new: Step) -> dict[str, float]:
        """The norms of the difference between two steps' solutions."""
        rules = norm_rules(new.case.spaces, index_sets.finest(new.combination), _DISTANCE_POINTS)
        first, second = (
            measuring.Sum(each.case.solver, each.solution.terms) for each in (old, new)
        )
        l2, h1 = measuring.distances(self._manager, new.case.domain, rules, [first], second)[0]
        return {"l2": float(l2), "h1": float(h1)}

    def dead_end(self, step: Step) -> tuple[str | None, str]:
        """The limit that no further step can get past, if one is reached, and any explanation."""
        for check in self._checks:
            limit, lines = check.estimator.dead_end()
            if check.is_hopeless and not check.is_infinite:
                return "no progress", ""
            if check.is_hopeless or (lines and check.explains_stall(step, lines)):
                domain, corners = self._case.domain, self._start.corners
                return "unbounded", (
                    f"{check.estimator.name} has no finite value: it keeps changing as the mesh is "
                    f"refined towards {check.singularity or describe_place(domain, corners, lines)}"
                    f"{check.advice}"
                )
            if limit and not lines:
                return limit, ""
        excesses = [record.excess for record in self.progress.records]
        idle = len(excesses) - int(np.argmin(excesses))
        return "no progress" if len(excesses) >= _MOST_STEPS or idle > _IDLE_STEPS else None, ""

    def _affordable_step(self, last: Step) -> Step | None:
        """The next step, damped as far as the budgets ask. If none fits, the limit is noted."""
        scheme, manager = self._scheme, self._manager
        for damping in DAMPINGS:
            step = self.prepare(self._strategy.after(last, damping))
            seconds = manager.seconds + last.pace * manager.makespan(step.requests)
            broken = {
                "max_level": self.is_too_fine(step),
                "max_unknowns": self.progress.spent + expected_unknowns(step, last)
                > scheme.max_unknowns,
                "memory": not manager.fits(step.requests),
                "max_seconds": seconds > scheme.max_seconds,
            }
            self.progress.limit = next((name for name in broken if broken[name]), None)
            if not self.progress.limit:
                return step
        return None


def expected_unknowns(step: Step, last: Step) -> float:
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
