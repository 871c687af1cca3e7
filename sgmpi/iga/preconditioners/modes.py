"""The generalized eigenvectors, or *modes*, in which a Kronecker sum's factors are nearly diagonal.

Along one axis, K v = λ M v diagonalizes one stiffness matrix K and one mass matrix M. A sum has a
factor for each term, so K and M are weighted sums of those, and what is left off the diagonals is
dropped. Nothing is lost if the axis's mass matrices are multiples of one another. Their *mismatch*
says how far from that they are, as with the weights r and 1/r along the radius of a ring.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.lapack import lapack
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, dense
from sgmpi.iga.solvers.linear_solver import NotConvergedError

# A smaller mismatch costs at most an iteration.
_HARMLESS_MISMATCH = 0.05
# Eigenproblems with Σn³ up to so many times the unknowns cost less than the iterations they save.
_AFFORDABLE = 1000
# In multiplications: what an eigenproblem costs beside n³, for each n² and for the call; and what
# the strided products of nested modes cost beside plain ones, for each unknown.
_PER_ENTRY, _PER_CALL, _PER_NESTED_UNKNOWN = 300, 1e5, 60


class AxisRoles(NamedTuple):
    """What fast diagonalization does with each axis of a model."""

    banded: int
    """The one that is solved by banded Cholesky, which needs no match of its masses."""
    trailing: list[int]
    """Those that change to their modes first: all but the leading and the banded axis."""
    sizes: list[int]
    """Of the eigenproblems."""
    width: int
    """The multiplications for each unknown in a change of basis."""
    nested: bool = False
    """Whether the last trailing axis has modes of its own for each mode of the first."""

    @property
    def set_up(self) -> float:
        return sum(map(eigenproblem_cost, self.sizes))


def eigenproblem_cost(size: Any) -> Any:
    """In multiplications."""
    return size**3 + _PER_ENTRY * size**2 + _PER_CALL


def axis_roles(shape: Sequence[int], lead: int, mismatches: Sequence[float] | None) -> AxisRoles:
    """Plainly, the leading axis is the banded one.

    Give each axis's mismatch where nothing else keeps the model from being exact. If it is
    affordable, the worst axis is then nested in another, or made the banded one.
    """
    others, size = [k for k in range(len(shape)) if k != lead], math.prod(shape)
    sizes = [shape[k] for k in others]
    plain, exact = AxisRoles(lead, others, sizes, sum(sizes)), []
    if mismatches is None:
        return plain
    *rest, worst = sorted(others, key=mismatches.__getitem__)
    if rest and mismatches[rest[0]] < _HARMLESS_MISMATCH < mismatches[worst]:
        sizes = [shape[rest[0]], *[shape[worst]] * shape[rest[0]]]
        exact.append(
            AxisRoles(lead, [*rest, worst], sizes, plain.width + _PER_NESTED_UNKNOWN, True)
        )
    if mismatches[worst] > _HARMLESS_MISMATCH + mismatches[lead]:
        sizes = [shape[k] for k in (lead, *rest)]
        exact.append(AxisRoles(worst, rest, sizes, sum(sizes)))
    affordable = (each for each in exact if sum(n**3 for n in each.sizes) <= _AFFORDABLE * size)
    return min(affordable, key=lambda each: each.set_up + size * each.width, default=plain)


def mass_mismatch(logarithms: Array) -> Array:
    """From the logarithms of mass densities (..., terms, points): the range of their ratios."""
    ratios = logarithms - logarithms[..., :1, :]
    return (ratios.max(-1) - ratios.min(-1)).max(-1)


def model_mismatch(model: KroneckerSum, axis: int) -> float:
    """The largest in the batch. A term with no mass along the axis repeats the first with one."""
    diagonals = model.bands[axis][..., 0]
    is_mass = (model.stiff_axes != axis) & (model.traces[axis] > 0)
    first = diagonals[np.arange(len(diagonals)), is_mass.argmax(1), None]
    return float(
        mass_mismatch(np.log(np.where(is_mass[..., None], diagonals, first) + 1e-100)).max()
    )


def modes_along(model: KroneckerSum, axis: int) -> tuple[Array, Array]:
    """The modes as columns (batch, n, n), and each term's diagonal in them (batch, terms, n)."""
    return _modes(_term_weights(model, [axis]), dense(model.bands[axis]))


def nested_modes(model: KroneckerSum, axes: list[int], outer: Array) -> tuple[Array, Array]:
    """Along the second axis, for each of the first's m modes, whose diagonals are `outer`.

    The modes have the shape (batch, m, n, n), and the terms' diagonals (batch, m, terms, n).
    """
    weights = _term_weights(model, axes)[:, None] * outer.swapaxes(1, 2)[:, :, None]
    return _modes(weights, dense(model.bands[axes[1]])[:, None])


def _term_weights(model: KroneckerSum, axes: list[int]) -> Array:
    """(batch, 2, terms): each term's weight in the K and in the M that stand for all on some axes.

    A stiffness counts by the size of its other factors. All masses count alike.
    """
    traces, is_stiff = model.traces, reduce(np.logical_or, (model.stiff_axes == k for k in axes))
    inside = math.prod(traces[k] for k in axes)
    outside = math.prod(each for k, each in enumerate(traces) if k not in axes)
    return np.array([is_stiff * outside, ~is_stiff / (inside + (inside == 0))]).swapaxes(0, 1)


def _modes(weights: Array, factors: Array) -> tuple[Array, Array]:
    """For weights (..., 2, terms) and factors (..., terms, n, n)."""
    n = factors.shape[-1]
    pairs = (weights @ factors.reshape(*factors.shape[:-2], n * n)).reshape(-1, 2, n, n)
    modes = np.empty((len(pairs), n, n))
    for own, (stiffness, mass) in zip(modes, pairs, strict=True):
        # On a graded mesh the eigenvalues span more digits than a double has. Shifted to the middle
        # of their range and inverted, both ends keep half of them: M v = μ·(K + s·M) v has the same
        # modes, with s ≈ √(λ_min·λ_max). The diagonals' ratios overrate λ_min by their count.
        ratios = stiffness.diagonal() / mass.diagonal()
        # A constant has no stiffness, which round-off may leave with either sign.
        ratios = ratios[ratios > 0] if ratios.max() > 0 else np.ones(1)
        shift = math.sqrt(ratios.max()) * math.sqrt(ratios.min() / len(ratios))
        _, own[...], status = lapack.dsygvd(mass, stiffness + shift * mass)
        if status:
            raise NotConvergedError("the preconditioner's eigenproblem is singular")
    modes = modes.reshape(*weights.shape[:-2], 1, n, n)
    return modes[..., 0, :, :], ((factors @ modes) * modes).sum(-2)
