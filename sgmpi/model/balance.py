"""Integrals of the data alone: whether loads balance, and what a free motion adds to `exact`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sgmpi.base import notices
from sgmpi.base.arrays import Array, outer, slabs
from sgmpi.base.splines import Rule
from sgmpi.equations.problem import BoundaryValueProblem, Exact, affine
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.geometry.patches.sides import outwards

# Of all loads without their signs: data that are rounded to six digits still balance.
_IMBALANCE = 1e-5
# An imbalance that the quadrature may explain gets a warning from this part on.
_NOTICEABLE = 5e-3
# In all patches: more tell a smaller imbalance from the error of quadrature.
_QUADRATURE_POINTS = 2**20
# The share of these that constant data get.
_IF_CONSTANT = 0.02
# The most along one direction: at first, and if that leaves the balance in doubt, as at a jump.
_ALONG, _ALONG_IN_DOUBT = 2**13, 2**20


def measure(domain: Domain, facets: Sequence[Facet]) -> float:
    """The length or area of some sides, to round-off."""
    return float(sum(_integrals(domain, *f, lambda _: np.ones(1), 0.1).item() for f in facets))


def volume(domain: Domain) -> float:
    """That of the body, which for an axisymmetric one is the whole ring."""
    patches = range(len(domain.patches))
    return sum(_integrals(domain, p, None, lambda _: np.ones(1), 0.1).item() for p in patches)


def imbalance(
    problem: BoundaryValueProblem, piece: int, motions: Array, along: int = _ALONG
) -> tuple[Array, Array]:
    """The loads' work along each motion, which is 0 where they balance; and its most."""
    domain, patches = problem.domain, problem.domain.patches_of(piece)

    def work(load: Array, x: Array) -> Array:
        """(2, motions, …): with its sign, and at most."""
        moved = affine(motions, x)
        most = np.linalg.norm(moved, axis=1) * np.linalg.norm(load, axis=0)
        return np.array([(moved * load).sum(1), most])

    def work_of_data(patch: int, side: Side | None, frame: Frame) -> Array:
        return work(_load(problem, patch, side, frame), frame.x)

    sums = np.zeros((2, 2, len(motions)))  # by a fine rule and by a coarser one
    for source in problem.point_sources:
        if domain.pieces[source.patch] == piece:
            x = domain.patches[source.patch].at_points(np.c_[list(source.parameters)]).x
            sums += work(np.c_[list(source.strength)], x)[..., 0]
    loaded = set(problem.loaded_sides)
    supports: list[tuple[int, Side | None]] = [(patch, None) for patch in patches]
    supports += [f for f in domain.outer_sides(patches) if f in loaded]
    for patch, side in supports:
        data = problem.conditions[Facet(patch, side)].natural_data if side else ()
        values = {datum.constant for datum in data or problem.materials[patch].source}
        density = partial(work_of_data, patch, side)
        for row, share in zip(sums, (1, 0.3) if values != {0} else (), strict=False):
            share *= 1 if None in values else _IF_CONSTANT
            row += _integrals(domain, patch, side, density, share, along)
    (net, gross), (coarser, _) = sums
    is_unbalanced = np.abs(net) > _IMBALANCE * gross + 10 * np.abs(net - coarser)
    is_in_doubt = ~is_unbalanced & (np.abs(net) > _IMBALANCE * gross)
    if is_in_doubt.any() and domain.dimension == 2 and along == _ALONG:
        return imbalance(problem, piece, motions, _ALONG_IN_DOUBT)
    doubt = np.max(np.abs(net[is_in_doubt]) / gross[is_in_doubt], initial=0)
    if doubt > _NOTICEABLE and not is_unbalanced.any():
        notices.warn(
            f"boundary: the loads seem to be {100 * doubt:.2g} % out of balance, but vary too "
            "sharply to tell, and what is left over is spread through the body; let a load end "
            "where a side or a patch does"
        )
    return np.where(is_unbalanced, net, 0), gross


def centred(exact: Exact, problem: BoundaryValueProblem) -> Exact:
    """On a floating piece, errors are measured against `exact` less its part along the motions."""
    domain, offsets = problem.domain, dict[int, Array]()

    def products(motions: Array, frame: Frame) -> Array:
        """(motions, motions + 1, …): with one another, and with `exact`."""
        moved = affine(motions, frame.x)
        u = np.broadcast_arrays(*(datum(frame.x) for datum in exact.value), frame.x[0])[:-1]
        return np.einsum("ki...,li...->kl...", moved, np.array([*moved, u]))

    for piece, motions in problem.floating.items():
        patches, density = domain.patches_of(piece), partial(products, motions)
        sums = np.sum([_integrals(domain, patch, None, density, 0.3) for patch in patches], 0)
        amounts = np.linalg.solve(sums[:, :-1], sums[:, -1])
        offsets |= dict.fromkeys(patches, np.tensordot(amounts, motions, 1))
    return replace(exact, offsets=offsets)


def _load(problem: BoundaryValueProblem, patch: int, side: Side | None, frame: Frame) -> Array:
    """(m, …): the source in a patch, or what a side's condition gives."""
    load = np.zeros((problem.value_size, *frame.weight.shape))
    condition = problem.conditions[Facet(patch, side)] if side else None
    data = condition.load if condition else problem.materials[patch].source
    for row, datum in zip(load, data, strict=False):
        row += datum(frame.x)
    if side and condition:
        orientation = problem.domain.diagnostics[patch].orientation
        normal = outwards(np.array(frame.normals[side.direction]), side, orientation)
        for row, flux in zip(load, condition.flux, strict=False):
            row += dot(normal, [datum(frame.x) for datum in flux])
    return load


def _integrals(
    domain: Domain,
    index: int,
    side: Side | None,
    density: Callable[[Frame], Array],
    share: float,
    along: int = _ALONG,
) -> Array:
    """Those of densities (…, points), on a share of the points that we afford."""
    patch, d = domain.patches[index], domain.dimension - (side is not None)
    cells = min((share * _QUADRATURE_POINTS / len(domain.patches)) ** (1 / d), share * along) / 5
    rules = []
    for basis in patch.bases:
        spans = len(basis.breaks) - 1
        cuts = np.linspace(0, spans, spans * max(2, round(cells / spans)) + 1)
        rules.append(Rule.gauss(np.interp(cuts, range(spans + 1), basis.breaks), 5))
    if side is not None:
        rules[side.direction] = Rule.at(side.end)
    total = np.zeros(())
    for rows in slabs([len(rule) for rule in rules], 2**15):
        part = [rules[0].rows(rows), *rules[1:]]
        frame, weights = patch.on_rules(part), outer([rule.weights for rule in part])
        weights = frame.measure(weights, side.direction if side else None)
        values = density(frame) * (weights * domain.circumference(frame.x))
        total = total + values.sum(tuple(range(-domain.dimension, 0)))
    return total
