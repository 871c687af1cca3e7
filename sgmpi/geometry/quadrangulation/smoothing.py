"""Moving the inner vertices of a quadrilateral mesh towards right angles.

With θ a corner's angle and L a side's length, Gauss–Newton steps for each vertex alone lower

    Σ (θ − 90°)⁴ + λ·Σ log²(L / L₀).

The second sum keeps the sizes, which follow those of the drawing's details.
"""

import math

import numpy as np

from sgmpi.geometry.patches import bezier
from sgmpi.geometry.quadrangulation.quad_mesh import QuadMesh

_STEPS, _DAMPING = 12, 0.5
_KEEP_SIZES = 0.15
# No step is longer than this share of the vertex's shortest side.
_LONGEST_STEP = 0.25


def smoothed(mesh: QuadMesh) -> np.ndarray:
    """The points. Those on the drawing's curves stay, and so do those of a collapsed patch."""
    points, count = mesh.points.copy(), len(mesh.points)
    following, preceding = np.roll(mesh.corners, -1, 1), np.roll(mesh.corners, 1, 1)
    regular = (mesh.corners != following).all(1)
    is_free = np.ones(count, bool)
    is_free[
        mesh.corners[(mesh.edges >= 0) | np.roll(mesh.edges >= 0, 1, 1) | ~regular[:, None]]
    ] = False
    at, ahead, behind = (each[regular].ravel() for each in (mesh.corners, following, preceding))
    # A side's tangent is its chord plus a bend, which stays as the ends move.
    net = bezier.control_points(mesh.sides[regular])
    chords = net[..., -1] - net[..., 0]
    legs = mesh.degree * np.diff(net)[..., [0, -1]]
    legs = np.where(np.abs(legs) > 1e-6 * np.abs(chords[..., None]), legs, chords[..., None])
    bend_ahead = (legs[..., 0] - chords).ravel()
    bend_behind = np.roll(chords - legs[..., 1], 1, 1).ravel()
    lengths, shortest = np.abs(chords).ravel(), np.full(count, np.inf)
    for ends in (at, ahead):
        np.minimum.at(shortest, ends, lengths)

    vertices = np.concatenate([at, ahead, behind, at, ahead])

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(vertices, terms.real, count) + 1j * np.bincount(
            vertices, terms.imag, count
        )

    for _ in range(_STEPS):
        chord = points[ahead] - points[at]
        forth, back = chord + bend_ahead, points[behind] - points[at] + bend_behind
        skew = np.angle(back / (1j * forth))
        # The gradient of log|z| is 1/z̄, and that of arg z is i/z̄.
        turn_forth, turn_back, stretch = 1j / forth.conj(), 1j / back.conj(), 1 / chord.conj()
        slopes = np.concatenate([turn_forth - turn_back, -turn_forth, turn_back, -stretch, stretch])
        errors = np.concatenate([np.tile(skew, 3), np.tile(np.log(np.abs(chord) / lengths), 2)])
        weights = np.append(np.tile(2 * skew**2, 3), np.full(2 * len(at), _KEEP_SIZES))
        # The normal equations for a step s are p·s + q·s̄ = −2g.
        g, p, q = (total(weights * slopes * each) for each in (errors, slopes.conj(), slopes))
        p = p.real * (1 + 1e-3) + math.ulp(0) ** 0.25
        step = -2 * _DAMPING * (p * g - q * g.conj()) / (p**2 - np.abs(q) ** 2)
        step /= np.maximum(np.abs(step) / (_LONGEST_STEP * shortest), 1)
        points[is_free] += step[is_free]
    return points
