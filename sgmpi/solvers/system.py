"""A symmetric linear system, and the policy by which it is solved."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np

from sgmpi.arrays import Array
from sgmpi.errors import RunError

RETRIED = "direct after cg stalled"


class LinearSystem(Protocol):
    """A x = rhs. The matrix and the preconditioner are built only for a solver that asks."""

    rhs: Array
    definite: bool

    def apply(self, unknowns: Array) -> Array: ...

    def matrix(self) -> Any:
        """A, in SciPy's CSR format."""

    def preconditioner(self) -> Callable[[Array], Array]: ...


class NotConvergedError(RunError):
    """An iteration stopped short of its tolerance, or a factorization broke down."""


def backend_name() -> str:
    """An installed PETSc is always the solver: a broken one is reported, not replaced."""
    return "petsc" if find_spec("petsc4py") else "scipy"


@dataclass(frozen=True)
class LinearSolver:
    direct: bool = False
    rtol: float = 1e-10
    max_iterations: int = 2000
    fallback: bool = True
    petsc_options: str = ""
    backend: str = "petsc"

    def check(self) -> None:
        """Refuse options that the backend would fail on."""
        self._module().check(self)

    def solve(self, system: LinearSystem) -> tuple[Array, int, str]:
        """The solution, the iterations that it took, and the name of the method."""
        backend = self._module()
        try:
            solution, iterations, method = backend.solve(system, self)
        except NotConvergedError as stall:
            if self.direct or not self.fallback:
                raise
            try:
                solution, iterations, _ = backend.solve_plainly_direct(system)
            except (RunError, MemoryError) as error:
                raise RunError(f"{stall}, and the direct solver failed too: {error}") from None
            method = RETRIED
        if not np.isfinite(solution).all():
            raise RunError(
                "the solution is not finite: the data overflow, or the matrix is singular"
            )
        return solution, iterations, method

    def _module(self) -> Any:
        return import_module(f"sgmpi.solvers.{'petsc' if self.backend == 'petsc' else 'embedded'}")
