"""Starting MPI and PETSc, in that order, and refusing a launch that would go wrong."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sgmpi.base.errors import InputError, RunError
from sgmpi.parallel import slurm

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Innermost first: mpiexec may itself run inside a SLURM step.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("an MPICH-style launcher (PMI)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_LAUNCHER_PREFIXES = ("OMPI_COMM_", "PMI", "SLURM_STEP", "PALS_", "ALPS_", "FLUX_")
# By these, an MPI library takes its process for a rank of a job. Users' own settings are not here.
_JOB_VARIABLES = re.compile(
    r"OMPI_(COMM_|UNIVERSE_|WORLD_|APP_CTX|NUM_APP_CTX|FIRST_RANKS|COMMAND|ARGV|FILE_LOCATION)"
    r"|OMPI_MCA_(orte|ess|pmix|initial_wdir|shmem_RUNTIME|mpi_oversubscribe)|PRTE_LAUNCHED"
    r"|PMI_|PMIX_(?!MCA_|INSTALL_)|MPI_LOCAL|HYDI_|SLURM_(STEP|PMI)"
)
# On its own, Open MPI would start a daemon and probe for networks, which takes a quarter second.
_ISOLATED = "OMPI_MCA_ess_singleton_isolated"
_ALONE = {
    _ISOLATED: "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "HWLOC_COMPONENTS": "-linuxio,-pci,-opencl,-gl,-x86",  # nor need it list the host's devices
}
# Such processes all have the same session folder, and one that ends removes it under one that
# starts. They keep nothing in it; a daemon does.
_MAKES_FOLDER, _FOLDER = "OMPI_MCA_orte_create_session_dirs", "OMPI_MCA_orte_top_session_dir"
_ours: set[str] = set()  # those of them that we have set


class Launch(NamedTuple):
    """What the environment says about how this process was started."""

    launcher: str | None
    size: int
    rank: int


def launch() -> Launch:
    for name, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            if name == "srun" and slurm.is_only_copy():
                break
            return Launch(name, int(os.environ[size]), int(os.environ[rank]))
    return Launch(None, 1, 0)


def threads_are_chosen() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def prepare_process() -> None:
    """Settings that must be made before NumPy and MPI load. The user's own ones stand."""
    if not threads_are_chosen():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    if not _any_variable(*_LAUNCHER_PREFIXES):
        _keep_to_itself()


def _keep_to_itself() -> None:
    _ours.update(_ALONE.keys() - os.environ.keys())
    os.environ.update({name: _ALONE[name] for name in _ours & _ALONE.keys()})


def _share_no_session_folder() -> None:
    """For a single process, just before MPI starts: an `mpiexec` that inherited this would fail."""
    if _any_variable(*_LAUNCHER_PREFIXES, _MAKES_FOLDER, _FOLDER, "OMPI_MCA_orte_tmpdir"):
        return
    if os.environ.get(_ISOLATED, "0").lower() in ("0", "false"):
        import tempfile

        # Open MPI makes it for its daemon, and removes it at the end.
        name, value = _FOLDER, os.path.join(tempfile.gettempdir(), f"ompi.{os.urandom(6).hex()}")
    else:
        name, value = _MAKES_FOLDER, "0"
    os.environ[name] = value
    _ours.add(name)


def _any_variable(*prefixes: str) -> bool:
    return any(name.startswith(prefixes) for name in os.environ)


@cache
def _library() -> Any:
    """mpi4py's MPI module, which this import does not start, or None without an MPI library."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings(action="ignore"):  # of a wrong launcher, which we refuse
            from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def mpi() -> Any:
    """mpi4py's MPI module, started, or None without an MPI library."""
    module = _library()
    if module and not module.Is_initialized():
        _share_no_session_folder()
        with _outside_the_step() if _must_hide_the_step() else nullcontext():
            module.Init_thread(module.THREAD_MULTIPLE)
        while _ours:  # or a plug-in's own MPI programs could not talk
            os.environ.pop(_ours.pop(), None)
    return module


def _must_hide_the_step() -> bool:
    """Open MPI 4 aborts in a SLURM step that it cannot join, even if it has no need to."""
    if not _any_variable("SLURM_STEP") or "OMPI_COMM_WORLD_SIZE" in os.environ:
        return False
    started = launch()
    return "Open MPI" in library_name() and (started.size == 1 or _cannot_connect(started))


@contextmanager
def _outside_the_step() -> Iterator[None]:
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if _JOB_VARIABLES.match(name)}
    _keep_to_itself()
    try:
        yield
    finally:
        os.environ.update(hidden)


