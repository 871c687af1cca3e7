"""SciPy's compiled BLAS and LAPACK, without the rest of `scipy.linalg`.

That package takes ten times as long to import as these modules, and longer than many a solve.
"""

import ctypes
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import scipy


def _compiled(name: str, otherwise: str) -> Any:
    """An extension module of `scipy.linalg`, or the public module with the same functions."""
    folders = [str(Path(folder, "linalg")) for folder in scipy.__path__]
    spec = PathFinder.find_spec(f"scipy.linalg.{name}", folders)
    if "scipy.linalg" in sys.modules or not (spec and spec.loader):
        return import_module(f"scipy.linalg.{otherwise}")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    # Or a later import of the package would take it as done, and leave it out of its attributes.
    sys.modules.pop(spec.name, None)
    return module


_blas = _compiled("_fblas", otherwise="blas")
daxpy, saxpy = _blas.daxpy, _blas.saxpy
lapack = _compiled("_flapack", otherwise="lapack")


def routine_address(routine: str) -> int:
    """Of a routine such as "dgemm", for a call from C."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    capsule = _capsules()[routine]
    return int(pointer_in(capsule, name_of(capsule)))


@cache
def _capsules() -> dict[str, Any]:
    """SciPy's Cython modules publish their functions' addresses in capsules."""
    modules = [_compiled(name, otherwise=name) for name in ("cython_blas", "cython_lapack")]
    return {name: each for module in modules for name, each in module.__pyx_capi__.items()}
