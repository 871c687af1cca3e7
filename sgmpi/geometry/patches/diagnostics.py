"""What a patch is like, found numerically: its Jacobian, its sides, its structure."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, outer, slabs
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis, Rule
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.patch import Patch, Side

# Files round their numbers, often to seven digits: relative sizes below this count as zero.
_ROUNDING = 1e-6
_SLAB_POINTS = 2**13
_FEW_POINTS = 2**14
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


def diagnose(patch: Patch) -> Diagnostics:
    """Examine a patch, and refuse it if it is flat, or folded in more than a tiny part."""
    facts = examine(patch)
    largest = max(map(abs, facts.jacobian))
    if not largest > 1e-12 * patch.diameter**patch.dimension or patch.diameter < 1e-30:
        raise InputError("the patch is flat: its Jacobian vanishes everywhere")
    if facts.fold and (facts.fold.depth > _FOLD_DEPTH or facts.fold.share > _FOLD_SHARE):
        low, high = facts.jacobian
        raise InputError(
            f"the patch is folded: its Jacobian changes sign (from {low:.3g} to {high:.3g}), "
            f"for example near {format_point(np.array(facts.fold.where))}"
        )
    return facts


def examine(patch: Patch) -> Diagnostics:
    """The facts without the verdict: for a piece of a patch that has passed as a whole."""
    rules = [_closed_rule(b, count) for b, count in zip(patch.bases, _counts(patch), strict=True)]
    tables = [rule.tabulate(basis) for rule, basis in zip(rules, patch.bases, strict=True)]
    # The two sides and, as the end of a slender part is small too, a section near the middle.
    levels = [
        np.array([0, len(rule) - 1, (np.abs(rule.points - 0.5) + (rule.weights == 0)).argmin()])
        for rule in rules
    ]
    volume, signed, orthogonal, extremes = 0.0, 0.0, True, []
    sections = np.zeros((patch.dimension, 3))
    for rows in slabs([len(rule) for rule in rules], _SLAB_POINTS):
        table, window = tables[0].rows(rows).window()
        frame = Frame(splines.on_grid([table, *tables[1:]], patch.net[:, window], gradient=True))
        factors = [rules[0].weights[rows], *(rule.weights for rule in rules[1:])]
        weights, determinant = outer(factors), frame.determinant
        volume += float((np.abs(determinant) * weights).sum())
        signed += float((determinant * weights).sum())
        orthogonal = orthogonal and _is_orthogonal(frame, weights == 0)
        for k, level in enumerate([levels[0] - rows.start, *levels[1:]]):
            here = (level >= 0) & (level < len(factors[k]))
            if here.any():
                sections[k, here] += _sections(frame, factors, k, level[here])
        for flat in (determinant.argmin(), determinant.argmax()):
            index = np.unravel_index(flat, determinant.shape)
            extremes.append((float(determinant[index]), (rows.start + index[0], *index[1:])))
    low, high, where = _jacobian_range(patch, rules, min(extremes), max(extremes))
    fold = None
    if min(high, -low) > _ROUNDING * max(high, -low) and volume > 0:
        x = tuple(patch.at_points(where[:, None]).x[:, 0].tolist())
        fold = Fold(x, min(high, -low) / max(high, -low), (1 - abs(signed) / volume) / 2)
    measures = {side: float(sections[side]) for side in patch.sides}
    return Diagnostics(
        abs(signed),  # the boundary encloses this much: a fold would be counted three times
        (low, high),
        measures,
        frozenset(s for s in patch.sides if measures[s] <= _ROUNDING * sections[s.direction, 2]),
        orthogonal,
        _independent(patch),
        fold,
    )


def side_centre(patch: Patch, side: Side) -> Array:
    """The image of a side's parametric midpoint, with round-off cleared from its zeros."""
    middle = np.full((patch.dimension, 1), 0.5)
    middle[side.direction] = side.end
    x = patch.at_points(middle).x[:, 0]
    return np.where(np.abs(x) < 1e-10 * patch.diameter, 0, x)


def format_point(x: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in x) + ")"


