"""What patches are like, found by Gauss quadrature: their Jacobians, sides and structure.

The measure is ∫ det J dξ, and that of a side ξk = const is ∫ |det J · ∇ξk|. A patch is folded
where det J has the other sign, which is looked for at the same points and at the ends of spans.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgmpi.base import notices, splines
from sgmpi.base.arrays import Array, Indices, grouped, outer, slabs
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis, Rule
from sgmpi.geometry.patches.batches import (
    POINTS_AT_ONCE,
    PatchBatch,
    batches,
    bounding_boxes,
    images,
)
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch, Side

# Files round their numbers, often to seven digits: relative sizes below this count as zero.
_ROUNDING = 1e-6
# Up to so many points on each of so many patches, the time for ample points goes unnoticed.
_FEW_POINTS, _FEW_PATCHES = 2**14, 100
# Gauss points along a whole direction: ample ones, which give areas to round-off; and the least
# on a large patch and on one of many, which give them to about ten digits.
_AMPLE, _LEAST_ON_LARGE, _LEAST_ON_MANY = 16, 24, 8
# Among more than so many patches, no fold is sought between the samples of one whose det J changes
# by less than this share from each sample to the next.
_CLOSELY_SEARCHED, _CALM = 12, 0.5
# Fitted parts often fold a little at a corner. Up to this depth and share, that is tolerated.
_FOLD_DEPTH = 0.1
_FOLD_SHARE = 1e-3


class Fold(NamedTuple):
    """Where the Jacobian has the other sign."""

    where: tuple[float, ...]
    depth: float
    """The Jacobian there, relative to its largest value."""
    share: float
    """The share of the patch's volume that is folded."""


@dataclass(frozen=True)
class Diagnostics:
    """The facts about a valid patch that the solver and `sgmpi geometry` need."""

    volume: float
    jacobian: tuple[float, float]
    side_measures: dict[Side, float]
    collapsed: frozenset[Side]
    orthogonal: bool
    """Whether the coordinate lines meet at right angles everywhere."""
    independent: tuple[frozenset[int], ...]
    """For each of x, y, z, the directions along which it is constant."""
    fold: Fold | None = None

    @property
    def orientation(self) -> float:
        return math.copysign(1.0, sum(self.jacobian))

    @property
    def folded(self) -> bool:
        """Whether the patch has a fold, which is then small enough to be tolerated."""
        return self.fold is not None


def diagnose(patches: Sequence[Patch]) -> list[Diagnostics]:
    """Examine patches, and refuse the first that is flat, or folded in more than a tiny part."""
    low, high = bounding_boxes(patches)
    sizes, found = np.linalg.norm(high - low, axis=0).tolist(), examine(patches)
    for p, (facts, size) in enumerate(zip(found, sizes, strict=True)):
        name = f"patch {p + 1}" if len(patches) > 1 else "the patch"
        if not max(map(abs, facts.jacobian)) > 1e-12 * size ** len(low) or size < 1e-30:
            raise InputError(f"{name} is flat: its Jacobian vanishes everywhere")
        if facts.fold and (facts.fold.depth > _FOLD_DEPTH or facts.fold.share > _FOLD_SHARE):
            least, most = facts.jacobian
            raise InputError(
                f"{name} is folded: its Jacobian changes sign (from {least:.3g} to {most:.3g}), "
                f"for example near {format_point(np.array(facts.fold.where))}"
            )
        if facts.fold:
            notices.warn(
                "patch %d is folded in a tiny part near %s, where its Jacobian has the other sign, "
                "by %.2g %% of its largest value; the solution is less accurate there",
                *(p + 1, format_point(np.array(facts.fold.where)), 100 * facts.fold.depth),
            )
    return found


