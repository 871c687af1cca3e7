"""The `[study]` table, checked: which discretizations and which schemes a study compares."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec.structs import replace

from sgmpi.base import index_sets, limits
from sgmpi.base.component import Level
from sgmpi.base.errors import InputError
from sgmpi.base.index_sets import Combination
from sgmpi.config.schema import Discretization, Study
from sgmpi.model.case import Case
from sgmpi.model.discretization_table import obstacle, per_colour
from sgmpi.parallel.forecast import Request

_LEVELS_TO_FIT = 3
# A graded reference suffers from its thinnest grids. In 2D it costs little to leave them out.
_REFERENCE_FLOOR = {2: 3, 3: 1}


class Approximation(NamedTuple):
    """One approximation that a study measures."""

    case: Case
    scheme: str
    level: int
    combination: Combination

    @property
    def requests(self) -> list[Request]:
        return [(self.case.solver, level) for level in self.combination]


@dataclass(frozen=True)
class Design:
    table: Study
    min_level: int
    variants: list[Case]
    """One case for each discretization."""
    members: list[Approximation]
    box: list[Level]
    references: list[Approximation]
    """Without `exact`: the reference solution, and the one a level coarser."""

    @property
    def requests(self) -> list[Request]:
        """Every component, once."""
        pairs = [pair for member in self.members + self.references for pair in member.requests]
        pairs += [(case.solver, level) for case in self.variants for level in self.box]
        distinct = {(solver.fingerprint, level): (solver, level) for solver, level in pairs}
        return list(distinct.values())


def labels(case: Case) -> dict[str, Any]:
    """The columns that tell a study's discretizations apart. Of a list, the least entry."""
    keys = ("degree", "regularity", "grading")
    return {key: min(getattr(each, key) for each, _ in case.spaces.coloured) for key in keys}


def design(case: Case) -> Design:
    table, given = case.config.study, case.given
    if table is None:
        raise InputError("the [study] table is missing: it says what to vary and to measure")
    if case.config.problem.modes:
        raise InputError("problem.modes: a study measures the norms of one solution, not of modes")
    if not case.problem:
        raise InputError(
            "solver: a study varies the discretization, so it needs the built-in solver"
        )
    min_level = case.config.scheme.min_level or 0
    tables = _discretizations(table, given)
    variants = [case.with_discretization(each, combined=True) for each in tables]
    if table.type == "optimal_sets":
        return Design(table, min_level, variants, [], _box(table, variants, min_level), [])
    ranges = _ranges(table, min_level)
    weights = case.config.scheme.weights
    weights = weights and per_colour("scheme.weights", weights, case.domain)
    members = []
    for variant, each in zip(variants, tables, strict=True):
        for scheme, levels in ranges.items():
            own = case.with_discretization(each, combined=scheme == "sparse")
            # With zero data and no flux, both schemes have the same components.
            own = variant if own.solver.fingerprint == variant.solver.fingerprint else own
            key = f"study.{scheme}_levels"
            members += [_member(key, own, scheme, level, min_level, weights) for level in levels]
    references = [] if case.exact else _references(table, case, given, members, min_level)
    return Design(table, min_level, variants, members, [], references)


def _discretizations(table: Study, given: Discretization) -> list[Discretization]:
    for key in ("degrees", "regularities", "gradings", "cores"):
        if getattr(table, key) == []:
            raise InputError(f"study.{key}: the list is empty")
    sweep: list = [given.grading]
    if table.type == "grading":
        sweep = [1 + step / 2 for step in range(8)]
    pairs = [
        (degree, regularity)
        for degree in (dict.fromkeys(table.degrees) if table.degrees else [given.degree])
        for regularity in _regularities(table, degree, given)
    ]
    gradings = list(dict.fromkeys(table.gradings)) if table.gradings else sweep
    return [
        replace(given, degree=degree, regularity=regularity, grading=grading)
        for grading, (degree, regularity) in itertools.product(gradings, pairs)
    ]


