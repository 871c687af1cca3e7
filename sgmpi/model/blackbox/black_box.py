"""The `ComponentSolver` that asks a black box. docs/own-solver.md has the request and the reply."""

import copy
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array
from sgmpi.base.component import Divisibility, Level, Outcome, Sampler, Term
from sgmpi.base.errors import RunError
from sgmpi.base.splines import Basis
from sgmpi.base.team import Team
from sgmpi.iga.spaces.space import Spaces
from sgmpi.model.blackbox.command import Command
from sgmpi.model.blackbox.plugin import Plugin
from sgmpi.parallel import signals

_REPLY_KEYS = ("functionals", "grid", "dofs", "iterations")


@dataclass(frozen=True, eq=False)
class BlackBoxSolver:
    fingerprint: str
    box: Plugin | Command
    request: dict[str, Any]
    """All of a request but the level."""
    spaces: Spaces
    """The `[discretization]` table is taken to describe the box's meshes, for the estimates."""
    value_size: int
    backend = "external"

    @property
    def has_fields(self) -> bool:
        return self.request["grid"] is not None

    @property
    def known_on(self) -> list[Array] | None:
        return [np.linspace(0, 1, n) for n in self.request["grid"] or ()] or None

    def with_parameters(self, values: Mapping[str, float]) -> "BlackBoxSolver":
        """In place of their distributions. The fingerprint stays that of the whole family."""
        parameters = self.request["parameters"] | {name: float(x) for name, x in values.items()}
        return replace(self, request=self.request | {"parameters": parameters})

    def describe(self, level: Level) -> str:
        return f"component {level}"

    def check(self) -> None:
        self.box.check()

    def trial(self, level: Level) -> None:
        return None

    def unknowns(self, level: Level) -> int:
        return self.value_size * self.spaces.starts(level)[-1]

    def cost(self, level: Level, iterations: float | None = None) -> float:
        return 1e-2 + 2e-5 * self.unknowns(level)

    def memory(self, level: Level) -> float:
        return 8 * self.unknowns(level) + 2 * self.field_bytes(level)

    def field_bytes(self, level: Level) -> float:
        return 8 * math.prod(self._shape) if self.has_fields else 0

    def divisibility(self, level: Level) -> Divisibility:
        return Divisibility()

    def solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None]:
        with signals.unblocked():
            reply = self.box({"level": list(level)} | copy.deepcopy(self.request))
        if not isinstance(reply, Mapping):
            raise RunError(f"the reply must be a dict or JSON object, not {type(reply).__name__}")
        if unknown := [key for key in reply if key not in _REPLY_KEYS]:
            raise RunError(
                f"the reply has the key {unknown[0]!r}; it may have {', '.join(_REPLY_KEYS)}"
            )
        given = reply.get("functionals", {})
        values = tuple(
            float(_number(given, table["name"], "functional"))
            for table in self.request["functionals"]
        )
        counts = {"dofs": self.unknowns(level), "iterations": 0} | dict(reply)
        dofs, iterations = (int(_number(counts, key, "key")) for key in ("dofs", "iterations"))
        return Outcome(values, dofs, iterations, "black box"), self._field(reply.get("grid"))

    def sampler(self, patch: int, axes: Sequence[Array]) -> Sampler:
        """Between the points of the reference grid, a field is taken to be multilinear."""
        bases = [Basis(np.array([0, *np.linspace(0, 1, n), 1]), 1) for n in self.request["grid"]]
        first, *others = map(Basis.tabulate, bases, axes)

        def sample(terms: Sequence[Term], rows: slice, gradient: bool) -> Array:
            table, window = first.rows(rows).window()
            total = np.zeros((self.value_size, table.size, *self.request["grid"][1:]))
            for coefficient, _, field in terms:
                own = field.reshape(-1, *self.request["grid"], self.value_size)[patch]
                total += coefficient * np.moveaxis(own[window], -1, 0)
            return np.array(splines.on_grid([table, *others], total, gradient))

        return sample

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of a reply's grid, which has no axis for a single patch or a scalar."""
        patches, m = len(self.spaces.patches), self.value_size
        return (*[patches] * (patches > 1), *self.request["grid"], *[m] * (m > 1))

    def _field(self, values: Any) -> Array | None:
        if self.request["grid"] is None:
            return None
        shape = self._shape
        if values is None:
            raise RunError("the reply has no 'grid', but the config asks for output.grid")
        try:
            field = np.array(values, dtype=float, order="C")
        except (TypeError, ValueError):
            raise RunError("the reply's 'grid' is not an array of numbers") from None
        if field.shape != shape:
            raise RunError(f"the reply's 'grid' has shape {field.shape}, not {shape}")
        if not np.isfinite(field).all():
            raise RunError("the reply's 'grid' holds NaN or infinity")
        return field


def _number(table: Any, key: str, kind: str) -> float:
    if not isinstance(table, Mapping) or key not in table:
        raise RunError(f"the reply lacks the {kind} '{key}'")
    value = table[key].item() if getattr(table[key], "size", None) == 1 else table[key]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise RunError(f"the reply's {kind} '{key}' is not a finite number: {value!r:.60}")
    return float(value)
