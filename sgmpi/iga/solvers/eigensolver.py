"""The lowest eigenpairs of K·x = λ·M·x, by SciPy's LOBPCG (Knyazev's block method).

It is given the inverted pencil M·x = μ·K·x, with μ = 1/λ. All its bases are then orthonormal in
energy, which stays well conditioned on the most graded mesh, and M may be singular.

SciPy measures residuals in the Euclidean norm, which says little about the error. So it runs in
rounds of a few iterations. After each, a Ritz pair with x·Kx = 1 is judged by

    η² = r·K⁻¹r / μ²,    r = M·x − μ·K·x.

Some eigenvalue lies within the part η of the Ritz value, and the error is about η² over the
relative gap to those outside the block. Pairs that have converged are locked.

The block has more vectors than are wanted. These *guards* widen that gap. The last of them always
start at random, so that they find any mode which a given start lacks.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.solvers.linear_solver import NotConvergedError

BlockMap = Callable[[Array], Array]
"""It acts on each row of an array (vectors, unknowns)."""

# More guards take fewer iterations, each of which costs more.
_LEAST_GUARDS, _GUARD_SHARE, _RANDOM_GUARDS = 3, 0.3, 2
# Up to so many unknowns, and so many for each vector of the block, dense matrices are quicker.
# SciPy needs five for each.
_DENSE, _DENSE_PER_VECTOR = 120, 7
# The iterations of a round. A short one wastes products at its ends, and a long one on pairs that
# have converged. The first gives a random guard time to overtake the others.
_FIRST_ROUND, _SHORTEST_ROUND, _LONGEST_ROUND = 4, 2, 30
# The least η² that is asked for, and one that will do if round-off allows no less.
_TIGHTEST, _ROUND_OFF = 1e-15, 1e-9
# A guard has settled once its η is this part of its distance from the wanted pairs, or so
# small that it belongs to their cluster.
_GUARD_MARGIN, _GUARD_ETA = 0.5, 1e-3
# The rounds in a row that may fail to halve the error.
_PATIENCE = 6
# After such a round, the vectors are disturbed by this part of their error.
_PERTURBED = 0.1


class Pencil(NamedTuple):
    """K is definite and M semidefinite, on the range of `project`."""

    size: int
    rank: int
    """That of M, which is how many eigenpairs there are."""
    stiffness: BlockMap
    mass: BlockMap
    solve: BlockMap
    """K⁻¹, to a digit."""
    precondition: BlockMap
    """Something like it that is cheaper. It is used for as long as the errors fall."""
    project: BlockMap


class Eigenpairs(NamedTuple):
    """In ascending order. Those beyond the wanted ones are the guards, and less accurate."""

    values: Array
    vectors: Array
    """(pairs, unknowns), orthonormal in M."""
    iterations: int


def block_size(count: int) -> int:
    return count + max(_LEAST_GUARDS, math.ceil(_GUARD_SHARE * count))


def lowest(
    pencil: Pencil, count: int, rtol: float, max_iterations: int, start: Array | None = None
) -> Eigenpairs:
    """`count` pairs to the relative error `rtol` in λ, from any rows that are close to them."""
    width = block_size(count)
    if pencil.rank <= max(_DENSE, _DENSE_PER_VECTOR * width):
        return _dense(pencil, min(width, pencil.rank))
    random = np.random.default_rng(0)
    given = np.empty((0, pencil.size)) if start is None else start[: width - _RANDOM_GUARDS]
    x = np.vstack([given, _smooth_noise(pencil, random, width - len(given))])
    judged = width if len(given) else count + 1  # so that a random guard is among them
    mu, errors = np.ones(width), np.full(width, np.inf)
    locked, steps, iterations, idle, excess, least = 0, _FIRST_ROUND, 0, 0, math.inf, math.inf
    while iterations < max_iterations and idle < _PATIENCE:
        if idle:
            pencil = pencil._replace(precondition=pencil.solve)
            x[locked:] += _perturbation(pencil, random, errors[locked:])
        steps = min(steps, max_iterations - iterations)
        x[locked:] = _iterated(pencil, x[locked:], x[:locked], steps)
        first = 0 if idle else locked  # a locked pair's error can hold a much higher one back
        mu[first:], x[first:], errors[first:] = _ritz(pencil, x[first:], judged - first)
        iterations += steps
        if (np.diff(mu) > 0).any():  # a mode has come in below some that are locked
            order = np.argsort(-mu, kind="stable")
            mu, x, errors = mu[order], x[order], errors[order]

        excesses = errors[:judged] / _allowed(mu[:judged], count, rtol)
        before, excess = excess, float(excesses.max())
        idle, least = (0, excess) if excess < least / 2 else (idle + 1, least)
        is_close = errors[:count].max() <= _ROUND_OFF and excesses[count:].max() <= 1
        if excess <= 1 or (idle > 1 and is_close):
            return Eigenpairs(1 / mu, x / np.sqrt(mu)[:, None], iterations)
        locked, steps = min(int(np.argmax(excesses > 1)), count), _next_round(steps, before, excess)
    raise NotConvergedError(
        f"the modes did not converge in {iterations} iterations: their residual is still "
        f"{math.sqrt(errors[:judged].max()):.1e}; raise solver.max_iterations or "
        'solver.rtol, ask for more modes if many are close, or try solver.type = "direct"'
    )


def _allowed(mu: Array, count: int, rtol: float) -> Array:
    """η² for the wanted pairs, and then for the guards."""
    of_guards = np.maximum(_GUARD_MARGIN * (1 - mu[count:] / mu[count - 1]), _GUARD_ETA)
    return np.append(np.full(count, max(rtol, _TIGHTEST)), of_guards**2)


def _smooth_noise(pencil: Pencil, random: np.random.Generator, count: int) -> Array:
    noise = pencil.project(random.standard_normal((count, pencil.size)))
    return pencil.precondition(pencil.mass(noise))


def _perturbation(pencil: Pencil, random: np.random.Generator, errors: Array) -> Array:
    """SciPy stops where the residuals are linearly dependent, as on a box. This parts them."""
    noise = _smooth_noise(pencil, random, len(errors))
    energies = np.einsum("kn,kn->k", noise, pencil.stiffness(noise))
    return noise * _PERTURBED * np.sqrt(np.minimum(errors, 1) / energies)[:, None]


def _next_round(steps: int, before: float, excess: float) -> int:
    """As many iterations as the last round's rate calls for."""
    if math.isinf(before + excess):
        return steps
    rate = math.log(before / excess) / steps
    needed = math.log(excess) / rate if rate > 0 else math.inf
    return math.ceil(min(max(needed, _SHORTEST_ROUND), 2 * steps, _LONGEST_ROUND))


