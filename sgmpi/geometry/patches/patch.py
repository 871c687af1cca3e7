"""A NURBS patch: the map from the unit square or cube onto the domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgmpi.base import splines
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed
from sgmpi.base.splines import Basis, Rule
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.knots import clamped

# Beyond it, nearly all of a patch is squeezed in between the points of any quadrature.
_WEIGHT_RATIO = 1e8
# A parameter off centre, so that it misses knots and poles.
_INSIDE = 0.47


class Side(NamedTuple):
    """The side ξ_direction = end, with the direction counted from 0."""

    direction: int
    end: int

    @classmethod
    def numbered(cls, number: int) -> "Side":
        return cls(*divmod(number - 1, 2))

    @property
    def number(self) -> int:
        return 2 * self.direction + self.end + 1


_SIDES = [Side(k, end) for k in range(3) for end in (0, 1)]


@dataclass(frozen=True, eq=False)
class Patch:
    """Bases on [0, 1], and the homogeneous net (w·x, w) of shape (d + 1, n1, …, nd)."""

    bases: tuple[Basis, ...]
    net: Array

    @classmethod
    def checked(cls, degrees: Sequence[int], knots: Sequence[ArrayLike], net: ArrayLike) -> "Patch":
        """The patch of data from outside.

        Knots may be on any interval, unclamped, or without their two ends.
        """
        if len(degrees) not in (2, 3):
            kind = "is a curve" if len(degrees) == 1 else f"has {len(degrees)} directions"
            raise InputError(f"the patch {kind}; sgmpi needs a 2D or 3D region")
        net = np.array(net, dtype=float)
        if not np.abs(net).max(initial=0) <= 1e30:
            raise InputError("a control point or weight is not a finite number below 1e30")
        lightest, heaviest = net[-1].min(initial=np.inf), net[-1].max(initial=0)
        if lightest < 1e-30:
            raise InputError(f"weights must be positive, but one is {lightest:g}")
        if heaviest > _WEIGHT_RATIO * lightest:
            raise InputError(
                f"the weights range from {lightest:g} to {heaviest:g}, but may differ "
                f"by a factor of at most {_WEIGHT_RATIO:g}"
            )
        bases = []
        for k, (degree, vector, _) in enumerate(zip(degrees, knots, net.shape[1:], strict=True), 1):
            with prefixed(f"direction {k}: "):
                basis, layers = clamped(
                    int(degree), np.array(vector, dtype=float).ravel(), np.rollaxis(net, k)
                )
            bases.append(basis)
            net = np.rollaxis(layers, 0, k + 1)
        if len(net) - 1 != len(bases):
            raise InputError(f"a patch with {len(bases)} directions has {len(net) - 1} coordinates")
        return cls(tuple(bases), np.ascontiguousarray(net))

    @property
    def dimension(self) -> int:
        return len(self.bases)

    @property
    def sides(self) -> list[Side]:
        return _SIDES[: 2 * len(self.bases)]

    @property
    def control_points(self) -> Array:
        return self.net[:-1] / self.net[-1]

    @cached_property
    def knot_key(self) -> tuple[bytes, ...]:
        """Equal for patches with the same knots. As these are clamped, they tell the degrees."""
        return tuple(basis.knots.tobytes() for basis in self.bases)

    def on_grid(self, axes: Sequence[Array], gradient: bool = True) -> Frame:
        tables = [basis.tabulate(axis) for basis, axis in zip(self.bases, axes, strict=True)]
        return Frame(splines.on_grid(tables, self.net, gradient))

    def on_rules(self, rules: Sequence[Rule]) -> Frame:
        tables = [rule.tabulate(basis) for basis, rule in zip(self.bases, rules, strict=True)]
        return Frame(splines.on_grid(tables, self.net, gradient=True))

    def at_points(self, parameters: Array) -> Frame:
        """The frame at parametric points of shape (d, count)."""
        tables = [basis.tabulate(row) for basis, row in zip(self.bases, parameters, strict=True)]
        return Frame(splines.at_points(tables, self.net))

    def inner_point(self) -> Array:
        """(d, 1): one physical point inside, at which to sample the patch's material."""
        return self.at_points(np.full((len(self.bases), 1), _INSIDE)).x