def _regularities(table: Study, degree: int | list[int], given: Discretization) -> list:
    possible = range(degree if isinstance(degree, int) else min(degree))
    match table.regularities:
        case None:
            return [given.regularity]
        case "max":
            return [None]
        case "all":
            return list(possible)
        case "extremes":
            return sorted({0, possible[-1]})
    if chosen := [regularity for regularity in possible if regularity in table.regularities]:
        return chosen
    raise InputError(
        f"study.regularities: none of {table.regularities} is below the degree {degree}"
    )


def _ranges(table: Study, min_level: int) -> dict[str, range]:
    ranges = {}
    for scheme, ends in (("sparse", table.sparse_levels), ("full", table.full_levels)):
        if ends is None:
            continue
        key, levels = f"study.{scheme}_levels", range(ends[0], ends[1] + 1)
        if not levels:
            raise InputError(f"{key}: the range from {ends[0]} to {ends[1]} is empty")
        if len(levels) < _LEVELS_TO_FIT:
            raise InputError(
                f"{key}: the range from {ends[0]} to {ends[1]} has too few levels to fit a rate; "
                f"it needs at least {_LEVELS_TO_FIT}"
            )
        if scheme == "sparse" and ends[0] < max(min_level, 1):
            raise InputError(
                f"{key}: cannot start below scheme.min_level, nor at 0, where the logarithmic "
                "factor vanishes"
            )
        ranges[scheme] = levels
    if not ranges:
        raise InputError("study.sparse_levels or study.full_levels is missing: give [first, last]")
    return ranges


def _member(
    key: str,
    case: Case,
    scheme: str,
    level: int,
    min_level: int,
    weights: list[float] | None = None,
) -> Approximation:
    d = case.colours
    case.check_level(key, (level,) * d)
    levels = index_sets.simplex(d, level, min_level if scheme == "sparse" else level, weights)
    return Approximation(case, scheme, level, index_sets.coefficients(levels))


def _box(table: Study, variants: list[Case], min_level: int) -> list[Level]:
    if table.box is None:
        raise InputError("study.box is missing: give the highest level to survey")
    top = tuple(per_colour("study.box", table.box, variants[0].domain))
    if min(top) < min_level:
        raise InputError(
            f"study.box: the range from scheme.min_level, {min_level}, to {min(top)} is empty"
        )
    for case in variants:
        case.check_level("study.box", top)
    return sorted(index_sets.box(top, min_level))


def _references(
    table: Study, case: Case, given: Discretization, members: list[Approximation], min_level: int
) -> list[Approximation]:
    """By default a sparse solution that is finer, graded, and of a degree above all the others."""
    chosen, d = table.reference, case.colours
    refinements = [each for member in members for each, _ in member.case.spaces.coloured]
    scheme = chosen.type or "sparse"
    # A sparse grid needs more levels to match a full one than to beat another sparse one.
    margin = {"sparse": 2, "full": d + 1} if scheme == "sparse" else {"sparse": 1, "full": 1}
    level = chosen.level or max(member.level + margin[member.scheme] for member in members)
    if level <= min_level:
        raise InputError(f"study.reference.level: {level} must exceed scheme.min_level")
    degree = chosen.degree or min(max(each.degree for each in refinements) + 1, limits.DEGREE)
    graded = max(3.0, *(each.grading for each in refinements))
    given = replace(given, dirichlet=None)
    for grading in [chosen.grading] if chosen.grading else [graded, 3.0, 2.0]:
        settings = replace(given, degree=degree, regularity=None, quadrature=None, grading=grading)
        reference = case.with_discretization(settings, combined=True)
        if not obstacle(reference.spaces, (level,) * d):
            break
    floor = max(min_level, min(_REFERENCE_FLOOR[case.domain.dimension], level - 1))
    return [_member("study.reference", reference, scheme, n, floor) for n in (level, level - 1)]
