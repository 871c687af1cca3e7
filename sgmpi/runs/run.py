"""A run: config → index set → component solves → reduction → result."""

import logging
import math
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from sgmpi.combination import index_sets
from sgmpi.combination.index_sets import Combination
from sgmpi.component import Term
from sgmpi.config.schema import Scheme
from sgmpi.errors import InputError
from sgmpi.model import scheme as schemes
from sgmpi.model.case import Case
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.manager import Manager
from sgmpi.results import run_file, vtk
from sgmpi.results.result import Result, from_rows
from sgmpi.results.spline_sum import SplineSum
from sgmpi.runs import job, reductions

_log = logging.getLogger("sgmpi")


def run(case: Case, manager: Manager, output: Path | None, resume: bool) -> Result:
    scheme = schemes.resolve(case.config.scheme, case.patch.dimension, case.names)
    manager.policy = policy(case, scheme)
    vtk_file = vtk_path(case, output)
    with job.running(case, manager, output, resume, also=[vtk_file] if vtk_file else []):
        combination = fixed_combination(case, scheme)
        manager.solve((case.solver, level) for level in combination)
        result = _collect(case, scheme, manager, combination)
        if vtk_file:
            vtk.write(vtk_file, result.grid, result.functionals)
        if output:
            run_file.write(output, result)
    return result


def fixed_combination(case: Case, scheme: Scheme) -> Combination:
    combination = schemes.combination(scheme, case.patch.dimension)
    case.check_level("scheme.level", index_sets.finest(combination))
    return combination


def policy(case: Case, scheme: Scheme) -> Policy:
    output, d = case.config.output, case.patch.dimension
    points = math.prod(map(len, case.grid)) if case.grid else 0
    grid_bytes = 8 * points * (d + 1) * (4 if output.vtk else 1)
    by_norm = scheme.type == "adaptive" and scheme.goal not in case.names
    hold = case.has_fields and bool(case.grid or case.exact or output.coefficients or by_norm)
    return Policy(case.config.parallel.schedule == "dynamic", _timings(case), hold, grid_bytes)


def vtk_path(case: Case, output: Path | None) -> Path | None:
    setting = case.config.output.vtk
    if setting is True and output is None:
        raise InputError("output.vtk = true needs an output file to stand beside; or give a path")
    if setting is True and output:
        return output.parent / f"{output.stem}.vts"
    return Path(setting) if isinstance(setting, str) else None


def _timings(case: Case) -> dict[tuple[int, ...], float]:
    if not (name := case.config.parallel.timings):
        return {}
    try:
        table = run_file.read(Path(name), with_fields=False).components
        if table["level"].shape[1] != case.patch.dimension:
            raise InputError(f"{name}: is the result of a {table['level'].shape[1]}D problem")
    except InputError as error:
        raise InputError(f"parallel.timings: {error}") from None
    return dict(zip(map(tuple, table["level"].tolist()), table["seconds"].tolist(), strict=True))


def _collect(case: Case, scheme: Scheme, manager: Manager, combination: Combination) -> Result:
    solved = manager.components(case.solver)
    functionals = {
        name: index_sets.combine(
            combination, {k: c.outcome.functionals[i] for k, c in solved.items()}
        )
        for i, name in enumerate(case.names)
    }
    errors = reductions.errors(case, manager, combination)
    grid = reductions.on_grid(case, manager, combination)
    splines = _spline_sum(case, manager, combination) if case.config.output.coefficients else None
    warnings = job.retry_warnings(manager)
    for warning in warnings:
        _log.warning("%s", warning)
    predicted = {level: seconds for (_, level), seconds in manager.predicted.items()}
    components = from_rows([job.component_row(solved[level]) for level in combination])
    components["coefficient"] = np.array(list(combination.values()))
    components["predicted"] = np.array([predicted.get(level, math.nan) for level in combination])
    fresh = [solved[level] for level in predicted]
    owners = np.array([component.rank for component in fresh], int)
    ranks = {
        "predicted": np.bincount(owners, list(predicted.values()), manager.ranks).astype(float),
        "measured": np.bincount(owners, [c.seconds for c in fresh], manager.ranks).astype(float),
    }
    info = job.record(case, replace(case.config, scheme=scheme), manager) | {
        "status": "done",
        "warnings": warnings,
    }
    return Result(functionals, errors, {}, components, ranks, grid, {}, info, case.patch, splines)


def _spline_sum(case: Case, manager: Manager, combination: Combination) -> SplineSum:
    fields = manager.fields(case.solver, combination)
    keys = {key for level in combination for key in enumerate(level)}
    return SplineSum(
        [Term(coefficient, level, fields[level]) for level, coefficient in combination.items()],
        {key: case.spaces.line(*key).basis for key in keys},
        case.spaces.rational,
    )
