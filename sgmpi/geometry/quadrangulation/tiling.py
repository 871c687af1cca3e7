"""The patches of a drawing's faces."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.drawing.arrangement import Arrangement
from sgmpi.geometry.drawing.strokes import DrawingError, place
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.patch import Patch
from sgmpi.geometry.quadrangulation import coons, cusps, steiner_points
from sgmpi.geometry.quadrangulation.chords import Chords
from sgmpi.geometry.quadrangulation.pairing import paired
from sgmpi.geometry.quadrangulation.quad_mesh import QuadMesh
from sgmpi.geometry.quadrangulation.rectilinear import grid_cells
from sgmpi.geometry.quadrangulation.smoothing import smoothed
from sgmpi.geometry.quadrangulation.steiner_points import Bounds
from sgmpi.geometry.quadrangulation.triangles import TangledError, Triangles, triangulate

# The bounds of each round of refinement. They loosen, so that a corner which no point can mend
# does not draw ever more of them. In the last rounds, only folds count.
_ROUNDS = [Bounds(22, 128)] * 50 + [Bounds(12, 145)] * 15 + [Bounds(1, 170)] * 10
_ROUNDS += [Bounds(-180, 360)] * 20
# The least sine between a patch's grid lines, as a share of that at its worst corner.
_NEARLY_FOLDED = 0.4
_MOST_POINTS = 100_000


class Tiling(NamedTuple):
    patches: tuple[Patch, ...]
    """Of one degree, without inner knots, and with positive Jacobians."""
    faces: Indices
    """(patches,)"""
    edges: Indices
    """(patches, 2, 2): by direction and end, the edge that each side lies on, or −1."""
    corners: Indices
    """(patches, 2, 2): a number for the vertex at (ξ1, ξ2). A collapsed side has just one."""


def tile(drawing: Arrangement, faces: Iterable[int]) -> Tiling:
    """Cover these faces. An edge between two others is ignored."""
    chosen = frozenset(faces)
    if cells := grid_cells(drawing, chosen):
        corners = np.unique(bezier.control_points(cells[0][:, :, 0]), return_inverse=True)[1]
        return _tiling(*cells, corners.reshape(-1, 4))
    outline = Chords(drawing, chosen)
    cusps.make_tangent(outline)
    _untangle(outline)
    steiner_points.add_rings(outline)
    for bounds in _ROUNDS:
        mesh = _triangulated(outline)
        is_poor, poles = steiner_points.poor(mesh, bounds), steiner_points.poles(mesh)
        is_curved = np.isin(mesh.chords, outline.curved).any(1)
        across = paired(mesh, is_poor, is_curved)
        faulty = np.flatnonzero(is_poor & (across < 0))
        if len(faulty):
            steiner_points.mend(outline, mesh, steiner_points.most_urgent(mesh, faulty), bounds)
            continue
        quads = QuadMesh(outline, mesh, across, poles)
        sides, is_folded = _smooth_sides(quads)
        if not is_folded.any():
            return _tiling(sides, mesh.faces[quads.triangles], quads.edges, quads.corners)
        faulty = np.unique(quads.triangles[is_folded])
        _unfold(outline, mesh, faulty, across)
    raise _failure(mesh.points[mesh.corners[faulty[0]]].mean())


def _untangle(outline: Chords) -> None:
    for _ in range(len(_ROUNDS)):
        if not outline.untangle():
            return
        if len(outline.points) > _MOST_POINTS:
            break
    raise _failure(outline.points[-1])


def _triangulated(outline: Chords) -> Triangles:
    _untangle(outline)
    try:
        if len(outline.points) + len(outline.inner) <= _MOST_POINTS:
            return triangulate(outline)
    except TangledError:
        pass
    ends = np.take(outline.points, [chord[:2] for chord in outline.chords])
    raise _failure(ends[np.abs(np.diff(ends)).argmin(), 0])


def _failure(point: complex) -> DrawingError:
    return DrawingError(
        f"the drawing cannot be meshed near {place(point)}: "
        "its curves all but touch there; let them meet, or move them apart",
        [point],
    )


def _smooth_sides(quads: QuadMesh) -> tuple[Array, np.ndarray]:
    """The sides after smoothing, which is undone where it folds a patch; and which still fold."""
    points = smoothed(quads)
    while True:
        corners = points[quads.corners]
        moved = bezier.with_ends(quads.sides, corners, np.roll(corners, -1, 1))
        sides = np.where((quads.edges >= 0)[..., None, None], quads.sides, moved)
        is_folded = _is_folded(sides)
        undone = quads.corners[is_folded]
        if (points[undone] == quads.points[undone]).all():
            return sides, is_folded
        points[undone] = quads.points[undone]


def _is_folded(sides: Array) -> np.ndarray:
    legs = np.diff(bezier.control_points(sides))
    turns = legs[..., 0] * np.roll(legs[..., -1], 1, 1).conj()
    at_corners = np.where(turns != 0, np.sin(np.angle(turns)), 1).min(1)
    least = coons.least_sines(coons.nets(sides))
    # In a cusp, the grid lines may rightly become parallel.
    is_regular = legs.any(2).all(1)
    return (at_corners < 1e-3) | (least <= _NEARLY_FOLDED * at_corners.clip(max=0.5) * is_regular)


def _unfold(outline: Chords, mesh: Triangles, triangles: Indices, across: Indices) -> None:
    """Halve the most curved chord of each of these triangles and its partner."""
    partners = np.where(
        across[triangles] < 0, triangles, mesh.neighbours[triangles, across[triangles]]
    )
    halved, straight = set(), []
    for t, own in zip(
        triangles.tolist(), np.hstack([mesh.chords[triangles], mesh.chords[partners]]), strict=True
    ):
        turning, n = max((round(outline.turning(n), 6) if n >= 0 else 0, n) for n in own.tolist())
        if turning:
            halved.add(n)
        else:
            straight.append(t)
    if halved:
        outline.split(dict.fromkeys(sorted(halved)))
    else:
        steiner_points.mend(outline, mesh, straight, _ROUNDS[0])


def _tiling(sides: Array, faces: Indices, edges: Indices, corners: Indices) -> Tiling:
    nets = np.ascontiguousarray(np.moveaxis(coons.nets(sides), -1, 1))
    degree = sides.shape[2] - 1
    bases = Patch.checked([degree] * 2, [np.repeat([0, 1], degree + 1)] * 2, nets[0]).bases
    by_side, by_corner = [[3, 1], [0, 2]], [[0, 3], [1, 2]]
    return Tiling(
        tuple(Patch(bases, net) for net in nets), faces, edges[:, by_side], corners[:, by_corner]
    )
