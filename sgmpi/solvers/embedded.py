"""The solver of an installation without PETSc: SciPy's CG and SuperLU."""

from typing import Any

from scipy.sparse.linalg import LinearOperator, cg, splu

from sgmpi.arrays import Array
from sgmpi.solvers.system import LinearSolver, LinearSystem, NotConvergedError


def check(settings: LinearSolver) -> None:
    """There are no options to get wrong."""


def solve(system: LinearSystem, settings: LinearSolver) -> tuple[Array, int, str]:
    if settings.direct or not system.definite:
        return solve_plainly_direct(system)
    shape = (system.rhs.size,) * 2
    steps: list[None] = []
    solution, status = cg(
        LinearOperator(shape, system.apply, dtype=float),
        system.rhs,
        M=LinearOperator(shape, system.preconditioner(), dtype=float),
        rtol=settings.rtol,
        maxiter=settings.max_iterations,
        callback=lambda _: steps.append(None),
    )
    if status:
        raise NotConvergedError(f"CG did not converge in {len(steps)} iterations")
    return solution, len(steps), "cg"


def solve_plainly_direct(system: LinearSystem) -> tuple[Array, int, str]:
    try:
        return factorize(system.matrix(), system.definite).solve(system.rhs), 1, "direct"
    except RuntimeError as error:
        raise NotConvergedError(f"the factorization failed: {error}") from None


def factorize(matrix: Any, definite: bool = True) -> Any:
    """SuperLU for a symmetric matrix. A definite one needs no pivoting, which keeps fill low."""
    threshold = 0 if definite else 0.1
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
