"""The tables that state the problem, as a boundary value problem."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.formulas import Formulas
from sgmpi.equations.catalogue import EQUATIONS
from sgmpi.equations.data import ZERO, Datum
from sgmpi.equations.equation import Condition, Given, Material, UnitVector
from sgmpi.equations.problem import (
    BoundaryValueProblem,
    Exact,
    Flux,
    Functional,
    Integral,
    PointLoad,
)
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.model import boundary_tables, heat_table, mode_tables, naming, symmetry, wellposed
from sgmpi.model.functional_tables import functionals
from sgmpi.model.goals import FieldQuantity, QuantityOfInterest
from sgmpi.model.selection import Selection, samples

# The grids on which a datum must vanish on a side, by dimension. The first rules out most sides at
# little cost; the others see narrow peaks and stripes.
_SCANS = {2: [[24], [4096]], 3: [[24, 24], [128, 128], [1024, 8], [8, 1024]]}


class Formulation:
    """Reads the formulas, and derives from `exact` whatever is left out."""

    def __init__(
        self, config: schema.Config, domain: Domain, formulas: Formulas, is_heat: bool = False
    ) -> None:
        self._table, self._prefix = ("heat", "heat.") if is_heat else ("problem", "")
        config = heat_table.with_solved_temperature(config)
        self._config, self._domain, self._formulas = config, domain, formulas
        self._select = Selection(domain, formulas)
        self._refuse_foreign_keys(self._table, config.problem)
        self.equation = EQUATIONS[config.problem.equation](config.problem, formulas)
        self.settings: list[dict[str, Any]] = []
        """Once there is a problem: each patch's coefficients, as they were written."""

    def exact(self) -> Exact | None:
        if (u := self.equation.exact) is None:
            return None
        axes, key = range(self._domain.dimension), "the gradient of problem.exact"
        exact = Exact(
            tuple(Datum("problem.exact", each) for each in u),
            tuple(tuple(Datum(key, each.derivative(k)) for k in axes) for each in u),
        )
        for x in self._points():
            for datum in (*exact.value, *(entry for row in exact.gradient for entry in row)):
                datum(x)
        return exact

    def problem(self) -> tuple[BoundaryValueProblem, list[QuantityOfInterest]]:
        """Its Dirichlet data are still projected, and its components not meant to be combined."""
        config, materials = self._config, self._materials()
        self._select.locate_all(t.at for t in (*config.functional, *(config.point_source or ())))
        if modes := config.problem.modes or 0:
            asked, quantities = mode_tables.eigenvalues(config.functional, modes)
        else:
            asked, quantities = functionals(
                config.functional, self.equation, self._select, materials
            )
        if (thickness := self.equation.thickness) != 1:
            asked, quantities = _through_thickness(thickness, asked, quantities)
        problem = BoundaryValueProblem(
            self._domain,
            self.equation,
            materials,
            self._conditions(materials),
            tuple(self._point_source(*each) for each in enumerate(config.point_source or (), 1)),
            asked,
            modes=modes,
        )
        if modes:
            mode_tables.check_problem(problem)
        if config.heat:
            problem = replace(problem, heat=self._heat(problem))
        driven = [config.problem.source, config.problem.exact, config.point_source or None]
        driven += [config.problem.modes, materials[0].thermal]
        driven += [value for table in config.boundary for value in (table.value, table.ambient)]
        if all(each is None for each in driven + [t.source for t in config.region or ()]):
            raise InputError(heat_table.UNLOADED if self._prefix else self.equation.traits.unloaded)
        return wellposed.checked(problem, may_float=not self._prefix), quantities

    def _heat(self, elastic: BoundaryValueProblem) -> BoundaryValueProblem:
        """Its own functionals are the heat fluxes, which only it can give."""
        config = heat_table.as_config(self._config, self._formulas)
        problem, _ = Formulation(config, self._domain, self._formulas, is_heat=True).problem()
        asked = map(replace(elastic, heat=problem).in_heat, elastic.functionals)
        return replace(problem, functionals=tuple(f for f in asked if isinstance(f, Flux)))

    def _materials(self) -> tuple[Material, ...]:
        keys, table = self.equation.material_keys, self._config.problem
        common: Given = {key: (f"{self._table}.{key}", getattr(table, key)) for key in keys}
        given = [dict(common) for _ in self._domain.patches]
        for i, region in enumerate(self._config.region or (), 1):
            name = f"{self._prefix}region[{i}]"
            self._refuse_foreign_keys(name, region)
            own = {k: (f"{name}.{k}", v) for k in keys if (v := getattr(region, k)) is not None}
            if not own:
                raise InputError(f"{name}: sets nothing; it may set {', '.join(keys)}")
            for patch in self._select.patches(name, region):
                if clash := next((k for k in own if given[patch][k] is not common[k]), None):
                    raise InputError(
                        f"{name}.{clash}: {naming.material(self._domain, patch)} has it "
                        f"from {given[patch][clash][0]} already"
                    )
                given[patch] |= own
        complete = heat_table.with_temperature_everywhere(given)
        sources = [tuple(name for name, _ in each.values()) for each in complete]
        distinct = dict(zip(sources, complete, strict=True))
        self.settings = [
            {k: v for k, (_, v) in each.items() if k != "source" and v is not None}
            for each in complete
        ]
        materials = {names: self.equation.material(each) for names, each in distinct.items()}
        return tuple(materials[names] for names in sources)

    def _refuse_foreign_keys(self, name: str, table: schema.Problem | schema.Region) -> None:
        for equation, keys in schema.KEYS_OF_EQUATIONS.items():
            for key in keys if equation != self._config.problem.equation else ():
                if schema.is_given(getattr(table, key, None)):
                    raise InputError(
                        f'{name}.{key}: applies only with problem.equation = "{equation}"'
                    )

    def _conditions(self, materials: tuple[Material, ...]) -> dict[Facet, Condition]:
        domain, equation = self._domain, self.equation
        listed = boundary_tables.listed(self._config, equation, self._select, self._prefix)
        conditions, known = {}, dict[tuple, Condition]()
        normals = self._normals(listed)
        for facet in domain.outer:
            key, given = listed.get(facet, (f"{self._prefix}boundary", None))
            if facet in domain.axis:
                conditions[facet] = equation.on_axis
                continue
            # An unlisted pole is a point or a line inside the material, and no boundary.
            if facet in domain.poles and not (given and given.type == "dirichlet"):
                conditions[facet] = Condition()
                continue
            material, normal = materials[facet.patch], normals.get(facet, ())
            kind = key, id(material), normal
            if kind not in known:
                known[kind] = equation.condition(key, given, material, normal)
            conditions[facet] = known[kind]
        return self._without_round_off(conditions)

    def _normals(self, listed: boundary_tables.Listed) -> dict[Facet, UnitVector]:
        """Those of the symmetry sides."""
        domain, sides, rollers = self._domain, {}, {}
        for facet, (key, table) in listed.items():
            if table.type == "symmetry" and facet not in domain.poles:
                sides[facet] = key
            elif isinstance(table.value, list) and any(map(schema.is_free, table.value)):
                rollers[facet] = [
                    i for i, value in enumerate(table.value) if not schema.is_free(value)
                ]
        return symmetry.normals(domain, sides, rollers, self._select.name) if sides else {}

    def _without_round_off(self, conditions: dict[Facet, Condition]) -> dict[Facet, Condition]:
        """Where `exact` is mere round-off on a side, every component is spared a projection."""
        sides = defaultdict[Datum, list[Facet]](list)
        for facet, condition in conditions.items():
            for _, datum in condition.fixed:
                if datum.key == "problem.exact" and not datum.function.parameters:
                    sides[datum].append(facet)
        for datum, facets in sides.items():
            least = 1e-13 * max(float(np.abs(datum(x)).max()) for x in self._points())
            for counts in _SCANS[self._domain.dimension]:
                vanishes = np.zeros(len(facets), bool)
                for members, x in samples(self._domain, facets, counts):
                    sizes = np.broadcast_to(np.abs(datum(x)), x[0].shape)
                    vanishes[members] = sizes.reshape(len(members), -1).max(1) <= least
                facets = list(itertools.compress(facets, vanishes))
            for facet in facets:
                fixed = tuple((e, ZERO if g == datum else g) for e, g in conditions[facet].fixed)
                conditions[facet] = replace(conditions[facet], fixed=fixed)
        return conditions

    def _points(self) -> Iterator[Array]:
        patches = [(patch, None) for patch in range(len(self._domain.patches))]
        return (x for _, x in wellposed.points(self._domain, patches))

    def _point_source(self, i: int, table: schema.PointSource) -> PointLoad:
        key, m = f"{self._prefix}point_source[{i}]", self.equation.value_size
        strength = self._formulas.numbers(f"{key}.strength", table.strength)
        if len(strength) != m:
            wanted = f"a list of {m} numbers" if m > 1 else "one number"
            raise InputError(f"{key}.strength: expected {wanted}, got {len(strength)}")
        patch, parameters = self._select.point(f"{key}.at", table.at)
        x = self._domain.patches[patch].at_points(np.c_[list(parameters)]).x[:, 0]
        if m > 1 and strength[0] and self._domain.is_on_axis(x):
            raise InputError(f"{key}.strength: on the axis, a force can only act along it, in y")
        return PointLoad(patch, parameters, tuple(strength))


def _through_thickness(
    thickness: float, asked: tuple[Functional, ...], quantities: list[QuantityOfInterest]
) -> tuple[tuple[Functional, ...], list[QuantityOfInterest]]:
    """Integrals are over a plate's volume, or over the area of its sides."""

    def scaled(integral: Integral) -> Integral:
        return replace(integral, weight=integral.weight.times(thickness))

    return (
        tuple(scaled(each) if isinstance(each, Integral) else each for each in asked),
        [
            replace(each, integral=scaled(each.integral))
            if isinstance(each, FieldQuantity)
            else each
            for each in quantities
        ],
    )
