"""A symmetric linear system, and the policy by which it is solved.

    with settings.prepared(system) as solver:
        first, second = solver.solve(rhs, 1e-10), solver.solve(other_rhs, 1e-4)

The matrix, its factor or its preconditioner are built once, for the first load.

A backend is a module with `check(settings)`, and `prepare(objects, system, settings, own_size)`,
which returns a `Solve` and leaves whatever must be freed on the ExitStack `objects`.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple, Protocol

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import RunError
from sgmpi.base.team import Team
from sgmpi.iga.solvers import petsc_options
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.solvers.inner import NestedCG, Single

RETRIED = "direct after cg stalled"
TOO_THIN = "cg, as direct would lose digits"
# A solver that tests nothing itself has failed if it leaves this much of the right-hand side.
# A smaller loss is mended by the corrections of `solving.iterate`.
_LARGE_RESIDUAL = 1e-3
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
        """A, in SciPy's CSR format, but for a change of low rank."""

    def completed(self, inverse: Map) -> Map:
        """A⁻¹, from the inverse of `matrix`."""

    def inverse(self) -> Map | None:
        """A⁻¹, if the system can factorize itself faster than a backend would its matrix."""

    @property
    def matrix_error(self) -> float:
        """The relative error that rounding the entries may cause, where elements are thin."""

    @property
    def preconditioner(self) -> Map: ...

    def precondition_by_factor(self) -> None:
        """From now on, in double precision. CG then finds the few modes that the factor loses."""

    def null_space(self) -> Array | None:
        """For multigrid: rows that A would nearly annihilate, if they are not just constants."""


class Solved(NamedTuple):
    x: Array
    iterations: int
    method: str


Solve = Callable[[Array, float, NestedCG | None], Solved]
"""From a right-hand side, rtol, and the inner levels if the system has `single`. Collective."""


class NotConvergedError(RunError):
    """An iteration stopped short of its tolerance, or a factorization broke down."""


def check_residual(system: LinearSystem, rhs: Array, solution: Array, culprit: str) -> None:
    """For a method that tests nothing itself. Collective."""
    residual = rhs - system.apply(solution)
    left, given = system.team.add(residual @ residual, rhs @ rhs)
    if not left <= _LARGE_RESIDUAL**2 * given:
        raise NotConvergedError(f"{culprit} left a large residual")


def by_factor(system: LinearSystem, inverse: Map, rhs: Array, *_: Any) -> Solved:
    """With its first two arguments given, a `Solve`."""
    solution = inverse(rhs)
    if system.bends:  # the matrix of a very slender part can lose every digit
        check_residual(system, rhs, solution, "the factorization")
    return Solved(solution, 1, "direct")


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
        _backend(self).check(self)

    @contextmanager
    def prepared(self, system: LinearSystem) -> Iterator["PreparedSolver"]:
        """Collective. If one rank fails in the block, all do before any frees PETSc's objects."""
        with ExitStack() as objects, system.team.together():
            yield PreparedSolver(objects, system, self)


class PreparedSolver:
    """Solves one system for any number of loads. Once it has fallen back, it stays there.

    A stalled CG falls back on the direct solver, and a direct solver that loses its digits on CG.
    A team has no fallback here, as the direct solver needs the whole matrix on one rank.
    """

    def __init__(self, objects: ExitStack, system: LinearSystem, settings: LinearSolver) -> None:
        self._objects, self._system = objects, system
        self.settings = self._in_use = settings
        self._solve: Solve | None = None
        self._fallback: str | None = None

    def solve(self, rhs: Array, rtol: float) -> Solved:
        """A⁻¹·rhs, on each rank's own unknowns. Collective."""
        if self._system.team.size > 1:
            if not self._system.definite:
                raise NotConvergedError("a team cannot solve an indefinite system")
            return self._by_backend(rhs, rtol)
        solved = self._with_fallback(rhs, rtol)
        if not np.isfinite(solved.x).all():
            raise RunError(
                "the solution is not finite: the data overflow, or the matrix is singular"
            )
        return solved._replace(method=self._fallback or solved.method)

    def _with_fallback(self, rhs: Array, rtol: float) -> Solved:
        system, direct, allowed = self._system, self._in_use.direct, self._in_use.fallback
        too_thin = direct and system.matrix_error > _MATRIX_ERROR
        if too_thin and allowed and system.definite:
            return self._fall_back(TOO_THIN, rhs, rtol)
        try:
            return self._by_backend(rhs, rtol)
        except NotConvergedError as stall:
            if direct and allowed and system.definite:
                return self._last_resort(rhs, rtol)
            if too_thin:
                raise RunError(f"{stall}; the elements are too thin for a direct solver") from None
            if direct or not allowed:
                raise
            try:
                return self._fall_back(RETRIED, rhs, rtol)
            except (RunError, MemoryError) as error:
                if isinstance(error, NotConvergedError) and system.definite:
                    return self._last_resort(rhs, rtol)
                raise RunError(f"{stall}, and the direct solver failed too: {error}") from None

    def _last_resort(self, rhs: Array, rtol: float) -> Solved:
        """For a very slender part, or a stiff one on a soft support.

        Rounding the matrix's entries changes its softest modes, but A·u from the strains does not.
        """
        self._objects.close()
        try:
            self._system.precondition_by_factor()
            return self._fall_back(TOO_THIN, rhs, rtol)
        except RuntimeError:  # ours, or SuperLU's
            raise RunError(
                "the equations are too ill-conditioned for double precision: the part is too "
                "slender, its materials too unlike, or its supports too weak"
            ) from None

    def _fall_back(self, method: str, rhs: Array, rtol: float) -> Solved:
        self._fallback, self._solve, direct = method, None, method == RETRIED
        plain = replace(self.settings, fallback=False, petsc_options="")
        self._in_use = replace(plain, direct=direct, ignores_options=True)
        return self._by_backend(rhs, rtol)

    def _by_backend(self, rhs: Array, rtol: float) -> Solved:
        """In mixed precision if the system offers it, and else, or if that stalls, in double."""
        system, settings = self._system, self._in_use
        single = None if settings.direct else system.single
        if self._solve is None:
            self._objects.close()  # those of a method that has failed
            self._solve = self._prepare(len(rhs))
        if not single:
            return self._solve(rhs, rtol, None)
        nested = NestedCG(system.apply, single, system.team, rtol, settings.max_iterations)
        solved = self._solve(rhs, rtol, nested)
        if nested.stalled:  # CG would not recover from its bad steps, so it starts from zero again
            system.drop_single()
            self._solve = None
            again = self._by_backend(rhs, rtol)
            return again._replace(iterations=solved.iterations + again.iterations)
        return solved

    def _prepare(self, own_size: int) -> Solve:
        """A direct solve is the backend's wherever PETSc's options may concern it."""
        system, settings = self._system, self._in_use
        is_ours = settings.direct and (
            settings.ignores_options or not petsc_options.concern_a_solver(settings.petsc_options)
        )
        if is_ours and (inverse := system.inverse()):
            return partial(by_factor, system, inverse)
        return _backend(settings).prepare(self._objects, system, settings, own_size)


def _backend(settings: LinearSolver) -> Any:
    """Imported late, as that starts PETSc."""
    name = "petsc" if settings.backend == "petsc" else "embedded"
    return import_module(f"sgmpi.iga.solvers.{name}")
