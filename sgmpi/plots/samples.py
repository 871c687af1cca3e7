"""A result on a grid of each patch, from the best source that it holds."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from sgmpi.base.arrays import Array, grouped
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.plots import revolution
from sgmpi.plots.subjects import Subject
from sgmpi.results.contents import mode_name
from sgmpi.results.result import Result

_POINTS = {2: 100_000, 3: 400_000}
_POINTS_OF_A_SWEPT_SECTION = 8000
_LABELS = {
    "u": "$u$",
    "stress": "von Mises stress",
    "displacement": "$|u|$",
    "temperature": "temperature",
}
_STEPS_ON_AN_ARC = 5  # with fewer, the facets of a quarter circle would count as sharp edges


class SampledPatch(NamedTuple):
    """By patch: a grid of d coordinates, d parameters, any displacement, and the value."""

    grids: list[Array]
    label: str | None
    """What the value is, or None if the result holds no field."""
    is_mode: bool = False
    is_axisymmetric: bool = False
    is_of_a_solid: bool = False
    """Whether the value is a stress or a displacement."""

    @property
    def dimension(self) -> int:
        return self.grids[0].ndim - 1

    @property
    def displaced(self) -> bool:
        return self.grids[0].shape[-1] > 2 * self.dimension + 1

    @property
    def rows(self) -> Array:
        return np.concatenate([grid.reshape(-1, grid.shape[-1]) for grid in self.grids])


def sample(
    result: Result, subject: Subject, degrees: float | None = None, share: float = 1
) -> SampledPatch:
    """With `degrees`, the section is revolved. A small picture takes a `share` of the points."""
    d = result._patches[0].dimension
    points = share * (_POINTS_OF_A_SWEPT_SECTION if degrees else _POINTS[d])
    count = max(4, round((points / len(result._patches)) ** (1 / d)))
    grids, label = [], None
    for p, patch in enumerate(result._patches):
        axes = [_axis(basis, count) for basis in patch.bases]
        x = patch.on_grid(axes, gradient=False).x
        if subject.statistic:
            label, columns = _LABELS[subject.field], [_moment(result, subject, p, axes)]
        elif (field := _field(result, p, axes, subject.mode)) is None:
            columns = [np.zeros(x.shape[1:])]
        else:
            label, columns = _LABELS[subject.field], _columns(result, subject, p, axes, x, field)
        grid = np.stack([*x, *np.meshgrid(*axes, indexing="ij"), *columns], axis=-1)
        grids.append(revolution.swept(grid, degrees) if degrees else grid)
    is_mode, is_of_a_solid = subject.mode is not None, subject.field in ("stress", "displacement")
    return SampledPatch(grids, label, is_mode, result._contents.is_axisymmetric, is_of_a_solid)


def _moment(result: Result, subject: Subject, patch: int, axes: list[Array]) -> Array:
    """For a displacement, the length of the vector of its entries' means or deviations."""
    name = {"stress": "von_mises", "temperature": "temperature"}.get(subject.field, "solution")
    values = result.grid[f"{name}_{subject.statistic}"][patch if result._patches[1:] else ...]
    if subject.field == "displacement":
        values = np.linalg.norm(values, axis=-1)
    # Interpolation must not take a deviation below zero.
    return _resampled(values[None], axes)[0].clip(values.min(), values.max())


def _columns(
    result: Result, subject: Subject, patch: int, axes: list[Array], x: Array, field: Array
) -> list[Array]:
    """Any displacement, and the value."""
    u = field[: result._contents.value_size]
    match subject.field:
        case "stress":
            return [*u, _von_mises(result, patch, axes, field, subject.mode)]
        case "displacement":
            return [*u, np.linalg.norm(u, axis=0)]
        case "temperature" if not result._contents.solves_heat:
            thermal = result._material(patch).thermal
            assert thermal
            return [thermal.temperature(x, field)]
    return [field[-1]]


def _von_mises(
    result: Result, patch: int, axes: list[Array], field: Array, mode: int | None
) -> Array:
    # Just inside, as the stress in a corner or at a pole may have no value. The field is taken
    # there too: the hoop strain divides it by x.
    inside = [axis.clip(2e-4, 1 - 2e-4) for axis in axes]
    frame = result._patches[patch].on_grid(inside)
    if result._splines:
        jet = result._splines.on_grid(patch, inside, gradient=True)
        field, *slopes = jet[:, result._contents.entries(mode)]
    else:
        slopes = [np.gradient(field, axis, axis=k, edge_order=2) for k, axis in enumerate(axes, 1)]
        steps = np.meshgrid(*map(np.subtract, inside, axes), indexing="ij")
        field = field + sum(step * slope for step, slope in zip(steps, slopes, strict=True))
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


def _field(result: Result, patch: int, axes: list[Array], mode: int | None) -> Array | None:
    """A mode, or the solution and any solved temperature, with the shape (entries, n1, …)."""
    contents = result._contents
    if result._splines:
        return result._splines.on_grid(patch, axes)[0, contents.entries(mode)]
    if result.grid:
        names = [mode_name(mode) if mode else "solution", *["temperature"] * contents.solves_heat]
        own = patch if len(result._patches) > 1 else ...
        shape = result.grid["points"][own].shape[:-1]
        values = np.concatenate([result.grid[name][own].reshape(*shape, -1) for name in names], -1)
        return _resampled(np.moveaxis(values, -1, 0), axes)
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
