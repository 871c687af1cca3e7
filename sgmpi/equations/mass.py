"""The mass form ∫ ρ·u·v, for one entry of u."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, point_arrays
from sgmpi.equations.data import Datum
from sgmpi.equations.equation import ENTRY_ORDER, Entries, UnitVector
from sgmpi.equations.quadrature_points import Points


@dataclass(frozen=True)
class Mass:
    density: Datum
    thickness: float

    def at_points(self, shape: tuple[int, ...], orthogonal: bool, rational: bool) -> "_MassForm":
        return _MassForm(self, shape)


class _MassForm:
    """It runs on the scalar kernel, with one array of zeros for all slopes."""

    needs_gradients, has_reaction, definite, reactive = False, True, True, True

    def __init__(self, mass: Mass, shape: tuple[int, ...]) -> None:
        self._mass, self._d = mass, len(shape) - 1
        self.metric: Entries = {}
        self._weights, self._zeros = point_arrays(2, shape)

    def fill(self, points: Points) -> None:
        density = self._mass.thickness * self._mass.density(points)
        np.multiply(density, points.measure, out=self._weights[points.where])
        self._zeros[points.where] = 0

    def divide(self, where: Any, weight: Array, g: Sequence[Array]) -> None:
        self._weights[where] /= weight * weight

    def entries(self, i: int, j: int, where: Any) -> Entries:
        return {(self._d, self._d): self._weights[where]}

    def diagonal(self, unit: UnitVector, a: int, where: Any) -> Array:
        return (self._weights if a == self._d else self._zeros)[where]

    def kernel(self) -> tuple[str, list[Array | None]]:
        arrays = {(a, a): self._zeros for a in range(self._d)} | {(self._d, self._d): self._weights}
        return "apply", [arrays.get(key) for key in ENTRY_ORDER[self._d]]