def examine(patches: Sequence[Patch], quickly: bool = False) -> list[Diagnostics]:
    """The facts without the verdict: for patches that have passed as a whole, or before moving.

    `quickly` treats even a few patches as it does many: with fewer samples.
    """
    found: dict[int, Diagnostics] = {}
    many = quickly or len(patches) > _FEW_PATCHES
    trusts_calm = quickly or len(patches) > _CLOSELY_SEARCHED
    for batch in batches(patches):
        for own, counts in _by_counts(batch, many):
            rules = list(map(_closed_rule, own.bases, counts))
            rows = zip(
                own.members.tolist(), _scan(own, rules, trusts_calm), _independent(own), strict=True
            )
            for p, scan, independent in rows:
                found[p] = _diagnostics(patches[p], rules, scan, independent)
    return [found[p] for p in range(len(patches))]


class _Scan(NamedTuple):
    """What the quadrature finds on one patch."""

    unsigned: float
    """∫ |det J|"""
    signed: float
    orthogonal: bool
    calm: bool
    """Whether det J is known to change too slowly to vanish between the samples."""
    sections: list[list[float]]
    """For each direction: the measures of its two sides, and of a section near the middle."""
    extremes: list[float]
    """The least and the largest sample of det J."""
    where: list[int]
    """Their flat indices in the grid."""


def _scan(batch: PatchBatch, rules: list[Rule], trusts_calm: bool) -> Iterator[_Scan]:
    tables = [rule.tabulate(basis) for rule, basis in zip(rules, batch.bases, strict=True)]
    shape = [len(rule) for rule in rules]
    # The end of a slender part is small too, so it is compared with the section in the middle.
    levels = [
        np.array([0, len(rule) - 1, (np.abs(rule.points - 0.5) + (rule.weights == 0)).argmin()])
        for rule in rules
    ]
    count = len(batch)
    (unsigned, signed), orthogonal = np.zeros((2, count)), np.ones(count, bool)
    calm = np.full(count, trusts_calm and math.prod(shape) <= POINTS_AT_ONCE)
    sections, where = np.zeros((count, len(rules), 3)), np.zeros((count, 2), np.int64)
    extremes = np.tile([np.inf, -np.inf], (count, 1))
    for rows in slabs(shape, POINTS_AT_ONCE):
        table, window = tables[0].rows(rows).window()
        factors = [rules[0].weights[rows], *(rule.weights for rule in rules[1:])]
        weights = outer(factors)
        for own in slabs((count, weights.size), POINTS_AT_ONCE):
            frame = Frame(splines.on_grid([table, *tables[1:]], batch.net[:, own, window], True))
            determinant = frame.determinant.reshape(-1, weights.size)
            unsigned[own] += (np.abs(determinant) * weights.ravel()).sum(1)
            signed[own] += (determinant * weights.ravel()).sum(1)
            if orthogonal[own].any():
                orthogonal[own] &= _is_orthogonal(frame, weights == 0)
            if calm[own].any():
                calm[own] = _is_calm(frame.determinant)
            for k, level in enumerate([levels[0] - rows.start, *levels[1:]]):
                here = (level >= 0) & (level < len(factors[k]))
                if here.any():
                    sections[own, k, here] += _sections(frame, factors, k, level[here])
            flat = np.stack([determinant.argmin(1), determinant.argmax(1)], axis=1)
            values = np.take_along_axis(determinant, flat, 1)
            beyond = (values < extremes[own]) != [False, True]
            extremes[own][beyond] = values[beyond]
            where[own][beyond] = flat[beyond] + rows.start * math.prod(shape[1:])
    columns = unsigned, signed, orthogonal, calm, sections, extremes, where
    return map(_Scan, *(column.tolist() for column in columns))


