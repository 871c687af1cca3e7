"""The solver of an installation without PETSc: CG, and SciPy's SuperLU."""

from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.solvers.linear_solver import LinearSolver, LinearSystem, NotConvergedError


def check(settings: LinearSolver) -> None:
    """There are no options to get wrong."""


def solve(system: LinearSystem, rhs: Array, settings: LinearSolver) -> tuple[Array, int, str]:
    if settings.direct or not system.definite:
        return solve_plainly_direct(system, rhs)
    # SciPy's own CG is not flexible, and cannot stop on √(r·M⁻¹r), as PETSc's does here.
    inner, team = settings.inner_iteration(system), system.team
    scale = team.size_of(rhs) or 1.0
    precondition = inner or system.preconditioner
    apply = inner.matrix(system.apply) if inner else system.apply
    residual, solution = rhs / scale, np.zeros_like(rhs)
    direction = precondition(residual)
    first = energy = team.dot(residual, direction)
    for iteration in range(settings.max_iterations + 1):
        if energy <= settings.rtol**2 * first:
            return scale * solution, inner.iterations if inner else iteration, "cg"
        image = apply(direction)
        curvature, slope = team.add(direction @ image, direction @ residual)
        if not curvature > 0:
            break
        step = slope / curvature
        solution += step * direction
        residual -= step * image
        correction = precondition(residual)
        energy, overlap = team.add(residual @ correction, correction @ image)
        if not energy >= 0:
            break
        direction = correction - overlap / curvature * direction
    raise NotConvergedError(f"CG did not converge in {iteration} iterations")


def solve_plainly_direct(system: LinearSystem, rhs: Array) -> tuple[Array, int, str]:
    try:
        solution = factorize(system.matrix(), system.definite).solve(rhs)
    except RuntimeError as error:
        raise NotConvergedError(f"the factorization failed: {error}") from None
    # As with PETSc: the matrix of a very slender part can lose every digit.
    allowed = 1e-3 * np.linalg.norm(rhs)
    if system.block_size > 1 and np.linalg.norm(rhs - system.apply(solution)) > allowed:
        raise NotConvergedError("the factorization left a large residual")
    return solution, 1, "direct"


def factorize(matrix: Any, definite: bool = True) -> Any:
    """SuperLU for a symmetric matrix. A definite one needs no pivoting, which keeps fill low."""
    from scipy.sparse.linalg import splu

    threshold = 0 if definite else 0.1
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
