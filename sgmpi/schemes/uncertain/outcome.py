"""The `Result` of a run with uncertain parameters."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from sgmpi.base import notices
from sgmpi.base.arrays import Array
from sgmpi.config.schema import Functional, Scheme
from sgmpi.model.family import Family
from sgmpi.results.result import Columns, Result, from_rows
from sgmpi.results.surrogate import Surrogate
from sgmpi.schemes.runs import bookkeeping, free_pieces, report
from sgmpi.schemes.uncertain.collocation import Collocation
from sgmpi.schemes.uncertain.fields import MomentFields, moment_fields
from sgmpi.schemes.uncertain.solves import Solves
from sgmpi.schemes.uncertain.statistics import doubts, statistics


def collect(
    family: Family, scheme: Scheme, tables: Sequence[Functional], found: Collocation, solves: Solves
) -> Result:
    template, manager, surrogate = family.template, solves.manager, _surrogate(family, found)
    told = statistics(surrogate, tables, found.errors, found.typical_errors)
    for table in tables:
        for doubt in doubts(table, told[table.name]):
            notices.warn(doubt)
    case, finest = found.space.central()
    grid, notes = {}, free_pieces.note(case)
    if case.solver.has_fields and not case.config.problem.modes:
        fields = moment_fields(case, finest, surrogate, solves)
        grid = fields.grid
        notes = notes | {"fields": _basis(fields, found.moments[1], found.errors[1])}
    bookkeeping.warn_of_fallbacks(manager)
    # Auto has used several discretizations, of which none is the run's.
    splines = template.given if scheme.type == "auto" else template.config.discretization
    output = structs.replace(template.config.output, coefficients=False)
    config = structs.replace(template.config, scheme=scheme, discretization=splines, output=output)
    components = [
        {"level": level, "coefficient": c, "dofs": case.solver.unknowns(level)}
        for level, c in finest.items()
    ]
    return Result(
        functionals=dict(zip(template.names, found.moments[0].tolist(), strict=True)),
        estimates=dict(zip(template.names, found.errors[0].tolist(), strict=True)),
        errors={"estimate": found.history[-1].estimate} if found.history else {},
        indicators={},
        locations={},
        components=from_rows(components),
        ranks=report.rank_table(manager),
        grid=grid,
        history=from_rows([each._asdict() for each in found.history]) if found.history else {},
        info=bookkeeping.record(template, config, manager)
        | {"status": found.limit or "done"}
        | notes,
        statistics=told,
        levels=_levels(solves),
        _patches=case.domain.patches,
        _colours=case.domain.colours,
        _surrogate=surrogate,
    )


def _basis(fields: MomentFields, deviations: Array, errors: Array) -> str:
    text = f"from {fields.solves} more solves with {fields.unknowns:,} unknowns"
    if not (varies := deviations > errors).any():
        return text
    worst = np.abs(fields.deviations[varies] / deviations[varies] - 1).max()
    return f"{text}, which give the functionals' deviations to {max(np.ceil(100 * worst), 1):.0f} %"


def _surrogate(family: Family, found: Collocation) -> Surrogate:
    degrees = np.zeros((len(found.coefficients), len(family.distributions)), np.uint8)
    for row, point in zip(degrees, found.polynomials.numbers, strict=False):
        for k, degree in point:
            row[k] = degree
    return Surrogate(family.distributions, degrees.astype(int), found.coefficients)


def _levels(solves: Solves) -> Columns:
    solved = solves.manager.solved.items()
    resumed = Counter(fingerprint for (fingerprint, _), each in solved if math.isnan(each.start))
    rows = [
        {"dofs": grid.unknowns(), "solves": count, "seconds": solves.seconds[grid]}
        | {"resumed": resumed[grid.fingerprint]}
        for grid, count in solves.counts.items()
    ]
    return from_rows(sorted(rows, key=lambda row: row["dofs"]))
