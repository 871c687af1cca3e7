"""The patches of one drawing, moved onto another of the same kind."""

from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.morphing.extension import Extension
from sgmpi.geometry.morphing.matching import Outline
from sgmpi.geometry.morphing.stretches import Stretches
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.patch import Patch
from sgmpi.geometry.quadrangulation import coons
from sgmpi.geometry.quadrangulation.tiling import Tiling, tile

# Shares of the drawing's size: below the first, two lines are one; below the second, they meet.
_SAME_LINE, _LEAST_WIDTH = 1e-11, 1e-6


class Manner(NamedTuple):
    """How the vertices follow the edges."""

    steps: int
    """Of the elastic extension. With none, a grid of rectangles stays one."""
    slides_on_arcs: bool = False
    """They always slide on lines. On an ellipse, it takes them off the ends of its axes."""


MANNERS = (Manner(0), Manner(3), Manner(6, True), Manner(24, True))
"""From the cheapest to the one for the largest motions."""


class Moved(NamedTuple):
    nets: Array
    """(patches, p + 1, p + 1, 3)"""
    quality: Array
    """For each patch, the share that is left of the least sine between its grid lines."""


class MovingTiling:
    def __init__(self, nominal: Outline, base: Outline) -> None:
        """It is laid out on `base`, which is matched to `nominal`, and has the latter's numbers."""
        section = base.section
        tiling = tile(section.arrangement, section.solid_faces)
        stretch_of = np.full(len(section.arrangement.edges) + 1, -1)
        for n, chain in enumerate(base.chains):
            stretch_of[chain.edges] = n
        first_edges = np.array([*(chain.edges[0] for chain in nominal.chains), -1])
        faces = [nominal.section.columns.index(section.columns[n]) for n in tiling.faces]
        self._tiling = tiling._replace(
            faces=np.array(faces), edges=first_edges[stretch_of[tiling.edges]]
        )

        # From here on, corners and sides run counter-clockwise, as in `QuadMesh`.
        nets = np.moveaxis(np.array([patch.net for patch in tiling.patches]), 1, -1)
        sides = np.stack([nets[:, :, 0], nets[:, -1], nets[:, ::-1, -1], nets[:, 0, ::-1]], 1)
        corners = np.unique(tiling.corners, return_inverse=True)[1].reshape(-1, 4)[:, [0, 2, 3, 1]]
        on_sides = stretch_of[tiling.edges].reshape(-1, 4)[:, [2, 1, 3, 0]]
        z = bezier.control_points(sides)
        self._ends = np.array([corners, np.roll(corners, -1, 1)])
        self._points = np.zeros(corners.max() + 1, complex)
        self._points[corners] = z[..., 0]
        self._sines = coons.least_sines(nets).clip(1e-300, 0.5)

        is_side = self._ends[0] != self._ends[1]
        self._is_drawn = is_side & (on_sides >= 0)
        self._stretches, self._on_sides = base.stretches, on_sides[self._is_drawn]
        ends = self._ends[:, self._is_drawn]
        self._places = self._stretches.take(self._on_sides).places(self._points[ends])
        self._bound, first = np.unique(ends, return_index=True)
        self._of_bound = np.tile(self._on_sides, 2)[first]
        places = self._places.ravel()[first]
        junctions = [c.points[k] for c in base.chains if not base.is_loop(c) for k in (0, -1)]
        self._is_junction = _is_among(self._points[self._bound], junctions, self._size)
        places[self._is_junction] = places[self._is_junction].round()
        self._junction_places = places[self._is_junction]

        is_corner = is_side & np.roll(is_side, 1, 1)
        around = np.array([*self._ends, np.roll(corners, 1, 1)])
        legs = np.array([z[..., 1] - z[..., 0], np.roll(z[..., -2] - z[..., -1], 1, 1)])
        self._extension = Extension(
            self._points, around[:, is_corner], legs[:, is_corner], self._bound, places
        )
        self._grid_lines = None
        if sides.shape[2] == 2:
            self._grid_lines = _grid_lines(self._points, self._bound[self._is_junction], self._ends)
        else:
            self._bulges, self._weights = _bulges(z[..., 1], z[..., 0], z[..., 2]), sides[..., 1, 2]
            is_bent = (np.abs(self._bulges) > 1e-9) & is_side & ~self._is_drawn
            self._bent = np.flatnonzero(is_bent)
            self._twins = _twins(self._ends.reshape(2, -1), self._bent)
            # The bent sides that start in the tip of a collapsed patch, among all bent ones.
            self._from_tips = ~np.roll(is_side, 1, 1).ravel()[self._bent]

    def tiling(self, nets: Array) -> Tiling:
        bases, nets = self._tiling.patches[0].bases, np.ascontiguousarray(np.moveaxis(nets, -1, 1))
        return self._tiling._replace(patches=tuple(Patch(bases, net) for net in nets))

    def moved(self, new: Stretches, manner: Manner) -> Moved | None:
        """None if it cannot follow in this manner at all."""
        is_straight = self._tiling.patches[0].bases[0].degree == 1
        if is_straight and new.sweep.any():
            return None
        with np.errstate(all="ignore"):  # a flat corner gives NaN, and so no quality
            if not (found := self._vertices(new, manner)):
                return None
            points, slid = found
            a, b = points[self._ends]
            sides = bezier.line(a, b) if is_straight else self._curves(new, a, b, slid)
            nets = coons.nets(sides)
            return Moved(nets, np.nan_to_num(coons.least_sines(nets) / self._sines, nan=-1))

    @property
    def _size(self) -> float:
        return float(np.hypot(np.ptp(self._points.real), np.ptp(self._points.imag)))

    def _vertices(self, new: Stretches, manner: Manner) -> tuple[np.ndarray, Array] | None:
        if manner.steps:
            old, new = self._stretches.take(self._of_bound), new.take(self._of_bound)
            slides = ~self._is_junction & (manner.slides_on_arcs | (old.sweep == 0))
            return self._extension.moved(old, new, slides, manner.steps)
        if self._grid_lines is None:
            return None
        junctions = new.take(self._of_bound[self._is_junction]).at(self._junction_places)
        points = junctions.real[self._grid_lines[0]] + 1j * junctions.imag[self._grid_lines[1]]
        parted = np.abs(points[self._bound[self._is_junction]] - junctions).max()
        narrowest = np.abs(np.subtract(*points[self._ends])).min()
        if parted > _SAME_LINE * self._size or narrowest < _LEAST_WIDTH * self._size:
            return None
        return points, np.zeros(len(points))

    def _curves(self, new: Stretches, a: np.ndarray, b: np.ndarray, slid: Array) -> Array:
        """The quadratic sides (patches, 4, 3, 3) from a to b."""
        drawn, bulges, weights = self._is_drawn, self._bulges.copy(), self._weights.copy()
        places = self._places + slid[self._ends[:, drawn]]
        middles, weights[drawn] = new.take(self._on_sides).middle_controls(*places)
        bulges[drawn] = _bulges(middles, a[drawn], b[drawn])
        # A curved inner side was made as the mean of the two opposite ones, and changes as they do.
        for now, before, sign in ((bulges, self._bulges, -1), (weights, self._weights, 1)):
            opposite = np.roll(now - before, 2, 1).ravel()
            now.flat[self._bent] += (sign * opposite[self._bent] + opposite[self._twins]) / 2
        middles = (a + b) / 2 + bulges * (b - a)
        # In a cusp, it must stay between the two, so it bisects their tangents.
        own, twins = self._bent[self._from_tips], self._twins[self._from_tips]
        tips = a.flat[own]
        legs = np.roll(middles, 2, 1).ravel()[[own, twins]] - tips
        between = (legs / np.abs(legs)).sum(0)
        reach = np.abs((middles.flat[own] - tips) / between)
        middles.flat[own] = middles.flat[twins] = tips + reach * between
        points = np.stack([a, middles, b], -1)
        return bezier.from_points(points, np.where([False, True, False], weights[..., None], 1))


def _bulges(middle: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A control point's offset from the middle of its chord, in multiples of the chord."""
    return (middle - (a + b) / 2) / np.where(a == b, 1, b - a)


def _twins(ends: Indices, chosen: Indices) -> Indices:
    """For some inner sides, the same side of the neighbouring patch."""
    numbers = {(a, b): n for n, (a, b) in enumerate(ends.T.tolist())}
    return np.array([numbers[b, a] for a, b in ends.T[chosen].tolist()], int)


def _is_among(points: np.ndarray, others: list[complex], size: float) -> np.ndarray:
    found = np.zeros(len(points), bool)
    for other in set(others):
        found |= np.abs(points - other) <= 100 * _SAME_LINE * size
    return found


def _grid_lines(points: np.ndarray, junctions: Indices, ends: Indices) -> Indices | None:
    """(2, points): which of the junctions gives each its x, and its y. None unless it is a grid."""
    chords = np.subtract(*points[ends])
    if (chords.real * chords.imag).any():
        return None
    lines = []
    for values in (points.real, points.imag):
        known = {value: n for n, value in enumerate(values[junctions].tolist())}
        lines.append([known.get(value, -1) for value in values.tolist()])
    return np.array(lines) if np.min(lines) >= 0 else None
