"""The constrained Delaunay triangulation of the faces, with the angles that the curves give it."""

from dataclasses import dataclass

import numpy as np
import pythoncdt

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.quadrangulation.chords import Chords

# The triangulation sees coordinates on a grid of so many steps across the drawing. Round-off, which
# differs between machines, then does not decide between the diagonals of a rectangle.
_STEPS = 2.0**32


class TangledError(Exception):
    """The chords do not enclose the faces."""


@dataclass(frozen=True, eq=False)
class Triangles:
    """Corners run counter-clockwise, and side k of a triangle from its corner k to the next."""

    points: np.ndarray
    corners: Indices
    """(triangles, 3)"""
    neighbours: Indices
    """(triangles, 3): across each side, and −1 across a chord."""
    chords: Indices
    """(triangles, 3): the chord on each side, or −1."""
    faces: Indices
    angles: Array
    """(triangles, 3), in degrees. Between the curves' tangents, so they may even be negative."""
    chord_angles: Array
    lengths: Array
    """(triangles, 3): those of the sides."""


def triangulate(outline: Chords) -> Triangles:
    points = np.array(outline.points + outline.inner)
    ends = np.array([chord[:2] for chord in outline.chords])
    corners = _delaunay(points, ends)
    following = np.roll(corners, -1, 1)
    keys, backwards = corners * len(points) + following, following * len(points) + corners
    forward, backward = (_find(ends @ [len(points), 1], each) for each in (keys, backwards))
    chords = np.maximum(forward, backward)
    neighbours = np.where(chords < 0, _find(keys.ravel(), backwards) // 3, -1)

    # A chord tells the face on its two sides, and triangles that no chord parts have the same one.
    sides = np.array([outline.edges[chord.edge][3:5] for chord in outline.chords])
    ours, side = np.nonzero(neighbours >= 0)
    region = least_connected(len(corners), ours, neighbours[ours, side])
    ours, side = np.nonzero(chords >= 0)
    told = sides[chords[ours, side], (forward[ours, side] < 0) * 1]
    told = np.where(np.isin(told, list(outline.faces)), told, -1)
    faces = np.full(len(corners), -1)
    faces[region[ours]] = told
    if (faces[region[ours]] != told).any() or len(np.unique(chords[ours, side])) < len(ends):
        raise TangledError
    faces = faces[region]

    kept = faces >= 0
    corners, chords, forward = corners[kept], chords[kept], forward[kept]
    neighbours = np.append(np.cumsum(kept) - 1, -1)[neighbours[kept]]
    along = points[np.roll(corners, -1, 1)] - points[corners]
    chord_angles = np.angle(-np.roll(along, 1, 1) / along, deg=True)
    tangents = np.array([chord.tangents for chord in outline.chords])[chords]
    tangents = np.where((forward >= 0)[..., None], tangents, tangents[..., ::-1])
    at_start = np.angle(tangents[..., 0] / along, deg=True) * (chords >= 0)
    at_end = np.angle(tangents[..., 1] / -along, deg=True) * (chords >= 0)
    angles = chord_angles - at_start + np.roll(at_end, 1, 1)
    # Rounded, so that ties are ties on every machine.
    angles, chord_angles = angles.round(4), chord_angles.round(4)
    lengths = np.abs(along).astype(np.float32).astype(float)
    return Triangles(
        points, corners, neighbours, chords, faces[kept], angles, chord_angles, lengths
    )


def _delaunay(points: np.ndarray, constraints: Indices) -> Indices:
    xy = np.column_stack([points.real, points.imag])
    xy = ((xy - xy.min(0)) * (_STEPS / np.ptp(xy, axis=0).max())).round()
    mesh = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AS_PROVIDED,
        pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED,
        0.0,
    )
    try:
        mesh.insert_vertices(np.ascontiguousarray(xy))  # type: ignore[call-overload]
        mesh.insert_edges(np.ascontiguousarray(constraints, np.uintc))  # type: ignore[call-overload]
    except RuntimeError:
        raise TangledError from None
    mesh.erase_super_triangle()
    return mesh.triangles_array()["vertices"].astype(np.int64)


def _find(keys: Indices, wanted: Indices) -> Indices:
    """The position of each wanted key, or −1."""
    order = np.argsort(keys)
    found = order[keys.searchsorted(wanted, sorter=order) % len(keys)]
    return np.where(keys[found] == wanted, found, -1)
