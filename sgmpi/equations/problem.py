"""A boundary value problem on a domain, and what is asked of its solution."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices, grouped
from sgmpi.config.expression import Expression, jointly
from sgmpi.equations.data import Coordinates, Datum
from sgmpi.equations.equation import Condition, Equation, Material, UnitVector
from sgmpi.geometry.joining.cells import Cells
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side

# Two fixed directions are one if the square of their angle is about this small.
_SAME_DIRECTION = 1e-10
# The Biot number from which a Robin side acts like a Dirichlet one: u then follows the ambient
# value to about a thousandth.
_STIFF_BIOT = 1e3


def affine(coefficients: Array, x: Coordinates) -> Array:
    """c₀ + c₁x + c₂y + c₃z for coefficients (…, 1 + d), with the points' axes last."""
    terms = np.array(np.broadcast_arrays(1.0, *x))
    return np.tensordot(coefficients, terms, 1)


def is_stiff(robin: Any, modulus: Any, domain: Domain) -> Any:
    """Whether a Robin side all but fixes u, given ∫α and ∫modulus over that side.

    The test is on the Biot number α·L/modulus, where L is the domain's diameter.
    """
    return robin * domain.diameter > _STIFF_BIOT * modulus


@dataclass(frozen=True)
class Integral:
    """∫ weight·quantity over some patches or some sides; with `mean`, divided by ∫ weight."""

    quantity: str
    weight: Datum
    mean: bool
    patches: tuple[int, ...] = ()
    facets: tuple[Facet, ...] = ()


@dataclass(frozen=True)
class PointValue:
    quantity: str
    patch: int
    parameters: tuple[float, ...]


@dataclass(frozen=True)
class Flux:
    """One entry of ∫ σn. The entry after u's own is the flux of the heat problem."""

    facets: tuple[Facet, ...]
    entry: int
    about: tuple[float, ...] = ()
    """With a point a, it is the moment ∫ (x − a) × σn, whose entry is 2 in 2D."""

    @property
    def levers(self) -> list[tuple[int, int, int]]:
        """A moment's two terms: the entry of σn, the coordinate that weighs it, and the sign."""
        i, j = (self.entry + 1) % 3, (self.entry + 2) % 3
        return [(j, i, 1), (i, j, -1)]


@dataclass(frozen=True)
class Extremum:
    """The largest value of a quantity over some patches or some sides, or the least."""

    quantity: str
    sign: int
    """1 for the largest, −1 for the least."""
    patches: tuple[int, ...] = ()
    facets: tuple[Facet, ...] = ()


@dataclass(frozen=True)
class Eigenvalue:
    """A problem for modes has one for each, in their order, and no other functionals."""

    mode: int


Functional = Integral | PointValue | Flux | Extremum | Eigenvalue


@dataclass(frozen=True)
class PointLoad:
    patch: int
    parameters: tuple[float, ...]
    strength: tuple[float, ...]


@dataclass(frozen=True)
class Exact:
    value: tuple[Datum, ...]
    gradient: tuple[tuple[Datum, ...], ...]
    offsets: Mapping[int, Array] = field(default_factory=dict)
    """The `affine` function to take off in each patch that floats."""

    @cached_property
    def data(self) -> list[Datum]:
        """The components of the value, then those of ∂/∂x, and so on."""
        return [*self.value, *(each for row in zip(*self.gradient, strict=True) for each in row)]

    def jointly(self, x: Coordinates) -> Sequence[Array]:
        """All `data`. They share most of their terms, which are evaluated once."""
        values = self._joint(*x)
        finite = all(np.isfinite(each).all() for each in values)
        return values if finite else [datum(x) for datum in self.data]  # which names the culprit

    @cached_property
    def _joint(self) -> Expression:
        return jointly([datum.function for datum in self.data])


