"""What a run yields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgmpi.base.arrays import Array, grouped
from sgmpi.base.errors import InputError
from sgmpi.config.formulas import Formulas
from sgmpi.config.schema import Problem
from sgmpi.equations.catalogue import EQUATIONS
from sgmpi.equations.equation import Material
from sgmpi.equations.solid import principal_stresses
from sgmpi.geometry.patches.batches import diameter
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.results.contents import Contents
from sgmpi.results.surrogate import Surrogate

Columns = dict[str, NDArray[Any]]
"""Columns of equal length, by name."""


def from_rows(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


@dataclass(frozen=True, eq=False)
class Result:
    """The numbers of one run. The attributes mirror the groups of the result file."""

    functionals: dict[str, float]
    """The combined value of each functional, by name."""
    errors: dict[str, float]
    """`l2` and `h1` where `exact` is given, and the adaptive scheme's `estimate`."""
    indicators: dict[str, float]
    """For a sparse scheme, a rough size of each functional's error. It is not a bound."""
    components: Columns
    """One row per component: `level`, `coefficient`, `dofs`, `rank`, `seconds` and more.
    With uncertain parameters, just the first three, for the finest answer in space."""
    ranks: Columns
    """One row per rank: `predicted` and `measured` seconds of solving."""
    grid: Columns
    """On any reference grid: `points`, and `solution` or `mode_1`, …; also any `temperature`.
    Several patches add a first axis. With uncertain parameters: `solution_mean` and so on."""
    history: Columns
    """One row per step of the adaptive scheme; empty for the others."""
    info: dict[str, Any]
    """The root attributes: `status`, `backend`, `ranks`, `seconds`, `config`, `versions`."""
    estimates: dict[str, float]
    """For the auto scheme, the estimated error of each goal and of every functional."""
    locations: dict[str, NDArray[np.float64]]
    """The point at which each `max` and `min` is taken, by name."""
    _patches: tuple[Patch, ...] = field(repr=False)
    _colours: tuple[tuple[int, ...], ...] = field(repr=False)
    modes: Columns = field(default_factory=dict)
    """One row per mode, from the lowest: `eigenvalue`, `frequency` and any `estimate`."""
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict)
    """With uncertain parameters, by functional: `mean`, `std`, `sobol`, `quantiles` and more."""
    levels: Columns = field(default_factory=dict)
    """With uncertain parameters, one row per mesh: its `dofs`, its `solves` and their `seconds`."""
    _surrogate: Surrogate | None = field(default=None, repr=False)
    _spans: list[list[Array]] | None = field(default=None, repr=False)
    """By patch and direction, the ends of the spans, if they are not just the geometry's knots."""
    _splines: SplineSum | None = field(default=None, repr=False)
    _refinement: Columns = field(default_factory=dict, repr=False)
    _materials: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """Each patch's coefficients as they were written, where stresses need them."""
    _sketch: Array | None = field(default=None, repr=False)
    """The field on a few points of each patch, with the shape (patches, entries, n1, …)."""

    def predict(self, /, **parameters: ArrayLike) -> dict[str, NDArray[np.float64]]:
        """Each functional at values of the uncertain parameters, from the surrogate, with no solve.

        The arrays broadcast. A parameter that is left out is at its mean.
        """
        if self._surrogate is None:
            raise InputError("this result has no surrogate: none of its parameters is uncertain")
        return dict(zip(self.functionals, self._surrogate.predict(parameters), strict=True))

    def evaluate(self, points: ArrayLike, *, mode: int | None = None) -> NDArray[np.float64]:
        """The solution at physical points of shape (..., d), as an array of shape (...).

        A vector adds an axis at the end. A run for modes needs `mode`, which counts from 1.
        """
        return self._at(points, mode)[0]

    def gradient(self, points: ArrayLike, *, mode: int | None = None) -> NDArray[np.float64]:
        """The solution's gradient at physical points of shape (..., d), in the same shape.

        For a vector it has the shape (..., entry, d).
        """
        return self._at(points, mode)[1]

    def temperature(self, points: ArrayLike) -> NDArray[np.float64]:
        """For thermal stress: the temperature at points (..., d), with the shape (...)."""
        self._refuse_if_uncertain()
        if not self._contents.has_temperature:
            raise InputError(
                "this result has no temperature, as its config has neither [heat] nor "
                "problem.temperature; `evaluate` gives the solution of a diffusion problem"
            )
        if self._contents.solves_heat:
            shape, _, value, *_ = self._fields(points)
            return value[-1].reshape(shape)[()]
        if self._splines and not self._materials:
            raise InputError(self._contents.lack_of("temperature"))
        return self._derived(points)["temperature"]

    def stress(self, points: ArrayLike, *, mode: int | None = None) -> NDArray[np.float64]:
        """For elasticity: the stress at physical points (..., d), with the shape (..., 3, 3)."""
        return self._derived(points, mode)["stress"]

    def von_mises(self, points: ArrayLike, *, mode: int | None = None) -> NDArray[np.float64]:
        """For elasticity: the von Mises stress at points (..., d), with the shape (...)."""
        return self._derived(points, mode)["von_mises"]

    def principal_stresses(
        self, points: ArrayLike, *, mode: int | None = None
    ) -> NDArray[np.float64]:
        """For elasticity: σ1 ≥ σ2 ≥ σ3 at points (..., d), with the shape (..., 3)."""
        stress = np.moveaxis(self.stress(points, mode=mode), (-2, -1), (0, 1))
        return np.moveaxis(principal_stresses(stress), 0, -1)

    def tresca(self, points: ArrayLike, *, mode: int | None = None) -> NDArray[np.float64]:
        """For elasticity: Tresca's stress σ1 − σ3 at points (..., d), with the shape (...)."""
        return np.ptp(self.principal_stresses(points, mode=mode), axis=-1)

    @cached_property
    def _contents(self) -> Contents:
        return Contents.of(self.info["config"], self._patches[0].dimension)

    def _refuse_if_uncertain(self) -> None:
        if self._surrogate:
            name = next(iter(self._surrogate.distributions))
            grid = "; the fields of the mean and the deviation are in its grid" * (
                not self._contents.modes
            )
            raise InputError(
                f"this result has uncertain parameters, and so no single solution{grid}. For the "
                'statistics at a point, solve with a functional of type = "point"; for one '
                f"solution, fix the parameters, as in --set parameters.{name}=VALUE"
            )

    def _material(self, patch: int) -> Material:
        if not self._materials:
            raise InputError(self._contents.lack_of("stresses"))
        config = self.info["config"]
        formulas = Formulas(config.get("parameters", {}))
        formulas.dimension, formulas.diameter = self._patches[0].dimension, diameter(self._patches)
        name, plane = config["problem"]["equation"], config["problem"].get("plane")
        given = {key: (key, value) for key, value in self._materials[patch].items()}
        table = Problem(plane=plane, axisymmetric=config["problem"].get("axisymmetric"))
        equation = EQUATIONS[name](table, formulas)
        return equation.material({key: (key, None) for key in equation.material_keys} | given)

    def _derived(self, points: ArrayLike, mode: int | None = None) -> dict[str, Array]:
        self._refuse_if_uncertain()
        entries = self._contents.entries(mode)
        shape, x, value, gradient, owners = self._fields(points)
        value, gradient = value[entries], gradient[entries]
        found: dict[str, Array] = {}
        for patch, own in (grouped(owners.tolist()) or {0: []}).items():
            derived = self._material(patch).derived(x[:, own], value[:, own], gradient[..., own])
            for name, part in derived.items():
                if name not in found:
                    found[name] = np.empty((len(owners), *part.shape[:-1]))
                found[name][own] = np.moveaxis(part, -1, 0)
        return {name: each.reshape((*shape, *each.shape[1:]))[()] for name, each in found.items()}

    def _at(self, points: ArrayLike, mode: int | None) -> tuple[Array, Array]:
        self._refuse_if_uncertain()
        entries, m = self._contents.entries(mode), self._contents.value_size
        shape, x, value, gradient, _ = self._fields(points)
        value, gradient = value[entries][:m], gradient[entries][:m]
        shape = (*shape, *[len(value)] * (len(value) > 1))
        return value.T.reshape(shape)[()], np.moveaxis(gradient, -1, 0).reshape(*shape, len(x))

    def _fields(self, points: ArrayLike) -> tuple[tuple[int, ...], Array, Array, Array, np.ndarray]:
        """The shape of the points, the points (d, count), and what `SplineSum.at` gives there."""
        if self._splines is None:
            raise InputError(
                "this result holds no spline coefficients: solve with output.coefficients = true"
            )
        points, d = np.asarray(points, dtype=float), self._patches[0].dimension
        if points.shape[-1:] != (d,):
            raise InputError(f"points must have shape (..., {d}), not {points.shape}")
        x = points.reshape(-1, d).T
        return points.shape[:-1], x, *self._splines.at(x)
