"""Pieces that can move freely, whose solution is to be orthogonal to those motions r.

With B = ∫ r·v for orthonormal r, the system gets the penalty σ·B·Bᵀ. That makes it definite, and
leaves the solution for a balanced load as it is. Fixing a few functions instead would be exact only
if the splines held every r, but on a NURBS they hold a rotation only to their order.

A matrix has no room for B·Bᵀ. It gets springs at a few functions, and Woodbury's formula exchanges
them for the penalty in its inverse.
"""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.config.expression import variable
from sgmpi.equations.data import ONE, Datum
from sgmpi.geometry.patches.batches import diameter
from sgmpi.iga.operators import assembly
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.solvers.flexible_cg import Map

_MONOMIALS = (ONE, *(Datum("xyz"[k], variable(k)) for k in range(3)))
# The parameters near which the springs sit: off the sides, where elements may be very thin.
_SPRINGS_AT = (0.3, 0.7)


def monomials(discretization: GalerkinDiscretization) -> Array:
    """(1 + d, functions): the broken coefficients that interpolate 1, x, y[, z]."""
    partition, d = discretization.partition, discretization.space.dimension
    whole = np.zeros((1 + d, partition.bounds[-1]))
    for batch in discretization.uncut_batches:
        frame = batch.with_lines(lambda line: line.at_greville, range(d)).frame()
        values = np.array([np.ones_like(frame.weight), *frame.x])
        batch.put(batch.interpolate(values * frame.weight if batch.rational else values), whole)
    return whole[:, partition.window]


