"""The free expansion of a warm body: the strain α·(T − T₀) in every direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.data import Coordinates, Datum

SOLVED = "[heat]"
"""In place of a formula for the temperature: it is solved for."""


def is_solved(temperature: object) -> bool:
    return isinstance(temperature, str) and temperature == SOLVED


@dataclass(frozen=True)
class ThermalStrain:
    expansion: Datum
    reference: Datum
    formula: Datum | None
    """The temperature. If it is solved for instead, it is the last entry of the field."""

    @property
    def data(self) -> list[Datum]:
        return [self.expansion, self.reference, *filter(None, [self.formula])]

    def temperature(self, x: Coordinates, value: Any) -> Array:
        """`value` has the entries of the field."""
        if self.formula is None:
            return value[-1]
        return self.formula.function(*x) + np.zeros_like(value[0])

    def __call__(self, x: Coordinates, value: Any) -> Array:
        rise = self.temperature(x, value) - self.reference.function(*x)
        return self.expansion.function(*x) * rise
