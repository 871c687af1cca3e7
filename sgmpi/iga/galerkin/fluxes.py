"""Consistent fluxes: ∫σn over the sides, such that they balance the sources on every mesh.

On a natural side the flux is what the condition says. On a Dirichlet side it is the residual,
tested with functions that add up to 1: one for the side's interior, and one for each of its edges
and corners. Where several Dirichlet sides meet, the gradient of the solution tells each one's
part of the residual there, and they share what that leaves over by their stiffness.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.numbering import place_numbers


def side_fluxes(
    system: GalerkinSystem, u: Array, residual: Array, facets: Iterable[Facet]
) -> Array:
    """(m, patches, d, 2), right at least for these sides. Collective."""
    whole, problem, facets = system.discretization.whole, system.problem, set(facets)
    fluxes = np.zeros((problem.value_size, *system.natural.is_stiff.shape))
    solution = system.partition.joined(u)
    for face in whole.faces(facets - problem.domain.poles.keys()):
        density = _natural(face, solution) if face.condition else _from_gradient(face, solution)
        fluxes[(slice(None), *face.facets)] = face.per_patch(density)
    if not facets.isdisjoint(problem.held):
        fluxes += _reactions(system, solution, system.partition.summed(residual))
    if system.natural.is_stiff.any():
        fluxes -= _round_off(system, u, solution)
    return fluxes


def _natural(face: Face, u: Array) -> Array:
    """The density of g − αu."""
    assert face.condition
    density = face.given_density(len(u))
    if face.condition.robin.constant != 0:
        density -= face.robin_density() * face.solution(u)[0]
    return density


def _from_gradient(face: Face, u: Array) -> Array:
    """The density of σn."""
    flux = face.material.flux(face.points, list(face.solution(u)[1]))
    density = np.array([dot(face.normal, row) for row in flux])
    return np.where(np.isfinite(density), density, 0)  # a coefficient may be singular there


def _round_off(system: GalerkinSystem, own_u: Array, u: Array) -> Array:
    """On a stiff Robin side, g − αu is a small difference of large numbers.

    What it fails to balance at a node of such a side is its round-off, which the stiff sides at
    that node share by their ∫αv.
    """
    whole, problem, is_stiff = system.discretization.whole, system.problem, system.natural.is_stiff
    nodes, shares = whole.numbering.nodes, []
    defect = system.partition.summed(system.sources() - system.act(own_u, boundary=False))
    weights = np.zeros(len(nodes))
    for face in whole.faces(problem.loaded_sides):
        defect[:, face.functions] += face.load(_natural(face, u))
    for face in whole.faces(
        facet for facet in problem.robin_sides if is_stiff[facet.patch][facet.side]
    ):
        shares.append((face, face.load(np.abs(face.robin_density()))))
        np.add.at(weights, nodes[face.functions], shares[-1][1])
    nodal = whole.numbering.at_nodes(defect) / np.where(weights > 0, weights, np.inf)
    for face in whole.faces(problem.held):
        nodal[:, nodes[face.functions]] = 0
    errors = np.zeros((len(u), *is_stiff.shape))
    for face, share in shares:
        errors[(slice(None), *face.facets)] = face.per_patch(
            nodal[:, nodes[face.functions]] * share
        )
    return errors


def _reactions(system: GalerkinSystem, u: Array, residual: Array) -> Array:
    """Each Dirichlet side has a share in each of its cells c, which is

        estimate + K·(Σ K)⁺·Σ (residual − estimate),

    with sums over the sides at c, and K a side's stiffness there on the entries that it fixes.
    """
    whole, problem, m = system.discretization.whole, system.problem, system.block_size
    faces, nodes = whole.faces(problem.held), whole.numbering.nodes
    # At first, the sides at a node have equal parts of its residual.
    on_sides = np.concatenate([nodes[face.functions].ravel() for face in faces])
    nodal = -whole.numbering.at_nodes(residual) / np.bincount(on_sides, minlength=len(nodes)).clip(
        1
    )
    columns = zip(*(_shares(system, face, u, nodal) for face in faces), strict=True)
    sides, places, residuals, estimates, stiffnesses, projectors = map(np.concatenate, columns)

    cells, cell = np.unique(problem.cells.number[places], return_inverse=True)
    is_stiffless = np.bincount(cell, np.abs(stiffnesses)) == 0  # as at a pole
    matrices = np.where(is_stiffless[cell], 1, stiffnesses)[:, None, None] * projectors
    total, rest = np.zeros((len(cells), m, m)), np.zeros((len(cells), m))
    np.add.at(total, cell, matrices)
    np.add.at(rest, cell, residuals - estimates)
    solved = np.linalg.pinv(total, 1e-14, hermitian=True) @ rest[..., None]
    reactions = np.zeros((system.natural.is_stiff.size, m))
    np.add.at(reactions, sides, estimates + (matrices @ solved[cell])[..., 0])
    return reactions.T.reshape(m, *system.natural.is_stiff.shape)


def _shares(system: GalerkinSystem, face: Face, u: Array, nodal: Array) -> tuple[np.ndarray, ...]:
    """The columns of `_reactions`, with a row for each cell of each side."""
    numbering, batch, d = system.discretization.whole.numbering, face.batch, face.batch.dimension
    projector = system.problem.held[Facet(int(batch.patches[0]), face.side)]
    tests = [
        np.ones((1, 1))
        if axis == face.axis
        else lines.array(partial(_tests, system.problem.combined))
        for axis, lines in enumerate(batch.lines)
    ]
    residual = contract_all(tests, nodal[:, numbering.nodes[face.functions]])
    estimate, stiffness = np.zeros_like(residual), np.zeros_like(residual[0])
    if not face.is_pole:
        scale = 1 if numbering.scale is None else numbering.scale[face.functions]
        density = np.tensordot(projector, _from_gradient(face, u) - _natural(face, u), 1)
        estimate = contract_all(tests, scale * face.load(density))
        stiffness = contract_all(tests, scale * face.load(face.stiffness_density()))
    ends = [np.array([face.side.end] if axis == face.axis else [0, 1, ALONG]) for axis in range(d)]
    places = place_numbers(batch, ends).ravel()
    sides = np.ravel_multi_index(face.facets, system.natural.is_stiff.shape).repeat(3 ** (d - 1))
    by_row = (each.reshape(len(u), -1).T for each in (residual, estimate))
    return sides, places, *by_row, stiffness.ravel(), np.tile(projector, (len(places), 1, 1))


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
