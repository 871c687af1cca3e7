"""A symmetric linear system, and the policy by which it is solved."""

from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import RunError
from sgmpi.base.team import Team
from sgmpi.iga.solvers.inner import InnerIteration, Map, Single

RETRIED = "direct after cg stalled"
TOO_THIN = "cg, as direct would lose digits"
# The relative error from round-off that an assembled matrix may have.
_MATRIX_ERROR = 1e-5


class LinearSystem(Protocol):
    """A symmetric matrix A. Its entries and its preconditioner are built only on request."""

    size: int
    block_size: int
    definite: bool
    team: Team
    """The maps below are collective over it, and act on each rank's own unknowns."""

    @property
    def apply(self) -> Map: ...

    @property
    def single(self) -> Single | None:
        """For an inner iteration, where that is faster."""

    def drop_single(self) -> None:
        """For good, as it has failed."""

    def matrix(self) -> Any:
        """A, in SciPy's CSR format."""

    @property
    def matrix_error(self) -> float:
        """The relative error that rounding the entries may cause, where elements are thin."""

    @property
    def preconditioner(self) -> Map: ...

    def null_space(self) -> Array | None:
        """For multigrid: rows that A would nearly annihilate, if they are not just constants."""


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

    def solve(self, system: LinearSystem, rhs: Array) -> tuple[Array, int, str]:
        """The solution, the iterations that it took, and the name of the method. Collective."""
        backend, team = self._module(), system.team
        if team.size > 1:
            if not system.definite:
                raise NotConvergedError("a team cannot solve an indefinite system")
            return self._by_backend(system, rhs)
        if (
            self.direct
            and self.fallback
            and system.definite
            and system.matrix_error > _MATRIX_ERROR
        ):
            iterative = replace(self, direct=False, fallback=False, petsc_options="")
            return *iterative.solve(system, rhs)[:2], TOO_THIN
        try:
            solution, iterations, method = self._by_backend(system, rhs)
        except NotConvergedError as stall:
            if self.direct and self.fallback and system.block_size > 1:  # a very slender part
                iterative = replace(self, direct=False, fallback=False, petsc_options="")
                return *iterative.solve(system, rhs)[:2], TOO_THIN
            if self.direct and system.matrix_error > _MATRIX_ERROR:
                raise RunError(f"{stall}; the elements are too thin for a direct solver") from None
            if self.direct or not self.fallback:
                raise
            try:
                solution, iterations, _ = backend.solve_plainly_direct(system, rhs)
            except (RunError, MemoryError) as error:
                raise RunError(f"{stall}, and the direct solver failed too: {error}") from None
            method = RETRIED
        if not np.isfinite(solution).all():
            raise RunError(
                "the solution is not finite: the data overflow, or the matrix is singular"
            )
        return solution, iterations, method

    def inner_iteration(self, system: LinearSystem) -> InnerIteration | None:
        if not system.single:
            return None
        return InnerIteration(
            system.single,
            system.drop_single,
            system.team,
            self.rtol,
            self.max_iterations,
        )

    def _by_backend(self, system: LinearSystem, rhs: Array) -> tuple[Array, int, str]:
        single = system.single
        solution, iterations, method = self._module().solve(system, rhs, self)
        if single and not system.single:  # CG would not recover from its bad steps
            solution, more, method = self._module().solve(system, rhs, self)
            iterations += more
        return solution, iterations, method

    def _module(self) -> Any:
        return import_module(
            f"sgmpi.iga.solvers.{'petsc' if self.backend == 'petsc' else 'embedded'}"
        )
