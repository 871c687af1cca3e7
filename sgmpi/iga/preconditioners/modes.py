"""The generalized eigenvectors, or *modes*, in which a Kronecker sum is nearly diagonal."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sgmpi.base.arrays import Array
from sgmpi.iga.kernels.changes import ChangeOfBasis
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, dense, kron_matrices, kron_rows
from sgmpi.iga.solvers.linear_solver import NotConvergedError

Change = Callable[[np.ndarray], np.ndarray]

# Up to so many modes, two axes change their basis in one product.
_FEW = 64
_UNLIKE = 0.05
# What the transpositions of a nested change cost, in multiplications.
_TURNING = 60


class Plan(NamedTuple):
    """The axis that stays banded, and those that trail the leading one."""

    banded: int
    trailing: list[int]
    sizes: list[int]
    """Of its eigenproblems."""
    width: int
    """The multiplications for each unknown in a change of basis."""
    joined: bool = False
    """Whether the trailing axes have one eigenproblem together."""
    nested: bool = False
    """Whether the last of them has one for each mode of the first."""

    @property
    def set_up(self) -> float:
        """In about the same unit."""
        return sum(n**3 + 300 * n**2 + 1e5 for n in self.sizes)


def plan(shape: Sequence[int], lead: int, unlikeness: Sequence[float] | None) -> Plan:
    """One basis cannot diagonalize two unlike mass matrices, as with the weights r and 1/r.

    Give each axis's `unlikeness` where nothing else keeps the model from being exact. The worst is
    then joined with another, nested in it, or made the banded one, if the eigenproblems cost less
    than the iterations that they save.
    """
    others, size = [k for k in range(len(shape)) if k != lead], math.prod(shape)
    sizes, section = [shape[k] for k in others], size // shape[lead]
    plain, plans = Plan(lead, others, sizes, sum(sizes)), []
    if unlikeness is None:
        return plain
    *rest, worst = sorted(others, key=unlikeness.__getitem__)
    if unlikeness[worst] > _UNLIKE and rest:
        plans.append(Plan(lead, others, [section], section, joined=True))
        if unlikeness[rest[0]] < _UNLIKE:
            inner = [shape[rest[0]], *[shape[worst]] * shape[rest[0]]]
            plans.append(Plan(lead, [*rest, worst], inner, plain.width + _TURNING, nested=True))
    if unlikeness[worst] > _UNLIKE + unlikeness[lead]:
        sizes = [shape[k] for k in (lead, *rest)]
        plans.append(Plan(worst, rest, sizes, sum(sizes)))
    cheap = (each for each in plans if sum(n**3 for n in each.sizes) <= 1000 * size)
    return min(cheap, key=lambda each: each.set_up + size * each.width, default=plain)


def diagonalized(model: KroneckerSum, group: list[int]) -> tuple[Array, Array]:
    """The modes of some axes together, and each term's diagonal in them."""
    factors = reduce(kron_matrices, [dense(model.bands[k]) for k in group])
    return _modes(_shares(model, group), factors)


def changes(
    model: KroneckerSum, plan: Plan, dtype: type, scale: np.ndarray | None
) -> tuple[Change, Change, Array]:
    """To the trailing axes' modes and back, with a `scale` outside; and the terms' diagonals."""
    if plan.nested:
        outer, spectrum = diagonalized(model, plan.trailing[:1])
        shares, factors = _shares(model, plan.trailing), dense(model.bands[plan.trailing[1]])
        inner, spectra = zip(*(_modes(shares * each, factors) for each in spectrum.T), strict=True)
        operands: tuple = outer.astype(dtype), np.array(inner, dtype), 1 if scale is None else scale
        columns = (spectrum[:, :, None] * np.stack(spectra, 1)).reshape(len(spectrum), -1)
        return partial(_to_nested, *operands), partial(_from_nested, *operands), columns
    groups = [plan.trailing] if plan.joined else [[k] for k in plan.trailing]
    found = [diagonalized(model, group) for group in groups]
    modes = [vectors for vectors, _ in found] or [np.ones((1, 1))]
    columns = reduce(kron_rows, (each for _, each in found), np.ones((len(model.stiff_axes), 1)))
    if len(modes) == 2 and columns.shape[1] <= _FEW:
        modes = [kron_matrices(*(each[None] for each in modes))[0]]
    forth = ChangeOfBasis([each.T for each in modes], dtype, before=scale)
    return forth, ChangeOfBasis(modes, dtype, after=scale), columns


def _to_nested(outer: Array, inner: Array, scale: Array | int, x: np.ndarray) -> np.ndarray:
    (count, size, _), layers = inner.shape, len(x)
    y = outer.T @ (x * scale).swapaxes(0, 1).reshape(count, layers * size)
    return (y.reshape(count, layers, size) @ inner).swapaxes(0, 1).reshape(layers, count * size)


def _from_nested(outer: Array, inner: Array, scale: Array | int, x: np.ndarray) -> np.ndarray:
    count, size, _ = inner.shape
    y = x.reshape(-1, count, size).swapaxes(0, 1) @ inner.swapaxes(1, 2)
    y = (outer @ y.reshape(count, y.size // count)).reshape(y.shape).swapaxes(0, 1)
    return np.multiply(y, scale, order="C")


def unlikeness(model: KroneckerSum, axis: int) -> float:
    """How far the mass matrices along an axis are from being multiples of one another."""
    masses = model.bands[axis][[stiff != axis for stiff in model.stiff_axes], :, 0] + 1e-100
    ratios = masses / masses[0]
    return math.log((ratios.max(1) / ratios.min(1)).max())


def _shares(model: KroneckerSum, group: list[int]) -> Array:
    """Each term's weight in a stiffness and a mass matrix that stand for all on a group of axes."""
    traces = [band[:, :, 0].sum(1).tolist() for band in model.bands]
    shares = np.zeros((2, len(model.stiff_axes)))
    for term, stiff in enumerate(model.stiff_axes):
        if stiff in group:
            shares[0, term] = math.prod(t[term] for k, t in enumerate(traces) if k not in group)
        else:
            shares[1, term] = 1 / (math.prod(traces[k][term] for k in group) or 1)
    return shares


def _modes(shares: Array, factors: Array) -> tuple[Array, Array]:
    stiffness, mass = (shares @ factors.reshape(len(factors), -1)).reshape(2, *factors.shape[1:])
    # On a graded mesh the eigenvalues span more digits than a double has. Shifted to the middle of
    # their range and inverted, both ends keep half of them.
    ratios = stiffness.diagonal() / mass.diagonal()
    # A constant has no stiffness, which round-off may leave with either sign.
    ratios = ratios[ratios > 0] if ratios.max() > 0 else np.ones(1)
    shift = math.sqrt(ratios.max()) * math.sqrt(ratios.min() / len(ratios))
    _, modes, status = lapack.dsygvd(mass, stiffness + shift * mass)
    if status:
        raise NotConvergedError("the preconditioner's eigenproblem is singular")
    return modes, ((factors @ modes) * modes).sum(1)
