"""The checks of a problem that need no solve: sound data, and a solution that is held in place."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sgmpi.base.arrays import Array, Indices, grouped, outer, slabs
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.problem import BoundaryValueProblem, Exact
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by, side_axes
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.geometry.patches.sides import outwards
from sgmpi.model import naming
from sgmpi.model.selection import Support, samples
from sgmpi.model.supports import check_supported

# Of all that flows in and out: data that are rounded to six digits still balance.
_IMBALANCE = 1e-5
# Samples along each direction of one patch, by dimension, and the least on each of many. More find
# narrower faults before the solve.
_POINTS, _LEAST_POINTS = {2: 96, 3: 24}, 8
# For the balance, in all patches: more tell a smaller imbalance from the error of quadrature.
_QUADRATURE_POINTS = 2**20


def points(domain: Domain, supports: Sequence[Support]) -> Iterator[tuple[Indices, Array]]:
    """`samples` of patches, or of sides, at which bad values are found before any solve."""
    d = domain.dimension
    count = max(_LEAST_POINTS, int(_POINTS[d] / len(domain.patches) ** (0.5 / d)))
    return samples(domain, supports, [count] * (d - any(side for _, side in supports)))


def checked(problem: BoundaryValueProblem) -> BoundaryValueProblem:
    """The problem, with the pieces marked that float."""
    domain = problem.domain
    _check_values(problem)
    if problem.equation.traits.needs_supports:
        for piece in range(domain.piece_count):
            check_supported(problem, piece)
        return problem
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
    floating = frozenset(domain.pieces) - held
    for piece in sorted(floating):
        _check_balance(problem, piece)
    return replace(problem, floating=floating)


def _check_values(problem: BoundaryValueProblem) -> None:
    """A datum refuses its own bad values. Those with the same supports share their points."""
    supports = defaultdict[tuple[Datum, bool], list[Support]](list)
    for datum, patch, side in problem.data():
        supports[datum, side is None].append((patch, side))
    data = defaultdict[tuple[Support, ...], list[Datum]](list)
    for (datum, _), own in supports.items():
        if datum.constant is None or datum.between:
            data[tuple(own)].append(datum)
    for shared, own_data in data.items():
        for _members, x in points(problem.domain, shared):
            for datum in own_data:
                datum(x)


def _pieces_where_nonzero(domain: Domain, datum: Datum, supports: Sequence[Support]) -> set[int]:
    found: set[int] = set()
    for members, x in points(domain, supports) if datum.constant != 0 else ():
        nonzero = np.broadcast_to(datum(x), x[0].shape).reshape(len(members), -1).any(1)
        found.update(domain.pieces[supports[i][0]] for i in members[nonzero])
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


def centred(exact: Exact, problem: BoundaryValueProblem) -> Exact:
    """On a floating piece, errors are measured against `exact` less its mean."""
    domain, means = problem.domain, dict[int, float]()
    for piece in problem.floating:
        patches = domain.patches_of(piece)
        total, measure = (
            sum(_integrals(domain, patch, None, _density(datum), 1)[0] for patch in patches)
            for datum in (exact.value[0], ONE)
        )
        means |= dict.fromkeys(patches, total / measure)
    return replace(exact, means=means)


def measure(domain: Domain, facets: Sequence[Facet]) -> float:
    """The length or area of some sides, to round-off."""
    return float(sum(_integrals(domain, *facet, _density(ONE), 0.1)[0] for facet in facets))


def _check_balance(problem: BoundaryValueProblem, piece: int) -> None:
    domain, patches = problem.domain, problem.domain.patches_of(piece)
    where = f" of {naming.piece(domain, piece)}" * (domain.piece_count > 1)
    facets = domain.outer_sides(patches)
    if any(facet in problem.held for facet in facets):
        raise InputError(
            f"boundary: the only Dirichlet side{where} is collapsed, which leaves the problem "
            "singular; make another side dirichlet or robin"
        )
    strengths = [s.strength[0] for s in problem.point_sources if domain.pieces[s.patch] == piece]
    sums = np.tile([sum(strengths), sum(map(abs, strengths))], (2, 1)).astype(float)
    densities: dict[Support, Callable[[Frame], Array]] = {
        (patch, None): _density(problem.materials[patch].source[0]) for patch in patches
    }
    densities |= {facet: _inflow(problem, facet) for facet in facets}
    for row, share in zip(sums, (1, 0.3), strict=True):
        for support, density in densities.items():
            row += _integrals(domain, *support, density, share)
    (net, gross), (coarser, _) = sums
    if abs(net) > _IMBALANCE * gross + 10 * abs(net - coarser):
        raise InputError(
            f"boundary: with no Dirichlet side, Robin side or reaction, the problem is singular "
            f"unless the sources and the inflow{where} balance; their imbalance is {net:.6g}, "
            f"which is {100 * abs(net) / gross:.3g} % of all that flows in and out"
        )


def _density(datum: Datum) -> Callable[[Frame], Array]:
    return lambda frame: datum(frame.x)


def _inflow(problem: BoundaryValueProblem, facet: Facet) -> Callable[[Frame], Array]:
    condition, (patch, side) = problem.conditions[facet], facet
    orientation = problem.domain.diagnostics[patch].orientation

    def density(frame: Frame) -> Array:
        normal = outwards(np.array(frame.normals[side.direction]), side, orientation)
        load = sum((g(frame.x) for g in condition.load), np.zeros(1))
        return load + sum(dot(normal, [q(frame.x) for q in row]) for row in condition.flux)

    return density


def _integrals(
    domain: Domain, index: int, side: Side | None, density: Callable[[Frame], Array], share: float
) -> Array:
    """Those of a density and of its size, on a share of the points that we afford."""
    patch, d = domain.patches[index], domain.dimension - (side is not None)
    cells = min((share * _QUADRATURE_POINTS / len(domain.patches)) ** (1 / d), share * 8192) / 5
    rules = []
    for basis in patch.bases:
        spans = len(basis.breaks) - 1
        cuts = np.linspace(0, spans, spans * max(1, round(cells / spans)) + 1)
        rules.append(Rule.gauss(np.interp(cuts, range(spans + 1), basis.breaks), 5))
    if side is not None:
        rules[side.direction] = Rule.at(side.end)
    total = np.zeros(2)
    for rows in slabs([len(rule) for rule in rules], 2**15):
        part = [rules[0].rows(rows), *rules[1:]]
        frame, weights = patch.on_rules(part), outer([rule.weights for rule in part])
        values = density(frame) * frame.measure(weights, side.direction if side else None)
        total += values.sum(), np.abs(values).sum()
    return total
