"""What an equation −∇·σ(∇u) + c·u = f must tell the rest of sgmpi. It knows nothing of splines.

The unknown u has m entries, and a scalar is the case m = 1. Values are indexed [entry], and
gradients and fluxes [entry][coordinate]. Fluxes and quantities may have a part that is independent
of u, as a stress has under a thermal strain. They are read from a *field*: the entries of u, and
then the temperature, if that is solved for too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from sgmpi.base.arrays import Array
from sgmpi.config import schema
from sgmpi.config.expression import Expression, variable
from sgmpi.config.formulas import Formulas
from sgmpi.equations.data import ZERO, Coordinates, Datum
from sgmpi.equations.quadrature_points import Points
from sgmpi.equations.thermal_strain import ThermalStrain

Entries: TypeAlias = dict[tuple[int, int], Array]
"""A bilinear form Σ_q entry[a, b](q) ∂_a v ∂_b u, in parametric derivatives.

The index d, one past the last axis, stands for the value in place of a derivative.
"""
UnitVector: TypeAlias = tuple[float, ...]
"""A unit vector with m entries."""
Given: TypeAlias = Mapping[str, tuple[str, Any]]
"""The keys of `[problem]` that hold in one patch: each with its full name, and its value."""
# The entries of a scalar form in the order of operator.h, which has a dummy axis 1 in 2D.
ENTRY_ORDER: dict[int, list] = {
    2: [(0, 0), None, (1, 1), None, (0, 1), None, (0, 2), None, (1, 2), (2, 2)],
    3: [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (3, 3)],
}


class PointForm(Protocol):
    """D: a weak form at the quadrature points of a batch, in arrays (batch, q1, …, qd)."""

    metric: Entries
    """Arrays, for a ≤ b, that are filled with measure·∇ξa·∇ξb just before `fill`."""
    needs_gradients: bool
    has_reaction: bool
    """Whether it has a term c·u·v. The next two are known once it is filled."""
    definite: bool
    reactive: bool
    """Whether the reaction is nonzero at any point."""

    def fill(self, points: Points) -> None: ...

    def divide(self, where: Any, weight: Array, g: Sequence[Array]) -> None:
        """Turn the form for functions B into that for B/W, given W and g = ∇̂W/W."""

    def entries(self, i: int, j: int, where: Any) -> Entries:
        """The coupling of the test function's entry i with the solution's entry j."""

    def diagonal(self, unit: UnitVector, a: int, where: Any) -> Array:
        """Entry [a, a] for functions that point one way, at an index into the arrays."""

    def kernel(self) -> tuple[str, list[Array | None]]:
        """The compiled kernel that applies it, and the arrays that this reads."""


class Form(Protocol):
    """A symmetric bilinear form with its coefficients, on no mesh yet."""

    def at_points(self, shape: tuple[int, ...], orthogonal: bool, rational: bool) -> PointForm:
        """Empty arrays for it. If the map is `orthogonal`, it may drop its mixed terms."""


class Material(Form, Protocol):
    """The coefficients and the source in one patch. As a form, it is the stiffness."""

    @property
    def source(self) -> tuple[Datum, ...]: ...

    @property
    def reaction(self) -> Datum: ...

    @property
    def coefficients(self) -> tuple[Datum, ...]:
        """The data that σ depends on."""

    @property
    def factor(self) -> Datum | None:
        """The coefficient to which the whole stiffness is proportional, if there is one."""

    @property
    def density(self) -> Datum | None: ...

    @property
    def thermal(self) -> ThermalStrain | None: ...

    @property
    def field_size(self) -> int:
        """The entries of the values and gradients that it reads."""

    def arrays(self, dimension: int, orthogonal: bool, rational: bool) -> int:
        """How many numbers its form stores at each point."""

    def checked(self, x: Coordinates) -> list[Array]:
        """The coefficients at these points. They are refused unless the material is definite."""

    def modulus(self, x: Coordinates) -> Array:
        """The size of σ for a unit gradient. Like `flux`, it also serves on the boundary."""

    def stiffness_along(self, x: Coordinates, normal: Sequence[Array]) -> Array:
        """The largest n·σn for a gradient along n, with n of any length."""

    def contrast(self, x: Coordinates) -> float:
        """By how much one entry of u can be stiffer one way than its preconditioner knows."""

    def derived(self, x: Coordinates, value: Array, gradient: Array) -> dict[str, Array]:
        """The fields that are shown beside u and its gradient."""

    def flux(self, x: Coordinates, value: Any, gradient: Any) -> list[list[Any]]:
        """σ. It also serves on the boundary, where coefficients may reach their bounds."""

    def quantity(self, name: str, x: Coordinates, value: Array, gradient: Array) -> Array: ...


@dataclass(frozen=True)
class Condition:
    """On a side: u·e = g for each (e, g) of `fixed`; elsewise σn + robin·u = load + flux·n."""

    fixed: tuple[tuple[UnitVector, Datum], ...] = ()
    robin: Datum = ZERO
    load: tuple[Datum, ...] = ()
    flux: tuple[tuple[Datum, ...], ...] = ()

    @property
    def natural_data(self) -> list[Datum]:
        return [self.robin, *self.load, *(datum for row in self.flux for datum in row)]


@dataclass(frozen=True)
class Traits:
    """What the solvers and the probes of the data must know of an equation, beside its form."""

    bends: bool
    """Whether a slender body has deformations of almost no energy. They call for a coarse problem,
    cost digits in single precision and in an assembled matrix, and may favour a direct solver."""
    keeps_coefficients: bool
    """Whether a result stores its splines by default, as its derived fields need them."""
    corner_factor: float
    """Its exponent at a corner over that of the Laplacian, as a rule of thumb."""
    mixed_corner: str
    """The name of a corner at which a Dirichlet side meets a natural one."""
    smooth_across_walls: bool
    """Whether the gradient stays bounded where a flat interface meets a side at a right angle."""
    unloaded: str
    """The message for a problem that nothing drives."""


class Equation(Protocol):
    """Reads its own part of a config."""

    name: str
    traits: Traits
    value_size: int
    """m, the number of u's entries."""
    thickness: float
    """That of a plate, by which the whole equation is multiplied; else 1."""
    material_keys: tuple[str, ...]
    boundary_types: tuple[str, ...]
    resultant: str
    """The type of functional that integrates σn over sides."""
    resultants: tuple[str, ...]
    """The names of its entries."""
    values: tuple[str, ...]
    """The names of u's entries."""
    entries: tuple[str, ...]
    """The names of the field's entries."""
    quantities: tuple[str, ...]
    """All that are linear in u; these values first."""
    slopes: tuple[str, ...]
    """Among them, the names of the entries of the field's gradient."""
    nonlinear: tuple[str, ...]
    magnitudes: tuple[str, ...]
    """Those of them that are never negative."""
    exact: tuple[Expression, ...] | None

    def __init__(self, table: schema.Problem, formulas: Formulas) -> None: ...

    @property
    def on_axis(self) -> Condition:
        """What holds by itself on the axis of a body of revolution."""

    def material(self, given: Given) -> Material: ...

    def condition(
        self,
        key: str,
        table: schema.Boundary | None,
        material: Any,
        normal: UnitVector,
    ) -> Condition:
        """For an unlisted side, `table` is None. `normal` is that of a symmetry side."""

    def free_motions(self, x: Coordinates) -> Array:
        """The fields (count, m, …) that have no flux."""


def divergence(row: Sequence[Expression], is_ring: bool) -> Expression:
    """In a body of revolution, with the term that the growing circumference adds."""
    first, *others = (entry.derivative(k) for k, entry in enumerate(row))
    return sum(others, first) + (row[0] / variable(0) if is_ring else 0)
