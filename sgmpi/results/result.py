"""What a run yields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    """One row per component: `level`, `coefficient`, `dofs`, `rank`, `seconds` and more."""
    ranks: Columns
    """One row per rank: `predicted` and `measured` seconds of solving."""
    grid: Columns
    """`points` and `solution` on any reference grid. Several patches add a first axis."""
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
    _spans: list[list[Array]] | None = field(default=None, repr=False)
    """By patch and direction, the ends of the spans, if they are not just the geometry's knots."""
    _splines: SplineSum | None = field(default=None, repr=False)
    _refinement: Columns = field(default_factory=dict, repr=False)
    _materials: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """Each patch's coefficients as they were written, where stresses need them."""
    _sketch: Array | None = field(default=None, repr=False)
    """The solution on a few points of each patch, with the shape (patches, m, n1, …)."""

    def evaluate(self, points: ArrayLike) -> NDArray[np.float64]:
        """The solution at physical points of shape (..., d), as an array of shape (...).

        A vector adds an axis at the end.
        """
        return self._at(points)[0]

    def gradient(self, points: ArrayLike) -> NDArray[np.float64]:
        """The solution's gradient at physical points of shape (..., d), in the same shape.

        For a vector it has the shape (..., component, d).
        """
        return self._at(points)[1]

    def stress(self, points: ArrayLike) -> NDArray[np.float64]:
        """For elasticity: the stress at physical points (..., d), with the shape (..., 3, 3)."""
        return self._derived(points)["stress"]

    def von_mises(self, points: ArrayLike) -> NDArray[np.float64]:
        """For elasticity: the von Mises stress at points (..., d), with the shape (...)."""
        return self._derived(points)["von_mises"]

    def principal_stresses(self, points: ArrayLike) -> NDArray[np.float64]:
        """For elasticity: σ1 ≥ σ2 ≥ σ3 at points (..., d), with the shape (..., 3)."""
        stress = np.moveaxis(self.stress(points), (-2, -1), (0, 1))
        return np.moveaxis(principal_stresses(stress), 0, -1)

    def tresca(self, points: ArrayLike) -> NDArray[np.float64]:
        """For elasticity: Tresca's stress σ1 − σ3 at points (..., d), with the shape (...)."""
        return np.ptp(self.principal_stresses(points), axis=-1)

    def _material(self, patch: int) -> Material:
        if not self._materials:
            raise InputError(
                "this result has no stresses: they need elasticity, the built-in solver and, in a "
                "file, formulas rather than Python functions for young and poisson"
            )
        config = self.info["config"]
        formulas = Formulas(config.get("parameters", {}))
        formulas.dimension, formulas.diameter = self._patches[0].dimension, diameter(self._patches)
        name, plane = config["problem"]["equation"], config["problem"].get("plane")
        given = {key: (key, value) for key, value in self._materials[patch].items()}
        table = Problem(plane=plane, axisymmetric=config["problem"].get("axisymmetric"))
        equation = EQUATIONS[name](table, formulas)
        return equation.material({key: (key, None) for key in equation.material_keys} | given)

    def _derived(self, points: ArrayLike) -> dict[str, Array]:
        shape, x, value, gradient, owners = self._fields(points)
        found: dict[str, Array] = {}
        for patch, own in (grouped(owners.tolist()) or {0: []}).items():
            derived = self._material(patch).derived(x[:, own], value[:, own], gradient[..., own])
            for name, part in derived.items():
                if name not in found:
                    found[name] = np.empty((len(owners), *part.shape[:-1]))
                found[name][own] = np.moveaxis(part, -1, 0)
        return {name: each.reshape((*shape, *each.shape[1:]))[()] for name, each in found.items()}

    def _at(self, points: ArrayLike) -> tuple[Array, Array]:
        shape, x, value, gradient, _ = self._fields(points)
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
