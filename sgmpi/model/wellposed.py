"""The checks of a problem that need no solve: sound data, and a solution that is held in place."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sgmpi.base.arrays import Array, Indices, grouped
from sgmpi.base.errors import InputError
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by, side_axes
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.model import balance, naming, supports
from sgmpi.model.selection import Support, samples

# Samples along each direction of one patch, by dimension, and the least on each of many. More find
# narrower faults before the solve.
_POINTS, _LEAST_POINTS = {2: 96, 3: 24}, 8


def points(domain: Domain, where: Sequence[Support]) -> Iterator[tuple[Indices, Array]]:
    """`samples` of patches, or of sides, at which bad values are found before any solve."""
    d = domain.dimension
    count = max(_LEAST_POINTS, int(_POINTS[d] / len(domain.patches) ** (0.5 / d)))
    return samples(domain, where, [count] * (d - any(side for _, side in where)))


def checked(problem: BoundaryValueProblem, may_float: bool = True) -> BoundaryValueProblem:
    """The problem, with the pieces marked that float."""
    _check_values(problem)
    floating = {}
    for piece in range(problem.domain.piece_count) if problem.equation.traits.bends else ():
        if free := supports.free_motions(problem, piece):
            _check_balance(problem, piece, free)
            floating[piece] = free.coefficients
    for piece in () if problem.equation.traits.bends else _unheld(problem):
        if not may_float:
            raise InputError(
                "heat.boundary: nothing fixes the level of the temperature"
                f"{_within(problem.domain, piece)}; give a side a value, or convection"
            )
        floating[piece] = np.eye(1, 1 + problem.domain.dimension)[None]
        _check_inflow(problem, piece, floating[piece])
    return replace(problem, floating=floating)


def _unheld(problem: BoundaryValueProblem) -> list[int]:
    """The pieces of a scalar problem that have no Dirichlet side, Robin side or reaction."""
    domain = problem.domain
    # A collapsed side is a point or a line, which is too little to hold a solution in place.
    held = {domain.pieces[f.patch] for f in problem.held if f not in domain.poles}
    for material, patches in problem.patches_by_material:
        inside = [(patch, None) for patch in patches]
        for _members, x in points(domain, inside) if len(material.coefficients) > 1 else ():
            material.checked(x)
        held |= _pieces_where_nonzero(domain, material.reaction, inside)
    facets = list(problem.conditions)
    for robin, rows in grouped(each.robin for each in problem.conditions.values()).items():
        held |= _pieces_where_nonzero(domain, robin, [facets[i] for i in rows])
    return sorted(set(domain.pieces) - held)


def _check_inflow(problem: BoundaryValueProblem, piece: int, constant: Array) -> None:
    where = _within(problem.domain, piece)
    if _is_held_at_a_pole(problem, piece):
        raise InputError(
            f"boundary: the only Dirichlet side{where} is collapsed, which leaves the problem "
            "singular; make another side dirichlet or robin"
        )
    (net,), (gross,) = balance.imbalance(problem, piece, constant)
    if net:
        raise InputError(
            f"boundary: with no Dirichlet side, Robin side or reaction, the problem is singular "
            f"unless the sources and the inflow{where} balance; their imbalance is {net:.6g}, "
            f"which is {100 * abs(net) / gross:.3g} % of all that flows in and out"
        )


def _check_balance(problem: BoundaryValueProblem, piece: int, free: supports.FreeMotions) -> None:
    domain, d = problem.domain, problem.domain.dimension
    body = naming.piece(domain, piece) if domain.piece_count > 1 else "the body"
    fault = f"boundary: {body} can still move rigidly: it can {free.in_words}"
    if _is_held_at_a_pole(problem, piece):
        raise InputError(f"{fault}; {supports.ADVICE}")
    if not balance.imbalance(problem, piece, free.coefficients)[0].any():
        return
    work = balance.imbalance(problem, piece, free.rigid)[0]
    force, moment = np.split(np.append(0, work) if domain.is_axisymmetric else work, [d])
    net = f"a net force of {format_point(force)}"
    if len(moment):
        turning = format_point(free.size * moment) if d == 3 else f"{free.size * moment[0]:.6g}"
        net += f" and a moment of {turning} about {format_point(free.centre)}"
    raise InputError(
        f"{fault}; and its loads do not balance: they have {net}; "
        f"balance them, or {supports.ADVICE}"
    )


def _is_held_at_a_pole(problem: BoundaryValueProblem, piece: int) -> bool:
    domain = problem.domain
    return any(domain.pieces[f.patch] == piece for f in problem.held if f in domain.poles)


def _within(domain: Domain, piece: int) -> str:
    return f" of {naming.piece(domain, piece)}" * (domain.piece_count > 1)


def _check_values(problem: BoundaryValueProblem) -> None:
    """A datum refuses its own bad values. Those with the same supports share their points."""
    by_datum = defaultdict[tuple[Datum, bool], list[Support]](list)
    for datum, patch, side in problem.data():
        by_datum[datum, side is None].append((patch, side))
    data = defaultdict[tuple[Support, ...], list[Datum]](list)
    for (datum, _), own in by_datum.items():
        if datum.constant is None or datum.between:
            data[tuple(own)].append(datum)
    for shared, own_data in data.items():
        for _members, x in points(problem.domain, shared):
            for datum in own_data:
                datum(x)


def _pieces_where_nonzero(domain: Domain, datum: Datum, where: Sequence[Support]) -> set[int]:
    found: set[int] = set()
    for members, x in points(domain, where) if datum.constant != 0 else ():
        nonzero = np.broadcast_to(datum(x), x[0].shape).reshape(len(members), -1).any(1)
        found.update(domain.pieces[where[i][0]] for i in members[nonzero])
    return found


def can_be_anchored(problem: BoundaryValueProblem) -> bool:
    """Whether the Dirichlet data have values on the rims of their sides."""
    given = (entry for data in problem.fixed.values() for entry in data.items())
    varying = [(patch, (side, datum)) for (patch, side), datum in given if datum.constant is None]
    for (side, datum), batch in batches_by(problem.domain.patches, varying):
        x = batch.on_grid(side_axes([np.linspace(0, 1, 5)] * len(batch.bases), side), False).x
        if not np.isfinite(datum.function(*x)).all():
            return False
    return True
