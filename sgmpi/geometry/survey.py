"""What a patch is like, found numerically: its Jacobian, its sides, its structure."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sgmpi.arrays import Array, outer, slabs
from sgmpi.errors import InputError
from sgmpi.geometry.frame import Frame, dot
from sgmpi.geometry.patch import Patch, Side
from sgmpi.splines import Rule

# Files round their numbers, often to seven digits: relative sizes below this count as zero.
_ROUNDING = 1e-6
_SLAB_POINTS = 2**15


@dataclass(frozen=True)
class Survey:
    """The facts about a valid patch that the solver and `sgmpi geometry` need."""

    volume: float
    jacobian: tuple[float, float]
    side_measures: dict[Side, float]
    collapsed: frozenset[Side]
    seams: tuple[int, ...]
    """The directions whose two sides coincide."""
    orthogonal: bool
    """Whether the coordinate lines meet at right angles everywhere."""
    independent: tuple[frozenset[int], ...]
    """For each of x, y, z, the directions along which it is constant."""

    @property
    def orientation(self) -> float:
        return math.copysign(1.0, sum(self.jacobian))


def survey(patch: Patch) -> Survey:
    """Examine a patch, and refuse it if it is folded or flat."""
    # The scalar product of two tangents has a numerator of degree 4p, so it vanishes on a span
    # if it does at 4p + 1 points.
    rules = [
        Rule.gauss(basis.breaks, max(4 * basis.degree + 1, 16 // (len(basis.breaks) - 1)))
        for basis in patch.bases
    ]
    volume, orthogonal = 0.0, True
    for rows in slabs([len(rule) for rule in rules], _SLAB_POINTS):
        part = [rules[0].rows(rows), *rules[1:]]
        frame = patch.on_rules(part)
        volume += float((np.abs(frame.determinant) * outer([r.weights for r in part])).sum())
        orthogonal = orthogonal and _is_orthogonal(frame)
    if not volume > 1e-12 * patch.diameter**patch.dimension or patch.diameter < 1e-30:
        raise InputError("the patch is flat: its Jacobian vanishes everywhere")
    measures = {side: _section(patch, rules, *side) for side in patch.sides}
    # The end of a slender part is small too, but not beside the section through its middle.
    middles = [_section(patch, rules, k, 0.5) for k in range(patch.dimension)]
    return Survey(
        volume,
        _jacobian_range(patch, rules),
        measures,
        frozenset(s for s in patch.sides if measures[s] <= _ROUNDING * middles[s.direction]),
        tuple(k for k in range(patch.dimension) if _is_closed(patch, k)),
        orthogonal,
        tuple(frozenset(_constant_directions(patch, row)) for row in patch.control_points),
    )


def side_centre(patch: Patch, side: Side) -> Array:
    """The image of a side's parametric midpoint, with round-off cleared from its zeros."""
    middle = np.full((patch.dimension, 1), 0.5)
    middle[side.direction] = side.end
    x = patch.at_points(middle).x[:, 0]
    return np.where(np.abs(x) < 1e-10 * patch.diameter, 0, x)


def format_point(x: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in x) + ")"


def _jacobian_range(patch: Patch, rules: list[Rule]) -> tuple[float, float]:
    # The Jacobian may jump at a knot, and a small fold sits at a corner: sample the spans' ends.
    axes = [
        np.unique(np.concatenate([rule.points, basis.breaks, basis.breaks[1:] - 1e-13]))
        for rule, basis in zip(rules, patch.bases, strict=True)
    ]
    extremes = []
    for rows in slabs([len(axis) for axis in axes], _SLAB_POINTS):
        determinant = patch.on_grid([axes[0][rows], *axes[1:]]).determinant
        for flat in (determinant.argmin(), determinant.argmax()):
            index = np.unravel_index(flat, determinant.shape)
            extremes.append((float(determinant[index]), (rows.start + index[0], *index[1:])))
    (low, at_low), (high, at_high) = min(extremes), max(extremes)
    if high >= -low:
        low, where = _descend(patch, axes, at_low, 1)
    else:
        high, where = _descend(patch, axes, at_high, -1)
    if min(high, -low) > _ROUNDING * max(high, -low):
        x = patch.at_points(where[:, None]).x[:, 0]
        raise InputError(
            f"the patch is folded: its Jacobian changes sign (from {low:.3g} to {high:.3g}), "
            f"for example near {format_point(x)}"
        )
    return low, high


def _descend(patch: Patch, axes: list[Array], index: tuple, sign: int) -> tuple[float, Array]:
    """Zoom in on a sampled minimum of sign · det J, to find a fold between the samples."""
    for _ in range(3):
        axes = [
            np.append(
                np.linspace(axis[max(i - 2, 0)], axis[min(i + 2, len(axis) - 1)], 12), axis[i]
            )
            for axis, i in zip(axes, index, strict=True)
        ]
        axes = [np.unique(axis) for axis in axes]
        determinant = patch.on_grid(axes).determinant
        index = np.unravel_index((sign * determinant).argmin(), determinant.shape)
    return float(determinant[index]), np.array([a[i] for a, i in zip(axes, index, strict=True)])


def _is_orthogonal(frame: Frame) -> bool:
    return all(
        (dot(s, t) ** 2 <= 1e-27 * dot(s, s) * dot(t, t)).all()
        for s, t in itertools.combinations(frame.tangents, 2)
    )


def _section(patch: Patch, rules: list[Rule], direction: int, position: float) -> float:
    """The length or area of ξ_direction = position."""
    rules = [Rule.at(position) if k == direction else rule for k, rule in enumerate(rules)]
    normal = patch.on_rules(rules).normals[direction]
    return float((np.sqrt(dot(normal, normal)) * outer([rule.weights for rule in rules])).sum())


def _is_closed(patch: Patch, direction: int) -> bool:
    start, end = (patch.control_points.take(i, direction + 1) for i in (0, -1))
    reach = np.ptp(patch.control_points, axis=direction + 1).max()
    return bool(np.abs(start - end).max() <= _ROUNDING * reach)


def _constant_directions(patch: Patch, coordinate: Array) -> Iterator[int]:
    """A coordinate is constant along k if its control values are, and the weights factor."""
    for k in range(patch.dimension):
        weights = np.moveaxis(patch.net[-1], k, 0).reshape(patch.bases[k].size, -1)
        ratios = weights / weights[0]
        factors = np.ptp(ratios, axis=1).max() <= 1e-14 * ratios.max()
        if factors and np.ptp(coordinate, axis=k).max() <= 1e-14 * np.ptp(coordinate):
            yield k
