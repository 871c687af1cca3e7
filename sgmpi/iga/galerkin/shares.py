"""What some sides know of the flux at each of their corners, edges and interiors."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices, contract_all
from sgmpi.equations.data import Coordinates
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.numbering import place_numbers


class Lever(NamedTuple):
    """The weight x_k − origin, which turns a force into a term of a moment."""

    k: int
    origin: float

    def __call__(self, x: Coordinates) -> Array:
        return x[self.k] - self.origin


class Shares(NamedTuple):
    """A row for each place of each side. Its test function is that of `_tests`."""

    side: Indices
    """A flat index into (patches, d, 2)."""
    place: Indices
    residual: Array
    """(rows, m)"""
    estimate: Array
    """(rows, m): the flux by the solution's gradient, less what the side's condition gives."""
    stiffness: Array
    projector: Array
    """(rows, m, m): on the entries of the flux that no condition gives."""


def shares(
    whole: GalerkinDiscretization,
    facets: Iterable[Facet],
    u: Array,
    nodes: Indices,
    nodal: Array,
    lever: Lever | None,
) -> Shares:
    """`nodes` has each function's index into the residual `nodal`, which its sides split evenly.

    Any `lever` is in that residual already.
    """
    faces = whole.faces(facets)
    on_sides = np.concatenate([nodes[face.functions].ravel() for face in faces])
    split = nodal / np.bincount(on_sides, minlength=nodal.shape[1]).clip(1)
    columns = zip(
        *(_of_face(whole, f, u, split[:, nodes[f.functions]], lever) for f in faces), strict=True
    )
    return Shares(*map(np.concatenate, columns))


def natural_density(face: Face, u: Array) -> Array:
    """The density of g − αu."""
    assert face.condition
    density = face.given_density(len(face.material.source))
    if face.condition.robin.constant != 0:
        density -= face.robin_density() * face.solution(u)[0]
    return density


def _gradient_density(face: Face, u: Array) -> Array:
    """The density of σn."""
    flux = face.material.flux(face.points, *face.solution(u))
    density = np.array([dot(face.normal, row) for row in flux])
    return np.where(np.isfinite(density), density, 0)  # a coefficient may be singular there


def _of_face(
    whole: GalerkinDiscretization, face: Face, u: Array, residual: Array, lever: Lever | None
) -> Shares:
    problem, numbering, batch, m = whole.problem, whole.numbering, face.batch, len(residual)
    d, facet = batch.dimension, Facet(int(batch.patches[0]), face.side)
    projector = problem.held.get(facet, np.zeros((m, m))) if face.condition else np.eye(m)
    tests = [
        np.ones((1, 1)) if axis == face.axis else lines.array(partial(_tests, problem.combined))
        for axis, lines in enumerate(batch.lines)
    ]
    residual = contract_all(tests, residual)
    estimate, stiffness = np.zeros_like(residual), np.zeros_like(residual[0])
    if projector.any() and not face.is_pole:
        scale = 1 if numbering.scale is None else numbering.scale[face.functions]
        density = _gradient_density(face, u) - (natural_density(face, u) if face.condition else 0)
        density *= lever(face.points) if lever else 1
        estimate = contract_all(tests, scale * face.load(np.tensordot(projector, density, 1)))
        stiffness = contract_all(tests, scale * face.load(face.stiffness_density()))
    ends = [np.array([face.side.end] if axis == face.axis else [0, 1, ALONG]) for axis in range(d)]
    places = place_numbers(batch, ends).ravel()
    sides = np.ravel_multi_index(face.facets, (len(problem.materials), d, 2))
    return Shares(
        sides.repeat(3 ** (d - 1)),
        places,
        residual.reshape(m, -1).T,
        estimate.reshape(m, -1).T,
        stiffness.ravel(),
        np.tile(projector, (len(places), 1, 1)),
    )


def _tests(combined: bool, line: Line) -> Array:
    """(3, splines): the coefficients of functions for end 0, end 1 and the rest, which add up to 1.

    The first and last B-spline give the best flux on one grid. But the errors of a combination
    cancel only if all its components use the same functions: those of level 0.
    """
    basis = line.basis
    breaks = line.coarsest if combined else basis.breaks
    knots = np.lib.stride_tricks.sliding_window_view(basis.knots[1:-1], basis.degree)
    first = np.maximum(1 - knots / breaks[1], 0).prod(1)
    last = np.maximum(1 - (1 - knots) / (1 - breaks[-2]), 0).prod(1)
    return np.array([first, last, 1 - first - last])
