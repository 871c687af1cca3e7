"""The lines, arcs and splines of a drawing, as they were drawn."""

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.errors import InputError
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.patches.bezier import Curve
from sgmpi.geometry.patches.diagnostics import format_point


class Ellipse(NamedTuple):
    """The points centre + first·cos φ + second·sin φ."""

    centre: complex
    first: complex
    second: complex

    def at(self, angle: float, stretch: float = 1.0) -> complex:
        return self.centre + stretch * (
            self.first * math.cos(angle) + self.second * math.sin(angle)
        )

    def angle_of(self, point: complex) -> float:
        z, area = point - self.centre, (self.first.conjugate() * self.second).imag
        return math.atan2(
            (self.first.conjugate() * z).imag / area, (z.conjugate() * self.second).imag / area
        )

    def curves(self, start: float, sweep: float, widest: float = 0.0) -> tuple[Curve, ...]:
        """An arc, in equal parts of at most 90°; or in as many as a `widest` sweep would need."""
        count = max(math.ceil(abs(widest or sweep) / (math.pi / 2) - 1e-3), 1)
        half = sweep / count / 2
        weights = [1, math.cos(half), 1]
        return tuple(
            bezier.from_points(
                [self.at(start + (2 * n + k) * half, 1 / w) for k, w in enumerate(weights)], weights
            )
            for n in range(count)
        )


class Stroke(NamedTuple):
    """One drawn edge."""

    curves: tuple[Curve, ...]
    """Each starts where the last one ends."""
    ellipse: Ellipse | None = None
    """That of an arc, which runs along it with a rising angle."""
    name: str | None = None


def straight(start: complex, end: complex, name: str | None = None) -> Stroke:
    return Stroke((bezier.line(start, end),), None, name)


def elliptic(ellipse: Ellipse, start: float, sweep: float, name: str | None = None) -> Stroke:
    if sweep < 0:
        ellipse, start, sweep = ellipse._replace(second=-ellipse.second), -start, -sweep
    return Stroke(ellipse.curves(start, sweep), ellipse, name)


def circular(start: complex, end: complex, sweep: float, name: str | None = None) -> Stroke:
    """The arc that turns left by `sweep`, which is less than a whole turn."""
    if abs(sweep) < 1e-7:
        return straight(start, end, name)
    radius = (end - start) / (cmath.exp(1j * sweep) - 1)
    return elliptic(Ellipse(start - radius, radius, 1j * radius), 0, sweep, name)


def extent(strokes: Iterable[Stroke]) -> float:
    """The diagonal of their bounding box, or a little more."""
    z = np.concatenate([bezier.control_points(c) for stroke in strokes for c in stroke.curves])
    return math.hypot(np.ptp(z.real), np.ptp(z.imag))


def place(point: complex) -> str:
    xy = np.array([point.real, point.imag])
    return format_point(np.where(np.abs(xy) < 1e-12 * abs(point), 0, xy))


class DrawingError(InputError):
    """A fault that a picture can show."""

    def __init__(
        self, text: str, places: Iterable[complex] = (), strokes: Sequence[Stroke] = ()
    ) -> None:
        super().__init__(text)
        self.places, self.strokes = list(places), list(strokes)