def _diagnostics(
    patch: Patch, rules: list[Rule], scan: _Scan, independent: tuple[frozenset[int], ...]
) -> Diagnostics:
    (low, high), fold = scan.extremes, None
    if high - low > 1e-12 * abs(high) and not scan.calm:
        if high >= -low:
            low, where = _descend(patch, rules, scan.where[0], 1)
        else:
            high, where = _descend(patch, rules, scan.where[1], -1)
        if min(high, -low) > _ROUNDING * max(high, -low) and scan.unsigned > 0:
            x = tuple(patch.at_points(where[:, None]).x[:, 0].tolist())
            share = (1 - abs(scan.signed) / scan.unsigned) / 2
            fold = Fold(x, min(high, -low) / max(high, -low), share)
    measures = {side: scan.sections[side.direction][side.end] for side in patch.sides}
    return Diagnostics(
        abs(scan.signed),  # the boundary encloses this much: a fold would be counted three times
        (low, high),
        measures,
        frozenset(s for s in measures if measures[s] <= _ROUNDING * scan.sections[s.direction][2]),
        scan.orthogonal,
        independent,
        fold,
    )


def side_centres(patches: Sequence[Patch], facets: Sequence[Facet]) -> Array:
    """(d, facets): the images of the sides' parametric midpoints."""
    middles = np.full((patches[0].dimension, len(facets), 1), 0.5)
    for i, (_, side) in enumerate(facets):
        middles[side.direction, i] = side.end
    owners = [facet.patch for facet in facets]
    return without_round_off(images(patches, owners, middles)[:, :, 0], patches, owners)


def without_round_off(x: Array, patches: Sequence[Patch], owners: Sequence[int]) -> Array:
    """Points (d, count) of some patches, with the coordinates that should be 0 made so."""
    low, high = bounding_boxes(patches)[:, :, owners]
    return np.where(np.abs(x) < 1e-10 * np.linalg.norm(high - low, axis=0), 0, x)


def format_point(x: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in x) + ")"


