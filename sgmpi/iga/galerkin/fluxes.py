"""Consistent fluxes: ∫σn over the sides, such that they balance the sources on every mesh.

On a natural side the flux is what the condition says. On a Dirichlet side it is the residual,
tested with functions that add up to 1: one for the side's interior, and one for each of its edges
and corners. Where several Dirichlet sides meet, the gradient of the solution tells each one's
part of the residual there, and they share what that leaves over by their stiffness.
Interfaces carry what then remains in each patch.
"""

from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.problem import Flux, Functional
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.galerkin.floating import monomials
from sgmpi.iga.galerkin.interface_fluxes import InterfaceBalance
from sgmpi.iga.galerkin.shares import Lever, Shares, natural_density, shares
from sgmpi.iga.galerkin.system import GalerkinSystem


def flux_values(system: GalerkinSystem, u: Array, residual: Array) -> dict[Functional, float]:
    """The problem's own fluxes, forces and moments, for the whole field `u`. Collective."""
    problem, values = system.problem, dict[Functional, float]()
    asked = [f for f in problem.functionals if isinstance(f, Flux) and not problem.in_heat(f)]
    facets = [facet for each in asked for facet in each.facets]
    weighted = cache(partial(side_fluxes, system, u, residual, facets))

    def total(facets: Iterable[Facet], entry: int, lever: Lever | None = None) -> float:
        return sum(float(weighted(lever)[entry, patch][side]) for patch, side in facets)

    for each in asked:
        if each.about:
            terms = ((i, Lever(k, each.about[k]), sign) for i, k, sign in each.levers)
            values[each] = sum(sign * total(each.facets, i, lever) for i, lever, sign in terms)
        else:
            values[each] = total(each.facets, each.entry)
    return values


def side_fluxes(
    system: GalerkinSystem,
    u: Array,
    residual: Array,
    facets: Iterable[Facet],
    lever: Lever | None = None,
) -> Array:
    """(m, patches, d, 2), right at least for these sides: ∫σn, or ∫ lever·σn. Collective."""
    whole, problem, facets = system.discretization.whole, system.problem, set(facets)
    fluxes = np.zeros((problem.value_size, *system.natural.is_stiff.shape))
    by_side = fluxes.reshape(len(fluxes), -1).T
    solution, outer = system.partition.joined(u), facets & problem.conditions.keys()
    for face in whole.faces(outer - problem.domain.poles.keys()):
        density = natural_density(face, solution) * (lever(face.points) if lever else 1)
        fluxes[(slice(None), *face.facets)] = face.per_patch(density)
    has_interfaces = outer != facets
    if has_interfaces or not facets.isdisjoint(problem.held):
        residual = system.partition.summed(residual)
        if lever:
            one, *coordinates = monomials(whole)
            residual = residual * lever(np.divide(coordinates, one))
        carried = np.zeros((len(problem.cells.number), len(fluxes)))
        if problem.held:
            rows, parts = _reactions(system, solution, residual, lever)
            np.add.at(by_side, rows.side, parts)
            np.add.at(carried, rows.place, parts)
        if has_interfaces:
            by_side += InterfaceBalance(whole, solution, residual, lever).fluxes(carried)
    if system.natural.is_stiff.any():
        fluxes -= _round_off(system, u, solution)
    return fluxes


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
        defect[:, face.functions] += face.load(natural_density(face, u))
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


def _reactions(
    system: GalerkinSystem, u: Array, residual: Array, lever: Lever | None
) -> tuple[Shares, Array]:
    """Each Dirichlet side has a part (rows, m) of each of its cells c, which is

        estimate + K·(Σ K)⁺·Σ (residual − estimate),

    with sums over the sides at c, and K a side's stiffness there on the entries that it fixes.
    """
    whole, problem, m = system.discretization.whole, system.problem, system.block_size
    nodes = whole.numbering.nodes
    rows = shares(whole, problem.held, u, nodes, -whole.numbering.at_nodes(residual), lever)
    cells, cell = np.unique(problem.cells.number[rows.place], return_inverse=True)
    is_stiffless = np.bincount(cell, np.abs(rows.stiffness)) == 0  # as at a pole
    matrices = np.where(is_stiffless[cell], 1, rows.stiffness)[:, None, None] * rows.projector
    total, rest = np.zeros((len(cells), m, m)), np.zeros((len(cells), m))
    np.add.at(total, cell, matrices)
    np.add.at(rest, cell, rows.residual - rows.estimate)
    solved = np.linalg.pinv(total, 1e-14, hermitian=True) @ rest[..., None]
    return rows, rows.estimate + (matrices @ solved[cell])[..., 0]
