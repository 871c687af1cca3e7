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
from sgmpi.iga.solvers.inner import InnerIteration, Map
from sgmpi.iga.solvers.linear_solver import LinearSolver, LinearSystem, NotConvergedError
from sgmpi.iga.solvers.petsc_library import load

PETSc = load()
# No user's option has this prefix, so a solver with it keeps our settings.
_PRIVATE = "sgmpi_fallback_"


def check(settings: LinearSolver) -> None:
    """Try the options on an empty solver, so that a wrong one is found before any assembly."""
    try:
        with _options(settings.petsc_options), ExitStack() as objects:
            _configured(objects, settings, True, PETSc.COMM_SELF, "")
    except PETSc.Error as error:
        raise InputError(f"solver.petsc_options or PETSC_OPTIONS: {_cause(error)}") from None
    petsc_options.take_use()  # only real solves show which options are used
    petsc_options.warn_before_solving(_parse(settings.petsc_options))


def solve(
    system: LinearSystem, rhs: Array, settings: LinearSolver, prefix: str = ""
) -> tuple[Array, int, str]:
    """Collective over the system's team. The vectors are this rank's parts."""
    comm = system.team.comm or PETSc.COMM_SELF
    if not system.definite:
        settings = replace(settings, direct=True)
    try:
        with _options(settings.petsc_options), ExitStack() as objects:
            ksp = _configured(objects, settings, system.definite, comm, prefix)
            inner = settings.inner_iteration(system) if _is_ours(objects, ksp) else None
            if inner is None:
                return _run(objects, ksp, system, rhs, comm)
            _make_flexible(ksp)
            return _run(objects, ksp, system, rhs, comm, inner)[0], inner.iterations, "cg"
    except PETSc.Error as error:
        raise RunError(f"PETSc: {_cause(error)}") from None


def solve_plainly_direct(system: LinearSystem, rhs: Array) -> tuple[Array, int, str]:
    return solve(system, rhs, LinearSolver(direct=True), prefix=_PRIVATE)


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


def _configured(
    objects: ExitStack, settings: LinearSolver, definite: bool, comm: Any, prefix: str
) -> Any:
    ksp = _owned(objects, PETSc.KSP().create(comm))
    pc = _owned(objects, ksp.getPC())
    options = PETSc.Options(prefix or None)
    ksp.setOptionsPrefix(prefix or None)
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


def _is_ours(objects: ExitStack, ksp: Any) -> bool:
    return (ksp.getType(), _owned(objects, ksp.getPC()).getType()) == ("cg", "python")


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


def _run(
    objects: ExitStack,
    ksp: Any,
    system: LinearSystem,
    rhs: Array,
    comm: Any,
    inner: InnerIteration | None = None,
) -> tuple[Array, int, str]:
    team, size, pc = system.team, system.size, _owned(objects, ksp.getPC())
    failures: list[BaseException] = []
    if pc.getType() == "python":
        with team.together():
            pc.setPythonContext(_Shell(inner or system.preconditioner, team, failures))
        sizes = [(len(rhs), size)] * 2
        apply = inner.matrix(system.apply) if inner else system.apply
        matrix = PETSc.Mat().createPython(sizes, _Shell(apply, team, failures), comm=comm)
    else:
        csr = system.matrix()
        csr.sort_indices()
        indices = (array.astype(PETSc.IntType, copy=False) for array in (csr.indptr, csr.indices))
        shape, arrays = (size, size), (*indices, csr.data)
        matrix = PETSc.Mat().createAIJWithArrays(shape, arrays, system.block_size, comm=comm)
        matrix.setBlockSize(system.block_size)  # petsc4py 3.18 drops the one just given
        if pc.getType() not in ("cholesky", "lu") and (motions := system.null_space()) is not None:
            columns = np.ascontiguousarray(np.linalg.qr(motions.T)[0].T)
            vectors = [_owned(objects, PETSc.Vec().createWithArray(c, comm=comm)) for c in columns]
            matrix.setNearNullSpace(_owned(objects, PETSc.NullSpace().create(False, vectors, comm)))
    _owned(objects, matrix).setUp()
    matrix.setOption(PETSc.Mat.Option.SPD if system.definite else PETSc.Mat.Option.SYMMETRIC, True)
    ksp.setOperators(matrix)

    # A unit right-hand side keeps the squares in CG's scalar products within range.
    with team.together():
        scale = team.size_of(rhs) or 1.0
        rhs, solution = rhs / scale, np.zeros(len(rhs))
    ksp.solve(
        *(_owned(objects, PETSc.Vec().createWithArray(a, comm=comm)) for a in (rhs, solution))
    )
    if failures:
        raise failures[0]
    _check_convergence(ksp, system, rhs, solution)
    name = f"{ksp.getType()}+{pc.getType()}"
    names = {"cg+python": "cg", "preonly+cholesky": "direct", "preonly+lu": "direct"}
    return scale * solution, ksp.getIterationNumber(), names.get(name, name)


def _check_convergence(ksp: Any, system: LinearSystem, rhs: Array, solution: Array) -> None:
    reason, reasons = ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
    failure = f"KSP {ksp.getType()} did not converge"
    if reason < 0:
        name = next((key for key, value in vars(reasons).items() if value == reason), reason)
        raise NotConvergedError(f"{failure}: {name} after {ksp.getIterationNumber()} iterations")
    # PETSc tests nothing when it applies a preconditioner once or skips the norm.
    if reason == reasons.CONVERGED_ITS:
        residual = rhs - system.apply(solution)
        left, given = system.team.add(residual @ residual, rhs @ rhs)
        if not left <= 1e-6 * given:
            raise NotConvergedError(f"{failure}: it left a large residual")


class _Shell:
    """A Python function as PETSc's matrix or preconditioner."""

    def __init__(self, function: Map, team: Team, failures: list[BaseException]) -> None:
        self._function, self._team, self._failures = function, team, failures

    def mult(self, _: Any, x: Any, y: Any) -> None:
        try:
            with self._team.together():
                y.array_w[:] = self._function(x.array_r)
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


def _cause(error: Exception) -> str:
    """PETSc's own words, without its stack."""
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return "; ".join(line for line in lines if line and "() at " not in line) or str(error)