def world() -> Any:
    """The communicator of the whole job, or None without MPI. Collective: it starts MPI."""
    started = launch()
    if os.environ.get("SGMPI_SERIAL"):
        return mpi() and mpi().COMM_SELF
    if started.size > 1 and (_cannot_connect(started) or mpi().COMM_WORLD.size == 1):
        library = f"mpi4py uses {library_name()}" if _library() else "there is no MPI library"
        raise InputError(
            f"{started.launcher} started {started.size} copies that each believe they are rank 0 "
            f"of 1: {library}. Use the mpiexec of mpi4py's MPI, or `srun --mpi=pmix` (Open MPI) or "
            "`--mpi=pmi2` (MPICH); set SGMPI_SERIAL=1 if the copies are meant to be independent"
        )
    return mpi() and mpi().COMM_WORLD


def world_unless_alone() -> Any:
    """Like `world`, but None for a process that is known to be alone. MPI then starts with PETSc.

    Other libraries than Open MPI and MPICH may have launchers whose variables we do not know.
    """
    is_known = _library() and library_name().startswith(("Open MPI", "MPICH"))
    if _any_variable(*_LAUNCHER_PREFIXES) or not is_known:
        return world()
    _share_no_session_folder()  # a solver's fallback has PETSc start MPI by itself
    return None


def _cannot_connect(started: Launch) -> bool:
    """The cases in which starting MPI would abort before anything could be said."""
    if _library() is None:
        return True
    if _library().Is_initialized():
        return False
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return library_name().startswith("MPICH")
    if "Open MPI" in library_name() and _any_variable("SLURM_STEP") and _only_speaks_pmix():
        return "PMIX_RANK" not in os.environ
    return started.launcher == "srun" and not _any_variable("PMI_", "PMIX_RANK", "PALS_")


def _only_speaks_pmix() -> bool:
    """Whether Open MPI 4 is known to lack the components for SLURM's and Cray's older PMIs."""
    found = {
        path.stem.removeprefix("mca_pmix_")
        for library in mpi_files()
        for pattern in ("openmpi/mca_pmix_*.so", "openmpi/lib/*/mca_pmix_*.so")
        for path in Path(library).parent.glob(pattern)
    }
    return bool(found) and not found & {"s1", "s2", "cray"}


def srun_plugin() -> str | None:
    """The value of `srun --mpi` that suits mpi4py's MPI, or None for the site's default."""
    return slurm.plugin_for(library_name(), bool(_loaded("libpmix"))) if _library() else None


def mpi_versions() -> dict[str, str]:
    """Of mpi4py and its library, if there is one. It does not start MPI."""
    if not _library():
        return {}
    return {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": library_name()}


def library_name() -> str:
    lines = _library().Get_library_version().replace("\0", "").splitlines()
    return " ".join(lines[0].split(",")[0].split())


def mpi_files() -> list[str]:
    """The MPI libraries that this process has loaded, where Linux tells."""
    return _loaded(r"libmpi(?:ch)?(?:-\w+)?")


def _loaded(name: str) -> list[str]:
    try:
        with open("/proc/self/maps", errors="replace") as maps:
            return sorted(set(re.findall(rf" (/\S*/{name}\.so\S*)", maps.read())))
    except OSError:
        return []


def outside_the_job() -> dict[str, str]:
    """The environment for a child, which would try to join our job if it used MPI itself."""
    return {
        name: value
        for name, value in os.environ.items()
        if name not in _ours and not _JOB_VARIABLES.match(name)
    }


def petsc_can_wait() -> bool:
    """Whether it may start at its first use: in a lone process, and with no options to read."""
    files = os.path.expanduser("~/.petscrc"), ".petscrc", "petscrc"
    has_options = _any_variable("PETSC_OPTIONS") or any(map(os.path.isfile, files))
    # Otherwise the threads are limited as a run begins, and only those of a BLAS that is loaded.
    is_alone = launch().size == 1 and threads_are_chosen()
    return is_alone and not has_options and "petsc4py" not in sys.modules


def start_petsc() -> None:
    """Start MPI, and PETSc if it is installed, on this rank alone: no rank waits for another."""
    comm = mpi() and mpi().COMM_SELF  # even without PETSc: a plug-in may count on MPI
    if find_spec("petsc4py"):
        from sgmpi.iga.solvers.petsc_library import load

        load(comm, _check_one_mpi)


def _check_one_mpi() -> None:
    """Two MPIs in one process crash as soon as one gets the other's communicator."""
    files = mpi_files()
    if len(files) > 1:
        raise RunError(
            f"mpi4py and petsc4py are built on different MPIs ({' and '.join(files)}). "
            "Run `pip uninstall mpich` if that wheel is installed; otherwise rebuild mpi4py on "
            "PETSc's MPI, with its mpicc: `pip install --force-reinstall --no-binary mpi4py mpi4py`"
        )


def abort(status: int) -> None:
    """End every process of the job at once."""
    with suppress(KeyError, AttributeError):  # a signal may come before or during the import
        module = sys.modules["mpi4py.MPI"]
        if module.Is_initialized() and not module.Is_finalized() and module.COMM_WORLD.size > 1:
            module.COMM_WORLD.Abort(status)
    os._exit(status)
