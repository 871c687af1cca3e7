"""The boundary value problem −∇·(a∇u) + c·u = f, and what is asked of its solution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sgmpi.arrays import Array
from sgmpi.errors import InputError
from sgmpi.geometry.patch import Side
from sgmpi.geometry.survey import Survey, format_point


class _Function(Protocol):
    @property
    def constant(self) -> float | None: ...

    def __call__(self, *x: Array) -> Any: ...


@dataclass(frozen=True)
class Datum:
    """A function of x, y, z from the user, with the config key to blame for a bad value."""

    key: str
    function: _Function
    positive: bool = False

    @property
    def constant(self) -> float | None:
        return self.function.constant

    def __call__(self, x: Sequence[Array] | Array) -> Array:
        """The values at points whose coordinates broadcast; they too may need broadcasting."""
        values = np.asarray(self.function(*x))
        if not np.isfinite(values).all():
            raise self._refusal(x, values, ~np.isfinite(values), "is not finite")
        if self.positive and values.min() <= 0:
            raise self._refusal(x, values, values <= 0, "must be positive")
        return values

    def _refusal(self, x: Any, values: Array, bad: np.ndarray, reason: str) -> InputError:
        bad, values, *x = np.broadcast_arrays(bad, values, *x)
        value = str(values[bad][0]).replace("nan", "NaN").replace("inf", "infinity")
        where = format_point(np.array([coordinate[bad][0] for coordinate in x]))
        return InputError(f"{self.key} {reason}: it evaluates to {value} at {where}")


@dataclass(frozen=True)
class Dirichlet:
    value: Datum


@dataclass(frozen=True)
class Robin:
    """a∇u·n + αu = value + flux·n. A Neumann side has α = 0; data from `exact` have a flux."""

    coefficient: Datum
    value: Datum
    flux: tuple[Datum, ...] = ()


@dataclass(frozen=True)
class Integral:
    """∫ weight·u, or with `mean` that divided by ∫ weight."""

    weight: Datum
    mean: bool


@dataclass(frozen=True)
class PointValue:
    parameters: tuple[float, ...]


@dataclass(frozen=True)
class Flux:
    sides: tuple[Side, ...]


Functional = Integral | PointValue | Flux


@dataclass(frozen=True)
class Exact:
    value: Datum
    gradient: tuple[Datum, ...]


@dataclass(frozen=True)
class Problem:
    survey: Survey
    diffusion: Datum
    reaction: Datum
    source: Datum
    dirichlet: dict[Side, Dirichlet]
    robin: dict[Side, Robin]
    functionals: tuple[Functional, ...]
    anchored: bool
    """Whether Dirichlet data are interpolated at the corners, and projected only between them."""

    @property
    def homogeneous(self) -> bool:
        """Whether all Dirichlet data are zero."""
        return all(condition.value.constant == 0 for condition in self.dirichlet.values())

    def varying_data(self) -> Iterator[tuple[Datum, Side | None]]:
        """The data that are not constant, each with the side that it is given on, if any."""
        weights = (each.weight for each in self.functionals if isinstance(each, Integral))
        data: list[tuple[Datum, Side | None]] = [
            (datum, None) for datum in (self.source, self.diffusion, self.reaction, *weights)
        ]
        data += [(condition.value, side) for side, condition in self.dirichlet.items()]
        for side, robin in self.robin.items():
            data += [(datum, side) for datum in (robin.coefficient, robin.value, *robin.flux)]
        return ((datum, side) for datum, side in data if datum.constant is None)

    def form_keys(self, dimension: int, rational: bool) -> list[tuple[int, int]]:
        """The entries of the weak form that do not vanish; `dimension` stands for the value."""
        d = dimension
        keys = [
            (a, b) for a in range(d) for b in range(a, d) if a == b or not self.survey.orthogonal
        ]
        keys += [(a, d) for a in range(d) if rational]
        return keys + [(d, d)] * (rational or self.reaction.constant != 0)