def _counts(patch: Patch) -> list[int]:
    """The Gauss points per span in each direction."""
    spans = [len(basis.breaks) - 1 for basis in patch.bases]
    # The scalar product of two tangents has a numerator of degree 4p, so it vanishes on a span
    # if it does at 4p + 1 points.
    counts = [max(4 * b.degree + 1, 16 // n) for b, n in zip(patch.bases, spans, strict=True)]
    if math.prod(counts) * math.prod(spans) <= _FEW_POINTS:
        return counts
    if _is_orthogonal(patch.on_grid([np.array([0.23, 0.61, 0.83])] * patch.dimension), False):
        return counts
    # A polynomial Jacobian has a degree below d·p. A rational one needs more points, the more
    # the weights change from one control point to the next.
    for k, basis in enumerate(patch.bases):
        step = np.abs(np.diff(np.log(patch.net[-1]), axis=k)).max()
        exact = (patch.dimension * basis.degree + 1) // 2
        counts[k] = min(counts[k], max(exact + math.ceil(10 * step**0.5), 24 // spans[k]))
    return counts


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


def _jacobian_range(
    patch: Patch, rules: list[Rule], lowest: tuple[float, tuple], highest: tuple[float, tuple]
) -> tuple[float, float, Array]:
    """From sampled extremes and their indices: the range, and where a fold would be."""
    (low, at_low), (high, at_high) = lowest, highest
    if high - low <= 1e-12 * abs(high):
        return low, high, np.zeros(patch.dimension)
    # The end of a span must stay in that span.
    axes = [rule.points - 1e-13 * ((rule.weights == 0) & (rule.offsets > 0)) for rule in rules]
    for axis in axes:
        axis[-1] = 1
    if high >= -low:
        low, where = _descend(patch, axes, at_low, 1)
    else:
        high, where = _descend(patch, axes, at_high, -1)
    return low, high, where


def _descend(patch: Patch, axes: list[Array], index: tuple, sign: int) -> tuple[float, Array]:
    """Zoom in on a sampled minimum of sign · det J, to find a fold between the samples."""
    for _ in range(3):
        centre = [axis[i] for axis, i in zip(axes, index, strict=True)]
        axes = [
            np.append(
                np.linspace(axis[max(i - 2, 0)], axis[min(i + 2, len(axis) - 1)], 12), axis[i]
            )
            for axis, i in zip(axes, index, strict=True)
        ]
        axes = [np.unique(axis) for axis in axes]
        determinant = patch.on_grid(axes).determinant
        index = np.unravel_index((sign * determinant).argmin(), determinant.shape)
        where = [axis[i] for axis, i in zip(axes, index, strict=True)]
        if where == centre and sign * determinant[index] > np.ptp(determinant):
            break  # the sample was the minimum, and is far from 0
    return float(determinant[index]), np.array(where)


def _is_orthogonal(frame: Frame, exempt: np.ndarray | bool) -> bool:
    """At the `exempt` points a tangent may vanish, and have the direction of its round-off."""
    return all(
        ((dot(s, t) ** 2 <= 1e-27 * dot(s, s) * dot(t, t)) | exempt).all()
        for s, t in itertools.combinations(frame.tangents, 2)
    )


def _sections(frame: Frame, weights: list[Array], direction: int, indices: np.ndarray) -> Array:
    """The lengths or areas of some of the grid's layers across a direction."""
    normal = [entry.take(indices, direction) for entry in frame.normals[direction]]
    density = np.moveaxis(np.sqrt(dot(normal, normal)), direction, 0).reshape(len(indices), -1)
    return density @ outer(weights[:direction] + weights[direction + 1 :]).ravel()


def _independent(patch: Patch) -> tuple[frozenset[int], ...]:
    """A coordinate is constant along k if its control values are, and the weights factor."""
    points, d = patch.control_points, patch.dimension
    extent = np.ptp(points.reshape(d, -1), axis=1)
    constant = np.array([np.ptp(points, axis=k + 1).reshape(d, -1).max(1) for k in range(d)])
    constant = constant <= 1e-14 * extent
    for k in np.flatnonzero(constant.any(1)):
        weights = np.moveaxis(patch.net[-1], k, 0).reshape(patch.bases[k].size, -1)
        ratios = weights / weights[0]
        constant[k] &= np.ptp(ratios, axis=1).max() <= 1e-14 * ratios.max()
    return tuple(frozenset(np.flatnonzero(column).tolist()) for column in constant.T)
