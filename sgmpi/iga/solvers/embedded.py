"""The backend of an installation without PETSc: our own CG, and SciPy's SuperLU."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.solvers.flexible_cg import FlexibleCG
from sgmpi.iga.solvers.inner import NestedCG
from sgmpi.iga.solvers.linear_solver import (
    LinearSolver,
    LinearSystem,
    NotConvergedError,
    Solve,
    Solved,
    by_factor,
)


def check(settings: LinearSolver) -> None:
    """There are no options to get wrong."""


def prepare(_: ExitStack, system: LinearSystem, settings: LinearSolver, own_size: int) -> Solve:
    if system.definite and not settings.direct:
        return partial(_by_cg, system, settings.max_iterations)
    try:
        factor = factorize(system.matrix(), system.definite)
        return partial(by_factor, system, system.completed(factor.solve))
    except RuntimeError as error:
        raise NotConvergedError(f"the factorization failed: {error}") from None


def _by_cg(
    system: LinearSystem, max_iterations: int, rhs: Array, rtol: float, nested: NestedCG | None
) -> Solved:
    """SciPy's own CG is not flexible, and cannot stop on √(r·M⁻¹r), as PETSc's does here."""
    precondition = nested.precondition if nested else system.preconditioner
    cg = FlexibleCG(nested.apply if nested else system.apply, system.team)
    scale = system.team.size_of(rhs) or 1.0  # keeps the squares in the scalar products in range
    residual, solution = rhs / scale, np.zeros_like(rhs)
    first = energy = cg.aim(residual, precondition(residual))
    for iteration in range(max_iterations + 1):
        if 0 <= energy <= rtol**2 * first:
            return Solved(scale * solution, nested.iterations if nested else iteration, "cg")
        if not (energy > 0 and cg.step(solution, residual)):
            break
        energy = cg.aim(residual, precondition(residual))
    raise NotConvergedError(f"CG did not converge in {iteration} iterations")


def factorize(matrix: Any, definite: bool = True) -> Any:
    """SuperLU for a symmetric matrix. A definite one needs no pivoting, which keeps fill low."""
    from scipy.sparse.linalg import splu

    threshold = 0 if definite else 0.1
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
