"""Norms of many combinations of solved components, spread over the ranks.

Every piece is computed from the same numbers wherever it runs, and the pieces are added in a fixed
order. The norms therefore do not depend on the number of ranks.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.arrays import Array, slabs
from sgmpi.combination import index_sets
from sgmpi.combination.index_sets import Combination, Floor
from sgmpi.component import ComponentSolver, Level, Term
from sgmpi.fields.norms import SLAB_POINTS, Slab
from sgmpi.iga.problem import Exact
from sgmpi.iga.space import Spaces
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager
from sgmpi.splines import Rule

_CHUNK_POINTS = 2**18


class Sum(NamedTuple):
    """A combination, with the fields of its components."""

    solver: ComponentSolver
    terms: list[Term]

    @classmethod
    def of(
        cls, solver: ComponentSolver, combination: Combination, fields: Mapping[Level, Array]
    ) -> "Sum":
        return cls(solver, [Term(c, level, fields[level]) for level, c in combination.items()])


def distances(
    manager: Manager, spaces: Spaces, rules: list[Rule], sums: Sequence[Sum], truth: Sum | Exact
) -> Array:
    """The L2 and H1 norms of each sum less `truth`, and in a last row those of `truth` itself."""
    sums = [*sums, Sum(sums[0].solver, [])]
    chunks = list(slabs([len(rule) for rule in rules], _CHUNK_POINTS))
    calls = [(spaces, [rules[0].rows(rows), *rules[1:]], sums, truth, True) for rows in chunks]
    costs = [rows.stop - rows.start for rows in chunks]
    return np.sqrt(np.sum(manager.map(_squares, calls, costs), axis=0))


def surplus_norms(
    manager: Manager, case: Case, levels: Sequence[Level], min_level: Floor, gradient: bool
) -> Array:
    """‖Δ_β‖ for each level β, on its own mesh: in H1 with `gradient`, and else in L2."""
    surpluses = [index_sets.surplus(level, min_level) for level in levels]
    fields = manager.fields(case.solver, {level for surplus in surpluses for level in surplus})
    calls = [
        (
            case.spaces,
            case.mesh_rules(level),
            [Sum.of(case.solver, surplus, fields)],
            None,
            gradient,
        )
        for level, surplus in zip(levels, surpluses, strict=True)
    ]
    costs = [math.prod(map(len, call[1])) for call in calls]
    return np.sqrt([squares[0, -1] for squares in manager.map(_squares, calls, costs)])


def _squares(
    spaces: Spaces,
    rules: list[Rule],
    sums: Sequence[Sum],
    truth: Sum | Exact | None,
    gradient: bool,
) -> Array:
    axes = [rule.points for rule in rules]
    solvers = {each.solver for each in [*sums, truth] if isinstance(each, Sum)}
    samplers = {solver: solver.sampler(axes) for solver in solvers}
    totals = np.zeros((len(sums), 1 + gradient))
    for chunk in slabs([len(axis) for axis in axes], _CHUNK_POINTS):
        part = [rules[0].rows(chunk), *rules[1:]]
        pieces = [
            (rows, Slab(spaces, part, rows)) for rows in slabs(list(map(len, part)), SLAB_POINTS)
        ]
        if isinstance(truth, Exact):
            target = np.concatenate([slab.pulled_back(truth) for _, slab in pieces], axis=1)
        elif truth:
            target = samplers[truth.solver](truth.terms, chunk, gradient)
        for total, (solver, terms) in zip(totals, sums, strict=True):
            fields = samplers[solver](terms, chunk, gradient)
            for rows, slab in pieces:
                total += slab.squares(
                    fields[:, rows] - target[:, rows] if truth else fields[:, rows]
                )
    return totals
