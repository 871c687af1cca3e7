"""What a run yields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgmpi.arrays import Array
from sgmpi.errors import InputError
from sgmpi.fields.spline_sum import SplineSum
from sgmpi.geometry.patch import Patch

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
    _patches: tuple[Patch, ...] = field(repr=False)
    _colours: tuple[tuple[int, ...], ...] = field(repr=False)
    _spans: list[list[Array]] | None = field(default=None, repr=False)
    """By patch and direction, the ends of the spans, if they are not just the geometry's knots."""
    _splines: SplineSum | None = field(default=None, repr=False)
    _refinement: Columns = field(default_factory=dict, repr=False)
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

    def _at(self, points: ArrayLike) -> tuple[Array, Array]:
        if self._splines is None:
            raise InputError(
                "this result holds no spline coefficients: solve with output.coefficients = true"
            )
        points, d = np.asarray(points, dtype=float), self._patches[0].dimension
        if points.shape[-1:] != (d,):
            raise InputError(f"points must have shape (..., {d}), not {points.shape}")
        value, gradient, _ = self._splines.at(points.reshape(-1, d).T)
        shape = (*points.shape[:-1], *[len(value)] * (len(value) > 1))
        return value.T.reshape(shape)[()], np.moveaxis(gradient, -1, 0).reshape(*shape, d)
