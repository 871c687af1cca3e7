"""What runs and studies share: where the output goes, the checkpoints, the record of the job."""

import json
import os
import platform
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sgmpi.base import notices
from sgmpi.base.component import Component
from sgmpi.base.errors import InputError
from sgmpi.base.version import __version__
from sgmpi.config.loading import to_json
from sgmpi.config.schema import Config
from sgmpi.iga.kernels import binding
from sgmpi.iga.solvers import petsc_options
from sgmpi.iga.solvers.linear_solver import RETRIED, TOO_THIN
from sgmpi.model.case import Case
from sgmpi.parallel import startup
from sgmpi.parallel.manager import Manager
from sgmpi.results import atomic
from sgmpi.results.checkpoint import Checkpoints


def output_path(case: Case, given: str | os.PathLike[str] | None, by_default: bool) -> Path | None:
    """The argument, else `output.file`, else with `by_default` the config's name, here."""
    if path := given or case.config.output.file:
        return Path(path)
    return Path(f"{case.file.stem}.h5") if by_default and case.file else None


def check_outputs(case: Case, paths: Sequence[Path]) -> None:
    for i, path in enumerate(paths):
        atomic.check_writable(path, [*case.inputs, *paths[:i]])


def may_do_without_petsc(config: Config) -> bool:
    """Auto often solves every step directly, and so is spared PETSc's slow start."""
    solver = config.solver
    is_plain = not (solver.plugin or solver.command or solver.petsc_options)
    return config.scheme.type == "auto" and is_plain and startup.petsc_can_wait()


@contextmanager
def running(
    case: Case, manager: Manager, output: Path | None, resume: bool, also: Sequence[Path] = ()
) -> Iterator[None]:
    """Check the outputs and the solver, and keep checkpoints until the block has succeeded."""
    outputs = [output, *also] if output else also
    check_outputs(case, outputs)
    if not may_do_without_petsc(case.config):
        case.solver.check()
    if case.solver.backend == "scipy":
        alone = "" if startup.mpi() else ", in one process, as there is no MPI either"
        notices.log.info("PETSc is not installed: solving with the embedded SciPy solver%s", alone)
    settings = case.config.checkpoint
    if resume and not (output and settings.enabled):
        raise InputError("resuming needs an output file, and checkpoint.enabled = true")
    if not (output and settings.enabled and case.resumable):
        if resume:
            notices.warn("a problem with Python functions has no checkpoints: starting afresh")
        yield
    else:
        checkpoints = Checkpoints(output, reuse=resume or settings.keep, keep=settings.keep)
        manager.use_checkpoints(checkpoints)
        yield
        manager.close_checkpoints()
        checkpoints.remove()
    if outputs:
        notices.log.info("wrote %s", ", ".join(map(str, outputs)))


def component_row(component: Component) -> dict[str, Any]:
    hidden = ("outcome", "functionals", "sketch", "indicators", "team")
    columns = vars(component) | vars(component.outcome)
    return {key: value for key, value in columns.items() if key not in hidden}


def warn_of_fallbacks(manager: Manager) -> None:
    messages = {
        RETRIED: "CG did not converge on {}: the direct solver took over",
        TOO_THIN: "a direct solver would lose digits in the very thin elements of {}: CG took over",
    }
    for method, message in messages.items():
        if levels := [c.level for c in manager.solved.values() if c.outcome.method == method]:
            notices.warn(message.format(f"{len(levels)} component(s), such as {min(levels)}"))


def record(case: Case, config: Any, manager: Manager) -> dict[str, Any]:
    """The root attributes of a result file."""
    if case.solver.backend == "petsc":
        notes = manager.map(petsc_options.take_use, [()] * manager.ranks, [1] * manager.ranks)
        petsc_options.warn_of_unused(notes)
    return {
        "backend": case.solver.backend,
        "ranks": manager.ranks,
        "seconds": manager.seconds,
        "config": json.loads(to_json(config)),
        "versions": _versions(),
        "warnings": notices.so_far(),
    }


def library_versions() -> dict[str, str]:
    """Those that can be told without starting MPI."""
    import h5py
    import numpy
    import scipy

    versions = {"sgmpi": __version__} | {m.__name__: m.__version__ for m in (numpy, scipy, h5py)}
    versions |= {"python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    return versions | {"kernels": binding.variant()}


def _versions() -> dict[str, str]:
    versions = library_versions() | startup.mpi_versions()
    if petsc := sys.modules.get("petsc4py.PETSc"):
        versions["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    return versions
