"""The auto scheme's loop: solve, judge, and plan the next step.

Steps go wherever the indicators point, until the error is predicted to be near the tolerance. The
next step is then richer in every respect, and only the change that such a step brings is believed.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sgmpi import limits, notices
from sgmpi.adaptivity.auto.judging import Judge
from sgmpi.adaptivity.auto.mesh import NARROWEST
from sgmpi.adaptivity.auto.planning import Choice, Errors, Planner
from sgmpi.adaptivity.auto.start import start
from sgmpi.adaptivity.auto.step import Step, prepare
from sgmpi.combination import index_sets
from sgmpi.config import schema
from sgmpi.equations.problem import Flux
from sgmpi.errors import InputError
from sgmpi.fields.norms import norm_rules
from sgmpi.geometry.survey import format_point
from sgmpi.model.case import Case
from sgmpi.model.knots import class_homes
from sgmpi.model.values import functional_values
from sgmpi.parallel import measuring
from sgmpi.parallel.manager import Manager

_FIRST_DEGREE, _HIGHEST_DEGREE, _ROUGH_DEGREE = 3, 9, 2
_MOST_STEPS = 40
# Relative to the tolerance: where to steer to, and from where on the next step may be the last.
_AIM, _NEAR = 0.7, 2.5


@dataclass
class Record:
    """A solved step, and what was known of its errors."""

    step: Step
    values: dict[str, float]
    estimates: dict[str, float]
    """For the goals and all other functionals."""
    excess: float
    """The worst goal's estimate over its tolerance."""
    worst: str
    tolerance: float


