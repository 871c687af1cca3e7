"""Sparse-grid isogeometric analysis with the combination technique, on MPI and PETSc.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgmpi.base.errors import InputError, RunError, SgmpiError
from sgmpi.base.version import __version__ as __version__

if TYPE_CHECKING:
    from sgmpi.api import load_result, save_geometry, solve
    from sgmpi.config.schema import (
        Boundary,
        Checkpoint,
        Config,
        Discretization,
        Functional,
        Geometry,
        Heat,
        Output,
        Parallel,
        PointSource,
        Problem,
        Region,
        Scheme,
        Solver,
    )
    from sgmpi.results.result import Result

__all__ = [
    "Boundary",
    "Checkpoint",
    "Config",
    "Discretization",
    "Functional",
    "Geometry",
    "Heat",
    "InputError",
    "Output",
    "Parallel",
    "PointSource",
    "Problem",
    "Region",
    "Result",
    "RunError",
    "Scheme",
    "SgmpiError",
    "Solver",
    "load_result",
    "save_geometry",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Imported on first use: the command line must set BLAS's threads before NumPy loads.
    if name not in __all__:
        raise AttributeError(f"module 'sgmpi' has no attribute '{name}'")
    home = "api" if name.islower() or name == "Result" else "config.schema"
    return getattr(import_module(f"sgmpi.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
