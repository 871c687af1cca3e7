"""Quadrature points, as forms and data receive them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sgmpi.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Points(Sequence[Array]):
    """A grid (batch, q1, …, qd) of points, to which all arrays here broadcast.

    As a sequence it is the coordinates x, y[, z], so it serves wherever those are asked for.
    """

    x: Sequence[Array] | Array
    measure: Array
    """The quadrature weight times the element of volume or surface, and any circumference."""
    gradients: Sequence[Sequence[Array]]
    """∂ξ/∂xi as [axis][i], for a form that asks."""
    where: Any
    """The index of these points among all of their batch."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, coordinate: Any) -> Any:
        return self.x[coordinate]
