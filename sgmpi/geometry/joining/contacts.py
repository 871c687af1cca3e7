"""Finding outer sides that lie against each other, though they do not agree point by point.

Samples of each side are projected onto the other. They are in contact where the gap is small and
the normals are opposite. Only sides whose boxes overlap, and whose normals may oppose, are tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices, outer, slabs
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches import boxes
from sgmpi.geometry.patches.batches import PatchBatch, batches_by, grid_points
from sgmpi.geometry.patches.diagnostics import Diagnostics
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.inverse import project
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch
from sgmpi.geometry.patches.sides import NEAR, SHALLOW, outwards, sampled

_ACROSS = np.linspace(0, 1, 4)  # samples through the patch, to tell its thickness
_RIM = np.array([0.003, 0.012])  # samples close to the edges, to see a short overlap
# Along one direction, by dimension: more see smaller contacts, and all pairs of them are compared.
_MOST_SAMPLES = {2: 1024, 3: 96}
# Round sides that touch in a point or a line are close over a long way, but not parallel.
_PARALLEL = np.cos(0.03)
# Sides that are near on less than this share of one merely converge, as at a sharp notch.
_LEAST_SHARE = 0.1
# A gap below this share of the smaller side is no gap, however large the whole part is.
_TOUCHING = 1e-5


class Contact(NamedTuple):
    first: Facet
    second: Facet
    gap: float
    size: float
    """That of the smaller side."""
    whole: bool
    """Whether each side covers all of the other."""
    where: Array


@dataclass(frozen=True, eq=False)
class _Sheet:
    """An outer side, with samples that follow its knots, in one flat list."""

    facet: Facet
    patch: Patch
    orientation: float
    axes: list[Array]
    x: Array
    normal: Array
    depth: Array
    box: Array
    """(2, d): the lowest and highest corner of its control points."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self.box[1] - self.box[0]))

    @cached_property
    def spacing(self) -> Array:
        """No point of the side is much further than this from its nearest sample."""
        x, squares = self.x.reshape(-1, *self.shape), 0.0
        for k, count in enumerate(self.shape):
            steps = (np.diff(x, axis=k + 1) ** 2).sum(0)
            before, after = (steps.take(np.arange(count) - s, k, mode="clip") for s in (1, 0))
            squares += np.maximum(before, after)
        return 0.75 * np.sqrt(squares).ravel()

    def frame(self, parameters: Array) -> Frame:
        return self.patch.at_points(np.insert(parameters, *self.facet.side, axis=0))

    def is_thicker(self, index: Indices, depth: Array) -> np.ndarray:
        """Whether the patch reaches this far behind some samples; at a sharp edge it does not."""
        here = grid_points(self.axes, index)
        frame = self.frame(here)
        gradients = np.delete(frame.normals, self.facet.side.direction, axis=0) * self.orientation
        # The parameters at that depth, times |det J|, which may vanish.
        size = np.abs(frame.determinant)
        there = here * size - depth * (gradients * self.normal[:, index]).sum(1)
        return (depth <= self.depth[index]) & ((there >= 0) & (there <= size)).all(0)


