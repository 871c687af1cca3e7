"""Python functions in the place of formulas."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgmpi.base.errors import InputError, describe

# Central differences of order six. With this step they give about ten digits of a second
# derivative, for a function that varies on the scale of the domain.
_STENCIL = ((1, 3 / 4), (2, -3 / 20), (3, 1 / 60))
_STEP = 1e-3


class PythonFunction:
    """A user's function of the arrays x, y[, z], or a derivative of it along some axes."""

    def __init__(
        self, key: str, function: Callable[..., Any], diameter: float, axes: tuple[int, ...] = ()
    ) -> None:
        self._key, self._function, self._diameter, self._axes = key, function, diameter, axes

    def derivative(self, axis: int) -> "PythonFunction":
        return PythonFunction(self._key, self._function, self._diameter, (*self._axes, axis))

    def __call__(self, x: tuple) -> Any:
        return self._difference(list(np.broadcast_arrays(*x)), self._axes)

    def _difference(self, x: list[Any], axes: tuple[int, ...]) -> Any:
        if not axes:
            return self._values(x)
        step = _STEP * self._diameter

        def shifted(steps: int) -> Any:
            moved = [c + steps * step if k == axes[0] else c for k, c in enumerate(x)]
            return self._difference(moved, axes[1:])

        return sum(weight * (shifted(n) - shifted(-n)) for n, weight in _STENCIL) / step

    def _values(self, x: list[Any]) -> Any:
        try:
            values = np.asarray(self._function(*(np.array(coordinate) for coordinate in x)))
            return np.broadcast_to(values.astype(float, casting="same_kind"), x[0].shape)
        except Exception as error:
            raise InputError(
                f"{self._key}: the function must map {len(x)} arrays to one real array of their "
                f"shape, but calling it gave {describe(error)}"
            ) from error

    def __reduce__(self) -> tuple:
        import cloudpickle  # unlike pickle, it can send lambdas and closures to the other ranks

        try:
            function = cloudpickle.dumps(self._function)
        except Exception as error:
            raise InputError(f"{self._key}: cannot be sent to the other ranks: {error}") from None
        return _unpickle, (self._key, function, self._diameter, self._axes)


def _unpickle(key: str, function: bytes, diameter: float, axes: tuple[int, ...]) -> PythonFunction:
    import pickle

    return PythonFunction(key, pickle.loads(function), diameter, axes)
