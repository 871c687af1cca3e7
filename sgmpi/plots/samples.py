"""A result on a grid of each patch, from the best source that it holds."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from sgmpi.base.arrays import Array, grouped
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.results.result import Result

_POINTS = {2: 100_000, 3: 400_000}
_STEPS_ON_AN_ARC = 5  # with fewer, the facets of a quarter circle would count as sharp edges


class SampledPatch(NamedTuple):
    """By patch: a grid of d coordinates, d parameters, any displacement, and the value."""

    grids: list[Array]
    label: str | None
    """What the value is, or None if the result holds no field."""

    @property
    def dimension(self) -> int:
        return self.grids[0].ndim - 1

    @property
    def displaced(self) -> bool:
        return self.grids[0].shape[-1] > 2 * self.dimension + 1

    @property
    def rows(self) -> Array:
        return np.concatenate([grid.reshape(-1, grid.shape[-1]) for grid in self.grids])


def sample(result: Result) -> SampledPatch:
    d = result._patches[0].dimension
    count = max(4, round((_POINTS[d] / len(result._patches)) ** (1 / d)))
    grids, label = [], None
    for p, patch in enumerate(result._patches):
        axes = [_axis(basis, count) for basis in patch.bases]
        x, field = patch.on_grid(axes, gradient=False).x, _field(result, p, axes)
        if field is None:
            columns = [np.zeros(x.shape[1:])]
        elif len(field) == 1:
            label, columns = "$u$", [*field]
        elif result._materials:
            label, columns = "von Mises stress", [*field, _von_mises(result, p, axes, field)]
        else:
            label, columns = "$|u|$", [*field, np.linalg.norm(field, axis=0)]
        grids.append(np.stack([*x, *np.meshgrid(*axes, indexing="ij"), *columns], axis=-1))
    return SampledPatch(grids, label)


def _von_mises(result: Result, patch: int, axes: list[Array], field: Array) -> Array:
    # Just inside, as the stress in a corner or at a pole may have no value.
    inside = [axis.clip(2e-4, 1 - 2e-4) for axis in axes]
    frame = result._patches[patch].on_grid(inside)
    if result._splines:
        slopes = list(result._splines.on_grid(patch, inside, gradient=True)[1:])
    else:
        slopes = [np.gradient(field, axis, axis=k, edge_order=2) for k, axis in enumerate(axes, 1)]
    return result._material(patch).quantity("von_mises", frame.x, field, frame.gradients(slopes))


def _axis(basis: Basis, count: int) -> Array:
    """About `count` steps. They include the knots, and so the creases, unless those are many."""
    spans = len(basis.breaks) - 1
    if spans > 2 * count:
        return np.interp(np.linspace(0, spans, 2 * count + 1), np.arange(spans + 1), basis.breaks)
    steps = np.maximum(np.diff(basis.breaks) * count, count / spans / 2).round().clip(1)
    if basis.degree > 1 and 1 < spans <= 4:  # perhaps the quarters of a circle
        steps = steps.clip(max(count // 2, _STEPS_ON_AN_ARC))
    ends = np.append(0, np.cumsum(steps))
    return np.interp(np.arange(ends[-1] + 1), ends, basis.breaks)


def _field(result: Result, patch: int, axes: list[Array]) -> Array | None:
    """The solution, with the shape (m, n1, …)."""
    if result._splines:
        return result._splines.on_grid(patch, axes)[0]
    if result.grid:
        values = result.grid["solution"]
        values = values[patch] if len(result._patches) > 1 else values
        values = np.moveaxis(values, -1, 0) if values.ndim > len(axes) else values[None]
        return _resampled(values, axes)
    if result._sketch is not None:
        return _resampled(result._sketch[patch], axes)
    return None


def _resampled(values: Array, axes: list[Array]) -> Array:
    """From evenly spaced parameters to `axes`."""
    for k, axis in enumerate(axes, 1):
        n = values.shape[k]
        degree = 1 if n > len(axis) else min(3, n - 1)
        spline = make_interp_spline(np.linspace(0, 1, n), values, degree, axis=k)
        values = spline(axis)
    return values


def outer_sides(samples: SampledPatch) -> list[tuple[Facet, Array]]:
    """Each side that no other side covers, with its grid.

    A result does not store its interfaces. One that is missed here is hidden in 3D, and a line
    in 2D, so it is enough to compare the sides' corners and bounding boxes.
    """
    d = samples.dimension
    sides = [
        (Facet(p, Side(k, end)), grid[(slice(None),) * k + (-end,)])
        for p, grid in enumerate(samples.grids)
        for k in range(d)
        for end in (0, 1)
    ]
    marks = np.empty((len(sides), 3 * d))
    for shape, members in grouped(side.shape[:-1] for _, side in sides).items():
        x = np.array([sides[n][1][..., :d] for n in members])
        corners = x[(slice(None), *(slice(None, None, n - 1) for n in shape))]
        along = tuple(range(1, d))
        marks[members] = np.hstack([corners.mean(along), x.min(along), x.max(along)])
    # In units of the domain's extent, or the two faces of a thin fin would count as one.
    scaled = marks / np.tile(np.ptp(np.reshape(marks, (-1, d)), axis=0), 3)
    gaps = KDTree(scaled).query(scaled, [2])[0][:, 0]
    return [side for side, gap in zip(sides, gaps, strict=True) if gap > 1e-6]
