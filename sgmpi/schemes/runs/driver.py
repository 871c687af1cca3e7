"""A run: config → index set → component solves → reduction → result."""

import math
from pathlib import Path

from sgmpi.base import notices
from sgmpi.base.errors import InputError, prefixed
from sgmpi.config.schema import Scheme
from sgmpi.geometry.joining.domain import Domain
from sgmpi.model import scheme_table as schemes
from sgmpi.model.case import Case
from sgmpi.model.goals import ExtremeQuantity, FieldQuantity
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.manager import Manager
from sgmpi.results import run_file, vtk
from sgmpi.results.result import Result
from sgmpi.schemes.runs import bookkeeping, report
from sgmpi.schemes.runs.choice import follow

_SKETCH_POINTS = 9000


def run(case: Case, manager: Manager, output: Path | None, resume: bool) -> Result:
    scheme = schemes.resolve(case.config.scheme, case.domain, case.names)
    _tell_of_unused_keys(case)
    manager.policy = policy(case, scheme)
    vtk_file = vtk_path(case, output)
    with bookkeeping.running(case, manager, output, resume, also=[vtk_file] if vtk_file else []):
        result = report.collect(follow(case, scheme, manager), scheme, manager)
        write(result, case, output)
    return result


def write(result: Result, case: Case, output: Path | None) -> None:
    if result.grid and (vtk_file := vtk_path(case, output)):
        signs = [facts.orientation for facts in case.domain.diagnostics]
        deviations = {f"{name}_std": own["std"] for name, own in result.statistics.items()}
        numbers = vtk.field_data(deviations | result.functionals, result.modes)
        vtk.write(vtk_file, result.grid, numbers, signs)
    if output:
        run_file.write(output, result)


def policy(case: Case, scheme: Scheme) -> Policy:
    output, d, m = case.config.output, case.domain.dimension, case.equation.value_size
    patches = len(case.domain.patches)
    points = patches * math.prod(map(len, case.grid)) if case.grid else 0
    entries = case.problem.field_size if case.problem else m
    grid_bytes = 8 * points * (d + entries) * (4 * m if output.vtk else 1)
    by_norm = scheme.type == "adaptive" and scheme.goal not in case.names
    shown = bool(case.grid or output.coefficients)
    asked = case.quantities_of_interest.values()
    nonlinear = any(isinstance(each, FieldQuantity | ExtremeQuantity) for each in asked)
    wanted = shown or bool(case.exact) or by_norm or nonlinear or scheme.type == "auto"
    modes = case.config.problem.modes or 0
    hold = case.solver.has_fields and (wanted or bool(modes))
    sketch = () if shown or modes else (patches, *[sketch_points(case.domain)] * d)
    dynamic = case.config.parallel.schedule == "dynamic"
    team = case.config.parallel.ranks_per_component or ("auto" if scheme.type == "auto" else 1)
    return Policy(dynamic, _timings(case), hold, grid_bytes, sketch, team)


def sketch_points(domain: Domain) -> int:
    """Along each direction of a patch, as many as a picture needs."""
    return max(
        3, round((_SKETCH_POINTS * len(domain.patches) ** -0.75) ** (1 / domain.dimension)) | 1
    )


def vtk_path(case: Case, output: Path | None) -> Path | None:
    setting = case.config.output.vtk
    if setting is True and output is None:
        raise InputError("output.vtk = true needs an output file to stand beside; or give a path")
    path = Path(setting) if isinstance(setting, str) else None
    if setting is True and output:
        path = output.parent / f"{output.stem}.vts"
    if path and path.name and len(case.domain.patches) > 1:
        path = path.with_suffix(".vtm") if path.suffix.lower() == ".vts" else path
        if (folder := vtk.blocks_folder(path)).exists() and not folder.is_dir():
            raise InputError(
                f"cannot write the output {path}: {folder} is in the way of its blocks"
            )
    return path


def _tell_of_unused_keys(case: Case) -> None:
    """They are not refused, so that `--set` can fix every parameter."""
    scheme = case.config.scheme
    keys: list[object] = [scheme.parameter_level, scheme.parameter_tolerance]
    keys += [key for table in case.config.functional for key in (table.quantiles, table.above)]
    if any(key is not None for key in keys):
        notices.log.info("no parameter is uncertain, so there are no statistics")


def _timings(case: Case) -> dict[tuple[int, ...], float]:
    if not (name := case.config.parallel.timings):
        return {}
    with prefixed("parallel.timings: "):
        table = run_file.read(Path(name), with_fields=False).components
        if "seconds" not in table:
            raise InputError(f"{name}: has uncertain parameters, and so no times of components")
        if (entries := table["level"].shape[1]) != case.colours:
            raise InputError(f"{name}: its levels have {entries} entries, not {case.colours}")
    return dict(zip(map(tuple, table["level"].tolist()), table["seconds"].tolist(), strict=True))