def _iterated(pencil: Pencil, x: Array, locked: Array, steps: int) -> Array:
    """After some iterations in the complement of the `locked` rows."""
    from scipy.sparse.linalg import lobpcg

    def on_columns(operator: BlockMap) -> BlockMap:
        return lambda columns: operator(columns.T).T

    mass, stiffness, inverse = map(on_columns, (pencil.mass, pencil.stiffness, pencil.precondition))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it has not converged, which is for us to judge
        try:
            constraints = locked.T if len(locked) else None
            _, found = lobpcg(mass, x.T, stiffness, inverse, constraints, 1e-300, steps - 1)
        except ValueError as error:
            raise NotConvergedError(f"the eigensolver broke down: {error}") from None
    return pencil.project(found.T)


def _ritz(pencil: Pencil, x: Array, judged: int) -> tuple[Array, Array, Array]:
    """The Ritz values μ and vectors in the span of x, the largest first; and η² for the first."""
    of_mass, of_stiffness = pencil.mass(x), pencil.stiffness(x)
    mu, mix = _largest(x @ of_mass.T, x @ of_stiffness.T, len(x))
    residuals = mix[:judged] @ of_mass / mu[:judged, None] - mix[:judged] @ of_stiffness
    errors = np.full(len(x), np.inf)
    errors[:judged] = np.abs(np.einsum("kn,kn->k", residuals, pencil.solve(residuals)))
    return mu, mix @ x, errors


def _dense(pencil: Pencil, count: int) -> Eigenpairs:
    identity = np.eye(pencil.size)
    free = pencil.project(identity)
    stiffness = pencil.stiffness(free)
    stiffness += np.abs(stiffness).max() * (identity - free)
    mu, x = _largest(pencil.mass(free), stiffness, count)
    return Eigenpairs(1 / mu, pencil.project(x) / np.sqrt(mu)[:, None], 1)


def _largest(mass: Array, stiffness: Array, count: int) -> tuple[Array, Array]:
    """μ in descending order, and rows that are orthonormal in the stiffness."""
    from scipy.linalg import eigh

    try:
        mu, columns = eigh((mass + mass.T) / 2, (stiffness + stiffness.T) / 2)
    except ValueError:
        raise NotConvergedError(
            "the modes are too ill-conditioned for double precision: the part is too slender, "
            "its materials too unlike, or its supports too weak"
        ) from None
    return mu[::-1][:count], columns.T[::-1][:count]
