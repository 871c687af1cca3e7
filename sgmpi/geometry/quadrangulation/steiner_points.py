"""Points that mend poor triangles: Ruppert's Delaunay refinement, with Üngör's off-centres.

Ours differs in two ways, which keep thin walls to a few long patches. A triangle that has found a
partner is never poor. And a chord is split opposite the point that crowds it, not in its middle.
"""

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import shapely

from sgmpi.base.arrays import Indices
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.quadrangulation.chords import Chords
from sgmpi.geometry.quadrangulation.triangles import Triangles

# A corner of the drawing that is sharper than so many degrees gets a patch with a collapsed side.
_POLE = 8
# A point crowds a chord that it sees under more than this angle. Less makes more chords, and more
# makes flatter triangles.
_CROWDING = math.radians(110)
# A point that sees a chord under less than this is too near an end, or too far, to place a split.
_OPPOSITE = math.radians(100)
# The angle of an off-centre over the shortest side: as sharp as is safely not poor.
_APEX = math.radians(33)
# A curve that turns by less is not to blame for a poor triangle, unless that is inside out.
_SLIGHT = math.radians(49)
# A ring is this many radii wide, or down to the second figure if that leaves as much room beyond.
_RING_WIDTH, _NARROWEST_RING = 1.2, 0.6
# The least turning of a chord's curve that calls for a ring.
_RING_TURNING = math.radians(70)


class Bounds(NamedTuple):
    """On the angles of a triangle, in degrees."""

    least: float
    most: float


def poles(mesh: Triangles) -> np.ndarray:
    """(triangles, 3): the corners that are too sharp for a regular patch, such as cusps."""
    return _is_given(mesh.chords) & (mesh.angles < _POLE)


def poor(mesh: Triangles, bounds: Bounds) -> np.ndarray:
    is_given = _is_given(mesh.chords)
    sharp = (mesh.angles < bounds.least) & ~is_given
    return (sharp | (mesh.angles > bounds.most)).any(1) | (poles(mesh).sum(1) > 1)


def _is_given(chords: Indices) -> np.ndarray:
    """(…, 3): the corners that lie between two chords, so that the drawing sets their angles."""
    return (chords >= 0) & np.roll(chords >= 0, 1, -1)


def add_rings(outline: Chords) -> None:
    """Round each hole that has the room, a point beyond each of its own."""
    # The centre of curvature of each strongly curved chord that has a face on its outer side.
    centres: dict[int, list[complex]] = {}
    for n in outline.curved:
        chord = outline.chords[n]
        turn = cmath.phase(-chord.tangents[1] / chord.tangents[0])
        edge = outline.edges[chord.edge]
        if abs(turn) > _RING_TURNING and (edge.right if turn > 0 else edge.left) in outline.faces:
            radius = abs(outline.points[chord.end] - outline.points[chord.start])
            radius /= 2 * math.sin(turn / 2)
            for end, tangent, sign in zip(chord[:2], chord.tangents, (1j, -1j), strict=True):
                centres.setdefault(end, []).append(sign * radius * tangent / abs(tangent))
    outwards = {
        point: -min(own, key=abs)
        for point, own in centres.items()
        if len(own) == 2 and abs(cmath.phase(own[0] / own[1])) < 0.1
    }
    if not outwards:
        return
    t = np.linspace(0, 1, 9)
    curves = [
        bezier.line(*np.take(outline.points, c[:2])) if c.curve is None else c.curve
        for c in outline.chords
    ]
    samples = np.array([bezier.at(curve, t) for curve in curves])
    tree = shapely.STRtree(shapely.linestrings(samples.real, samples.imag))
    starts, steps = np.take(outline.points, list(outwards)), np.array([*outwards.values()])
    waiting = np.ones(len(starts), bool)
    for width in np.linspace(_RING_WIDTH, _NARROWEST_RING, 4):
        z = starts + width * steps
        room = 0.99 * width * np.abs(steps)
        crowded = tree.query(shapely.points(z.real, z.imag), "dwithin", room)[0]
        for k in np.flatnonzero(waiting & ~np.isin(np.arange(len(z)), crowded)):
            waiting[k] = False
            if np.abs(np.subtract(outline.inner, z[k])).min(initial=np.inf) > room[k]:
                outline.inner.append(complex(z[k]))


