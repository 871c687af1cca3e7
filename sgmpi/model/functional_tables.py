"""The `[[functional]]` tables."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.validation import suggestion
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.equation import Equation, Material
from sgmpi.equations.problem import Extremum, Flux, Functional, Integral, PointValue
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.model.goals import ExtremeQuantity, FieldQuantity, PointQuantity, QuantityOfInterest
from sgmpi.model.selection import Selection
from sgmpi.results.hdf5 import link_name

SIGNS = {"max": 1, "min": -1}
_PLACES = ("sides", "where", "patches", "subdomains")
_OF_INTEGRALS = ("weight", *_PLACES)
_KEYS: dict[str, tuple[str, ...]] = {
    "integral": _OF_INTEGRALS,
    "mean": _OF_INTEGRALS,
    "point": ("at",),
    "moment": ("sides", "where", "at"),
}
_KEYS |= dict.fromkeys(SIGNS, _PLACES)


def check_names(tables: list[schema.Functional]) -> None:
    links: set[str] = set()
    for i, name in enumerate((table.name for table in tables), 1):
        if not name.strip() or len(name) > 200 or re.search("[\0-\x1f\x7f-\x9f]", name):
            raise InputError(f"functional[{i}].name: expected 1 to 200 printable characters")
        if link_name(name) in links:
            raise InputError(f"functional[{i}].name: '{name}' is given twice")
        links.add(link_name(name))


def functionals(
    tables: list[schema.Functional],
    equation: Equation,
    select: Selection,
    materials: Sequence[Material],
) -> tuple[tuple[Functional, ...], list[QuantityOfInterest]]:
    """One functional for each table, then the linear ones that these need; and how to read them."""
    domain = select.domain
    asked = [
        _functional(f"functional[{i}]", table, equation, select)
        for i, table in enumerate(tables, 1)
    ]
    quantities = []
    for index, each in enumerate(asked[:]):
        if getattr(each, "quantity", None) == "temperature" and not materials[0].thermal:
            raise InputError(
                f"functional[{index + 1}].quantity: there is no temperature; give "
                "problem.temperature, or a [heat] table"
            )
        if not isinstance(each, Integral | PointValue) or each.quantity not in equation.nonlinear:
            quantities.append(QuantityOfInterest(index))
        elif isinstance(each, Integral):
            quantities.append(FieldQuantity(index, each))
        else:
            x = domain.patches[each.patch].at_points(np.array(each.parameters)[:, None]).x[:, 0]
            material, point = materials[each.patch], tuple(x.tolist())
            quantities.append(PointQuantity(index, len(asked), each.quantity, material, point))
            asked += [
                replace(each, quantity=name) for name in (*equation.entries, *equation.slopes)
            ]
    start = len(asked)  # the places of the extrema follow all values
    for index, each in enumerate(asked):
        if isinstance(each, Extremum):
            quantities[index] = ExtremeQuantity(index, each, slice(start, start + domain.dimension))
            start += domain.dimension
    return tuple(asked), quantities


def _functional(
    key: str, table: schema.Functional, equation: Equation, select: Selection
) -> Functional:
    domain, formulas = select.domain, select.formulas
    has_heat = "temperature" in equation.entries
    resultants = [equation.resultant, *["moment"] * equation.traits.bends, *["flux"] * has_heat]
    if table.type not in ("integral", "mean", "point", *SIGNS, *resultants):
        raise InputError(
            f"{key}.type: '{table.type}' does not apply to {equation.name}, "
            f"which has '{equation.resultant}'"
        )
    allowed = _KEYS.get(table.type, ("sides", "where"))
    for other in (*_OF_INTEGRALS, "at", "mode"):
        if getattr(table, other) is not None and other not in allowed:
            raise InputError(f"{key}.{other}: does not apply to the type '{table.type}'")
    if table.type == equation.resultant:
        quantity = _quantity(key, table, equation.resultants, len(equation.resultants))
        return Flux(select.sides(key, table), equation.resultants.index(quantity))
    if table.type == "moment":
        return _moment(key, table, select)
    if table.type == "flux":
        _quantity(key, table, ("temperature",), 1)
        return Flux(select.sides(key, table), equation.value_size)
    quantity = _quantity(key, table, equation.quantities + equation.nonlinear, equation.value_size)
    needs_gradient = quantity not in (*equation.values, "displacement", "temperature")
    if table.type == "point":
        if table.at is None:
            raise InputError(f"{key}.at is missing: the type 'point' needs it")
        key = f"{key}.at ('{table.name}')"
        patch, parameters = select.point(key, table.at)
        if needs_gradient and _is_singular(domain, patch, parameters):
            raise InputError(
                f"{key}: the geometry's Jacobian vanishes there, as at a collapsed side, a cusp or "
                f"an axis, so that the splines have no {quantity}; take a point nearby, or a mean"
            )
        return PointValue(quantity, patch, parameters)

    if table.type in SIGNS:
        patches, facets = _region(key, table, select)
        facets = tuple(each for each in facets if not (needs_gradient and each in domain.poles))
        if not (patches or facets):
            raise InputError(f"{key}: a collapsed side has no {quantity}; take its patch instead")
        return Extremum(quantity, SIGNS[table.type], patches, facets)

    weight, mean = ONE, table.type == "mean"
    if table.weight is not None:
        weight = Datum(f"{key}.weight", formulas.expression(f"{key}.weight", table.weight))
    patches, facets = _region(key, table, select)
    if mean and facets and not set(facets) - {*domain.poles, *domain.axis}:
        raise InputError(
            f"{key}.sides: an axis or a collapsed side has no mean; take a point on it"
        )
    return Integral(quantity, weight, mean, patches, facets)


def _moment(key: str, table: schema.Functional, select: Selection) -> Flux:
    d = select.domain.dimension
    if select.domain.is_axisymmetric:
        raise InputError(f"{key}.type: a whole ring has no moment; its forces are symmetric")
    about = select.formulas.numbers(f"{key}.at", [0.0] * d if table.at is None else table.at)
    if len(about) != d:
        raise InputError(f"{key}.at: expected {d} coordinates, got {len(about)}")
    axes = ("x", "y", "z") if d == 3 else ("z",)
    entry = "xyz".index(_quantity(key, table, axes, len(axes)))
    return Flux(select.sides(key, table), entry, tuple(about))


def _region(
    key: str, table: schema.Functional, select: Selection
) -> tuple[tuple[int, ...], tuple[Facet, ...]]:
    """The patches that a table picks, or else the sides."""
    given = [name for name in _PLACES if getattr(table, name) is not None]
    if len(given) > 1:
        raise InputError(f"{key}: give only one of {' and '.join(given)}")
    if not given:
        return tuple(range(len(select.domain.patches))), ()
    if given == ["sides"] or (given == ["where"] and not select.holds_on_a_patch(key, table.where)):
        return (), select.sides(key, table)
    return select.patches(key, table), ()


def _is_singular(domain: Domain, patch: int, parameters: tuple[float, ...]) -> bool:
    determinant = domain.patches[patch].on_grid(list(np.array(parameters)[:, None])).determinant
    return abs(determinant.item()) < 1e-6 * max(map(abs, domain.diagnostics[patch].jacobian))


def _quantity(key: str, table: schema.Functional, choices: tuple[str, ...], components: int) -> str:
    if table.quantity is None:
        if components > 1:
            raise InputError(f"{key}.quantity is missing: the choices are {', '.join(choices)}")
        return choices[0]
    if (name := table.quantity.strip().lower()) not in choices:
        hint = suggestion(name[:40], choices)
        if "z" in name or name == "u":  # not misspelt, but meant for another problem
            hint = f"the choices are {', '.join(choices)}"
        raise InputError(f"{key}.quantity: unknown value '{table.quantity[:40]}'; {hint}")
    return name