class FloatingPieces:
    """On a rank's broken vectors. Building it and its methods are collective.

    All pieces share arrays (k, m, functions), with as many motions as the freest has.
    """

    def __init__(self, discretization: GalerkinDiscretization) -> None:
        self._discretization, problem = discretization, discretization.problem
        self._domain, window = problem.domain, discretization.partition.window
        patches = discretization.space.starts.searchsorted(
            range(window.start, window.stop), "right"
        )
        self._pieces = np.take(self._domain.pieces, patches - 1).astype(int)
        self._runs = np.flatnonzero(np.diff(self._pieces, prepend=-1))

        count = max(map(len, problem.floating.values()))
        shape = count, problem.value_size, 1 + self._domain.dimension
        table = np.zeros((self._domain.piece_count, *shape))
        for piece, motions in problem.floating.items():
            table[piece, : len(motions)] = motions
        used = np.flatnonzero(table.any((0, 1, 2)))
        floats = np.flatnonzero(np.isin(self._domain.pieces, list(problem.floating)))
        loads = np.array([discretization.load(_MONOMIALS[a], floats) for a in used])
        table, values = table[..., used], monomials(discretization)[used]

        def combined(table: Array, terms: Array) -> Array:
            return np.einsum("nkia,an->kin", table[self._pieces], terms, order="C")

        # With the Gram matrix G of the motions, those of G^(−1/2) are orthonormal.
        gram = self._gram(combined(table, loads), combined(table, values))
        sizes, axes = np.linalg.eigh(gram + gram.swapaxes(1, 2))
        is_motion = sizes > 1e-14 * sizes[:, -1:]
        scales = is_motion / np.sqrt(np.where(is_motion, sizes / 2, 1))
        table = np.einsum("pj,pkj,pkia->pjia", scales, axes, table)
        self.motions, self._loads = combined(table, values), combined(table, loads)
        """(k, m, functions): the coefficients of r, interpolated. Some rows may be zero."""
        self._inverse_gram = np.linalg.pinv(self._gram(self._loads, self.motions), 1e-6)

    def balanced(self, load: Array) -> Array:
        """Less the body force that is left over, as by the quadrature or by an adjoint's goal."""
        work = self._products(self.motions, load)
        return load - self._spread(self._loads, np.einsum("pjk,pj->pk", self._inverse_gram, work))

    def centred(self, u: Array) -> Array:
        """Less its part along the motions."""
        means = self._products(self._loads, u)
        return u - self._spread(self.motions, np.einsum("pjk,pk->pj", self._inverse_gram, means))

    def centring(self, mass: Map) -> Map:
        """Like `centred`, but in the scalar product of an operator on broken vectors."""
        loads = np.array([mass(motion) for motion in self.motions])
        inverse = np.linalg.pinv(self._gram(loads, self.motions), 1e-13)

        def centred(u: Array) -> Array:
            amounts = np.einsum("pjk,pk->pj", inverse, self._products(loads, u))
            return u - self._spread(self.motions, amounts)

        return centred

    def penalty(self, u: np.ndarray) -> Array:
        """σ·B·Bᵀ·u"""
        return self._spread(self._loads, self._sigma[:, None] * self._products(self._loads, u))

    @cached_property
    def springs(self) -> Any:
        """A sparse matrix, for each entry of u. On one rank alone."""
        functions, stiffnesses = self._springs
        triplets = assembly.Triplets(stiffnesses.ravel(), functions.ravel(), functions.ravel())
        return assembly.sparse([triplets], len(self._pieces))

    def exchanged(self, inverse: Map) -> Map:
        """From the inverse with the springs P·Pᵀ, the one with the penalty. On one rank alone.

        With U = [P, √σ·B], S = diag(−1, 1) and W = inverse·U, it is inverse − W·(S + UᵀW)⁻¹·Wᵀ.
        """
        numbering, columns = self._discretization.numbering, []
        for (at, stiffness), entry in itertools.product(
            zip(*self._springs, strict=True), range(numbering.value_size)
        ):
            spring = numbering.zeros()
            spring[entry, at] = np.sqrt(stiffness)
            columns.append(numbering.restrict(spring))
        signs = [-1] * len(columns) + [1] * len(self._loads)
        columns += map(numbering.restrict, self._loads * np.sqrt(self._sigma[self._pieces]))
        given, images = np.array(columns), np.array([inverse(each) for each in columns])

        pieces = self._pieces[numbering.representatives].repeat(numbering.value_size)
        own = [np.flatnonzero(pieces == piece) for piece in self._discretization.problem.floating]
        blocks = [np.ascontiguousarray(images[:, index]) for index in own]
        capacitances = [
            np.linalg.inv(np.diag(signs) + given[:, index] @ block.T)
            for index, block in zip(own, blocks, strict=True)
        ]

        def solve(rhs: np.ndarray) -> np.ndarray:
            solution = inverse(rhs)
            for index, block, capacitance in zip(own, blocks, capacitances, strict=True):
                solution[index] -= capacitance @ (block @ rhs[index]) @ block
            return solution

        return solve

    def _products(self, rows: Array, vector: np.ndarray) -> Array:
        """(pieces, k): each row's scalar product with a vector, piece by piece."""
        sums = np.zeros((self._domain.piece_count, len(rows)))
        if len(self._runs):
            by_run = np.add.reduceat(np.einsum("kin,in->kn", rows, vector), self._runs, 1)
            np.add.at(sums, self._pieces[self._runs], by_run.T)
        return self._discretization.team.total(sums)

    def _spread(self, rows: Array, amounts: Array) -> Array:
        """The transpose of `_products`."""
        if len(self._runs) == 1:
            return np.tensordot(amounts[self._pieces[0]], rows, 1)
        return np.einsum("kin,nk->in", rows, amounts[self._pieces])

    def _gram(self, loads: Array, motions: Array) -> Array:
        """(pieces, load, motion)"""
        return np.stack([self._products(loads, motion) for motion in motions], -1)

    @cached_property
    def _largest(self) -> dict[int, tuple[int, float]]:
        """By floating piece: its largest patch, and the modulus inside that."""
        domain, problem, found = self._domain, self._discretization.problem, {}
        for piece in problem.floating:
            patch = max(domain.patches_of(piece), key=lambda p: domain.diagnostics[p].volume)
            x = domain.patches[patch].inner_point()
            found[piece] = patch, float(np.mean(problem.materials[patch].modulus(x)))
        return found

    @cached_property
    def _sigma(self) -> Array:
        """(pieces,): about the lowest eigenvalue of a deformation, so that CG finds no outlier."""
        domain, sigma = self._domain, np.zeros(self._domain.piece_count)
        for piece, (_, modulus) in self._largest.items():
            size = diameter([domain.patches[patch] for patch in domain.patches_of(piece)])
            sigma[piece] = modulus / size**2
        return sigma

    @cached_property
    def _springs(self) -> tuple[Indices, Array]:
        """Their functions and stiffnesses, both (springs, floating pieces)."""
        domain, space = self._domain, self._discretization.space
        places = list(itertools.product(_SPRINGS_AT, repeat=domain.dimension))
        if not self._discretization.problem.equation.traits.bends:
            places = places[:1]  # there is no rotation to stop
        functions, stiffnesses = [], []
        for patch, modulus in self._largest.values():
            lines = [space.lines[n].basis.greville for n in space.line_numbers[patch]]
            index = [
                [_nearest(points, t) for points, t in zip(lines, at, strict=True)] for at in places
            ]
            functions.append(space.starts[patch] + np.array(index) @ space.strides[patch])
            x = domain.patches[patch].control_points.reshape(domain.dimension, -1).mean(1)
            length = domain.diagnostics[patch].volume ** (1 / domain.dimension)
            stiffness = modulus * length ** (domain.dimension - 2) * domain.circumference(x)
            stiffnesses.append([stiffness] * len(places))
        return np.transpose(functions), np.transpose(stiffnesses)


def _nearest(points: Array, t: float) -> int:
    """The nearest of the points on the same side of 1/2, so that two springs never coincide."""
    return int(np.where((points - 0.5) * (t - 0.5) > 1e-3, np.abs(points - t), np.inf).argmin())
