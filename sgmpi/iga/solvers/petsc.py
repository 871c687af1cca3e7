"""PETSc's KSP: matrix-free CG with our preconditioner, unless the options say otherwise."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, RunError
from sgmpi.base.team import Team
from sgmpi.iga.solvers import petsc_options
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.solvers.inner import NestedCG
from sgmpi.iga.solvers.linear_solver import (
    LinearSolver,
    LinearSystem,
    NotConvergedError,
    Solve,
    Solved,
    check_residual,
)
from sgmpi.iga.solvers.petsc_library import load

PETSc = load()
# No user's option has this prefix, so a solver with it keeps our settings.
_PRIVATE = "sgmpi_fallback_"
# What results call our own methods. Any other goes by PETSc's names, as "KSP+PC".
_METHODS = {"cg+python": "cg", "preonly+cholesky": "direct", "preonly+lu": "direct"}


def check(settings: LinearSolver) -> None:
    """Try the options on an empty solver, so that a wrong one is found before any assembly."""
    source = "solver.petsc_options or PETSC_OPTIONS"
    with _reported(InputError, source), _options(settings.petsc_options), ExitStack() as objects:
        _configured(objects, settings, True, PETSc.COMM_SELF)
    petsc_options.take_use()  # only real solves show which options are used
    petsc_options.warn_before_solving(_parse(settings.petsc_options))


def prepare(objects: ExitStack, system: LinearSystem, settings: LinearSolver, own: int) -> Solve:
    """One KSP for all loads, of which this rank has `own` entries. Collective."""
    comm = system.team.comm or PETSc.COMM_SELF
    failures: list[BaseException] = []
    if not system.definite:
        settings = replace(settings, direct=True)
    with _reported(RunError, "PETSc"):
        objects.enter_context(_options(settings.petsc_options))
        ksp = _configured(objects, settings, system.definite, comm)
        pc = _owned(objects, ksp.getPC())
        name = f"{ksp.getType()}+{pc.getType()}"
        method, shells = _METHODS.get(name, name), []
        if method == "cg" and system.single:
            _make_flexible(ksp)
        if pc.getType() == "python":
            shells = [_Shell(system.team, failures) for _ in range(2)]
            matrix = PETSc.Mat().createPython([(own, system.size)] * 2, shells[0], comm=comm)
            pc.setPythonContext(shells[1])
        else:
            matrix = _assembled(objects, system, comm, pc.getType() in ("cholesky", "lu"))
        _owned(objects, matrix).setUp()
        kinds = PETSc.Mat.Option
        matrix.setOption(kinds.SPD if system.definite else kinds.SYMMETRIC, True)
        ksp.setOperators(matrix)

    def by_ksp(rhs: Array) -> Array:
        with system.team.together():
            # A unit right-hand side keeps the squares in CG's scalar products within range.
            scale = system.team.size_of(rhs) or 1.0
            rhs, solution = rhs / scale, np.zeros(len(rhs))
        with _reported(RunError, "PETSc"), ExitStack() as vectors:
            ksp.solve(_vector(vectors, rhs, comm), _vector(vectors, solution, comm))
        if failures:
            raise failures[0]
        _check_convergence(ksp)
        return scale * solution

    # Completing it takes solves, so it waits for the first tolerance.
    inverse = cache(lambda: by_ksp if shells else system.completed(by_ksp))

    def solve(rhs: Array, rtol: float, nested: NestedCG | None) -> Solved:
        nested = nested if method == "cg" else None
        with system.team.together():
            if shells:
                shells[0].function = nested.apply if nested else system.apply
                shells[1].function = nested.precondition if nested else system.preconditioner
            if not PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_rtol"):
                ksp.setTolerances(rtol)
        solution = inverse()(rhs)
        # PETSc tests nothing when it applies a preconditioner once or skips the norm.
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            scale = system.team.size_of(rhs) or 1.0
            culprit = f"KSP {ksp.getType()} did not converge: it"
            check_residual(system, rhs / scale, solution / scale, culprit)
        return Solved(solution, nested.iterations if nested else ksp.getIterationNumber(), method)

    return solve


@cache
def factorization(definite: bool) -> tuple[str, str]:
    """The best factorization in this build of PETSc, and the package that provides it."""
    packages = {"suitesparse": "cholmod"} if definite else {}
    packages |= {"mumps": "mumps"} if definite else {"mumps": "mumps", "suitesparse": "umfpack"}
    found = (name for package, name in packages.items() if PETSc.Sys.hasExternalPackage(package))
    return "cholesky" if definite else "lu", next(found, "petsc")


def _owned(objects: ExitStack, thing: Any) -> Any:
    objects.callback(thing.destroy)
    return thing


def _vector(objects: ExitStack, array: Array, comm: Any) -> Any:
    return _owned(objects, PETSc.Vec().createWithArray(array, comm=comm))


def _configured(objects: ExitStack, settings: LinearSolver, definite: bool, comm: Any) -> Any:
    """A KSP with our settings, and over them the options in PETSc's database."""
    prefix = _PRIVATE if settings.ignores_options else None
    ksp = _owned(objects, PETSc.KSP().create(comm))
    pc = _owned(objects, ksp.getPC())
    options = PETSc.Options(prefix)
    ksp.setOptionsPrefix(prefix)
    ksp.setTolerances(settings.rtol, 0, max_it=settings.max_iterations)
    kind = options.getString("pc_type", factorization(definite)[0] if settings.direct else "python")
    ksp.setType("preonly" if settings.direct and kind in ("cholesky", "lu") else "cg")
    pc.setType(kind)
    if kind == factorization(definite)[0]:
        pc.setFactorSolverType(factorization(definite)[1])
        if factorization(definite)[1] == "petsc":
            pc.setFactorOrdering("nd")
    if options.getString("ksp_type", ksp.getType()) == "cg":
        # √(r·M⁻¹r) is close to the error's energy norm, however strongly the mesh is graded.
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setFromOptions()
    return ksp


