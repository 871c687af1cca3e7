"""The user's functions of x, y and z, which know the config key to blame for a bad value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.config.expression import Expression, constant
from sgmpi.geometry.patches.diagnostics import format_point

Coordinates = Sequence[Array] | Array


@dataclass(frozen=True)
class Datum:
    key: str
    function: Expression
    between: tuple[float, float] | None = None
    """The open interval in which its values must lie."""

    @property
    def constant(self) -> float | None:
        return self.function.constant

    def __call__(self, x: Coordinates) -> Array:
        """The values at points whose coordinates broadcast; they too may need broadcasting."""
        low, high = self.between or (-np.inf, np.inf)
        if self.constant is not None and low < self.constant < high:
            return np.asarray(self.constant)
        values = np.asarray(self.function(*x))
        if not np.isfinite(values).all():
            raise self._refusal(x, values, ~np.isfinite(values), "is not finite")
        if self.between and not low < values.min() <= values.max() < high:
            end = ")" if high == float(f"{high:g}") else "]"  # just above its last value
            bounds = (
                "be positive" if self.between == POSITIVE else f"lie in ({low:g}, {high:g}{end}"
            )
            raise self._refusal(x, values, (values <= low) | (values >= high), f"must {bounds}")
        return values

    def times(self, factor: float) -> "Datum":
        """For a datum without bounds."""
        return self if factor == 1 else Datum(self.key, self.function * factor)

    def unchecked(self, x: Coordinates) -> Array:
        """With 0 where it is not finite: a probe may hit a singularity that no Gauss point does."""
        values = np.asarray(self.function(*x))
        return np.broadcast_to(np.where(np.isfinite(values), values, 0), np.shape(x[0]))

    def _refusal(self, x: Coordinates, values: Array, bad: np.ndarray, reason: str) -> InputError:
        value = str(_first(values, bad, x)).replace("nan", "NaN").replace("inf", "infinity")
        return InputError(f"{self.key} {reason}: it evaluates to {value} at {place(x, bad)}")


def place(x: Coordinates, bad: np.ndarray) -> str:
    """The first of the points at which something is wrong."""
    return format_point(np.array([_first(coordinate, bad, x) for coordinate in x]))


def _first(values: Array, bad: np.ndarray, x: Coordinates) -> Any:
    bad, values, *_ = np.broadcast_arrays(bad, values, *x)
    return values[bad][0]


POSITIVE = (0.0, float("inf"))
ZERO = Datum("zero", constant(0))
ONE = Datum("one", constant(1))
