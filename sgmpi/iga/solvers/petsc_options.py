"""PETSc's options from outside the config, and those that have no effect. It starts no PETSc."""

import ctypes
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from sgmpi.base import notices

# PETSc reads these when it starts or ends, and a config's options are there only during a solve.
_FOR_THE_PROCESS = (
    *("log_", "options_", "malloc", "memory_view", "objects_dump", "citations", "info"),
    *("on_error_", "fp_trap", "start_in_debugger", "get_total_flops", "mpidump", "skip_petscrc"),
)
_FOR_SOLVERS = ("ksp_", "pc_", "mat_", "mg_", "sub_")
_used: dict[str, bool] = {}


def from_elsewhere() -> list[Any]:
    """What may change a solve, besides the config and the text of PETSC_OPTIONS."""
    found: list[Any] = [os.environ.get("PETSC_OPTIONS_YAML"), _unnamed()]
    return found if any(found) else []


def change_the_method(given: str) -> bool:
    """Whether the config's options or any others may choose a KSP or a preconditioner."""
    return _any_starts(given, "-pc_", "-ksp_type")


def concern_the_ksp(given: str) -> bool:
    """Whether any may limit, watch or change the iteration, which must then be PETSc's alone."""
    return _any_starts(given, "-pc_", "-ksp_")


def concern_a_solver(given: str) -> bool:
    """Whether the config has any, or others may choose, tune or show a KSP or its matrix."""
    return bool(given) or _any_starts("", *(f"-{start}" for start in _FOR_SOLVERS))


def _any_starts(given: str, *starts: str) -> bool:
    words = [*given.split(), *_words(), *(f"-{name}" for name in _unnamed())]
    named = any(word.lstrip("'\"").lower().startswith((*starts, "-options_file")) for word in words)
    return named or "PETSC_OPTIONS_YAML" in os.environ


def warn_before_solving(given: Iterable[str]) -> None:
    if early := [name for name in given if name.lower().startswith(_FOR_THE_PROCESS)]:
        notices.warn(
            f"solver.petsc_options: {_listed(early)} can act only when PETSc starts or ends; "
            "use the environment variable PETSC_OPTIONS"
        )
    if any(word.startswith("-options_file") for word in _words()):
        return
    if unnamed := _unnamed():
        notices.warn(
            f"PETSc has options from a file or from the calling program: {_listed(unnamed)}"
        )
    if _petsc().Options().hasName("skip_petscrc"):
        for path in (os.path.expanduser("~/.petscrc"), ".petscrc", "petscrc"):
            if os.path.isfile(path):
                notices.warn(
                    f"{Path(path).absolute()} is not read; to use it, name it in PETSC_OPTIONS, "
                    "after -options_file"
                )


def note_use(given: Iterable[str]) -> None:
    """Note which of these options and of the environment's PETSc has looked at."""
    for name in [*given, *_in_the_environment()]:
        if not name.lower().startswith(_FOR_THE_PROCESS):
            _used[name] = _used.get(name) or _is_used(name)


def take_use() -> dict[str, bool]:
    """This rank's notes since the last call."""
    notes = dict(_used)
    _used.clear()
    return notes


def warn_of_unused(notes: list[dict[str, bool]]) -> None:
    """An option counts as used if any solve on any rank has used it."""
    used = {name for each in notes for name in each if each[name]}
    if unused := {name for each in notes for name in each} - used:
        notices.warn(f"PETSc did not use {_listed(unused)}: misspelt, or meant for another method")


def _petsc() -> Any:
    module = sys.modules.get("petsc4py.PETSc")
    return module if module and module.Sys.isInitialized() else None


def _database() -> dict[str, str | None]:
    return _petsc().Options().getAll() if _petsc() else {}


def _words() -> list[str]:
    return os.environ.get("PETSC_OPTIONS", "").split()


def _in_the_environment() -> list[str]:
    words = _words()
    return [name for name in _database() if f"-{name}" in words] if words else []


def _unnamed() -> dict[str, str | None]:
    """Options that are in effect although neither the config nor PETSC_OPTIONS spells them out."""
    return {
        name: value
        for name, value in sorted(_database().items())
        if name.lower().startswith(_FOR_SOLVERS) and f"-{name}" not in _words()
    }


def _is_used(name: str) -> bool:
    used = ctypes.c_int(1)
    if ask := _options_used():
        used.value = 0  # PetscBool has one byte or four, by version
        ask(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


@cache
def _options_used() -> Any:
    """PetscOptionsUsed, which older petsc4py does not wrap. None if a static build hides it."""
    with suppress(OSError, AttributeError):
        return ctypes.CDLL(_petsc().__file__).PetscOptionsUsed
    return None


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"-{name}" for name in sorted(names))
