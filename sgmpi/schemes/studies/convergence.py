"""Errors over the levels, and the rates that they fall at."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import grouped
from sgmpi.iga.fields.norms import norm_rules
from sgmpi.model.values import functional_values
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.measuring import Sum, distances
from sgmpi.schemes.probes.accuracy import noise
from sgmpi.schemes.studies import rates
from sgmpi.schemes.studies.design import Approximation, Design, labels

Row = dict[str, Any]

NORMS = ("l2", "h1")
# The difference of the two finest references overstates the finer one's error several times, so
# an error this many times larger is good to about a tenth.
_REFERENCE_MARGIN = 3
_FLOOR_MARGIN = 3


def error_rows(design: Design, manager: Manager) -> list[Row]:
    """One row for each member, in order."""
    sums = _sums(design.members + design.references, manager)
    references = sums[len(design.members) :]
    truth = references[0] if references else design.variants[0].exact
    assert truth is not None
    rows: dict[int, Row] = {}
    # Members that share their grading are measured in one pass, on one grid.
    gradings = (tuple(r.grading for r, _ in m.case.spaces.coloured) for m in design.members)
    for indices in grouped(gradings).values():
        members = [design.members[i] for i in indices]
        case = max((member.case for member in members), key=lambda case: labels(case)["degree"])
        finest = index_sets.finest(level for member in members for level in member.combination)
        rules = norm_rules(case.spaces, finest)
        measured = [*(sums[i] for i in indices), *references[1:]]
        *errors, size = distances(manager, case.domain, rules, measured, truth)
        accuracy = errors.pop() if references else np.zeros(2)
        for i, member, error in zip(indices, members, errors, strict=True):
            rows[i] = _row(member, manager, error, accuracy, size)
    return [rows[i] for i in sorted(rows)]


def _sums(members: list[Approximation], manager: Manager) -> list[Sum]:
    levels: dict[Any, set] = defaultdict(set)
    for member in members:
        levels[member.case.solver] |= set(member.combination)
    fields = {solver: manager.fields(solver, wanted) for solver, wanted in levels.items()}
    return [Sum.of(m.case.solver, m.combination, fields[m.case.solver]) for m in members]


def _row(member: Approximation, manager: Manager, errors: Any, accuracy: Any, size: Any) -> Row:
    solved = manager.components(member.case.solver)
    components = [solved[level] for level in member.combination]
    row = labels(member.case) | {
        "scheme": member.scheme,
        "level": member.level,
        "components": len(components),
        "dofs": sum(c.outcome.dofs for c in components),
        "largest_dofs": max(c.outcome.dofs for c in components),
    }
    row |= dict(zip(NORMS, errors.tolist(), strict=True))
    floor = noise(member.case, components) * size
    for k, norm in enumerate(NORMS):
        near_reference = errors[k] < _REFERENCE_MARGIN * accuracy[k]
        near_floor = errors[k] < _FLOOR_MARGIN * floor[k]
        row[f"{norm}_warning"] = (
            "round-off" if near_floor else "reference" if near_reference else ""
        )
    values = functional_values(member.case, manager, member.combination)
    return row | {f"functional {name}": value for name, value in values.items()}


def rate_rows(design: Design, errors: list[Row]) -> list[Row]:
    """One row for each discretization and scheme, fitted over all of its levels."""
    fits = []
    for (case, scheme), members in grouped((m.case, m.scheme) for m in design.members).items():
        rows = [errors[i] for i in members]
        d, levels = case.colours, [row["level"] for row in rows]
        fit = labels(case) | {"scheme": scheme}
        for norm in NORMS:
            values = [row[norm] for row in rows]
            fit[f"{norm}_rate"] = rates.fitted(levels, values, rates.log_power(scheme, d))
            fit[f"{norm}_plain"] = rates.fitted(levels, values)
            sobolev = design.table.sobolev or math.inf
            fit[f"{norm}_provable"] = rates.provable(
                scheme, norm, case.domain.dimension, fit["degree"], sobolev
            )
        fits.append(fit)
    return fits


def warnings(errors: list[Row]) -> list[str]:
    remedies = {
        "reference": "the reference's own accuracy; raise study.reference.level or .degree",
        "round-off": "the floor that round-off and solver.rtol set; lower rtol, or the last level",
    }
    found = []
    for cause, remedy in remedies.items():
        if rows := [row for row in errors if cause in (row["l2_warning"], row["h1_warning"])]:
            example = "degree {degree}, C{regularity}, {scheme} level {level}".format(**rows[0])
            found.append(
                f"{len(rows)} of {len(errors)} rows, such as {example}, come near {remedy}"
            )
    return found