@dataclass
class Outcome:
    records: list[Record] = field(default_factory=list)
    limit: str | None = None
    """What stopped it short of the tolerance."""
    reason: str = ""

    @property
    def best(self) -> Record:
        if self.limit in (None, "unbounded"):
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
        self._case, self._scheme, self._manager, self._problem = case, scheme, manager, case.problem
        names = [scheme.goal] if isinstance(scheme.goal, str) else scheme.goal
        self._goals = tuple(case.readings.get(name, name) for name in names)
        self._start = start(case.spaces, case.problem, 2 ** (scheme.min_level or 0))
        rough = bool(self._start.rough)
        self._judges = [
            Judge(name, i, scheme, 1 + (name not in case.names), self._start.corners, rough)
            for i, name in enumerate(names)
        ]
        self._degrees = self._allowed_degrees()
        self.outcome = Outcome()
        for jump in self._start.rough[:1]:
            notices.warn(
                f"{jump.key} jumps across the mesh lines, as at {format_point(jump.point)}, so the "
                "error falls only at first order; patches that meet along the jump would cure that"
            )

    def run(self) -> Outcome:
        step: Step | None = self._first_step()
        while step:
            self._record(step)
            if (
                step.richer
                and self.outcome.records[-1].excess <= 1
                and len(self.outcome.records) > 1 + 2 * bool(self._start.rough)
            ):
                break
            self.outcome.limit = self._dead_end()
            step = None if self.outcome.limit else self._affordable_step()
        return self.outcome

    def remaining_steps(self) -> list[Step]:
        """After a run that a budget has stopped: the two steps that are predicted to end it."""
        planner, last = self._planner(), self.outcome.records[-1].step
        splines = self._splines(planner)
        richer = min(splines[0] + 1, self._degrees[-1]), splines[1]
        choices = [
            planner.step(*splines, _AIM, False, None, 1e3),
            planner.step(*richer, _AIM / 30, False, None, 1e3),
        ]
        return [self._prepare(choice, last.rtol, False) for choice in choices]

    def _allowed_degrees(self) -> range:
        given, refinements = self._case.given, [each for each, _ in self._case.spaces.coloured]
        low = min(each.degree for each in refinements)
        if schema.is_given(given.degree):
            return range(low, low + 1)
        high = int(np.min(given.quadrature or limits.GAUSS_POINTS)) - 1
        high = min(
            high,
            max(low + 1, _ROUGH_DEGREE if self._start.rough else _HIGHEST_DEGREE),
            limits.DEGREE,
        )
        return range(max(low, min(_FIRST_DEGREE, high)), high + 1)

    def _first_step(self) -> Step:
        return self._prepare(Choice(self._degrees[0], 1, self._start.meshes, 0), 1e-7, False)

    def _prepare(self, choice: Choice, rtol: float, richer: bool) -> Step:
        case, records = self._case, self.outcome.records
        if schema.is_given(case.config.solver.rtol):
            rtol = min(rtol, case.config.solver.rtol)
        before = records[-1].step if records else None
        return prepare(case, case.given, self._manager, self._goals, choice, rtol, richer, before)

    def _record(self, step: Step) -> None:
        records, case = self.outcome.records, step.case
        _ = step.components
        values, norms = functional_values(case, self._manager, step.combination), {}
        if records and any(judge.power == 2 for judge in self._judges):
            rules = norm_rules(case.spaces, index_sets.finest(step.combination), 2**19)
            old, new = (
                measuring.Sum(each.case.solver, each.solution.terms)
                for each in (records[-1].step, step)
            )
            norms = dict(
                zip(
                    ("l2", "h1"),
                    measuring.distances(self._manager, case.domain, rules, [old], new)[0].tolist(),
                    strict=True,
                )
            )
        history = [record.values for record in records[-2:]] + [values]
        estimates = {
            name: _side_estimate([each[name] for each in history], step.rtol) for name in values
        }
        for i, judge in enumerate(self._judges):
            if judge.name in values:
                change = (
                    abs(values[judge.name] - records[-1].values[judge.name]) if records else None
                )
                judge.record(step, values[judge.name], change)
            else:
                judge.record(step, step.size(i), norms.get(judge.name))
            estimates[judge.name] = judge.estimate
        worst = max(self._judges, key=lambda judge: judge.estimate / judge.tolerance)
        records.append(
            Record(
                step,
                values,
                estimates,
                worst.estimate / worst.tolerance,
                worst.name,
                worst.tolerance,
            )
        )
        if DEBUG:
            print(
                f"p={step.choice.degree} mu={step.choice.multiplicity} d={step.choice.depth} rich={int(step.richer)} n={[len(m.widths) for m in step.choice.meshes.values()][:7]} hmin={min(m.widths.min() for m in step.choice.meshes.values()):.0e} N={step.unknowns} it={max(c.outcome.iterations for c in step.components.values())} t={sum(c.seconds for c in step.components.values()):.2f} chg={(worst.changes or [0])[-1]:.1e} ind={worst._indicated[-1]:.1e} cal={worst.calibration:.2g} est={worst.estimate:.1e} tol={worst.tolerance:.1e} fl={worst.floor:.0e}",
                
                [round(v[-1], 1) for v in worst.rates.values()][:8],
                values.get(worst.name),
            )

    def _dead_end(self) -> str | None:
        """The limit that no further step can get past, if one is reached."""
        records = self.outcome.records
        for judge in self._judges:
            if judge.estimate > judge.tolerance and len(judge.changes) > 1:
                if judge.estimate < 10 * judge.floor and 3 * judge.rounding > judge.tolerance:
                    return "round-off"
                if limit := self._divergence(judge):
                    return limit
        best = min(range(len(records)), key=lambda i: records[i].excess)
        return "no progress" if len(records) >= _MOST_STEPS or len(records) - best > 8 else None

    def _divergence(self, judge: Judge) -> str | None:
        """Whether an end holds much of the error, however narrow its element gets."""
        step, homes = self.outcome.records[-1].step, class_homes(self._case.domain)
        total = sum(float(each.sum()) for each in judge.shares.values())
        for (number, end), rates in judge.rates.items():
            mesh, corner = step.elements(number), self._start.corners.get((number, end[0]))
            element = mesh.element_at(end)
            if judge.shares[number][element] < 0.05 * total or judge.changes[-1] < judge.tolerance:
                continue
            known = corner is not None and corner.exponent < 0.99
            if len(rates) > 1 and max(rates[-2:]) < 0.08 and mesh.widths[element] < (1e-4 if known else 1e-9):
                patch, k = homes[number]
                place = f"the mesh line at {end[0]:g} along direction {k + 1} of patch {patch + 1}"
                self.outcome.reason = f"{judge.name} has no finite value: it keeps changing as the mesh is refined towards {self._culprit(judge, number, end[0]) or place}"
                return "unbounded"
            if mesh.widths[element] < 3 * NARROWEST:
                return "mesh"
        return None

    def _culprit(self, judge: Judge, number: int, anchor: float) -> str | None:
        corner = self._start.corners.get((number, anchor))
        return corner and f"{format_point(corner.point)}, where there is {corner.cause}"

    def _planner(self) -> Planner:
        step, errors = self.outcome.records[-1].step, {}
        factors = [
            (judge.calibration / max(judge.tolerance, judge.rounding)) ** judge.power
            for judge in self._judges
        ]
        for number in step.choice.meshes:
            mesh = step.elements(number)
            shares = np.array(
                [f * judge.shares[number] for f, judge in zip(factors, self._judges, strict=True)]
            )
            gains = np.array([judge.gains[number] for judge in self._judges])
            rates = {
                end: self._judges[shares[:, mesh.element_at(end)].argmax()].rate(number, end)
                for end in mesh.ends()
            }
            errors[number] = Errors(
                mesh, shares.sum(0), np.take_along_axis(gains, shares.argmax(0)[None], 0)[0], rates
            )
        refinements = step.case.spaces.refinements
        cuts = {
            n: refinements[patch][k].subdivisions
            for n, (patch, k) in class_homes(self._case.domain).items()
        }
        in_l2 = all(judge.name == "l2" for judge in self._judges)
        return Planner(
            self._case.domain,
            errors,
            step.choice.degree,
            step.choice.multiplicity,
            cuts,
            int(in_l2),
        )

    def _splines(self, planner: Planner) -> tuple[int, int]:
        """One degree is kept in hand for the last step."""
        top = max(self._degrees[-1] - 1, planner.degree)
        return planner.best_splines(
            [(p, 1) for p in range(planner.degree, min(planner.degree + 2, top) + 1)], _AIM
        )

    def _next_step(self, boldness: float) -> Step:
        """`boldness` is the part of the planned gain, in its logarithm, that the step goes for."""
        planner, judges = self._planner(), self._judges
        power, total = max(judge.power for judge in judges), planner.total
        richer = total <= _NEAR**power or bool(self._start.rough)
        if richer:
            splines = min(planner.degree + 1, self._degrees[-1]), planner.multiplicity
            target = max(min(total, _NEAR**power), 1e-3) / GAIN**power
            target = max(total / 3**power, 0.1) if self._start.rough else target
        else:
            splines, target = self._splines(planner), max(_AIM**power, total / JUMP)
        target = target**boldness * max(total, target) ** (1 - boldness)
        # The goal's relative error is the square of the solution's in energy, or like it for a norm.
        reach = [
            max(judge.tolerance, judge.rounding) * target ** (1 / judge.power) / (judge.size or 1)
            for judge in judges
        ]
        roughness = max(
            each ** (judge.power / 2) for each, judge in zip(reach, judges, strict=True)
        )
        choice = planner.step(*splines, target, richer, roughness if self._may_combine() else None)
        has_flux = any(isinstance(each, Flux) for each in self._problem.functionals)
        rtol = min(0.1 * min(reach), 1e-9 if richer and has_flux else 1e-6)
        return self._prepare(choice, max(rtol, 1e-15), richer)

    def _may_combine(self) -> bool:
        """Not once a combination has erred far more than its directions' indicators explain."""
        steps = [record.step for record in self.outcome.records]
        tried = any(step.choice.depth for step in steps[:-1])
        sharp = any(rates[-1] < 2 for judge in self._judges for rates in judge.rates.values())
        lost_order = tried and any(judge.calibration > 10 for judge in self._judges)
        return self._case.colours > 1 and not (lost_order or sharp or self._start.rough)

    def _affordable_step(self) -> Step | None:
        last, scheme, manager = self.outcome.records[-1].step, self._scheme, self._manager
        seconds = sum(each.seconds for each in last.components.values())
        pace = seconds / sum(map(last.case.solver.cost, last.combination))
        for boldness in (1, 0.5, 0.2):
            step = self._next_step(boldness)
            finest = max(each.elements(step.choice.depth) for each, _ in step.case.spaces.coloured)
            unknowns = step.unknowns * last.spent / max(last.unknowns, 1)
            broken = {
                "max_level": finest
                > 2 ** (limits.LEVEL if scheme.max_level is None else scheme.max_level),
                "max_unknowns": self.outcome.spent + unknowns > scheme.max_unknowns,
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


def _side_estimate(values: list[float], rtol: float) -> float:
    """For a functional that is no goal, from its last values. One change may be small by chance."""
    changes = np.abs(np.diff(values))
    if not len(changes):
        return math.inf
    return float(max(2 * changes[-1], 0.1 * changes[0]) + max(rtol, 1e-14) * abs(values[-1]))


import os

DEBUG = os.environ.get("AUTO_DEBUG")
GAIN, JUMP = 8, 1e4
