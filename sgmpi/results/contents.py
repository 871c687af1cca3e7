"""What the field of a result holds, as its config tells."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

from sgmpi.base.errors import InputError

STRESS_KEYS = ("young", "poisson", "expansion", "temperature", "reference_temperature")
"""The coefficients that a stress depends on."""


def mode_name(mode: int) -> str:
    """That of a mode's shape on the reference grid, in ParaView and in a probe."""
    return f"mode_{mode}"


class Contents(NamedTuple):
    """The field has the entries of u and then any solved temperature, or one mode after another."""

    is_elastic: bool
    value_size: int
    modes: int
    """How many there are; 0 for a static problem."""
    has_temperature: bool
    solves_heat: bool
    is_axisymmetric: bool
    functions: tuple[str, ...]
    """Those of `STRESS_KEYS` that were given as Python functions."""

    @classmethod
    def of(cls, config: Mapping[str, Any], dimension: int) -> "Contents":
        """From a config as a result file holds it, where a function is written as `<name>`."""
        problem = config["problem"]
        tables = [problem, *config.get("region", ())]
        is_elastic = problem.get("equation") == "elasticity"
        functions = (
            key for key in STRESS_KEYS if any(str(t.get(key)).startswith("<") for t in tables)
        )
        return cls(
            is_elastic=is_elastic,
            value_size=dimension if is_elastic else 1,
            modes=problem.get("modes", 0),
            has_temperature="heat" in config or any("temperature" in t for t in tables),
            solves_heat="heat" in config,
            is_axisymmetric=bool(problem.get("axisymmetric")),
            functions=tuple(functions),
        )

    def entries(self, mode: int | None, key: str = "mode") -> slice:
        """Those of one mode, counted from 1, or all those of a static problem."""
        if not self.modes:
            if mode is not None:
                raise InputError(f"{key}: this result has no modes; problem.modes asks for them")
            return slice(None)
        if not isinstance(mode, Integral) or not 1 <= mode <= self.modes:
            fault = " is missing" if mode is None else f": there is no mode {mode!r}"
            raise InputError(f"{key}{fault}: this result holds the modes 1 to {self.modes}")
        return slice((mode - 1) * self.value_size, mode * self.value_size)

    def lack_of(self, what: str) -> str:
        """Why a result that has no materials cannot give the stresses, or a given temperature."""
        if self.functions:
            names = " and ".join(self.functions)
            given = "were Python functions" if self.functions[1:] else "was a Python function"
            return (
                f"this result has no {what}: {names} {given}, which a file cannot hold; "
                "give formulas, or use the result that `solve` returns"
            )
        return f"this result has no {what}: that needs elasticity and the built-in solver"
