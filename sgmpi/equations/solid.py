"""An isotropic elastic material: σ = λ tr(ε − ε₀I) I + 2μ (ε − ε₀I), for a thermal strain ε₀."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.data import ZERO, Coordinates, Datum
from sgmpi.equations.elastic_form import ElasticForm, array_count
from sgmpi.equations.thermal_strain import ThermalStrain
from sgmpi.geometry.patches.frame import dot

AXES = "xyz"
PRINCIPAL = ("principal_1", "principal_2", "principal_3")


@dataclass(frozen=True)
class Solid:
    coefficients: tuple[Datum, ...]
    """Young's modulus and Poisson's ratio."""
    plane: str | None
    source: tuple[Datum, ...]
    thickness: float = 1.0
    thermal: ThermalStrain | None = None
    density: Datum | None = None
    axis_radius: float | None = None
    """In a body of revolution: the radius within which a point counts as on the axis."""
    reaction = ZERO

    @property
    def field_size(self) -> int:
        return len(self.source) + bool(self.thermal and self.thermal.formula is None)

    @property
    def factor(self) -> Datum:
        return self.coefficients[0]

    def lame(self, young: Any, poisson: Any) -> tuple[Any, Any]:
        """t·λ and t·μ. In plane stress, λ is what is left once the thickness has given way."""
        shear = young / (2 / self.thickness * (1 + poisson))
        return 2 * shear * poisson / (1 - (1 if self.plane == "stress" else 2) * poisson), shear

    def arrays(self, dimension: int, orthogonal: bool, rational: bool) -> int:
        return array_count(dimension, rational, self.axis_radius is not None)

    def at_points(self, shape: tuple[int, ...], orthogonal: bool, rational: bool) -> ElasticForm:
        is_ring = self.axis_radius is not None
        return ElasticForm(lambda x: self.lame(*self.checked(x)), shape, rational, is_ring)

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

    def thermal_modulus(self, young: Any, poisson: Any) -> Any:
        """t times the pressure that a unit of ε₀ causes where the body cannot expand."""
        return young * self.thickness / (1 - (1 if self.plane == "stress" else 2) * poisson)

    def hooke(
        self, constants: Sequence[Any], gradient: Any, hoop: Any, free: Any
    ) -> tuple[list[list[Any]], Any]:
        """t·σ in the domain's own directions, and the stress across them in a 2D body.

        From E and ν, ∇u, the hoop strain and ε₀, as arrays or as expressions.
        """
        (first, shear), axes = self.lame(*constants), range(len(self.source))
        tension = first * (sum(gradient[k][k] for k in axes) + hoop)
        if self.thermal:
            tension = tension - self.thermal_modulus(*constants) * free
        rows = [
            [shear * (gradient[i][j] + gradient[j][i]) + (tension if i == j else 0) for j in axes]
            for i in axes
        ]
        return rows, 2 * shear * hoop + tension

    def flux(self, x: Coordinates, value: Any, gradient: Any) -> list[list[Any]]:
        constants = [each.function(*x) for each in self.coefficients]
        return self.hooke(constants, gradient, *self._other_strains(x, value, gradient))[0]

    def tensors(self, x: Coordinates, value: Array, gradient: Array) -> tuple[Array, Array]:
        """The stress and the total strain, as 3 × 3 also in 2D."""
        d, (young, poisson) = len(x), (each.function(*x) for each in self.coefficients)
        hoop, free = self._other_strains(x, value, gradient)
        rows, across = self.hooke((young, poisson), gradient, hoop, free)
        stress, strain = np.zeros((2, 3, 3, *gradient.shape[2:]))
        stress[:d, :d] = np.divide(rows, self.thickness)
        strain[:d, :d] = (gradient[:d] + gradient[:d].swapaxes(0, 1)) / 2
        if self.plane == "stress":
            strain[2, 2] = free - poisson / young * np.trace(stress)
        elif d == 2:
            stress[2, 2], strain[2, 2] = across, hoop
        return stress, strain

    def _other_strains(self, x: Coordinates, value: Any, gradient: Any) -> tuple[Any, Any]:
        """The hoop strain ux/x, whose limit on the axis is ∂ux/∂x; and ε₀."""
        hoop: Any = 0
        if self.axis_radius is not None:
            is_off_axis = x[0] > self.axis_radius
            hoop = np.where(is_off_axis, value[0] / np.where(is_off_axis, x[0], 1), gradient[0][0])
        return hoop, self.thermal(x, value) if self.thermal else 0

    def quantity(self, name: str, x: Coordinates, value: Array, gradient: Array) -> Array:
        if name == "displacement":
            return np.linalg.norm(value[: len(x)], axis=0)
        if name == "temperature":
            assert self.thermal
            return self.thermal.temperature(x, value)
        if name.startswith("dt_"):
            return gradient[-1, AXES.index(name[-1])]
        if name.startswith("u"):
            return value[AXES.index(name[1])]
        if name.startswith("du"):
            return gradient[AXES.index(name[2]), AXES.index(name[-1])]
        stress, strain = self.tensors(x, value, gradient)
        if name == "strain_energy":
            free = self.thermal(x, value) if self.thermal else 0
            return ((stress * strain).sum((0, 1)) - free * np.trace(stress)) / 2
        if name == "von_mises":
            deviator = stress - np.multiply.outer(np.eye(3), np.trace(stress) / 3)
            return np.sqrt(1.5 * (deviator**2).sum((0, 1)))
        if name == "tresca":
            return np.ptp(principal_stresses(stress), axis=0)
        if name in PRINCIPAL:
            return principal_stresses(stress)[PRINCIPAL.index(name)]
        tensor = stress if name.startswith("stress") else strain
        return tensor[AXES.index(name[-2]), AXES.index(name[-1])]

    def derived(self, x: Coordinates, value: Array, gradient: Array) -> dict[str, Array]:
        von_mises = self.quantity("von_mises", x, value, gradient)
        found = {"stress": self.tensors(x, value, gradient)[0], "von_mises": von_mises}
        return found | ({"temperature": self.thermal.temperature(x, value)} if self.thermal else {})


def principal_stresses(stress: Array) -> Array:
    """The eigenvalues (3, …) of stresses (3, 3, …), the largest first."""
    is_finite = np.isfinite(stress).all((0, 1))
    tensors = np.moveaxis(np.where(is_finite, stress, 0), (0, 1), (-2, -1))
    return np.where(is_finite, np.moveaxis(np.linalg.eigvalsh(tensors), -1, 0)[::-1], np.nan)
