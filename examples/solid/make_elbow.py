"""Writes elbow.txt: the half y ≥ 0 of a pipe elbow with two flanges, in GeoPDEs' format."""

from pathlib import Path

import numpy as np

BORE, WALL, RIM = 40, 50, 85  # radii, in mm
FLANGE, STRAIGHT, BEND = 18, 70, 90  # lengths, and the radius of the centre line
CORNER = 0.5**0.5  # the weight of a quarter circle's middle control point

# A station is a point (x, z) of the centre line, the way towards the bend's centre, and a weight.
TOP, END = STRAIGHT + BEND, BEND + STRAIGHT
UP = [((0, z), (1, 0), 1) for z in (0, FLANGE, STRAIGHT)]
ALONG = [((x, TOP), (0, -1), 1) for x in (BEND, END - FLANGE, END)]
TURN = [UP[-1], ((0, TOP), (1, -1), CORNER), ALONG[0]]

PIPE = [((BORE, WALL), path) for path in (UP[:2], UP[1:], TURN, ALONG[:2], ALONG[1:])]
PATCHES = [*PIPE, ((WALL, RIM), UP[:2]), ((WALL, RIM), ALONG[1:])]
BOUNDARIES = {
    "bore": [(patch, 1) for patch in range(1, 6)],
    "foot": [(1, 5), (6, 5)],
    "cover": [(5, 6), (7, 6)],
    "middle": [(patch, side) for patch in range(1, 8) for side in (3, 4)],
}


def patch_lines(radii: tuple, path: list) -> list[str]:
    """ξ1 runs through the wall, ξ2 round the pipe, and ξ3 along it."""
    half_circle = [(1, 0, 1), (1, 1, CORNER), (0, 1, 1), (-1, 1, CORNER), (-1, 0, 1)]
    net = [
        np.array([x + r * c * dx, r * s, z + r * c * dz, 1]) * weight * arc_weight
        for (x, z), (dx, dz), weight in path
        for c, s, arc_weight in half_circle
        for r in radii
    ]
    n = len(path)
    knots = [[0, 0, 1, 1], [0, 0, 0, 0.5, 0.5, 1, 1, 1], [0] * n + [1] * n]
    rows = [[1, 2, n - 1], [2, 5, n], *knots, *np.transpose(net)]
    return [" ".join(f"{value:.15g}" for value in row) for row in rows]


lines = ["# nurbs mesh v.2.1", "# Written by make_elbow.py", f"3 3 {len(PATCHES)} 0 0"]
for number, (radii, path) in enumerate(PATCHES, 1):
    lines += [f"PATCH {number}", *patch_lines(radii, path)]
for name, sides in BOUNDARIES.items():
    lines += [name, str(len(sides)), *(f"{patch} {side}" for patch, side in sides)]
Path(__file__).with_name("elbow.txt").write_text("\n".join(lines) + "\n", "utf-8")
