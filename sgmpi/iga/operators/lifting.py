"""The coefficients that impose the Dirichlet data."""

from collections.abc import Mapping

import numpy as np

from sgmpi.base.arrays import Array, contract
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.solvers.banded import solve_banded
from sgmpi.iga.solvers.embedded import factorize
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.numbering import Numbering


def lifting(numbering: Numbering, problem: BoundaryValueProblem) -> Array:
    """Broken coefficients with the Dirichlet data on their sides, and zero elsewhere."""
    if problem.homogeneous:
        return numbering.zeros()
    return np.ascontiguousarray(_whole(numbering.whole, problem)[:, numbering.partition.window])


def _whole(numbering: Numbering, problem: BoundaryValueProblem) -> Array:
    values = np.array(
        [
            _anchored(numbering, data)
            if problem.anchored
            else _projected(numbering, problem.domain, data)
            for data in problem.fixed.values()
        ]
    )
    # Where several directions are fixed at a node, their data make up one vector.
    directions, given = np.array(list(problem.fixed)), ~np.isnan(values)
    nodal = directions.T @ np.where(given, values, 0)
    if np.count_nonzero(directions) > len(directions):
        (shared,) = np.nonzero(given.sum(0) > 1)
        normal = np.einsum("en,ei,ej->nij", given[:, shared], directions, directions)
        inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
        nodal[:, shared] = np.einsum("nij,jn->in", inverse, nodal[:, shared])
    return numbering.scaled(nodal[:, numbering.nodes])


def corner_spike(numbering: Numbering, domain: Domain, data: Mapping[Facet, Datum]) -> float:
    """How far the joint projection is off where sides meet, relative to the data's size.

    On a thin grid the coarse side decides the corner's value, and the fine side must leap to it
    within one element. The narrower that element, the steeper the leap.
    """
    projected, anchored = _projected(numbering, domain, data), _anchored(numbering, data)
    sides = np.zeros(numbering.node_count)
    for facet in data:
        sides[numbering.layer(numbering.nodes, facet)] += 1
    gap = np.abs(projected - anchored)[sides > 1].max(initial=0)
    return float(gap / (np.nanmax(np.abs(anchored)) or 1))


def _projected(numbering: Numbering, domain: Domain, data: Mapping[Facet, Datum]) -> Array:
    """The L2 projection over all sides together: a value for each node, NaN off the sides."""
    from scipy.sparse import coo_array

    count, scale = numbering.node_count, numbering.scaled(np.ones(len(numbering.nodes)))
    load, entries = np.zeros(len(scale)), []
    for facet, datum in data.items():
        face = Face(numbering.spaces[facet.patch], facet.side)
        # A collapsed side has no measure, so nothing would fix its coefficients. With the
        # parametric measure in its place, they take the datum's value on the point or line.
        if facet in domain.poles:
            measure = face.weights * max(domain.diagnostics[facet.patch].side_measures.values())
        else:
            measure = face.measure
        numbering.layer(load, facet)[...] += face.load(datum(face.frame.x) * measure)
        local = face.mass(measure).tocoo()
        nodes, w = (numbering.block(each, facet.patch).ravel() for each in (numbering.nodes, scale))
        entries.append(
            (local.data * w[local.row] * w[local.col], nodes[local.row], nodes[local.col])
        )
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    fixed = np.unique(rows)
    mass = coo_array((values, (rows, columns)), (count, count)).tocsr()[fixed][:, fixed]
    nodal = np.full(count, np.nan)
    nodal[fixed] = factorize(mass).solve(np.bincount(numbering.nodes, scale * load)[fixed])
    return nodal


def _anchored(numbering: Numbering, data: Mapping[Facet, Datum]) -> Array:
    """On each side, the tensor product of univariate projections that keep the end values.

    Sides agree where they meet, unless their data disagree; then the mean is taken.
    """
    total, count = np.zeros((2, len(numbering.nodes)))
    scale = numbering.scaled(np.ones(len(total)))
    for facet, datum in data.items():
        numbering.layer(count, facet)[...] += 1
        if datum.constant is not None:
            numbering.layer(total, facet)[...] += datum.constant
            continue
        space = numbering.spaces[facet.patch]
        normal = space.axes[facet.side.direction]
        axes = [np.concatenate([[0.0], line.rule.points, [1.0]]) for line in space.lines]
        axes[normal] = np.array([float(facet.side.end)])
        frame = space.patch.on_grid(axes, gradient=False)
        values = datum(frame.x) * (frame.weight if space.rational else np.ones_like(frame.weight))
        for k, line in enumerate(space.lines):
            if k != normal:
                values = _between_ends(line, values.swapaxes(0, k)).swapaxes(0, k)
        numbering.layer(total, facet)[...] += values.squeeze(normal) / numbering.layer(scale, facet)
    total, count = (np.bincount(numbering.nodes, each) for each in (total, count))
    return total / np.where(count > 0, count, np.nan)


def _between_ends(line: Line, values: Array) -> Array:
    """Coefficients from the values at 0, at the Gauss points and at 1, along the first axis."""
    table, weights = line.table, line.rule.weights
    coefficients = np.zeros((table.size, *values.shape[1:]))
    coefficients[[0, -1]] = values[[0, -1]]
    if table.size > 2:
        rest = values[1:-1] - contract(table.matrices[0], coefficients, 0)
        load = table.transposes[0] @ (weights[:, None] * rest.reshape(len(weights), -1))
        inner = solve_banded(line.gram[0][1:-1], load[1:-1])
        coefficients[1:-1] = inner.reshape(-1, *values.shape[1:])
    return coefficients
