"""Norms of many combinations of solved components, spread over the ranks.

Every piece is computed from the same numbers wherever it runs, and the pieces are added in a fixed
order. The norms therefore do not depend on the number of ranks.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array, slabs
from sgmpi.base.component import ComponentSolver, Level, Term
from sgmpi.base.index_sets import Combination, Floor
from sgmpi.base.splines import Rule
from sgmpi.equations.problem import Exact
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.fields.norms import SLAB_POINTS, Slab
from sgmpi.parallel.manager import Manager

_CHUNK_POINTS = 2**18
_ROUND_BYTES_PER_RANK = 2**28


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
    manager: Manager,
    domain: Domain,
    rules: list[list[Rule]],
    sums: Sequence[Sum],
    truth: Sum | Exact,
) -> Array:
    """The L2 and H1 norms of each sum less `truth`, and in a last row those of `truth` itself."""
    sums = [*sums, Sum(sums[0].solver, [])]
    grids = [
        (patch, [first.rows(rows), *others])
        for patch, (first, *others) in enumerate(rules)
        for rows in slabs([len(first), *map(len, others)], _CHUNK_POINTS)
    ]
    calls = [(domain, [grid], sums, truth, True) for grid in grids]
    costs = [_points([grid]) for grid in grids]
    return np.sqrt(np.sum(manager.map(_squares, calls, costs), axis=0))


def surplus_norms(
    manager: Manager,
    solver: ComponentSolver,
    domain: Domain,
    rules: Callable[[Level], list[list[Rule]]],
    levels: Sequence[Level],
    min_level: Floor,
    gradient: bool,
) -> Array:
    """‖Δ_β‖ for each level β, on its own mesh: in H1 with `gradient`, and else in L2."""
    surpluses = {level: index_sets.surplus(level, min_level) for level in levels}

    def measure(some: list[Level]) -> list[float]:
        fields = manager.fields(solver, {term for level in some for term in surpluses[level]})
        sums = [Sum.of(solver, surpluses[level], fields) for level in some]
        calls = [
            (domain, list(enumerate(rules(level))), [surplus], None, gradient)
            for level, surplus in zip(some, sums, strict=True)
        ]
        costs = [_points(call[1]) for call in calls]
        return [squares[0, -1] for squares in manager.map(_squares, calls, costs)]

    rounds = _rounds(solver, [(level, surpluses[level]) for level in levels], manager.ranks)
    return np.sqrt([square for some in rounds for square in measure(some)])


def _rounds(
    solver: ComponentSolver, surpluses: Sequence[tuple[Level, Combination]], ranks: int
) -> Iterator[list[Level]]:
    """Where fields are large, a rank gets one task at a time, and so only the fields of that."""
    some: list[Level] = []
    needed: set[Level] = set()
    for level, surplus in surpluses:
        needed.update(surplus)
        full = sum(map(solver.field_bytes, needed)) > ranks * _ROUND_BYTES_PER_RANK
        if full and some and len(some) % ranks == 0:
            yield some
            some, needed = [], set(surplus)
        some.append(level)
    yield some


def _points(grids: Sequence[tuple[int, list[Rule]]]) -> int:
    return sum(math.prod(map(len, rules)) for _, rules in grids)


def _squares(
    domain: Domain,
    grids: Sequence[tuple[int, list[Rule]]],
    sums: Sequence[Sum],
    truth: Sum | Exact | None,
    gradient: bool,
) -> Array:
    solvers = {each.solver for each in [*sums, truth] if isinstance(each, Sum)}
    totals = np.zeros((len(sums), 1 + gradient))
    for patch, rules in grids:
        axes = [rule.points for rule in rules]
        samplers = {solver: solver.sampler(patch, axes) for solver in solvers}
        for chunk in slabs([len(axis) for axis in axes], _CHUNK_POINTS):
            part = [rules[0].rows(chunk), *rules[1:]]
            cuts = slabs(list(map(len, part)), SLAB_POINTS)
            pieces = [(rows, Slab(domain, patch, part, rows)) for rows in cuts]
            known = [slab.exact(truth) if isinstance(truth, Exact) else [] for _, slab in pieces]
            if isinstance(truth, Sum):
                target = samplers[truth.solver](truth.terms, chunk, gradient)
            for total, (solver, terms) in zip(totals, sums, strict=True):
                fields = samplers[solver](terms, chunk, gradient)
                if isinstance(truth, Sum):
                    fields -= target
                for (rows, slab), exact in zip(pieces, known, strict=True):
                    total += slab.squares(fields[:, :, rows], exact)
    return totals
