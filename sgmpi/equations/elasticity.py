"""Isotropic linear elasticity: −∇·σ = f, with σ = λ tr(ε) I + 2μ ε and ε = (∇u + ∇uᵀ)/2.

For a plate of thickness t, the equation is multiplied by t. Its flux t·σ and its loads are then
forces per length, and point forces and reactions are whole forces.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, point_arrays
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.expression import Expression, constant
from sgmpi.config.formulas import Formulas
from sgmpi.equations.data import POSITIVE, ZERO, Coordinates, Datum
from sgmpi.equations.equation import (
    Condition,
    Entries,
    Given,
    Traits,
    UnitVector,
    divergence,
)
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import dot

_AXES = "xyz"
PRINCIPAL = ("principal_1", "principal_2", "principal_3")


class Elasticity:
    name = "elasticity"
    traits = Traits(
        bends=True,
        needs_supports=True,
        keeps_coefficients=True,
        corner_factor=0.8,
        mixed_corner="a clamped corner",
        smooth_across_walls=False,
        unloaded="nothing loads the body: give a boundary a value, or give problem.source",
    )
    material_keys: tuple[str, ...] = ("source", "young", "poisson")
    boundary_types: tuple[str, ...] = ("dirichlet", "traction", "force", "pressure", "symmetry")
    resultant = "force"
    magnitudes: tuple[str, ...] = ("displacement", "von_mises", "tresca", "strain_energy")
    nonlinear: tuple[str, ...] = (*magnitudes, *PRINCIPAL)

    def __init__(self, table: schema.Problem, formulas: Formulas) -> None:
        self._formulas, self._plane, d = formulas, table.plane, formulas.dimension
        if (table.plane is None) == (d == 2):
            raise InputError(
                'problem.plane is missing: in 2D, say "strain" for a long body, or "stress" for a '
                "thin plate"
                if d == 2
                else "problem.plane: applies only in 2D"
            )
        self.thickness = _thickness(table, formulas)
        self.value_size, self.resultants = d, tuple(_AXES[:d])
        self.values = tuple(f"u{axis}" for axis in self.resultants)
        pairs = [*map("".join, itertools.product(self.resultants, repeat=2)), *["zz"] * (d == 2)]
        self.slopes = tuple(f"du{pair[0]}_d{pair[1]}" for pair in pairs[: d * d])
        tensors = (f"{kind}_{pair}" for kind in ("stress", "strain") for pair in pairs)
        self.quantities = (*self.values, *tensors, *self.slopes)
        self.exact: tuple[Expression, ...] | None = None
        if table.exact is not None:
            self.exact = tuple(each.function for each in self._vector("problem.exact", table.exact))

    def material(self, given: Given) -> "Solid":
        constants = []
        for name, bounds in (("young", POSITIVE), ("poisson", (-1.0, 0.5))):
            key, value = given[name]
            if value is None:
                raise InputError(f"{key} is missing: elasticity needs it in all of the body")
            constants.append(Datum(key, self._formulas.expression(key, value), bounds))
        source = (ZERO,) * self.value_size
        if given["source"][1] is not None:
            source = self._load(*given["source"])
        elif self.exact:
            key = "the force derived from problem.exact"
            rows = self._exact_stress(Solid(tuple(constants), self._plane, source, self.thickness))
            source = tuple(Datum(key, -divergence(row)) for row in rows)
        return Solid(tuple(constants), self._plane, source, self.thickness)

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
            stress = self._exact_stress(material)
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
        """The translations, and then the rotations about the axes."""
        d = len(x)
        motions = np.zeros((d * (d + 1) // 2, d, *np.shape(x[0])))
        motions[range(d), range(d)] = 1
        planes = [(1, 2), (2, 0), (0, 1)] if d == 3 else [(0, 1)]
        for motion, (i, j) in zip(motions[d:], planes, strict=True):
            motion[i], motion[j] = -x[j], x[i]
        return motions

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

    def _exact_stress(self, material: "Solid") -> list[list[Expression]]:
        assert self.exact
        gradient = [[u.derivative(k) for k in range(self.value_size)] for u in self.exact]
        return _hooke(*material.lame(*(each.function for each in material.coefficients)), gradient)


def principal_stresses(stress: Array) -> Array:
    """The eigenvalues (3, …) of stresses (3, 3, …), the largest first."""
    is_finite = np.isfinite(stress).all((0, 1))
    tensors = np.moveaxis(np.where(is_finite, stress, 0), (0, 1), (-2, -1))
    return np.where(is_finite, np.moveaxis(np.linalg.eigvalsh(tensors), -1, 0)[::-1], np.nan)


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


def _hooke(first: Any, shear: Any, gradient: Sequence[Any]) -> list[list[Any]]:
    axes = range(len(gradient))
    pressure = first * sum(gradient[k][k] for k in axes)
    return [
        [shear * (gradient[i][j] + gradient[j][i]) + (pressure if i == j else 0) for j in axes]
        for i in axes
    ]


@dataclass(frozen=True)
class Solid:
    coefficients: tuple[Datum, ...]
    """Young's modulus and Poisson's ratio."""
    plane: str | None
    source: tuple[Datum, ...]
    thickness: float = 1.0
    reaction = ZERO

    def lame(self, young: Any, poisson: Any) -> tuple[Any, Any]:
        """t·λ and t·μ. In plane stress, λ is what is left once the thickness has given way."""
        shear = young / (2 / self.thickness * (1 + poisson))
        return 2 * shear * poisson / (1 - (1 if self.plane == "stress" else 2) * poisson), shear

    def arrays(self, dimension: int, orthogonal: bool, rational: bool) -> int:
        return 1 + dimension * (dimension + rational)

    def at_points(self, shape: tuple[int, ...], orthogonal: bool, rational: bool) -> "_ElasticForm":
        return _ElasticForm(self, shape, rational)

    def checked(self, x: Coordinates) -> list[Array]:
        return [each(x) for each in self.coefficients]

    def modulus(self, x: Coordinates) -> Array:
        first, shear = self.lame(*(each.function(*x) for each in self.coefficients))
        return first + 2 * shear

    def stiffness_along(self, x: Coordinates, normal: Sequence[Array]) -> Array:
        return self.modulus(x) * dot(normal, normal)

    def contrast(self, x: Coordinates) -> float:
        first, shear = self.lame(*self.checked(x))
        return float(np.max(2 + first / shear))

    def flux(self, x: Coordinates, gradient: Sequence[Any]) -> list[list[Any]]:
        return _hooke(*self.lame(*(each.function(*x) for each in self.coefficients)), gradient)

    def tensors(self, x: Coordinates, gradient: Array) -> tuple[Array, Array]:
        """Stress and strain, as 3 × 3 also in 2D."""
        d, (young, poisson) = len(x), (each.function(*x) for each in self.coefficients)
        stress, strain = np.zeros((2, 3, 3, *gradient.shape[2:]))
        stress[:d, :d] = np.divide(self.flux(x, list(gradient)), self.thickness)
        strain[:d, :d] = (gradient + gradient.swapaxes(0, 1)) / 2
        if self.plane == "strain":
            stress[2, 2] = poisson * np.trace(stress)
        elif self.plane == "stress":
            strain[2, 2] = -poisson / young * np.trace(stress)
        return stress, strain

    def quantity(self, name: str, x: Coordinates, value: Array, gradient: Array) -> Array:
        if name == "displacement":
            return np.linalg.norm(value, axis=0)
        if name.startswith("u"):
            return value[_AXES.index(name[1])]
        if name.startswith("du"):
            return gradient[_AXES.index(name[2]), _AXES.index(name[-1])]
        stress, strain = self.tensors(x, gradient)
        if name == "strain_energy":
            return (stress * strain).sum((0, 1)) / 2
        if name == "von_mises":
            deviator = stress - np.multiply.outer(np.eye(3), np.trace(stress) / 3)
            return np.sqrt(1.5 * (deviator**2).sum((0, 1)))
        if name == "tresca":
            return np.ptp(principal_stresses(stress), axis=0)
        if name in PRINCIPAL:
            return principal_stresses(stress)[PRINCIPAL.index(name)]
        tensor = stress if name.startswith("stress") else strain
        return tensor[_AXES.index(name[-2]), _AXES.index(name[-1])]

    def derived(self, x: Coordinates, value: Array, gradient: Array) -> dict[str, Array]:
        von_mises = self.quantity("von_mises", x, value, gradient)
        return {"stress": self.tensors(x, gradient)[0], "von_mises": von_mises}


class _ElasticForm:
    """∫σ(u):∇v. It stores λ/μ, and ∇ξa·√(μ·measure): a fourth of the entries that these make."""

    needs_gradients, has_reaction, definite, reactive = True, False, True, False

    def __init__(self, material: Solid, shape: tuple[int, ...], rational: bool) -> None:
        self._material, d = material, len(shape) - 1
        self.metric: Entries = {}
        self._ratio, *arrays = point_arrays(material.arrays(d, False, rational), shape)
        self._rows = [arrays[start : start + d] for start in range(0, len(arrays), d)]
        """A last one, for a rational basis, is what the value adds to the gradient."""

    def fill(self, points: Points) -> None:
        first, shear = self._material.lame(*self._material.checked(points))
        self._ratio[points.where], scale = first / shear, np.sqrt(shear * points.measure)
        for row, gradient in zip(self._rows, points.gradients, strict=False):
            for entry, part in zip(row, gradient, strict=True):
                np.multiply(part, scale, out=entry[points.where])

    def divide(self, where: Any, weight: Array, g: Sequence[Array]) -> None:
        for *column, last in zip(*self._rows, strict=True):
            for entry in column:
                entry[where] /= weight
            last[where] = -dot(g, [entry[where] for entry in column])

    def entries(self, i: int, j: int, where: Any) -> Entries:
        g, ratio = [[entry[where] for entry in row] for row in self._rows], self._ratio[where]
        return {
            (a, b): ratio * g[a][i] * g[b][j]
            + g[a][j] * g[b][i]
            + (dot(g[a], g[b]) if i == j else 0)
            for a, b in itertools.product(range(len(g)), repeat=2)
        }

    def diagonal(self, unit: UnitVector, a: int, where: Any) -> Array:
        row = [entry[where] for entry in self._rows[a]]
        along = sum(weight * entry for weight, entry in zip(unit, row, strict=True) if weight)
        (out,) = point_arrays(1, row[0].shape)
        return np.add(dot(row, row), (self._ratio[where] + 1) * along**2, out=out)

    def kernel(self) -> tuple[str, list[Array | None]]:
        return "elastic", [self._ratio, *(entry for row in self._rows for entry in row)]
