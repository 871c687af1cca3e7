"""The lines and elliptic arcs between a drawing's junctions, each as a map of s in [0, 1]:

P(s) = start + s·slope + first·(cos sφ − 1) + second·sin sφ,   with the sweep φ.
"""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.drawing.strokes import Ellipse


class Stretches(NamedTuple):
    """Each field has an entry for each. A line has no sweep, and an arc next to no slope."""

    start: np.ndarray
    slope: np.ndarray
    first: np.ndarray
    second: np.ndarray
    sweep: Array

    @classmethod
    def of(cls, chains: Sequence[tuple[Sequence[complex], Ellipse | None]]) -> "Stretches":
        """Each from its points, which are less than half a turn apart, and any ellipse."""
        rows = np.array([_row(*chain) for chain in chains]).T
        return cls(rows[0], rows[1], rows[2], rows[3], rows[4].real)

    def take(self, numbers: Indices) -> "Stretches":
        return Stretches(*(field[numbers] for field in self))

    def at(self, s: Array) -> np.ndarray:
        angle = s * self.sweep
        bend = self.first * (np.cos(angle) - 1) + self.second * np.sin(angle)
        return self.start + s * self.slope + bend

    def tangents(self, s: Array) -> np.ndarray:
        angle = s * self.sweep
        return self.slope + self.sweep * (self.second * np.cos(angle) - self.first * np.sin(angle))

    def middle_controls(self, low: Array, high: Array) -> tuple[np.ndarray, Array]:
        """The inner control points of the quadratic curves from low to high, and their weights."""
        half, angle = (high - low) * self.sweep / 2, (high + low) * self.sweep / 2
        radius = self.first * np.cos(angle) + self.second * np.sin(angle)
        bulge = radius * np.sin(half) * np.tan(half)
        return (self.at(low) + self.at(high)) / 2 + bulge, np.cos(half)

    def places(self, ends: np.ndarray) -> Array:
        """(2, count): the s of the two ends of a side on each, which turns by less than 180°."""
        with np.errstate(all="ignore"):  # each formula is void for the other kind
            on_line = ((ends - self.start) / self.slope).real
            z = ends - self.start + self.first
            area = (self.first.conj() * self.second).imag
            turned = ((z.conj() * self.second).imag + 1j * (self.first.conj() * z).imag) / area
            half = np.angle(turned[1] / turned[0]) / 2
            # Measured from the middle of the stretch, where no angle wraps round.
            middle = np.angle(turned[0] * np.exp(1j * (half - self.sweep / 2)))
            on_arc = 0.5 + (middle + np.array([-half, half])) / self.sweep
        return np.where(self.sweep == 0, on_line, on_arc)


def _row(points: Sequence[complex], ellipse: Ellipse | None) -> list[complex]:
    start, chord = points[0], points[-1] - points[0]
    if ellipse is None:
        return [start, chord, 0, 0, 0]
    angles = list(map(ellipse.angle_of, points))
    sweep = sum(math.remainder(b - a, math.tau) for a, b in pairwise(angles))
    turn = cmath.exp(1j * angles[0])
    first = ellipse.first * turn.real + ellipse.second * turn.imag
    second = ellipse.second * turn.real - ellipse.first * turn.imag
    # A junction may be off the ellipse by the drawing's tolerance.
    miss = chord - first * (math.cos(sweep) - 1) - second * math.sin(sweep)
    return [start, miss, first, second, sweep]