@dataclass(frozen=True, eq=False)
class BoundaryValueProblem:
    domain: Domain
    equation: Equation
    materials: tuple[Material, ...]
    """One for each patch."""
    conditions: dict[Facet, Condition]
    """For every outer side."""
    point_sources: tuple[PointLoad, ...]
    functionals: tuple[Functional, ...]
    anchored: bool = False
    """Whether Dirichlet data are interpolated at the corners, and projected only between them."""
    combined: bool = False
    """Whether its components are to be combined, so that none may follow a rule of its own."""
    floating: Mapping[int, Array] = field(default_factory=dict)
    """The pieces that can move freely, each with those motions: (count, m, 1 + d), as for `affine`.
    Their solution is to be orthogonal to these."""
    heat: "BoundaryValueProblem | None" = None
    """The problem whose solution is the temperature."""
    modes: int = 0
    """How many of the lowest modes are wanted, in place of the solution for a load."""

    @property
    def stages(self) -> list["BoundaryValueProblem"]:
        """The problems that are solved in turn."""
        return [self.heat, self] if self.heat else [self]

    @property
    def field_size(self) -> int:
        """The entries of a component's field. Those of modes follow one another."""
        return len(self.equation.entries) * (self.modes or 1)

    def with_data(
        self,
        materials: Sequence[Material],
        conditions: dict[Facet, Condition],
        functionals: tuple[Functional, ...],
        heat: "BoundaryValueProblem | None",
    ) -> "BoundaryValueProblem":
        """With other values of the same data, and `materials` as in `patches_by_material`.

        What depends only on where the data are given is kept.
        """
        by_patch = tuple(map(materials.__getitem__, self._material_numbers))
        changes: dict[str, Any] = {"materials": by_patch, "conditions": conditions, "heat": heat}
        other = replace(self, functionals=functionals, **changes)
        kept = ["cells", "held", "constraints", "patch_kinds", "loaded_sides", "robin_sides"]
        kept += ["fixed", "homogeneous"] * (conditions is self.conditions)
        vars(other).update({name: getattr(self, name) for name in kept})
        places = (patches for _, patches in self.patches_by_material)
        vars(other)["patches_by_material"] = list(zip(materials, places, strict=True))
        return other

    def in_heat(self, functional: Functional) -> Functional | None:
        """The same functional of the heat problem, if it is one of that alone."""
        if not self.heat or isinstance(functional, Eigenvalue):
            return None
        if isinstance(functional, Flux):
            is_heat = functional.entry == self.value_size and not functional.about
            return replace(functional, entry=0) if is_heat else None
        name = functional.quantity.replace("temperature", "u").replace("dt_", "du_")
        return None if name == functional.quantity else replace(functional, quantity=name)

    @property
    def value_size(self) -> int:
        return self.equation.value_size

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.domain)

    @cached_property
    def patches_by_material(self) -> list[tuple[Material, list[int]]]:
        return [(self.materials[own[0]], own) for own in grouped(map(id, self.materials)).values()]

    @cached_property
    def _material_numbers(self) -> list[int]:
        numbers = {id(material): n for n, (material, _) in enumerate(self.patches_by_material)}
        return [numbers[id(material)] for material in self.materials]

    @cached_property
    def fixed(self) -> dict[UnitVector, dict[Facet, Datum]]:
        """The Dirichlet data, by the direction of u that they prescribe."""
        data: dict[UnitVector, dict[Facet, Datum]] = {}
        for facet, condition in self.conditions.items():
            for direction, datum in condition.fixed:
                data.setdefault(direction, {})[facet] = datum
        return data

    @cached_property
    def held(self) -> dict[Facet, Array]:
        """For each side with Dirichlet data, the projector onto the directions that they fix."""
        return {
            facet: np.array([e for e, _ in c.fixed]).T @ np.array([e for e, _ in c.fixed])
            for facet, c in self.conditions.items()
            if c.fixed
        }

    @cached_property
    def constraints(self) -> Array:
        """The same for each vertex, edge, face and interior, as an array (patches, 3, …, m, m)."""
        m, d, patches = self.value_size, self.domain.dimension, len(self.domain.patches)
        on_sides = np.zeros((patches, d, 2, m, m))
        for (patch, (direction, end)), projector in self.held.items():
            on_sides[patch, direction, end] = projector
        # A sum of projectors has all their ranges as its own, and T·T⁺ projects onto that.
        total = self.cells.total(on_sides)
        projectors, oblique = np.sign(total), (total * (1 - np.eye(m))).any((1, 2))
        if oblique.any():
            inverse = np.linalg.pinv(total[oblique], _SAME_DIRECTION, hermitian=True)
            projectors[oblique] = total[oblique] @ inverse
        return projectors[self.cells.number].reshape(patches, *[3] * d, m, m)

    @cached_property
    def loaded_sides(self) -> list[Facet]:
        """Those whose natural condition is not zero. A pole has no measure, and so no load."""
        sides = (each for each in self.conditions.items() if each[0] not in self.domain.poles)
        return [f for f, c in sides if any(datum.constant != 0 for datum in c.natural_data)]

    @cached_property
    def robin_sides(self) -> list[Facet]:
        return [facet for facet in self.loaded_sides if self.conditions[facet].robin.constant != 0]

    @cached_property
    def patch_kinds(self) -> Indices:
        """A number for each patch, equal only where the same data are evaluated in the same way."""
        numbers: dict[tuple, int] = {}
        kinds, held = [], {self.domain.pieces[facet.patch] for facet in self.held}
        for patch, material in enumerate(self.materials):
            piece, facts = self.domain.pieces[patch], self.domain.diagnostics[patch]
            # Whether a varying reaction holds a piece is found for a whole batch.
            is_open = material.reaction.constant is None and piece not in held
            holding = piece if is_open else -1 - (piece in self.floating)
            key = (id(material), *self.weights(patch), holding, facts.orthogonal)
            kinds.append(numbers.setdefault(key, len(numbers)))
        return np.array(kinds)

    @cached_property
    def homogeneous(self) -> bool:
        """Whether all Dirichlet data are zero."""
        return all(g.constant == 0 for data in self.fixed.values() for g in data.values())

    def weights(self, patch: int) -> list[Datum]:
        """Those of the integrals over a patch."""
        return list(self._weights.get(patch, ()))

    @cached_property
    def _weights(self) -> dict[int, list[Datum]]:
        weights: dict[int, list[Datum]] = {}
        for each in self.functionals:
            if isinstance(each, Integral):
                for patch in each.patches:
                    weights.setdefault(patch, []).append(each.weight)
        return weights

    def data(self) -> Iterator[tuple[Datum, int, Side | None]]:
        """Every datum, with the patch and any side on which it is given."""
        for patch, material in enumerate(self.materials):
            inside = [*material.source, *material.coefficients, material.reaction]
            inside += material.thermal.data if material.thermal else []
            inside += [material.density] if self.modes and material.density else []
            yield from ((datum, patch, None) for datum in inside + self.weights(patch))
        for facet, condition in self.conditions.items():
            data = [datum for _, datum in condition.fixed]
            data += condition.natural_data if facet not in self.domain.poles else []
            yield from ((datum, *facet) for datum in data)
        for each in self.functionals:
            if isinstance(each, Integral):
                yield from ((each.weight, *facet) for facet in each.facets)

    def varying_data(self) -> Iterator[tuple[Datum, int, Side | None]]:
        return (entry for entry in self.data() if entry[0].constant is None)
