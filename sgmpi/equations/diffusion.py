"""Diffusion with a reaction: −∇·(a∇u) + c·u = f, where a is a scalar or a symmetric tensor."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, point_arrays
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.expression import Expression
from sgmpi.config.formulas import Formulas
from sgmpi.equations.data import ONE, POSITIVE, ZERO, Coordinates, Datum, place
from sgmpi.equations.equation import (
    ENTRY_ORDER,
    Condition,
    Entries,
    Given,
    Traits,
    UnitVector,
    divergence,
)
from sgmpi.equations.quadrature_points import Points
from sgmpi.geometry.patches.frame import dot


class Diffusion:
    name = "diffusion"
    traits = Traits(
        bends=False,
        keeps_coefficients=False,
        corner_factor=1.0,
        mixed_corner="a change of the boundary type",
        smooth_across_walls=True,
        unloaded="problem.source is missing: give a source, or `exact` to derive it from",
    )
    value_size = 1
    thickness = 1.0
    material_keys: tuple[str, ...] = ("source", "diffusion", "reaction", "density")
    boundary_types: tuple[str, ...] = ("dirichlet", "neumann", "insulated", "robin", "convection")
    resultant = "flux"
    resultants: tuple[str, ...] = ("u",)
    values: tuple[str, ...] = ("u",)
    entries = values
    on_axis = Condition()
    nonlinear: tuple[str, ...] = ()
    magnitudes: tuple[str, ...] = ()

    def __init__(self, table: schema.Problem, formulas: Formulas) -> None:
        self._formulas, self._axes = formulas, range(formulas.dimension)
        self._is_ring = bool(table.axisymmetric)
        self.slopes = tuple(f"du_d{name}" for name in "xyz"[: formulas.dimension])
        self.quantities = ("u", *self.slopes)
        self.exact: tuple[Expression, ...] | None = None
        if table.exact is not None:
            self.exact = (formulas.expression("problem.exact", table.exact),)

    def material(self, given: Given) -> "Conductor":
        a, c = self._diffusion(*given["diffusion"]), self._datum(*given["reaction"])
        source = ZERO
        if given["source"][1] is not None:
            source = self._datum(*given["source"])
        elif self.exact:
            derived = c.function * self.exact[0] - divergence(self._exact_flux(a), self._is_ring)
            source = Datum("the source derived from problem.exact", derived)
        key, value = given["density"]
        density = Datum(
            key, self._formulas.expression(key, 1 if value is None else value), POSITIVE
        )
        return Conductor(given["diffusion"][0], a, c, (source,), density)

    def condition(
        self,
        key: str,
        table: schema.Boundary | None,
        material: Any,
        normal: UnitVector,
    ) -> Condition:
        table = table or schema.Boundary()
        if table.type == "insulated":
            for name in ("value", "coefficient", "ambient"):
                if getattr(table, name) is not None:
                    raise InputError(f"{key}.{name}: does not apply to an insulated side")
            return Condition(load=(ZERO,))
        if (table.coefficient is None) == (table.type in ("robin", "convection")):
            raise InputError(
                f"{key}.coefficient: a robin or convection side needs one, and no other takes one"
            )
        name, wrong = ("ambient", "value") if table.type == "convection" else ("value", "ambient")
        if getattr(table, wrong) is not None:
            raise InputError(f"{key}.{wrong}: a {table.type} side takes `{name}` instead")
        given = getattr(table, name)
        value = ZERO if given is None else self._datum(f"{key}.{name}", given)
        u = self.exact[0] if self.exact and given is None else None
        if table.type == "dirichlet":
            return Condition(fixed=(((1.0,), value if u is None else Datum("problem.exact", u)),))
        alpha = self._datum(f"{key}.coefficient", table.coefficient or 0)
        if u is not None:
            derived = f"{key}.value, as derived from problem.exact,"
            flux = tuple(Datum(derived, entry) for entry in self._exact_flux(material.coefficients))
            return Condition((), alpha, (Datum(derived, alpha.function * u),), (flux,))
        if table.type == "convection":
            if given is None:
                raise InputError(f"{key}.ambient is missing: a convection side needs it")
            value = Datum(value.key, alpha.function * value.function)
        return Condition((), alpha, (value,))

    def free_motions(self, x: Coordinates) -> Array:
        return np.ones((1, 1, *np.shape(x[0])))

    def _datum(self, key: str, value: Any) -> Datum:
        return Datum(key, self._formulas.expression(key, value))

    def _diffusion(self, key: str, value: Any) -> tuple[Datum, ...]:
        if not isinstance(value, list):
            return (Datum(key, self._formulas.expression(key, value), POSITIVE),)
        d = len(self._axes)
        if len(value) != d or not all(isinstance(row, list) and len(row) == d for row in value):
            raise InputError(f"{key}: a tensor in {d}D is a list of {d} rows of {d} formulas")
        pairs = itertools.product(self._axes, repeat=2)
        return tuple(self._datum(f"{key}[{i + 1}][{j + 1}]", value[i][j]) for i, j in pairs)

    def _exact_flux(self, a: Sequence[Datum]) -> list[Expression]:
        assert self.exact
        gradient = list(map(self.exact[0].derivative, self._axes))
        return _times([each.function for each in a], gradient)


def _times(a: Sequence[Any], vector: Sequence[Any]) -> list[Any]:
    """A scalar, or a tensor given row by row, applied to a vector."""
    if len(a) == 1:
        return [a[0] * entry for entry in vector]
    d = len(vector)
    return [sum(a[d * i + j] * vector[j] for j in range(d)) for i in range(d)]


@dataclass(frozen=True)
class Conductor:
    key: str
    coefficients: tuple[Datum, ...]
    """The scalar a, or the tensor row by row."""
    reaction: Datum
    source: tuple[Datum, ...]
    density: Datum = ONE
    thermal = None
    field_size = 1

    @property
    def factor(self) -> Datum | None:
        is_proportional = len(self.coefficients) == 1 and self.reaction.constant == 0
        return self.coefficients[0] if is_proportional else None

    def keys(self, d: int, orthogonal: bool, rational: bool) -> list[tuple[int, int]]:
        """The entries of the form, with a ≤ b, that do not vanish."""
        mixed = not orthogonal or len(self.coefficients) > 1
        keys = [(a, b) for a in range(d) for b in range(a, d) if a == b or mixed]
        keys += [(a, d) for a in range(d) if rational]
        return keys + [(d, d)] * (rational or self.reaction.constant != 0)

    def arrays(self, dimension: int, orthogonal: bool, rational: bool) -> int:
        return len(self.keys(dimension, orthogonal, rational))

    def at_points(
        self, shape: tuple[int, ...], orthogonal: bool, rational: bool
    ) -> "_DiffusionForm":
        return _DiffusionForm(self, shape, self.keys(len(shape) - 1, orthogonal, rational))

    def checked(self, x: Coordinates) -> list[Array]:
        a, d = [each(x) for each in self.coefficients], len(x)
        if len(a) == 1:
            return a
        size = sum(np.abs(entry) for entry in a)
        for i, j in itertools.combinations(range(d), 2):
            if (bad := np.abs(a[d * i + j] - a[d * j + i]) > 1e-12 * size).any():
                raise InputError(
                    f"{self.key} must be symmetric: its entries [{i + 1}][{j + 1}] and "
                    f"[{j + 1}][{i + 1}] differ at {place(x, bad)}"
                )
        rows = [a[d * i : d * (i + 1)] for i in range(d)]
        while rows:  # Gaussian elimination, whose pivots must all be positive
            (pivot, *top), *rest = rows
            if (pivot <= 0).any():
                raise InputError(
                    f"{self.key} must be positive definite, but is not at {place(x, pivot <= 0)}"
                )
            rows = [[e - r[0] * t / pivot for e, t in zip(r[1:], top, strict=True)] for r in rest]
        return a

    def modulus(self, x: Coordinates) -> Array:
        diagonal = [each.function(*x) for each in self.coefficients[:: len(x) + 1]]
        return sum(diagonal[1:], diagonal[0]) / len(diagonal)

    def stiffness_along(self, x: Coordinates, normal: Sequence[Array]) -> Array:
        return dot(normal, _times([each.function(*x) for each in self.coefficients], normal))

    def contrast(self, x: Coordinates) -> float:
        return 1.0

    def derived(self, x: Coordinates, value: Array, gradient: Array) -> dict[str, Array]:
        return {}

    def flux(self, x: Coordinates, value: Any, gradient: Any) -> list[list[Any]]:
        return [_times([each.function(*x) for each in self.coefficients], gradient[0])]

    def quantity(self, name: str, x: Coordinates, value: Array, gradient: Array) -> Array:
        return value[0] if name == "u" else gradient[0]["xyz".index(name[-1])]


class _DiffusionForm:
    """∫ a∇u·∇v + c·u·v, pulled back to the parametric domain."""

    def __init__(self, material: Conductor, shape: tuple[int, ...], keys: list) -> None:
        self._material, self._d = material, len(shape) - 1
        self._entries: Entries = dict(zip(keys, point_arrays(len(keys), shape), strict=True))
        self._stiffness = {key: e for key, e in self._entries.items() if self._d not in key}
        self.needs_gradients = len(material.coefficients) > 1
        self.metric = {} if self.needs_gradients else self._stiffness
        self.has_reaction = material.reaction.constant != 0
        self.definite, self.reactive = True, False

    def fill(self, points: Points) -> None:
        material, where = self._material, points.where
        measure, gradients = points.measure, points.gradients
        if self.needs_gradients:
            a = material.checked(points)
            fluxes = [_times(a, gradient) for gradient in gradients]
            for (i, j), entry in self._stiffness.items():
                np.multiply(dot(gradients[i], fluxes[j]), measure, out=entry[where])
        elif material.coefficients[0].constant != 1:
            (scalar,) = material.checked(points)
            for entry in self._stiffness.values():
                entry[where] *= scalar
        if (mass := self._entries.get((self._d, self._d))) is not None:
            reaction = material.reaction(points)
            self.definite = self.definite and bool(reaction.min() >= 0)
            self.reactive = self.reactive or bool(reaction.any())
            np.multiply(reaction, measure, out=mass[where])

    def divide(self, where: Any, weight: Array, g: Sequence[Array]) -> None:
        """∇(B/W) = (∇B − B·g)/W."""
        d, slab = self._d, self.entries(0, 0, where)
        for a in range(d):
            coupled = [b for b in range(d) if (a, b) in slab]
            np.negative(dot([slab[a, b] for b in coupled], [g[b] for b in coupled]), out=slab[a, d])
            slab[d, d] -= slab[a, d] * g[a]
        scale = 1 / (weight * weight)
        for key in self._entries:
            slab[key] *= scale

    def entries(self, i: int, j: int, where: Any) -> Entries:
        upper = {key: entry[where] for key, entry in self._entries.items()}
        return upper | {(b, a): entry for (a, b), entry in upper.items()}

    def diagonal(self, unit: UnitVector, a: int, where: Any) -> Array:
        return self._entries[a, a][where]

    def kernel(self) -> tuple[str, list[Array | None]]:
        return "apply", [self._entries.get(key) for key in ENTRY_ORDER[self._d]]
