"""The formulas of one config, with its `[parameters]`."""

import re
from collections.abc import Mapping
from typing import Any

from sgmpi.base import limits
from sgmpi.base.distributions import Distribution
from sgmpi.base.errors import InputError
from sgmpi.config import formula, uncertain
from sgmpi.config.callables import PythonFunction
from sgmpi.config.expression import Expression, opaque, parameter


class _ParameterError(InputError):
    """It names its parameter already, whichever formula has asked for that."""


class Formulas:
    """Until the geometry has set `dimension` and `diameter`, it serves for numbers alone.

    An uncertain parameter becomes its mean or, with `keeps_uncertain`, stays in the expressions.
    """

    def __init__(self, parameters: Mapping[str, Any], keeps_uncertain: bool = False) -> None:
        self._keeps_uncertain = keeps_uncertain
        self.distributions: dict[str, Distribution] = {}
        self.taken_as_numbers: set[str] = set()
        """The uncertain parameters that have been read where only their mean could be kept."""
        self.picks: dict[str, tuple] = {}
        """By its key, the sides or patches that each `where` has picked."""
        self.dimension, self.diameter = 3, 1.0
        self._parameters, self._known = parameters, dict[str, Expression]()
        self._open: list[str] = []
        for name in parameters:
            if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name):
                raise InputError(
                    f"parameters: '{str(name)[:40]}' is no name: start with a letter, and go on "
                    "with letters, digits or _"
                )
            if formula.is_built_in(name):
                raise InputError(f"parameters.{name}: clashes with a built-in name of the formulas")
        for name in parameters:
            self._parameter(name)
        self.distributions = {
            name: self.distributions[name] for name in uncertain.names(parameters)
        }

    def expression(self, key: str, value: Any) -> Expression:
        found = value if isinstance(value, Expression) else self._parsed(key, value)
        return found if self._keeps_uncertain else found.at_means()

    def fixed(self, key: str, value: Any) -> Expression:
        """One that is evaluated while a case is built, and so cannot keep a parameter open."""
        found = self.expression(key, value)
        self.taken_as_numbers |= found.parameters
        return found.at_means()

    def _parsed(self, key: str, value: Any) -> Expression:
        if callable(value):
            return opaque(PythonFunction(key, value, self.diameter))
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            kind = "a list" if isinstance(value, list) else type(value).__name__
            raise InputError(f"{key}: expected a formula or a number, got {kind}")
        try:
            found = formula.parse(str(value), self.dimension, self._parameters, self._parameter)
        except _ParameterError:
            raise
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if any(n.operation == "variable" and n.payload >= self.dimension for n in found.nodes()):
            raise InputError(f"{key}: a parameter in it uses 'z', but the geometry is 2D")
        return found

    def number(self, key: str, value: Any) -> float:
        if (number := self.fixed(key, value).constant) is None:
            raise InputError(f"{key}: expected a number, or a formula without x, y and z")
        return number

    def numbers(self, key: str, values: Any) -> list[float]:
        if not isinstance(values, list):
            return [self.number(key, values)]
        return [self.number(f"{key}[{i}]", value) for i, value in enumerate(values, 1)]

    def _uncertain(self, key: str, value: Any) -> Expression:
        def number(key: str, value: Any) -> float:
            if others := self._parsed(key, value).parameters:
                raise InputError(
                    f"{key}: depends on {min(others)}, which is uncertain too; distributions are "
                    "independent, but a parameter may be a formula of several"
                )
            return self.number(key, value)

        name = key.removeprefix("parameters.")
        found = self.distributions[name] = uncertain.distribution(key, value, number)
        return parameter(name, found.mean)

    def _parameter(self, name: str) -> Expression:
        if name in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise _ParameterError(f"parameters.{name}: depends on itself, in the cycle {cycle}")
        if len(self._open) > limits.FORMULA_NESTING:
            raise _ParameterError(
                f"parameters.{name}: is nested beyond the limit of {limits.FORMULA_NESTING}"
            )
        if name not in self._known:
            key, value = f"parameters.{name}", self._parameters[name]
            if callable(value):
                raise _ParameterError(f"{key}: expected a formula or a number, got a function")
            self._open.append(name)
            try:
                read = self._uncertain if isinstance(value, Mapping) else self._parsed
                self._known[name] = read(key, value)
            except InputError as error:
                raise _ParameterError(str(error)) from None
            except RecursionError:
                raise _ParameterError(f"{key}: is nested too deeply") from None
            self._open.pop()
        return self._known[name]
