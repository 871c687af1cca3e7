"""The lifting of the Dirichlet data: a spline that takes them on their sides.

The *projected* one is the L2 projection over all sides together. The *anchored* one interpolates at
the corners and projects in between, one direction after the other.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from sgmpi.base.arrays import Array, contract, grouped
from sgmpi.equations.data import Datum
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.operators import assembly
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.solvers.banded import solve_banded
from sgmpi.iga.solvers.embedded import factorize
from sgmpi.iga.spaces.mesh import Line

_SideData = Mapping[Facet, Datum]


def lifting(discretization: GalerkinDiscretization) -> Array:
    """Broken coefficients with the Dirichlet data on their sides, and zero elsewhere."""
    problem = discretization.problem
    if problem.homogeneous:
        return discretization.numbering.zeros()
    whole, rule = discretization.whole, _anchored if problem.anchored else _projected
    values = np.array([rule(whole, data) for data in problem.fixed.values()])
    # Where u·e is given for several unit vectors e at a node, u solves their normal equations.
    units, given = np.array(list(problem.fixed)), ~np.isnan(values)
    nodal = units.T @ np.where(given, values, 0)
    if np.count_nonzero(units) > len(units):
        (shared,) = np.nonzero(given.sum(0) > 1)
        normal = np.einsum("en,ei,ej->nij", given[:, shared], units, units)
        inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
        nodal[:, shared] = np.einsum("nij,jn->in", inverse, nodal[:, shared])
    numbering = discretization.numbering
    return numbering.scaled(nodal[:, numbering.nodes])


def corner_spike(whole: GalerkinDiscretization, data: _SideData) -> float:
    """How far the joint projection is off where sides meet, relative to the data's size.

    On a thin grid the coarse side decides the corner's value, and the fine side must leap to it
    within one element. The narrower that element, the steeper the leap.
    """
    projected, anchored = _projected(whole, data), _anchored(whole, data)
    sides = np.zeros(whole.partition.size)
    for face, _ in _faces(whole, data):
        for nodes in whole.numbering.nodes[face.functions]:
            sides[nodes] += 1
    gap = np.abs(projected - anchored)[sides > 1].max(initial=0)
    return float(gap / (np.nanmax(np.abs(anchored)) or 1))


def _faces(whole: GalerkinDiscretization, data: _SideData) -> Iterator[tuple[Face, Datum]]:
    facets = list(data)
    for datum, positions in grouped(data.values()).items():
        yield from ((face, datum) for face in whole.faces(facets[n] for n in positions))


def _projected(whole: GalerkinDiscretization, data: _SideData) -> Array:
    """A value for each node, and NaN off the sides."""
    numbering, size = whole.numbering, whole.partition.size
    scale, load, parts = numbering.scaled(np.ones(size)), np.zeros((1, size)), []
    for face, datum in _faces(whole, data):
        measure = face.frame.measure(face.trace.weights(), face.axis)  # an axis must count too
        # A collapsed side has no measure, so nothing would fix its coefficients. With the
        # parametric measure in its place, they take the datum's value on the point or line.
        if face.is_pole:
            largest = [max(facts.side_measures.values()) for facts in face.batch.diagnostics]
            measure = face.trace.weights() * np.reshape(largest, (-1, *[1] * face.batch.dimension))
        load[:, face.functions] += face.load(datum(face.points) * measure)
        values, rows, columns = face.mass(measure)
        scaled = values * scale[rows] * scale[columns]
        parts.append(assembly.Triplets(scaled, numbering.nodes[rows], numbering.nodes[columns]))
    mass, nodal = assembly.sparse(parts, size), np.full(size, np.nan)
    (fixed,) = np.nonzero(np.diff(mass.indptr))
    nodal[fixed] = factorize(mass[fixed][:, fixed]).solve(numbering.at_nodes(load)[0, fixed])
    return nodal


def _anchored(whole: GalerkinDiscretization, data: _SideData) -> Array:
    """Like `_projected`. Sides agree where they meet, unless their data disagree: then the mean."""
    numbering, size = whole.numbering, whole.partition.size
    (total, count), scale = np.zeros((2, size)), numbering.scaled(np.ones(size))
    for face, datum in _faces(whole, data):
        count[face.functions] += 1
        if datum.constant is not None:
            total[face.functions] += datum.constant
            continue
        tangential = [axis for axis in range(face.batch.dimension) if axis != face.axis]
        closed = face.trace.with_lines(_with_ends, tangential)
        frame = closed.frame()
        weight = frame.weight if closed.rational else np.ones_like(frame.weight)
        values = datum(closed.points_of(frame, across=face.axis)) * weight
        for axis in tangential:
            values = face.batch.by_line(_between_ends, values, axis)
        total[face.functions] += values / scale[face.functions]
    total, count = (np.bincount(numbering.nodes, each, size) for each in (total, count))
    return total / np.where(count > 0, count, np.nan)


def _with_ends(line: Line) -> Line:
    return line.at(np.concatenate([[0.0], line.rule.points, [1.0]]))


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