def _by_counts(batch: PatchBatch, many: bool) -> Iterator[tuple[PatchBatch, list[int]]]:
    """Parts of a batch, each with the Gauss points per span that it needs in each direction."""
    d, spans = len(batch.bases), np.array([len(basis.breaks) - 1 for basis in batch.bases])
    degrees = np.array([basis.degree for basis in batch.bases])
    # The scalar product of two tangents has a numerator of degree 4p, so it vanishes on a span
    # if it does at 4p + 1 points.
    conclusive = 4 * degrees + 1
    ample = np.maximum(conclusive, _AMPLE // spans)
    if not many and math.prod((ample * spans).tolist()) <= _FEW_POINTS:
        yield batch, ample.tolist()
        return
    # A polynomial Jacobian has a degree below d·p. A rational one needs more points, the more
    # the weights change from one control point to the next.
    changes = (np.abs(np.diff(np.log(batch.net[-1]), axis=k + 1)) for k in range(d))
    steps = np.array([change.reshape(len(batch), -1).max(1) for change in changes]).T
    more = np.ceil(10 * steps**0.5).astype(int)
    least = _LEAST_ON_MANY + more if many else _LEAST_ON_LARGE
    counts = np.maximum((d * degrees + 1) // 2 + more, least // spans)
    may_be_orthogonal = _is_orthogonal(batch.on_grid([np.array([0.23, 0.61, 0.83])] * d), False)
    counts = np.minimum(ample, np.maximum(counts, np.outer(may_be_orthogonal, conclusive)))
    for own, rows in grouped(map(tuple, counts.tolist())).items():
        yield batch[rows], list(own)


def _closed_rule(basis: Basis, count: int) -> Rule:
    """Gauss points and, with no weight, the ends of spans: a small fold sits at a corner."""
    gauss, widths = Rule.gauss(basis.breaks, count), np.diff(basis.breaks)
    offsets, weights = np.zeros((2, len(widths), count + 2))
    offsets[:, 1:-1], offsets[:, -1] = gauss.offsets.reshape(-1, count), widths
    weights[:, 1:-1] = gauss.weights.reshape(-1, count)
    # One sample serves both sides of a knot, unless the Jacobian may jump there.
    kept = np.ones(offsets.shape, bool)
    kept[:, -1] = basis.multiplicities[1:] >= basis.degree
    starts = np.repeat(basis.breaks[:-1], count + 2)
    return Rule(starts[kept.ravel()], offsets[kept], weights[kept])


def _descend(patch: Patch, rules: list[Rule], sample: int, sign: int) -> tuple[float, Array]:
    """Zoom in on a sampled minimum of sign · det J, to find a fold between the samples."""
    # The end of a span must stay in that span.
    axes = [rule.points - 1e-13 * ((rule.weights == 0) & (rule.offsets > 0)) for rule in rules]
    for axis in axes:
        axis[-1] = 1
    index = np.unravel_index(sample, [len(axis) for axis in axes])
    for _ in range(3):
        centre = [axis[i] for axis, i in zip(axes, index, strict=True)]
        axes = [_zoomed(axis, int(i)) for axis, i in zip(axes, index, strict=True)]
        determinant = patch.on_grid(axes).determinant
        index = np.unravel_index((sign * determinant).argmin(), determinant.shape)
        where = [axis[i] for axis, i in zip(axes, index, strict=True)]
        if where == centre and sign * determinant[index] > np.ptp(determinant):
            break  # the sample was the minimum, and is far from 0
    return float(determinant[index]), np.array(where)


def _zoomed(axis: Array, i: int) -> Array:
    """Sample i, and finer ones that reach two samples to each side of it."""
    return np.union1d(
        np.linspace(axis[max(i - 2, 0)], axis[min(i + 2, len(axis) - 1)], 12), axis[i]
    )


def _is_orthogonal(frame: Frame, exempt: np.ndarray | bool) -> np.ndarray:
    """(batch,). At `exempt` points a tangent may vanish, and have the direction of round-off."""
    pairs = itertools.combinations([(t, dot(t, t)) for t in frame.tangents], 2)
    square = [(dot(s, t) ** 2 <= 1e-27 * ss * tt) | exempt for (s, ss), (t, tt) in pairs]
    return np.all(square, axis=(0, *range(2, 1 + frame.weight.ndim)))


def _is_calm(determinant: Array) -> np.ndarray:
    """For samples (batch, q1, …): whether each is close to the next, in all directions."""
    calm = np.ones(len(determinant), bool)
    for k in range(1, determinant.ndim):
        lines = determinant.swapaxes(1, k)
        slow = np.abs(lines[:, 1:] - lines[:, :-1]) < _CALM * np.abs(lines[:, 1:])
        calm &= slow.all(tuple(range(1, slow.ndim)))
    return calm


def _sections(frame: Frame, weights: list[Array], direction: int, indices: Indices) -> Array:
    """(batch, indices): the lengths or areas of some of the grid's planes across a direction."""
    normal = [entry.take(indices, direction + 1) for entry in frame.normals[direction]]
    density = np.moveaxis(np.sqrt(dot(normal, normal)), direction + 1, 1)
    across = outer(weights[:direction] + weights[direction + 1 :]).ravel()
    return density.reshape(len(density), len(indices), -1) @ across


def _independent(batch: PatchBatch) -> Iterator[tuple[frozenset[int], ...]]:
    """A coordinate is constant along k if its control values are, and the weights factor."""
    points, d, (low, high) = batch.control_points, len(batch.bases), batch.boxes
    constant = np.empty((d, d, len(batch)), bool)  # by coordinate, direction and patch
    for k, basis in enumerate(batch.bases):
        change = np.ptp(points, axis=k + 2).reshape(d, len(batch), -1).max(2)
        weights = np.moveaxis(batch.net[-1], k + 1, 1).reshape(len(batch), basis.size, -1)
        ratios = weights / weights[:, :1]
        factors = np.ptp(ratios, axis=2).max(1) <= 1e-14 * ratios.max((1, 2))
        constant[:, k] = (change <= 1e-14 * (high - low)) & factors
    for rows in constant.transpose(2, 0, 1).tolist():
        yield tuple(frozenset(itertools.compress(range(d), row)) for row in rows)
