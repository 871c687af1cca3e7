"""A hash of all that a component's numbers depend on.

Checkpoints carry it, so the recipe must not change: a new key may enter only where it is set.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgmpi.config.loading import to_json
from sgmpi.config.schema import Config, all_conditions, is_given
from sgmpi.config.validation import plain
from sgmpi.equations.problem import BoundaryValueProblem, Flux
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import attribute_name
from sgmpi.iga.galerkin.cost import may_be_direct
from sgmpi.iga.solvers import petsc_options
from sgmpi.model import symmetry

_FIRST_KEYS = {
    "problem": ("exact", "source", "diffusion", "reaction"),
    "boundary": ("sides", "type", "value", "coefficient"),
    "functional": ("type", "weight", "at", "sides"),
}

_OF_THE_REPORT = ("name", "quantiles", "above")


def has_functions(config: Config) -> bool:
    def holds(value: Any) -> bool:
        entries = value.values() if isinstance(value, dict) else value
        return any(map(holds, entries)) if isinstance(value, dict | list) else callable(value)

    return holds(plain(_problem_data(config)))


def fingerprint(
    config: Config,
    domain: Domain,
    problem: BoundaryValueProblem | None = None,
    rule_matters: bool = True,
    solver_files: Sequence[Path] = (),
) -> str:
    """For a config whose `[discretization]` is resolved. A user's own solver has no `problem`."""
    data, table, solver = _problem_data(config), config.discretization, config.solver
    data += [table.degree, table.regularity, table.basis, table.subdivisions, table.grading]
    data += [table.quadrature, solver.type, solver.rtol, solver.petsc_options]
    knots, interfaces, boundaries, narrowest = _of_domain(domain)
    data += [os.environ.get("PETSC_OPTIONS", ""), knots]
    if problem:
        data += petsc_options.from_elsewhere()
    if table.dirichlet != "projected" and rule_matters:
        data += [table.dirichlet]
    if problem and may_be_direct(problem.equation.traits.bends, len(domain.patches)):
        data += [is_given(solver.type)]
    if table.knots or table.layers:
        data += [table.knots, table.layers]
    if solver.plugin or solver.command:
        data += [solver.plugin, solver.command, solver.options, config.output.grid]
        data += [functional.name for functional in config.functional]
    conditions = all_conditions(config)
    if len(domain.patches) > 1 or any(
        isinstance(s, str) for b in conditions for s in b.sides or ()
    ):
        data += [interfaces, boundaries, sorted(domain.subdomains.items())]
    if domain.is_drawn:
        data += [boundaries, sorted(domain.subdomain_names.items())]
    lists = [each.sides for each in conditions] + [each.sides for each in config.functional]
    entries = {entry for sides in lists for entry in sides or () if isinstance(entry, str)}
    if named := [own for n, own in domain.attributes.items() if attribute_name(n) in entries]:
        data += [tuple(named)]
    # The first release gave other numbers for each of these, so its checkpoints must not match.
    if problem and (domain.interfaces or domain.poles):
        data += ["joined", interfaces]
    if problem and any(isinstance(each, Flux) for each in problem.functionals):
        data += ["conservative", problem.combined]
    if problem and solver.type == "direct" and narrowest < 1e-5:
        data += ["close knots"]
    data += _changed_since_format_2(config, problem) if problem else []
    texts = (each.text if isinstance(each, _Json) else to_json(each) for each in data)
    digest = hashlib.sha256(f"[{', '.join(texts)}]".encode())  # that of `to_json(data)`
    for patch in domain.patches:
        digest.update(patch.net.astype("<f8").tobytes())
    for path in solver_files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


class _Json(NamedTuple):
    text: str


@lru_cache(maxsize=1)
def _of_domain(domain: Domain) -> tuple[_Json, _Json, _Json, float]:
    """Its knots, interfaces and boundaries, and its narrowest span. Each step of auto asks."""
    bases = [basis for patch in domain.patches for basis in patch.bases]
    parts = [basis.knots for basis in bases], domain.interfaces, domain.boundaries
    # This is `to_json`, without its slow walk through long tuples.
    knots, interfaces, boundaries = (_Json(json.dumps(each, default=plain)) for each in parts)
    distinct = {basis.knots.tobytes(): basis for basis in bases}.values()
    return knots, interfaces, boundaries, min(np.diff(basis.breaks).min() for basis in distinct)


def _changed_since_format_2(config: Config, problem: BoundaryValueProblem) -> list[str]:
    fluxes = [each for each in problem.functionals if isinstance(each, Flux)]
    options = config.solver.petsc_options
    changes = {
        "balanced interfaces": any(f not in problem.conditions for e in fluxes for f in e.facets),
        "common planes": any(table.type == "symmetry" for table in config.boundary)
        and symmetry.any_is_turned(problem),
        "plain cg": petsc_options.concern_the_ksp(options)
        and not petsc_options.change_the_method(options),
    }
    return [name for name, applies in changes.items() if applies]


def _problem_data(config: Config) -> list:
    tables = [("problem", config.problem), *(("boundary", b) for b in config.boundary)]
    tables += [("functional", f) for f in config.functional]
    data = [getattr(table, key) for name, table in tables for key in _FIRST_KEYS[name]]
    later: dict[str, Any] = {
        f"{i}.{key}": getattr(table, key)
        for i, (name, table) in enumerate(tables)
        for key in table.__struct_fields__
        if key not in (*_FIRST_KEYS[name], *_OF_THE_REPORT) and is_given(getattr(table, key))
    }
    later |= {key: getattr(config, key) for key in ("parameters", "region", "point_source", "heat")}
    later = {key: value for key, value in later.items() if value is not None}
    return [*data, later] if later else data
