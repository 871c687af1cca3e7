"""The `[problem]`, `[[boundary]]` and `[[functional]]` tables as a boundary value problem."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.arrays import Array
from sgmpi.config import formula, schema
from sgmpi.config.callables import PythonFunction
from sgmpi.config.expression import Expression, constant, opaque
from sgmpi.errors import InputError
from sgmpi.geometry.inverse import invert
from sgmpi.geometry.patch import Patch, Side
from sgmpi.geometry.survey import Survey
from sgmpi.iga.problem import (
    Datum,
    Dirichlet,
    Exact,
    Flux,
    Functional,
    Integral,
    PointValue,
    Problem,
    Robin,
)
from sgmpi.splines import Rule

_ZERO = Datum("zero", constant(0))
_ONE = Datum("one", constant(1))
_KEYS_OF_FUNCTIONALS = {"integral": "weight", "mean": "weight", "point": "at", "flux": "sides"}


class Formulation:
    """Reads the formulas, and derives from `exact` whatever is left out."""

    def __init__(self, config: schema.Config, patch: Patch, survey: Survey) -> None:
        self._config, self._patch, self._survey = config, patch, survey
        self._axes = range(patch.dimension)
        table = config.problem
        self._a = self._expression("problem.diffusion", table.diffusion)
        self._c = self._expression("problem.reaction", table.reaction)
        self._u = None if table.exact is None else self._expression("problem.exact", table.exact)

    def exact(self) -> Exact | None:
        if self._u is None:
            return None
        gradient = (
            Datum("the gradient of problem.exact", self._u.derivative(k)) for k in self._axes
        )
        exact = Exact(Datum("problem.exact", self._u), tuple(gradient))
        self._sample([exact.value, *exact.gradient])
        return exact

    def problem(self) -> Problem:
        dirichlet, robin = self._conditions()
        problem = Problem(
            self._survey,
            Datum("problem.diffusion", self._a, positive=True),
            Datum("problem.reaction", self._c),
            self._source(),
            dirichlet,
            robin,
            self.functionals(),
            anchored=self._config.discretization.dirichlet == "anchored",
        )
        self._check_data(problem)
        return problem

    def functionals(self) -> tuple[Functional, ...]:
        tables = enumerate(self._config.functional, 1)
        return tuple(self._functional(f"functional[{i}]", table) for i, table in tables)

    def _expression(self, key: str, value: Any) -> Expression:
        if callable(value):
            return opaque(PythonFunction(key, value, self._patch.diameter))
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError(f"{key}: expected a formula or a number, got {type(value).__name__}")
        try:
            return formula.parse(str(value), self._patch.dimension)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _datum(self, key: str, value: Any) -> Datum:
        return Datum(key, self._expression(key, value))

    def _flux(self, u: Expression) -> list[Expression]:
        return [self._a * u.derivative(k) for k in self._axes]

    def _source(self) -> Datum:
        if self._config.problem.source is not None:
            return self._datum("problem.source", self._config.problem.source)
        if self._u is not None:
            source = self._c * self._u
            for k, component in enumerate(self._flux(self._u)):
                source = source - component.derivative(k)
            return Datum("the source derived from problem.exact", source)
        if all(table.value is None for table in self._config.boundary):
            raise InputError(
                "problem.source is missing: give a source, or `exact` to derive it from"
            )
        return _ZERO

    def _conditions(self) -> tuple[dict[Side, Dirichlet], dict[Side, Robin]]:
        given: dict[Side, Dirichlet | Robin] = {}
        for i, table in enumerate(self._config.boundary, 1):
            condition = self._condition(f"boundary[{i}]", table)
            for side in self._sides(f"boundary[{i}].sides", table.sides):
                if given.setdefault(side, condition) is not condition:
                    raise InputError(f"boundary[{i}].sides: side {side.number} is given twice")
        default = self._condition("boundary", schema.Boundary(sides=[]))
        conditions = {side: given.get(side, default) for side in self._patch.sides}
        for side, condition in conditions.items():
            derived = isinstance(condition, Dirichlet) and condition.value.function is self._u
            if derived and self._exact_vanishes_on(side):
                conditions[side] = Dirichlet(_ZERO)
        return (
            {side: c for side, c in conditions.items() if isinstance(c, Dirichlet)},
            {side: c for side, c in conditions.items() if isinstance(c, Robin)},
        )

    def _exact_vanishes_on(self, side: Side) -> bool:
        """Whether `exact` is mere round-off there, which spares every component a projection."""
        exact = Datum("problem.exact", self._u or constant(0))
        samples = (
            [[24], [4096]]
            if self._patch.dimension == 2
            else [[24, 24], [128, 128], [1024, 8], [8, 1024]]
        )
        return all(
            np.abs(exact(self._points(counts, side))).max() <= 1e-13 * self._size_of_exact
            for counts in samples
        )

    @cached_property
    def _size_of_exact(self) -> float:
        return float(
            np.abs(self._sample([Datum("problem.exact", self._u or constant(0))])[0]).max()
        )

    def _condition(self, key: str, table: schema.Boundary) -> Dirichlet | Robin:
        if (table.coefficient is None) == (table.type == "robin"):
            raise InputError(
                f"{key}.coefficient: a robin side needs one, and no other side takes one"
            )
        value = _ZERO if table.value is None else self._datum(f"{key}.value", table.value)
        u = self._u if table.value is None else None
        if table.type == "dirichlet":
            return Dirichlet(value if u is None else Datum("problem.exact", u))
        alpha = self._expression(
            f"{key}.coefficient", 0 if table.coefficient is None else table.coefficient
        )
        coefficient = Datum(f"{key}.coefficient", alpha)
        if u is None:
            return Robin(coefficient, value)
        derived = f"{key}.value, as derived from problem.exact,"
        flux = tuple(Datum(derived, component) for component in self._flux(u))
        return Robin(coefficient, Datum(derived, alpha * u), flux)

    def _sides(self, key: str, numbers: Sequence[int]) -> tuple[Side, ...]:
        count = len(self._patch.sides)
        if not numbers:
            raise InputError(f"{key}: the list is empty")
        for i, number in enumerate(numbers):
            if not 1 <= number <= count:
                raise InputError(
                    f"{key}: side {number} is out of range; the sides are 1 to {count}"
                )
            if number in numbers[:i]:
                raise InputError(f"{key}: side {number} is given twice")
        return tuple(map(Side.numbered, numbers))

    def _functional(self, key: str, table: schema.Functional) -> Functional:
        own = _KEYS_OF_FUNCTIONALS[table.type]
        for other in ("weight", "at", "sides"):
            if other != own and getattr(table, other) is not None:
                raise InputError(f"{key}.{other}: does not apply to the type '{table.type}'")
        if own == "weight":
            weight = _ONE if table.weight is None else self._datum(f"{key}.weight", table.weight)
            return Integral(weight, mean=table.type == "mean")
        if getattr(table, own) is None:
            raise InputError(f"{key}.{own} is missing: the type '{table.type}' needs it")
        if table.sides is not None:
            return Flux(self._sides(f"{key}.sides", table.sides))
        at = np.array(table.at)
        try:
            if len(at) != self._patch.dimension:
                hint = " (a decimal comma?)" if len(at) > self._patch.dimension else ""
                raise InputError(
                    f"expected {self._patch.dimension} coordinates, got {len(at)}{hint}"
                )
            return PointValue(tuple(invert(self._patch, at[:, None])[:, 0].tolist()))
        except InputError as error:
            raise InputError(f"{key}.at ('{table.name}'): {error}") from None

    def _sample(self, data: Sequence[Datum], side: Side | None = None) -> list[np.ndarray]:
        """Data at Gauss points of the domain or of a side, to find bad values before any solve."""
        d = self._patch.dimension
        x = self._points([24 if d == 3 else 96] * (d - (side is not None)), side)
        return [datum(x) for datum in data]

    def _points(self, counts: Sequence[int], side: Side | None) -> Array:
        axes = [Rule.gauss(np.linspace(0, 1, count // 4 + 1), 4).points for count in counts]
        if side is not None:
            axes.insert(side.direction, np.array([float(side.end)]))
        return self._patch.on_grid(axes, gradient=False).x

    def _check_data(self, problem: Problem) -> None:
        weights = [f.weight for f in problem.functionals if isinstance(f, Integral)]
        _, reaction, *_ = self._sample(
            [problem.diffusion, problem.reaction, problem.source, *weights]
        )
        # A collapsed side is a point or a line, which is too little to hold a solution in place.
        held = reaction.any() or bool(set(problem.dirichlet) - self._survey.collapsed)
        for side, dirichlet in problem.dirichlet.items():
            self._sample([dirichlet.value], side)
        for side, robin in problem.robin.items():
            if side not in self._survey.collapsed:
                alpha, *_ = self._sample([robin.coefficient, robin.value, *robin.flux], side)
                held = held or alpha.any()
        if not held:
            raise InputError(
                "boundary: a pure Neumann problem with no reaction is singular; make one side "
                "(not a collapsed one) dirichlet or robin, or give problem.reaction"
            )
