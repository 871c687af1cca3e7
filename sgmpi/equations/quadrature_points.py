"""Quadrature points, with all that the data of a problem may depend on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from sgmpi.base.arrays import Array, Indices

NamedFields: TypeAlias = Mapping[str, Callable[["Points"], Array]]
"""Known functions on the domain, such as an earlier solution, which need not be formulas of x."""


@dataclass(frozen=True, eq=False)
class Points(Sequence[Array]):
    """A grid (batch, q1, …, qd) of points, to which all arrays here broadcast.

    As a sequence it is the coordinates x, y[, z], so it serves wherever those are asked for.
    """

    x: Sequence[Array] | Array
    patches: Indices
    parameters: Sequence[Array]
    """ξ, by parametric direction."""
    measure: Array
    """The quadrature weight, times the element of volume or of surface."""
    gradients: Sequence[Sequence[Array]]
    """∂ξ/∂xi as [axis][i], for a form that asks."""
    where: Any
    """The index of these points among all of their batch."""
    fields: NamedFields

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, coordinate: Any) -> Any:
        return self.x[coordinate]

    def field(self, name: str) -> Array:
        return self.fields[name](self)
