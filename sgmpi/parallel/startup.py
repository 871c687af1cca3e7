"""Starting MPI and PETSc, in that order, and refusing a launch that would go wrong."""

import os
import re
import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

from sgmpi.errors import InputError, RunError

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
_JOB_VARIABLES = ("OMPI_COMM_", "OMPI_MCA_orte", "OMPI_MCA_ess", "OMPI_MCA_pmix", "PMI_", "PMIX_")
# On its own, Open MPI would start a daemon and probe for networks, which takes a quarter second.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


class Launch(NamedTuple):
    """What the environment says about how this process was started."""

    launcher: str | None
    size: int
    rank: int


def launch() -> Launch:
    for name, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return Launch(name, int(os.environ[size]), int(os.environ[rank]))
    return Launch(None, 1, 0)


def threads_are_chosen() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def prepare_process() -> None:
    """Settings that must be made before NumPy and MPI load. The user's own ones stand."""
    if not threads_are_chosen():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    if not any(
        name.startswith(("OMPI_COMM_", "PMI", "SLURM_STEP", "PALS_", "FLUX_"))
        for name in os.environ
    ):
        for name, value in _ALONE.items():
            os.environ.setdefault(name, value)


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
        module.Init_thread(module.THREAD_MULTIPLE)
    return module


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


def _cannot_connect(started: Launch) -> bool:
    """The cases in which starting MPI would abort before anything could be said."""
    if _library() is None:
        return True
    if _library().Is_initialized():
        return False
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return library_name().startswith("MPICH")
    return started.launcher == "srun" and not any(
        name.startswith(("PMI", "PALS_")) for name in os.environ
    )


def library_name() -> str:
    lines = _library().Get_library_version().replace("\0", "").splitlines()
    return " ".join(lines[0].split(",")[0].split())


def mpi_files() -> list[str]:
    """The MPI libraries that this process has loaded, where Linux tells."""
    try:
        with open("/proc/self/maps", errors="replace") as maps:
            return sorted(set(re.findall(r"/\S*/libmpi(?:ch)?(?:-\w+)?\.so\S*", maps.read())))
    except OSError:
        return []


def outside_the_job() -> dict[str, str]:
    """The environment for a child, which would try to join our job if it used MPI itself."""
    return {
        name: value for name, value in os.environ.items() if not name.startswith(_JOB_VARIABLES)
    }


def start_petsc() -> None:
    """Start PETSc, if it is installed, on this rank alone: no rank then waits for another."""
    if find_spec("petsc4py"):
        from sgmpi.solvers.petsc_library import load

        load(mpi() and mpi().COMM_SELF, _check_one_mpi)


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
