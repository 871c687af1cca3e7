"""Loading petsc4py, with a remedy for each way in which an installation is commonly broken."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from sgmpi.base.errors import RunError


def load(comm: Any = None, before_start: Callable[[], None] = lambda: None) -> Any:
    """petsc4py's PETSc module, started on `comm` unless the program has started it already."""
    try:
        import petsc4py.lib

        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.lib.ImportPETSc()
            before_start()
            # PETSc would otherwise treat SIGTERM and a closed pipe as crashes.
            # A forgotten .petscrc would override the config.
            petsc4py.init(["sgmpi", "-no_signal_handler", "-skip_petscrc"], comm=comm)
        from petsc4py import PETSc
    except RunError:
        raise
    except Exception as error:
        raise RunError(f"petsc4py is installed but broken: {error}. {_remedy(error)}") from None
    if PETSc.ScalarType is not np.float64:
        raise RunError(
            f"this PETSc computes with {np.dtype(PETSc.ScalarType).name} scalars, and sgmpi needs "
            "real double precision: load a build with --with-scalar-type=real (see PETSC_DIR)"
        )
    return PETSc


def _remedy(error: Exception) -> str:
    text = str(error).lower()
    if "numpy" in text or "_array_api" in text or "multiarray" in text:
        return (
            f"It was built for another NumPy than {np.__version__}: install the one that it was "
            "built with (often `pip install 'numpy<2'`), or rebuild petsc4py"
        )
    if "mpi" in text:
        return "It needs another MPI than the one in use: load the MPI that PETSc was built with"
    return (
        "Load its module or set PETSC_DIR, or uninstall petsc4py to use the SciPy solver; "
        "`sgmpi doctor` shows what is in use"
    )
