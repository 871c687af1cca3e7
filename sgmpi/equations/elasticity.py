"""Isotropic linear elasticity: −∇·σ = f, with ε = (∇u + ∇uᵀ)/2, and σ as in `solid`.

For a plate of thickness t, the equation is multiplied by t. Its flux t·σ and its loads are then
forces per length, and point forces and reactions are whole forces.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.expression import Expression, constant, variable
from sgmpi.config.formulas import Formulas
from sgmpi.equations.data import POSITIVE, ZERO, Coordinates, Datum
from sgmpi.equations.equation import (
    Condition,
    Given,
    Traits,
    UnitVector,
    divergence,
)
from sgmpi.equations.solid import AXES, PRINCIPAL, Solid
from sgmpi.equations.thermal_strain import ThermalStrain, is_solved

# Nearer to the axis than this part of the domain's size, ux/x has fewer digits than its limit.
_ON_AXIS = 1e-8
_THERMAL_KEYS = ("expansion", "temperature", "reference_temperature")


class Elasticity:
    name = "elasticity"
    traits = Traits(
        bends=True,
        keeps_coefficients=True,
        corner_factor=0.8,
        mixed_corner="a clamped corner",
        smooth_across_walls=False,
        unloaded="nothing loads the body: give a boundary a value, or give problem.source",
    )
    material_keys: tuple[str, ...] = ("source", "young", "poisson", "density", *_THERMAL_KEYS)
    boundary_types: tuple[str, ...] = ("dirichlet", "traction", "force", "pressure", "symmetry")
    resultant = "force"
    magnitudes: tuple[str, ...] = ("displacement", "von_mises", "tresca", "strain_energy")
    nonlinear: tuple[str, ...] = (*magnitudes, *PRINCIPAL)

    def __init__(self, table: schema.Problem, formulas: Formulas) -> None:
        self._formulas, self._plane, d = formulas, table.plane, formulas.dimension
        self._is_ring = bool(table.axisymmetric)
        if table.plane is not None and (d == 3 or self._is_ring):
            fault = "clashes with axisymmetric = true" if self._is_ring else "applies only in 2D"
            raise InputError(f"problem.plane: {fault}")
        if table.plane is None and d == 2 and not self._is_ring:
            raise InputError(
                'problem.plane is missing: in 2D, say "strain" for a long body, or "stress" for a '
                "thin plate; or give axisymmetric = true"
            )
        self.thickness = _thickness(table, formulas)
        self.value_size, self.resultants = d, tuple(AXES[:d])
        self.values = tuple(f"u{axis}" for axis in self.resultants)
        pairs = [*map("".join, itertools.product(self.resultants, repeat=2)), *["zz"] * (d == 2)]
        self.slopes = tuple(f"du{pair[0]}_d{pair[1]}" for pair in pairs[: d * d])
        self.entries = self.values
        if is_solved(table.temperature):
            self.entries += ("temperature",)
            self.slopes += tuple(f"dt_d{axis}" for axis in self.resultants)
        tensors = (f"{kind}_{pair}" for kind in ("stress", "strain") for pair in pairs)
        self.quantities = (*self.values, *tensors, *self.slopes, "temperature")
        self.exact: tuple[Expression, ...] | None = None
        if table.exact is not None:
            self.exact = tuple(each.function for each in self._vector("problem.exact", table.exact))

    def material(self, given: Given) -> "Solid":
        constants = []
        # Only in plane stress does an incompressible material have a finite λ.
        highest = math.nextafter(0.5, 1) if self._plane == "stress" else 0.5
        for name, bounds in (("young", POSITIVE), ("poisson", (-1.0, highest))):
            key, value = given[name]
            if value is None:
                raise InputError(f"{key} is missing: elasticity needs it in all of the body")
            constants.append(self._datum(key, value, bounds))
        solid = Solid(
            tuple(constants),
            self._plane,
            (ZERO,) * self.value_size,
            self.thickness,
            self._thermal_strain(given),
            None if given["density"][1] is None else self._datum(*given["density"], POSITIVE),
            _ON_AXIS * self._formulas.diameter if self._is_ring else None,
        )
        if given["source"][1] is not None:
            return replace(solid, source=self._load(*given["source"]))
        if not self.exact:
            return solid
        rows, hoop = self._exact_stress(solid)
        forces = [-divergence(row, self._is_ring) for row in rows]
        if self._is_ring:
            forces[0] += hoop / variable(0)
        key = "the force derived from problem.exact"
        return replace(solid, source=tuple(Datum(key, each) for each in forces))

    @property
    def on_axis(self) -> Condition:
        return Condition(fixed=(((1.0, 0.0), ZERO),))

    def condition(
        self,
        key: str,
        table: schema.Boundary | None,
        material: Any,
        normal: UnitVector,
    ) -> Condition:
        table = table or schema.Boundary(type="dirichlet" if self.exact else "traction")
        for name in ("coefficient", "ambient", *["value"] * (table.type == "symmetry")):
            if getattr(table, name) is not None:
                raise InputError(f"{key}.{name}: does not apply to a {table.type} side")
        axes, key = [tuple(row) for row in np.eye(self.value_size).tolist()], f"{key}.value"
        derived: tuple[tuple[Datum, ...], ...] = ()
        if self.exact:
            name = f"{key}, as derived from problem.exact,"
            stress = self._exact_stress(material)[0]
            derived = tuple(tuple(Datum(name, entry) for entry in row) for row in stress)
        match table.type, table.value:
            case "symmetry", _:
                return Condition(fixed=((normal, ZERO),))
            case "dirichlet", None if self.exact:
                data = tuple(Datum("problem.exact", u) for u in self.exact)
                return Condition(tuple(zip(axes, data, strict=True)))
            case "dirichlet", list(values):
                data = self._vector(key, [0 if schema.is_free(each) else each for each in values])
                fixed = tuple(
                    (axes[i], data[i]) for i, v in enumerate(values) if not schema.is_free(v)
                )
                if not fixed:
                    raise InputError(f'{key}: fixes nothing; a free side has type = "traction"')
                return Condition(fixed, flux=derived if len(fixed) < len(axes) else ())
            case "dirichlet", value:
                data = self._vector(key, 0 if value is None else value)
                return Condition(tuple(zip(axes, data, strict=True)))
            case "pressure", None if not self.exact:
                raise InputError(f"{key} is missing: a pressure side needs it")
            case _, None:
                return Condition(flux=derived)
            case "pressure", value:
                inwards = Datum(key, -self._formulas.expression(key, value)).times(self.thickness)
                stress_rows = (tuple(inwards if one else ZERO for one in e) for e in axes)
                return Condition(flux=tuple(stress_rows))
            case "force", spread:  # already divided by the sides' length or area
                return Condition(load=self._vector(key, spread))
        return Condition(load=self._load(key, table.value))

    def free_motions(self, x: Coordinates) -> Array:
        """The translations, and then the rotations. A ring can only slide along its axis."""
        d = len(x)
        motions = np.zeros((d * (d + 1) // 2, d, *np.shape(x[0])))
        motions[range(d), range(d)] = 1
        planes = [(1, 2), (2, 0), (0, 1)] if d == 3 else [(0, 1)]
        for motion, (i, j) in zip(motions[d:], planes, strict=True):
            motion[i], motion[j] = -x[j], x[i]
        return motions[1:2] if self._is_ring else motions

    def _datum(self, key: str, value: Any, bounds: tuple[float, float] | None = None) -> Datum:
        return Datum(key, self._formulas.expression(key, value), bounds)

    def _thermal_strain(self, given: Given) -> ThermalStrain | None:
        expansion, temperature, (key, reference) = (given[name] for name in _THERMAL_KEYS)
        if temperature[1] is None:
            return None
        if expansion[1] is None:
            source = "[heat]" if is_solved(temperature[1]) else temperature[0]
            raise InputError(
                f"{expansion[0]} is missing: with {source}, all that has a temperature needs a "
                "coefficient of thermal expansion"
            )
        return ThermalStrain(
            self._datum(*expansion),
            self._datum(key, 0 if reference is None else reference),
            None if is_solved(temperature[1]) else self._datum(*temperature),
        )

    def _load(self, key: str, value: Any) -> tuple[Datum, ...]:
        return tuple(each.times(self.thickness) for each in self._vector(key, value))

    def _vector(self, key: str, value: Any) -> tuple[Datum, ...]:
        if not isinstance(value, list) and self._formulas.expression(key, value) is constant(0):
            return (ZERO,) * self.value_size
        if not isinstance(value, list) or len(value) != self.value_size:
            found = f"a list of {len(value)}" if isinstance(value, list) else "a single value"
            raise InputError(f"{key}: expected a list of {self.value_size} formulas, got {found}")
        entries = {f"{key}[{i}]": entry for i, entry in enumerate(value, 1)}
        return tuple(Datum(k, self._formulas.expression(k, v)) for k, v in entries.items())

    def _exact_stress(self, material: Solid) -> tuple[list[list[Expression]], Expression]:
        """As `Solid.hooke` gives it."""
        assert self.exact
        gradient = [[u.derivative(k) for k in range(self.value_size)] for u in self.exact]
        hoop, free = self.exact[0] / variable(0) if self._is_ring else 0, constant(0)
        if thermal := material.thermal:
            if thermal.formula is None:
                raise InputError("problem.exact: needs the temperature as a formula, not [heat]")
            rise = thermal.formula.function - thermal.reference.function
            free = thermal.expansion.function * rise
        constants = [each.function for each in material.coefficients]
        return material.hooke(constants, gradient, hoop, free)


def _thickness(table: schema.Problem, formulas: Formulas) -> float:
    if table.thickness is None:
        return 1.0
    if table.plane != "stress":
        raise InputError('problem.thickness: applies only in 2D, with plane = "stress"')
    if not 1e-20 <= (thickness := formulas.number("problem.thickness", table.thickness)) <= 1e20:
        raise InputError(
            f"problem.thickness: must be positive, from 1e-20 to 1e20, but is {thickness:g}"
        )
    return thickness
