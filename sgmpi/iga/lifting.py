"""The coefficients that impose the Dirichlet data."""

import numpy as np

from sgmpi.arrays import Array, contract
from sgmpi.iga.assembly import assemble
from sgmpi.iga.boundary import Face, free_box
from sgmpi.iga.problem import Problem
from sgmpi.iga.space import Line, Space
from sgmpi.solvers.embedded import factorize


def lifting(space: Space, problem: Problem) -> Array:
    """A spline with the Dirichlet data on their sides, and zero coefficients elsewhere."""
    if problem.homogeneous:
        return np.zeros(space.shape)
    return (_anchored if problem.anchored else _projected)(space, problem)


def corner_spike(space: Space, problem: Problem) -> float:
    """How far the joint projection is off where sides meet, relative to the data's size.

    On a thin grid the coarse side decides the corner's value, and the fine side must leap to it
    within one element. The narrower that element, the steeper the leap.
    """
    projected, anchored = _projected(space, problem), _anchored(space, problem)
    sides = np.zeros(space.shape)
    for side in problem.dirichlet:
        sides[Face(space, side).layer] += 1
    gap = np.abs(projected - anchored)[sides > 1].max(initial=0)
    return float(gap / (np.abs(anchored).max() or 1))


def _projected(space: Space, problem: Problem) -> Array:
    """The L2 projection over all Dirichlet sides together."""
    load, masses = np.zeros(space.shape), []
    for side, condition in problem.dirichlet.items():
        face = Face(space, side)
        # A collapsed side has no measure, so nothing would fix its coefficients. With the
        # parametric measure in its place, they take the datum's value on the point or line.
        if side in problem.survey.collapsed:
            measure = face.weights * max(problem.survey.side_measures.values())
        else:
            measure = face.measure
        masses.append(face.mass(measure))
        load[face.layer] += face.load(condition.value(face.frame.x) * measure)
    fixed = np.ones(space.shape, bool)
    fixed[free_box(space, problem)] = False
    places = np.flatnonzero(fixed)
    mass = sum(masses[1:], masses[0])[places][:, places]
    coefficients = np.zeros(space.shape)
    coefficients[fixed] = factorize(mass).solve(load[fixed])
    return coefficients


def _anchored(space: Space, problem: Problem) -> Array:
    """On each side, the tensor product of univariate projections that keep the end values.

    Sides agree where they meet, unless their data disagree; then the mean is taken.
    """
    total, count = np.zeros(space.shape), np.zeros(space.shape)
    for side, condition in problem.dirichlet.items():
        face = Face(space, side)
        axes = [np.concatenate([[0.0], line.rule.points, [1.0]]) for line in space.lines]
        axes[face.axis] = np.array([float(side.end)])
        frame = space.patch.on_grid(axes, gradient=False)
        weight = frame.weight if space.rational else np.ones_like(frame.weight)
        values = condition.value(frame.x) * weight
        for k, line in enumerate(space.lines):
            if k != face.axis:
                values = _between_ends(line, values.swapaxes(0, k)).swapaxes(0, k)
        total[face.layer] += values.squeeze(face.axis)
        count[face.layer] += 1
    return total / np.maximum(count, 1)


def _between_ends(line: Line, values: Array) -> Array:
    """Coefficients from the values at 0, at the Gauss points and at 1, along the first axis."""
    table, weights = line.table, line.rule.weights
    coefficients = np.zeros((table.size, *values.shape[1:]))
    coefficients[[0, -1]] = values[[0, -1]]
    if table.size > 2:
        rest = values[1:-1] - contract(table.matrices[0], coefficients, 0)
        load = table.transposes[0] @ (weights[:, None] * rest.reshape(len(weights), -1))
        mass = assemble([table], {(1, 1): weights})[1:-1, 1:-1]
        coefficients[1:-1] = factorize(mass).solve(load[1:-1]).reshape(-1, *values.shape[1:])
    return coefficients
