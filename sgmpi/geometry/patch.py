"""A NURBS patch: the map from the unit square or cube onto the domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgmpi import limits, splines
from sgmpi.arrays import Array
from sgmpi.errors import InputError
from sgmpi.geometry.frame import Frame
from sgmpi.splines import Basis, Rule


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


@dataclass(frozen=True, eq=False)
class Patch:
    """Bases on [0, 1], and the homogeneous net (w·x, w) of shape (d + 1, n1, …, nd)."""

    bases: tuple[Basis, ...]
    net: Array

    @classmethod
    def checked(cls, degrees: Sequence[int], knots: Sequence[ArrayLike], net: ArrayLike) -> "Patch":
        """The patch of data from outside: knots on any interval, a planar net also in space."""
        if len(degrees) not in (2, 3):
            kind = "is a curve" if len(degrees) == 1 else f"has {len(degrees)} directions"
            raise InputError(f"the patch {kind}; sgmpi needs a 2D or 3D region")
        net = np.array(net, dtype=float)
        if not np.isfinite(net).all() or np.abs(net).max(initial=0) > 1e30:
            raise InputError("a control point or weight is not a finite number below 1e30")
        if (net[-1] < 1e-30).any():
            raise InputError(f"weights must be positive, but one is {net[-1].min():g}")
        bases = tuple(
            _clamped_basis(k + 1, int(degree), np.array(vector, dtype=float).ravel(), count)
            for k, (degree, vector, count) in enumerate(
                zip(degrees, knots, net.shape[1:], strict=True)
            )
        )
        return cls(bases, _filling_net(net))

    @property
    def dimension(self) -> int:
        return len(self.bases)

    @property
    def sides(self) -> list[Side]:
        return [Side(k, end) for k in range(self.dimension) for end in (0, 1)]

    @property
    def control_points(self) -> Array:
        return self.net[:-1] / self.net[-1]

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the control points' bounding box."""
        return float(np.linalg.norm(np.ptp(self.control_points.reshape(self.dimension, -1), 1)))

    def transposed(self, directions: Sequence[int]) -> "Patch":
        """The same domain, with the parametric directions taken in another order."""
        net = self.net.transpose(0, *(k + 1 for k in directions))
        return Patch(tuple(self.bases[k] for k in directions), np.ascontiguousarray(net))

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


def _clamped_basis(direction: int, degree: int, knots: Array, count: int) -> Basis:
    def refuse(reason: str) -> InputError:
        return InputError(f"direction {direction}: {reason}")

    if not 1 <= degree <= limits.DEGREE:
        raise refuse(f"the degree is {degree}, but must be from 1 to {limits.DEGREE}")
    if count <= degree:
        raise refuse(f"degree {degree} needs at least {degree + 1} control points, not {count}")
    if len(knots) != count + degree + 1:
        raise refuse(
            f"{count} control points of degree {degree} need {count + degree + 1} knots, "
            f"not {len(knots)}"
        )
    if not (np.abs(knots) < 1e30).all() or (np.diff(knots) < 0).any() or knots[0] == knots[-1]:
        raise refuse("the knots must be finite and in ascending order, and span an interval")
    knots = (knots - knots[0]) / (knots[-1] - knots[0])
    # Knots that differ by round-off alone are one repeated knot, not a sliver of an element.
    distinct = np.diff(knots, prepend=-1) > 1e-12
    knots = knots[distinct][np.cumsum(distinct) - 1]
    basis = Basis(knots / knots[-1], degree)
    first, *inner, last = basis.multiplicities
    if min(first, last) <= degree:
        raise refuse(f"the knots are unclamped: the first and last must stand {degree + 1} times")
    if max(first, last) > degree + 1 or max(inner, default=0) > degree:
        raise refuse(f"a knot is repeated too often for degree {degree}: the patch would be torn")
    return basis


def _filling_net(net: Array) -> Array:
    """The net with as many coordinates as directions; a constant z is dropped."""
    dimension, coordinates = net.ndim - 1, len(net) - 1
    if (dimension, coordinates) == (2, 3):
        extent = np.ptp((net[:-1] / net[-1]).reshape(3, -1), axis=1)
        if extent[2] > 1e-10 * extent.max():
            raise InputError(
                "the patch is a surface in 3D; sgmpi needs a region of the xy-plane or a volume"
            )
        return net[[0, 1, 3]]
    if coordinates != dimension:
        raise InputError(f"a patch with {dimension} directions has {coordinates} coordinates")
    return net
