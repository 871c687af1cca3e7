"""Starting MPI and PETSc, in that order, and refusing a launch that would go wrong."""

import os
from importlib.util import find_spec
from typing import Any, NamedTuple

from sgmpi.errors import InputError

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


def mpi() -> Any:
    """mpi4py's MPI module, initialized, or None where there is no MPI library."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def world() -> Any:
    """The communicator of the whole job, or None without MPI. Collective: it starts MPI."""
    started = launch()
    if os.environ.get("SGMPI_SERIAL"):
        return mpi() and mpi().COMM_SELF
    # Open MPI would abort in this case before anything could be said.
    bare = started.launcher == "srun" and os.environ.get("SLURM_MPI_TYPE") == "none"
    module = None if bare and started.size > 1 else mpi()
    if started.size > 1 and (module is None or module.COMM_WORLD.size == 1):
        library = f"mpi4py uses {library_name()}" if module else "no MPI connects them"
        raise InputError(
            f"{started.launcher} started {started.size} copies that each believe they are rank 0 "
            f"of 1: {library}. Use the mpiexec of mpi4py's MPI, or `srun --mpi=pmix` (Open MPI) or "
            "`--mpi=pmi2` (MPICH); set SGMPI_SERIAL=1 if the copies are meant to be independent"
        )
    return module and module.COMM_WORLD


def library_name() -> str:
    lines = mpi().Get_library_version().replace("\0", "").splitlines()
    return " ".join(lines[0].split(",")[0].split())


def start_petsc() -> None:
    """Start PETSc, if it is installed, on this rank alone: no rank then waits for another."""
    if find_spec("petsc4py"):
        from sgmpi.solvers.petsc_library import load

        load(mpi() and mpi().COMM_SELF)


def abort(status: int) -> None:
    """End every process of the job at once."""
    if launch().size > 1 and mpi() and not mpi().Is_finalized():
        mpi().COMM_WORLD.Abort(status)
    os._exit(status)
