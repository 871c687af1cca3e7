"""A mode's sign is arbitrary, and so is the basis of equal modes. These rules fix both.

Mode j gets a positive moment ∫ ρ·w_j·u_j with a smooth weight w_j that has no symmetry. Unlike the
sign of the largest coefficient, that depends neither on the mesh nor on round-off.
"""

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.galerkin.floating import monomials
from sgmpi.iga.galerkin.inertia import Inertia
from sgmpi.iga.operators.discretization import GalerkinDiscretization

# Eigenvalues that are this close, relatively, are equal. Mixing their modes does no more harm.
_EQUAL = 1e-8
# A weight is 1/(pole − a·x) for a unit vector a, with x in diameters of the domain. With a nearer
# pole, high modes have larger moments.
_POLE = 1.2


def weighted_moments(on: GalerkinDiscretization, inertia: Inertia, shapes: Array) -> Array:
    """(modes, weights), with as many of each. Collective."""
    domain, (ones, *x) = on.problem.domain, monomials(on)
    origin = domain.patches[0].control_points.reshape(domain.dimension, -1)[:, :1]
    places = (np.divide(x, ones) - origin) / domain.diameter
    random, columns = np.random.default_rng(0), []
    for _ in shapes:
        axis, entries = random.normal(size=len(x)), random.uniform(0.3, 1, shapes.shape[1])
        weight = ones / (_POLE - axis @ places / np.linalg.norm(axis))
        columns.append(np.tensordot(shapes, inertia.act(np.outer(entries, weight))))
    return on.team.total(np.column_stack(columns))


def oriented(eigenvalues: Array, moments: Array) -> Array:
    """The orthogonal matrix that mixes equal modes so that their moments are triangular, with a
    positive diagonal. The eigenvalues are in ascending order."""
    is_apart = np.diff(eigenvalues) > _EQUAL * np.abs(eigenvalues[1:])
    mix = np.zeros(moments.shape)
    for cluster in np.split(np.arange(len(mix)), 1 + np.flatnonzero(is_apart)):
        q, r = np.linalg.qr(moments[np.ix_(cluster, cluster)])
        mix[np.ix_(cluster, cluster)] = (q * np.where(r.diagonal() < 0, -1, 1)).T
    return mix
