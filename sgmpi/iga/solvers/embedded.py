"""The backend of an installation without PETSc: our own CG, and SciPy's SuperLU."""

from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.solvers.flexible_cg import FlexibleCG
from sgmpi.iga.solvers.inner import NestedCG
from sgmpi.iga.solvers.linear_solver import (
    LARGE_RESIDUAL,
    LinearSolver,
    LinearSystem,
    NotConvergedError,
    Solved,
)


class EmbeddedBackend:
    """A `Backend`."""

    def __init__(self, system: LinearSystem, settings: LinearSolver) -> None:
        self._system, self._settings = system, settings

    @staticmethod
    def check(settings: LinearSolver) -> None:
        """There are no options to get wrong."""

    def solve(self, rhs: Array, rtol: float, nested: NestedCG | None) -> Solved:
        if self._settings.direct or not self._system.definite:
            return self._directly(rhs)
        # SciPy's own CG is not flexible, and cannot stop on √(r·M⁻¹r), as PETSc's does here.
        system, team = self._system, self._system.team
        precondition = nested.precondition if nested else system.preconditioner
        cg = FlexibleCG(nested.apply if nested else system.apply, team)
        scale = team.size_of(rhs) or 1.0  # keeps the squares in the scalar products within range
        residual, solution = rhs / scale, np.zeros_like(rhs)
        first = energy = cg.aim(residual, precondition(residual))
        for iteration in range(self._settings.max_iterations + 1):
            if 0 <= energy <= rtol**2 * first:
                return Solved(scale * solution, iteration, "cg")
            if not (energy > 0 and cg.step(solution, residual)):
                break
            energy = cg.aim(residual, precondition(residual))
        raise NotConvergedError(f"CG did not converge in {iteration} iterations")

    def close(self) -> None:
        vars(self).pop("_factor", None)

    def _directly(self, rhs: Array) -> Solved:
        try:
            solution = self._factor.solve(rhs)
        except RuntimeError as error:
            raise NotConvergedError(f"the factorization failed: {error}") from None
        # As with PETSc: the matrix of a very slender part can lose every digit.
        allowed = LARGE_RESIDUAL * np.linalg.norm(rhs)
        if self._system.bends and np.linalg.norm(rhs - self._system.apply(solution)) > allowed:
            raise NotConvergedError("the factorization left a large residual")
        return Solved(solution, 1, "direct")

    @cached_property
    def _factor(self) -> Any:
        return factorize(self._system.matrix(), self._system.definite)


def factorize(matrix: Any, definite: bool = True) -> Any:
    """SuperLU for a symmetric matrix. A definite one needs no pivoting, which keeps fill low."""
    from scipy.sparse.linalg import splu

    threshold = 0 if definite else 0.1
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
