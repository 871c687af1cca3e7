"""What the user asks for by name, in terms of the functionals that components compute.

Only what is linear in u may be combined from the components' own values.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level
from sgmpi.base.errors import InputError
from sgmpi.base.index_sets import Combination, combine
from sgmpi.equations.problem import Extremum, Integral, PointValue


@dataclass(frozen=True)
class QuantityOfInterest:
    """A linear functional."""

    index: int

    def __repr__(self) -> str:
        """Part of the checkpoints' keys, so it must not change."""
        return f"Reading(index={self.index})"

    def value(self, values: Sequence[float]) -> float:
        return values[self.index]

    def slopes(self, values: Sequence[float]) -> dict[int, float] | float:
        """Its derivatives with respect to the linear functionals; else, what it is in size."""
        return {self.index: 1.0}

    def change(self, surplus: Combination, values: Mapping[Level, Sequence[float]]) -> float:
        """The size of a surplus in it, from the components' functionals."""
        return abs(combine(surplus, {level: self.value(values[level]) for level in surplus}))


@dataclass(frozen=True)
class PointQuantity(QuantityOfInterest):
    """A function of u and its gradient at a point, which are linear functionals from `first` on."""

    first: int
    quantity: str
    material: Any
    x: tuple[float, ...]

    def __repr__(self) -> str:
        fields = f"index={self.index}, first={self.first}, quantity={self.quantity!r}, x={self.x}"
        return f"PointReading({fields})"

    def value(self, values: Sequence[float]) -> float:
        return self._of(self._jet(values))

    def slopes(self, values: Sequence[float]) -> dict[int, float]:
        jet, m = self._jet(values), self.material.field_size
        steps = np.repeat([np.abs(jet[:m]).max(), np.abs(jet[m:]).max()], [m, len(jet) - m])
        steps = 1e-6 * np.where(steps > 0, steps, 1)
        return {
            self.first + i: (self._of(jet + step) - self._of(jet - step)) / (2 * step[i])
            for i, step in enumerate(np.diag(steps))
        }

    def _jet(self, values: Sequence[float]) -> Array:
        count = self.material.field_size * (1 + len(self.x))
        return np.array(values[self.first : self.first + count])

    def _of(self, jet: Array) -> float:
        m = self.material.field_size
        x, value, gradient = np.array(self.x)[:, None], jet[:m, None], jet[m:].reshape(m, -1, 1)
        return float(self.material.quantity(self.quantity, x, value, gradient).item())


@dataclass(frozen=True)
class FieldQuantity(QuantityOfInterest):
    """A nonlinear integral. Its `value` holds for one component; a combination needs its field."""

    integral: Integral

    def __repr__(self) -> str:
        return f"FieldReading(index={self.index})"

    def slopes(self, values: Sequence[float]) -> dict[int, float] | float:
        return 2 * values[self.index]


@dataclass(frozen=True)
class ExtremeQuantity(QuantityOfInterest):
    """A maximum or minimum. Its `value` holds for one component; a combination needs its field."""

    extremum: Extremum
    place: slice
    """Where a component's values have its coordinates."""
    suspects: tuple[PointValue, ...] = ()
    """For the auto scheme: the singular points at which it may be infinite."""

    def __repr__(self) -> str:
        return f"ExtremeQuantity(index={self.index})"


@dataclass(frozen=True)
class ModeQuantity(QuantityOfInterest):
    """The eigenvalue λ of the mode `index` + 1, or its frequency √λ/2π."""

    is_frequency: bool

    def __repr__(self) -> str:
        return f"ModeQuantity(index={self.index}, is_frequency={self.is_frequency})"

    def eigenvalue(self, values: Sequence[float]) -> float:
        return values[self.index]

    def value(self, values: Sequence[float]) -> float:
        eigenvalue = self.eigenvalue(values)
        if self.is_frequency and eigenvalue <= 0:
            raise InputError(
                f"mode {self.index + 1} has no frequency, as its eigenvalue is {eigenvalue:.6g}; "
                'ask for the type "eigenvalue"'
            )
        return math.sqrt(eigenvalue) / math.tau if self.is_frequency else eigenvalue

    def slope(self, values: Sequence[float]) -> float:
        """Its derivative with respect to λ."""
        return self.value(values) / (2 * self.eigenvalue(values)) if self.is_frequency else 1.0


@dataclass(frozen=True)
class MatchedQuantity(ModeQuantity):
    """The same from a `MatchedSolver`, whose functionals are a matrix H with these eigenvalues."""

    low: int
    high: int
    """The range of the reference shapes that may be part of this mode."""

    def eigenvalue(self, values: Sequence[float]) -> float:
        return float(np.linalg.eigvalsh(as_matrix(values))[self.index])

    def change(self, surplus: Combination, values: Mapping[Level, Sequence[float]]) -> float:
        """No eigenvalue moves by more than the norm of the change in H (Weyl's inequality)."""
        near = slice(self.low, self.high)
        matrices = {level: as_matrix(values[level])[near, near] for level in surplus}
        change = np.sum([c * matrices[level] for level, c in surplus.items()], 0)
        if self.is_frequency:  # each row and column takes the root of its own df/dλ
            roots = (2 * math.tau * np.sqrt(np.abs(matrices[max(surplus)].diagonal()))) ** -0.5
            change *= np.outer(roots, roots)
        return float(np.linalg.norm(change, 2))


def as_matrix(values: Sequence[float]) -> Array:
    return np.reshape(values, (math.isqrt(len(values)), -1))


ALL_MODES = "modes"
"""The goal that stands for every mode."""

Goal: TypeAlias = QuantityOfInterest | str
"""A functional, or the name of a norm."""
