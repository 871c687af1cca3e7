"""A symmetric linear system, and the policy by which it is solved.

    with settings.prepared(system) as solver:
        first, second = solver.solve(rhs, 1e-10), solver.solve(other_rhs, 1e-4)

The matrix, its factor or its preconditioner are built once, for the first load.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple, Protocol

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import RunError
from sgmpi.base.team import Team
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.solvers.inner import NestedCG, Single

RETRIED = "direct after cg stalled"
TOO_THIN = "cg, as direct would lose digits"
# A solver that tests nothing itself has failed if it leaves this much of the right-hand side.
# A smaller loss is mended by the corrections of `solving.iterate`.
LARGE_RESIDUAL = 1e-3
# The relative error from round-off that an assembled matrix may have, for the same reason.
_MATRIX_ERROR = 1e-5


class LinearSystem(Protocol):
    """A symmetric matrix A. Its entries and its preconditioner are built only on request."""

    size: int
    block_size: int
    definite: bool
    bends: bool
    """Whether a slender body has modes so soft that a factorization can lose them."""
    team: Team
    """The maps below are collective over it, and act on each rank's own unknowns."""

    @property
    def apply(self) -> Map: ...

    @property
    def single(self) -> Single | None:
        """For `NestedCG`, where that is faster."""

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


class Solved(NamedTuple):
    x: Array
    iterations: int
    method: str


class Backend(Protocol):
    """One method for one system. It keeps what it has built until it is closed."""

    def solve(self, rhs: Array, rtol: float, nested: NestedCG | None) -> Solved:
        """Collective. With `nested`, it is the outer level of that iteration."""

    def close(self) -> None: ...


class NotConvergedError(RunError):
    """An iteration stopped short of its tolerance, or a factorization broke down."""


def backend_name() -> str:
    """An installed PETSc is always the solver: a broken one is reported, not replaced."""
    return "petsc" if find_spec("petsc4py") else "scipy"


@dataclass(frozen=True)
class LinearSolver:
    """The settings of `[solver]`."""

    direct: bool = False
    rtol: float = 1e-10
    max_iterations: int = 2000
    fallback: bool = True
    petsc_options: str = ""
    backend: str = "petsc"
    ignores_options: bool = False
    """Whether even PETSc's options from the environment are ignored, as a last resort does."""

    def check(self) -> None:
        """Refuse options that the backend would fail on."""
        _backend_type(self).check(self)

    @contextmanager
    def prepared(self, system: LinearSystem) -> Iterator["PreparedSolver"]:
        """Collective. If one rank fails in the block, all do before any frees PETSc's objects."""
        with closing(PreparedSolver(system, self)) as solver, system.team.together():
            yield solver


class PreparedSolver:
    """Solves one system for any number of loads. Once it has fallen back, it stays there.

    A stalled CG falls back on the direct solver, and a direct solver that loses its digits on CG.
    A team has no fallback here, as the direct solver needs the whole matrix on one rank.
    """

    def __init__(self, system: LinearSystem, settings: LinearSolver) -> None:
        self.system, self.settings, self._in_use = system, settings, settings
        self._backend: Backend = _backend_type(settings)(system, settings)
        self._fallback: str | None = None

    def solve(self, rhs: Array, rtol: float) -> Solved:
        """A⁻¹·rhs, on each rank's own unknowns. Collective."""
        if self.system.team.size > 1:
            if not self.system.definite:
                raise NotConvergedError("a team cannot solve an indefinite system")
            return self._by_backend(rhs, rtol)
        solved = self._with_fallback(rhs, rtol)
        if not np.isfinite(solved.x).all():
            raise RunError(
                "the solution is not finite: the data overflow, or the matrix is singular"
            )
        return solved._replace(method=self._fallback or solved.method)

    def close(self) -> None:
        self._backend.close()

    def _with_fallback(self, rhs: Array, rtol: float) -> Solved:
        system, direct = self.system, self._in_use.direct
        too_thin = direct and system.matrix_error > _MATRIX_ERROR
        if too_thin and self._in_use.fallback and system.definite:
            self._fall_back(TOO_THIN)
            return self._by_backend(rhs, rtol)
        try:
            return self._by_backend(rhs, rtol)
        except NotConvergedError as error:
            if self._in_use.fallback and (system.bends or not direct):
                stall = str(error)
            elif too_thin:
                raise RunError(f"{error}; the elements are too thin for a direct solver") from None
            else:
                raise
        if direct:  # a very slender part
            self._fall_back(TOO_THIN)
            return self._by_backend(rhs, rtol)
        self._fall_back(RETRIED)
        try:
            return self._by_backend(rhs, rtol)
        except (RunError, MemoryError) as error:
            raise RunError(f"{stall}, and the direct solver failed too: {error}") from None

    def _fall_back(self, method: str) -> None:
        self._fallback, direct = method, method == RETRIED
        self._in_use = replace(
            self.settings, direct=direct, fallback=False, petsc_options="", ignores_options=direct
        )
        self._restart()

    def _restart(self) -> None:
        self._backend.close()
        self._backend = _backend_type(self._in_use)(self.system, self._in_use)

    def _by_backend(self, rhs: Array, rtol: float) -> Solved:
        """In mixed precision if the system offers it, and else, or if that stalls, in double."""
        system, settings, wasted = self.system, self._in_use, 0
        if not settings.direct and (single := system.single):
            nested = NestedCG(system.apply, single, system.team, rtol, settings.max_iterations)
            solved = self._backend.solve(rhs, rtol, nested)
            if not nested.stalled:  # it has no iterations if PETSc's options chose another method
                return solved._replace(iterations=nested.iterations or solved.iterations)
            # CG would not recover from its bad steps, so it starts from zero again.
            wasted = nested.iterations
            del nested, single  # frees their arrays
            system.drop_single()
            self._restart()
        solved = self._backend.solve(rhs, rtol, None)
        return solved._replace(iterations=wasted + solved.iterations)


def _backend_type(settings: LinearSolver) -> Any:
    """Imported late, as that starts PETSc."""
    if settings.backend == "petsc":
        return import_module("sgmpi.iga.solvers.petsc").PetscBackend
    return import_module("sgmpi.iga.solvers.embedded").EmbeddedBackend
