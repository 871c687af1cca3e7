"""The Python interface. docs/api.md shows it in use."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sgmpi.config import uncertain
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import Source, load
from sgmpi.model import case, geometry_table
from sgmpi.parallel import startup
from sgmpi.parallel.manager import Manager, Supervision, managed
from sgmpi.results import patch_file, run_file
from sgmpi.results.result import Result
from sgmpi.results.study_file import StudyResult
from sgmpi.schemes.runs import bookkeeping
from sgmpi.schemes.runs.driver import run

if TYPE_CHECKING:
    from sgmpi.schemes.uncertain.run import Watch


class Invocation(NamedTuple):
    """What a run or a study is asked to do. The fields are the arguments of `solve`."""

    config: Source
    output: str | os.PathLike[str] | None
    overrides: Mapping[str, Any] | None
    resume: bool


def solve(
    config: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    comm: Any = None,
) -> Result:
    """Solve one problem. Collective over `comm`; only its rank 0 looks at the other arguments.

    Args:
        config: The path of a TOML file, a dict with the same tables, or a `Config`.
            Python functions of the arrays x, y[, z] may stand in for formulas.
        output: The HDF5 file to write. Without it or `output.file`, nothing is written.
        overrides: Values for dotted keys, such as `{"scheme.level": 6}`.
        resume: Reuse the components that an interrupted run has saved beside `output`.
        comm: An mpi4py communicator. The default is all ranks of the job.

    Returns:
        The result, on every rank. The grid and the spline coefficients are on rank 0 alone.

    Raises:
        InputError: On every rank, if the input is wrong.
        RunError: On every rank, if a component or the output fails.
    """
    supervision = Supervision(startup.world() if comm is None else comm)
    return solve_with(supervision, Invocation(config, output, overrides, resume))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file that `solve` or `sgmpi run` wrote. It needs neither MPI nor PETSc."""
    return run_file.read(Path(path))


def save_geometry(
    config: Source, path: str | os.PathLike[str], *, overrides: Mapping[str, Any] | None = None
) -> None:
    """Write the patches of a config's domain as a G+Smo file, `*.xml`. It is not collective."""
    loaded = load(config, overrides)[0]
    domain = geometry_table.build(loaded, Formulas(loaded.parameters or {}))
    patch_file.write(Path(path), domain, [Path(file) for file in [loaded.geometry.file] if file])


def solve_with(supervision: Supervision, asked: Invocation, watch: "Watch | None" = None) -> Result:
    """`solve` for the command line, which shows progress and may end the job."""

    def program(manager: Manager) -> Result:
        config, file = load(asked.config, asked.overrides)
        if not bookkeeping.may_do_without_petsc(config):
            startup.start_petsc()
        if uncertain.names(config.parameters):
            from sgmpi.model.family import Family
            from sgmpi.schemes.uncertain.run import run as run_family

            family = Family.of(config, file)
            path = bookkeeping.output_path(family.template, asked.output, supervision.names_output)
            return run_family(family, manager, path, asked.resume, watch)
        built = case.build(config, file)
        path = bookkeeping.output_path(built, asked.output, supervision.names_output)
        return run(built, manager, path, asked.resume)

    def without_fields(result: Result) -> Result:
        return replace(result, grid={}, _splines=None, _sketch=None, _materials=[])

    return managed(supervision, program, without_fields, not startup.petsc_can_wait())


def study_with(supervision: Supervision, asked: Invocation) -> StudyResult:
    """Run the study of a config file. Collective."""
    from sgmpi.schemes.studies.study import run_study

    def program(manager: Manager) -> StudyResult:
        config, file = load(asked.config, asked.overrides)
        uncertain.refuse_in_a_study(config.parameters)
        built = case.build(config, file)
        path = bookkeeping.output_path(built, asked.output, by_default=True)
        assert path is not None
        return run_study(built, manager, path, asked.resume)

    return managed(supervision, program)