def most_urgent(mesh: Triangles, faulty: Indices) -> list[int]:
    """The smallest first. A corner that crowds a chord comes before all else, as the point opposite
    it often lets other triangles pair up.
    """
    is_crowding = np.roll(mesh.chord_angles[faulty], 1, 1) > math.degrees(_OPPOSITE)
    crowding = faulty[(is_crowding & (mesh.chords[faulty] >= 0)).any(1)]
    chosen = crowding if len(crowding) else faulty
    return chosen[np.argsort(mesh.lengths[chosen].min(1), kind="stable")].tolist()


def mend(outline: Chords, mesh: Triangles, triangles: Iterable[int], bounds: Bounds) -> None:
    """Add a point for as many of these triangles as can have one without affecting another."""
    points, corners = mesh.points.tolist(), mesh.corners.tolist()
    neighbours, chords = mesh.neighbours.tolist(), mesh.chords.tolist()
    feet: dict[int, complex | None] = {}
    taken: set[int] = set()

    def vertices(t: int) -> list[complex]:
        return [points[each] for each in corners[t]]

    def cavity(t: int, point: complex) -> tuple[list[int], list[tuple[float, int, int, int]]]:
        """The triangles that the point would replace; and its view of each chord of theirs."""
        found, views = [t], []
        for s in found:
            z = vertices(s)
            for k, other in enumerate(neighbours[s]):
                if other < 0:
                    views.append((_view(point, z[k], z[k - 2]), chords[s][k], s, k))
                elif other not in found and _encircles(vertices(other), point):
                    found.append(other)
        return found, views

    for t in triangles:
        if t in taken:
            continue
        if (curved := _culprit(outline, mesh, t, bounds)) is not None:
            n, z = chords[t][curved], vertices(t)
            is_near = _view(z[curved - 1], z[curved], z[curved - 2]) > _OPPOSITE
            feet.setdefault(n, z[curved - 1] if is_near else None)
            continue
        point = _off_centre(vertices(t), int(mesh.lengths[t].argmin()))
        replaced, views = cavity(t, point)
        if not taken.isdisjoint(replaced):
            continue
        view, n, s, k = max(views, default=(0, 0, 0, 0))
        if view <= _CROWDING:
            outline.inner.append(point)
            taken.update(replaced)
            continue
        z = vertices(s)
        if view < math.pi:  # the point itself is on this side of the chord
            feet.setdefault(n, point)
        else:
            nearest = max(
                [*vertices(t), z[k - 1]], key=lambda p: _view(p, z[k], z[k - 2]) % math.pi
            )
            feet.setdefault(n, nearest if _view(nearest, z[k], z[k - 2]) > _OPPOSITE else None)
        taken.update((s, t))
    outline.split(feet)


def _culprit(outline: Chords, mesh: Triangles, t: int, bounds: Bounds) -> int | None:
    """The side whose curve makes the triangle poor, if the triangle of its chords is not."""
    turnings = [outline.turning(n) if n >= 0 else 0.0 for n in mesh.chords[t]]
    side = int(np.argmax(np.round(turnings, 6)))
    straight, angles = mesh.chord_angles[t], mesh.angles[t]
    is_given = _is_given(mesh.chords[t])
    if (
        turnings[side] <= _SLIGHT * (angles.min() > 0)
        or (straight[~is_given] < bounds.least).any()
        or straight.max() > bounds.most
    ):
        return None
    # Inside a round face, a point in the middle does better.
    is_round = angles[~is_given].min(initial=90) >= bounds.least and angles.sum() > 180
    return None if is_round and not (angles[is_given] < _POLE).any() else side


def _view(point: complex, start: complex, end: complex) -> float:
    """The angle under which a point sees a side: over π from its right, which is outside."""
    if point in (start, end):
        return 0.0
    return round(cmath.phase((end - point) / (start - point)) % math.tau, 7)


def _encircles(z: list[complex], point: complex) -> bool:
    a, b, c = (each - point for each in z)
    terms = ((a, b, c), (b, c, a), (c, a, b))
    return sum(abs(p) ** 2 * (q.conjugate() * r).imag for p, q, r in terms) > 0


def _off_centre(z: list[complex], shortest: int) -> complex:
    """The circumcentre, or a point on the way to it from the shortest side."""
    a, b, c = z[shortest], z[shortest - 2], z[shortest - 1]
    angle = max(2 * cmath.phase((b - c) / (a - c)), _APEX)
    return (a + b) / 2 + 0.5j * (b - a) / math.tan(angle / 2)