def find_contacts(
    patches: Sequence[Patch],
    diagnostics: Sequence[Diagnostics],
    facets: Sequence[Facet],
    tolerance: float,
) -> Iterator[Contact]:
    """The pairs of these sides that touch, or nearly so, in more than a point or a line."""
    sheets = _sheets(patches, diagnostics, facets)
    if not sheets:
        return
    low, high = np.stack([sheet.box for sheet in sheets], axis=-1)
    reach = np.maximum(NEAR * np.linalg.norm(high - low, axis=0), tolerance)
    i, j = boxes.overlapping(low - reach / 2, high + reach / 2)
    # A side may also lie against itself, as behind the wing in a C-grid.
    i, j = (np.append(index, np.arange(len(sheets))) for index in (i, j))
    opposed = _may_oppose(sheets, i, j)
    for a, b in zip(i[opposed], j[opposed], strict=True):
        one, other, near = sheets[a], sheets[b], min(reach[a], reach[b])
        size = min(one.size, other.size)
        touching = min(tolerance, _TOUCHING * size)
        both = [(one, _gaps(one, other, near))]
        if a != b:
            both.append((other, _gaps(other, one, near)))
        for sheet, gaps in both:
            found = _region(sheet, gaps, touching)
            if found.size:
                whole = a != b and all(_share(s, np.isfinite(g)) > 0.9 for s, g in both)
                gap, where = float(np.median(gaps[found])), sheet.x[:, found[len(found) // 2]]
                yield Contact(one.facet, other.facet, gap, size, whole, where)
                break


def _sheets(
    patches: Sequence[Patch], diagnostics: Sequence[Diagnostics], facets: Sequence[Facet]
) -> list[_Sheet]:
    d, sheets = patches[0].dimension, {}
    orientation = np.reshape([diagnostics[p].orientation for p, _ in facets], (-1, *[1] * d))
    for side, batch in batches_by(patches, facets):
        traces, k = batch.trace(side), side.direction
        axes = [_axis(basis, d) for basis in traces.bases]
        corners = dict(zip(batch.members, traces.boxes.transpose(2, 0, 1), strict=True))
        for own, frame in batch.frames([*axes[:k], _ACROSS, *axes[k:]]):
            x, normal, depth = sampled(frame, side, orientation[own])
            for row, n in enumerate(own):
                flat = x[:, row].reshape(d, -1), normal[:, row].reshape(d, -1), depth[row].ravel()
                patch, sign = patches[facets[n].patch], orientation[n].item()
                sheets[n] = _Sheet(facets[n], patch, sign, axes, *flat, corners[n])
    return [sheets[n] for n in range(len(facets))]


def _axis(basis: Basis, dimension: int) -> Array:
    spans = len(basis.breaks) - 1
    count = min(max(8, (5 - dimension) * spans), _MOST_SAMPLES[dimension])
    inner = np.interp((np.arange(count) + 0.5) * spans / count, np.arange(spans + 1), basis.breaks)
    return np.unique(np.concatenate([_RIM, inner, 1 - _RIM]))


def _may_oppose(sheets: list[_Sheet], i: Indices, j: Indices) -> np.ndarray:
    """Whether the cones that hold two sides' normals hold opposite directions."""
    axes = np.array([sheet.normal[:, sheet.normal.shape[1] // 2] for sheet in sheets])
    lowest = [(axis @ sheet.normal).min() for axis, sheet in zip(axes, sheets, strict=True)]
    opening = np.arccos(np.clip(lowest, -1, 1))
    between = np.arccos(np.clip(-(axes[i] * axes[j]).sum(1), -1, 1))
    return between <= opening[i] + opening[j] + 0.5


def _gaps(sheet: _Sheet, other: _Sheet, near: float) -> Array:
    """For each sample of a side, its gap to the other, or infinity if they are apart."""
    gaps = np.full(len(sheet.depth), np.inf)
    index, seeds = _seeds(sheet, other, near)
    if len(index) < 2 ** len(sheet.shape):
        return gaps
    side, x, normal = other.facet.side, sheet.x[:, index], sheet.normal[:, index]
    round_off = 1e-13 * np.abs(other.box).max()
    surface, rows = PatchBatch.of([other.patch], [0]).trace(side), np.zeros_like(index)
    feet, gap = project(surface, rows, x, grid_points(other.axes, seeds), round_off, steps=10)
    frame = other.frame(feet)
    opposite = outwards(np.array(frame.normals[side.direction]), side, other.orientation)
    in_front = ((frame.x - x) * normal).sum(0) > 0
    against = (
        (gap <= near)
        & ((feet > 0) & (feet < 1)).all(0)
        & ((normal * opposite).sum(0) < -_PARALLEL)
        & (in_front | (gap <= round_off) | sheet.is_thicker(index, gap / SHALLOW))
    )
    gaps[index[against]] = gap[against]
    return gaps


def _seeds(sheet: _Sheet, other: _Sheet, near: float) -> tuple[Indices, Indices]:
    """Those samples that have a sample of the other side close by and facing them, and which."""
    low, high = other.box[:, :, None]
    index = np.flatnonzero(((sheet.x >= low - near) & (sheet.x <= high + near)).all(0))
    if not index.size:
        return index, index
    centre = other.box.mean(0)[:, None]
    x, y, normal = sheet.x[:, index] - centre, other.x - centre, sheet.normal[:, index]
    # |x − y|², bar the |x|² that is the same for all y, as one product.
    ours = np.vstack([x, np.ones(len(index))]).T
    theirs = np.vstack([-2 * y, (y**2).sum(0)])
    reach = (other.spacing + near) ** 2
    seeds = np.full(len(index), -1)
    for rows in slabs((len(index), len(reach)), 2**15):
        facing = normal.T[rows] @ other.normal < -0.7
        if facing.any():
            squares = ours[rows] @ theirs + (x[:, rows] ** 2).sum(0)[:, None]
            facing &= squares <= reach
            hit = np.flatnonzero(facing.any(1))
            seeds[rows.start + hit] = np.where(facing[hit], squares[hit], np.inf).argmin(1)
    # Most that are left lie on the far face of a thin part, well behind the side.
    behind = ((x - y[:, seeds]) * normal).sum(0)
    bend = np.linalg.norm(normal + other.normal[:, seeds], axis=0) * other.spacing[seeds]
    kept = (seeds >= 0) & (behind <= np.minimum(near, SHALLOW * sheet.depth[index]) + 2 * bend)
    return index[kept], seeds[kept]


def _region(sheet: _Sheet, gaps: Array, touching: float) -> Indices:
    """The samples in contact, if they fill a cell of the grid, or are near on a fair share."""
    if np.isinf(gaps).all():
        return np.zeros(0, np.int64)
    cells = (gaps <= touching).reshape(sheet.shape)
    for k in range(cells.ndim):
        cells = np.delete(cells, 0, k) & np.delete(cells, -1, k)
    if cells.any():
        return np.flatnonzero(gaps <= touching)
    near = np.isfinite(gaps).reshape(sheet.shape)
    # One row of samples may just happen to lie on a line in which round sides touch.
    broad = all((np.delete(near, 0, k) & np.delete(near, -1, k)).any() for k in range(near.ndim))
    return np.flatnonzero(near & (broad and _share(sheet, near) >= _LEAST_SHARE))


def _share(sheet: _Sheet, chosen: np.ndarray) -> float:
    """The share of the side's parameters that some samples stand for."""
    widths = [np.diff([0, *(axis[1:] + axis[:-1]) / 2, 1]) for axis in sheet.axes]
    return float(outer(widths).ravel() @ chosen.ravel())