def _make_flexible(ksp: Any) -> None:
    """CG for a preconditioner that varies. One earlier direction is enough, and PETSc keeps 30."""
    ksp.setType("fcg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    database = PETSc.Options()
    ours = {"ksp_fcg_mmax": 1, "ksp_fcg_nprealloc": 1, "ksp_fcg_truncation_type": "standard"}
    ours = {name: value for name, value in ours.items() if not database.hasName(name)}
    for name, value in ours.items():
        database.setValue(name, value)
    try:
        ksp.setFromOptions()
    finally:
        for name in ours:
            database.delValue(name)


def _assembled(objects: ExitStack, system: LinearSystem, comm: Any, to_factorize: bool) -> Any:
    """The matrix; unless it is to be factorized, with the near null space that multigrid needs."""
    csr = system.matrix()
    csr.sort_indices()
    indices = (array.astype(PETSc.IntType, copy=False) for array in (csr.indptr, csr.indices))
    shape, arrays = (system.size, system.size), (*indices, csr.data)
    matrix = PETSc.Mat().createAIJWithArrays(shape, arrays, system.block_size, comm=comm)
    matrix.setBlockSize(system.block_size)  # petsc4py 3.18 drops the one just given
    if not to_factorize and (motions := system.null_space()) is not None:
        orthonormal = np.ascontiguousarray(np.linalg.qr(motions.T)[0].T)
        vectors = [_vector(objects, row, comm) for row in orthonormal]
        matrix.setNearNullSpace(_owned(objects, PETSc.NullSpace().create(False, vectors, comm)))
    return matrix


def _check_convergence(ksp: Any) -> None:
    reason, reasons = ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
    failure = f"KSP {ksp.getType()} did not converge"
    if reason < 0:
        name = next((key for key, value in vars(reasons).items() if value == reason), reason)
        raise NotConvergedError(f"{failure}: {name} after {ksp.getIterationNumber()} iterations")


class _Shell:
    """A Python function as PETSc's matrix or preconditioner."""

    function: Map
    """Set before each solve."""

    def __init__(self, team: Team, failures: list[BaseException]) -> None:
        self._team, self._failures = team, failures

    def mult(self, _: Any, x: Any, y: Any) -> None:
        try:
            with self._team.together():
                y.array_w[:] = self.function(x.array_r)
        except BaseException as error:
            # PETSc would bury the exception in its own traceback. NaN makes it stop in peace.
            self._failures.append(error)
            y.array_w[:] = np.nan

    apply = applyTranspose = multTranspose = mult  # noqa: N815


@contextmanager
def _options(text: str) -> Iterator[None]:
    """Put options into PETSc's database for a while, over those from PETSC_OPTIONS."""
    database, given = PETSc.Options(), _parse(text)
    before = {name: database.getString(name, "") for name in given if database.hasName(name)}
    try:
        for name, value in given.items():
            database.setValue(name, value)
        yield
    finally:
        petsc_options.note_use(given)
        for name in given:
            database.delValue(name)
        for name, old in before.items():
            database.setValue(name, old or None)


@cache
def _parse(text: str) -> dict[str, str | None]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"solver.petsc_options: {error}") from None
    options: dict[str, str | None] = {}
    name = None
    for word in words:
        if word[:1] == "-" and word[1:2].isalpha():
            options[name := word[1:]] = None
        elif name is None:
            raise InputError(f"solver.petsc_options: '{word}' follows no option such as -pc_type")
        else:
            options[name], name = word, None
    for name, value in options.items():
        # These load code or further options, and only two keys of a config may do that.
        if "python" in f"{name} {value}".lower() or name.startswith(("options_file", "dll_")):
            raise InputError(f"solver.petsc_options: -{name} is allowed only in PETSC_OPTIONS")
    return options


@contextmanager
def _reported(kind: type[Exception], source: str) -> Iterator[None]:
    """Turn PETSc's error into one of ours, in PETSc's own words but without its stack."""
    try:
        yield
    except PETSc.Error as error:
        lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
        cause = "; ".join(line for line in lines if line and "() at " not in line)
        raise kind(f"{source}: {cause or error}") from None
