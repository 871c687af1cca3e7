"""The checks of a problem that need no solve: sound data, and a solution that is held in place."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sgmpi.base.arrays import Array, outer, slabs
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.problem import BoundaryValueProblem, Exact
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.patch import Side
from sgmpi.model.selection import samples
from sgmpi.model.supports import check_supported

# Of all that flows in and out: data that are rounded to six digits still balance.
_IMBALANCE = 1e-5
_QUADRATURE_POINTS = 2**20


@lru_cache(maxsize=2)
def points(domain: Domain, patch: int, side: Side | None = None) -> Array:
    """Gauss points of a patch or of a side, at which bad values are found before any solve."""
    d = domain.dimension
    count = max(8, int((24 if d == 3 else 96) / len(domain.patches) ** (0.5 / d)))
    return samples(domain.patches[patch], [count] * (d - (side is not None)), side)


def checked(problem: BoundaryValueProblem) -> BoundaryValueProblem:
    """The problem, with the pieces marked that float."""
    domain = problem.domain
    for datum, patch, side in problem.data():
        if datum.constant is None or datum.between:
            datum(points(domain, patch, side))
    if problem.equation.traits.needs_supports:
        for piece in sorted(set(domain.pieces)):
            check_supported(problem, piece)
        return problem
    # A collapsed side is a point or a line, which is too little to hold a solution in place.
    held = {domain.pieces[f.patch] for f in problem.held if f not in domain.poles}
    for patch, material in enumerate(problem.materials):
        if len(material.coefficients) > 1:
            material.modulus(points(domain, patch))
        if material.reaction.constant != 0 and material.reaction(points(domain, patch)).any():
            held.add(domain.pieces[patch])
    for facet, condition in problem.conditions.items():
        if condition.robin.constant != 0 and condition.robin(points(domain, *facet)).any():
            held.add(domain.pieces[facet.patch])
    floating = frozenset(domain.pieces) - held
    for piece in sorted(floating):
        _check_balance(problem, piece)
    return replace(problem, floating=floating)


def can_be_anchored(problem: BoundaryValueProblem) -> bool:
    """Whether the Dirichlet data have values on the rims of their sides."""
    for data in problem.fixed.values():
        for facet, datum in data.items():
            axes = [np.linspace(0, 1, 5)] * problem.domain.dimension
            axes[facet.side.direction] = np.array([float(facet.side.end)])
            patch = problem.domain.patches[facet.patch]
            if (
                datum.constant is None
                and not np.isfinite(datum.function(*patch.on_grid(axes, False).x)).all()
            ):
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


def _check_balance(problem: BoundaryValueProblem, piece: int) -> None:
    domain, patches = problem.domain, problem.domain.patches_of(piece)
    where = f" of the piece with patch {domain.origins[patches[0]] + 1}" * (max(domain.pieces) > 0)
    if any(facet.patch in patches for facet in problem.held):
        raise InputError(
            f"boundary: the only Dirichlet side{where} is collapsed, which leaves the problem "
            "singular; make another side dirichlet or robin"
        )
    strengths = [each.strength[0] for each in problem.point_sources if each.patch in patches]
    sums = np.tile([sum(strengths), sum(map(abs, strengths))], (2, 1)).astype(float)
    for row, share in zip(sums, (1, 0.3), strict=True):
        for patch in patches:
            row += _integrals(
                domain, patch, None, _density(problem.materials[patch].source[0]), share
            )
        for facet in (facet for facet in problem.conditions if facet.patch in patches):
            row += _integrals(domain, *facet, _inflow(problem, facet), share)
    (net, gross), (coarser, _) = sums
    if abs(net) > _IMBALANCE * gross + 10 * abs(net - coarser):
        raise InputError(
            f"boundary: with no Dirichlet side, Robin side or reaction, the problem is singular "
            f"unless the sources and the inflow{where} balance; their imbalance is {net:.6g}, "
            f"which is {100 * abs(net) / gross:.3g} % of all that flows in and out"
        )


def _density(datum: Datum) -> Callable[[Frame], Array]:
    return lambda frame: datum(frame.x) * np.abs(frame.determinant)


def _inflow(problem: BoundaryValueProblem, facet: tuple[int, Side]) -> Callable[[Frame], Array]:
    condition, (patch, side) = problem.conditions[facet], facet  # type: ignore[index]
    sign = (2 * side.end - 1) * problem.domain.diagnostics[patch].orientation

    def density(frame: Frame) -> Array:
        normal = frame.normals[side.direction]
        total = sum(g(frame.x) for g in condition.load) * np.sqrt(dot(normal, normal))
        return total + sum(sign * dot(normal, [q(frame.x) for q in row]) for row in condition.flux)

    return density


def _integrals(
    domain: Domain, index: int, side: Side | None, density: Callable[[Frame], Array], share: float
) -> Array:
    """Those of a parametric density and of its size, on a share of the points that we afford."""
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
        values = density(patch.on_rules(part)) * outer([rule.weights for rule in part])
        total += values.sum(), np.abs(values).sum()
    return total
