"""A hash of all that a component's numbers depend on.

Checkpoints carry it, so the recipe must not change: a new key may enter only where it is set.
"""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from sgmpi.config.loading import to_json
from sgmpi.config.schema import Config
from sgmpi.geometry.patch import Patch


def problem_data(config: Config) -> list:
    problem = config.problem
    data = [problem.exact, problem.source, problem.diffusion, problem.reaction]
    data += [x for b in config.boundary for x in (b.sides, b.type, b.value, b.coefficient)]
    return data + [x for f in config.functional for x in (f.type, f.weight, f.at, f.sides)]


def fingerprint(config: Config, patch: Patch, solver_files: Sequence[Path] = ()) -> str:
    """For a config whose `[discretization]` is resolved."""
    data, table, solver = problem_data(config), config.discretization, config.solver
    data += [table.degree, table.regularity, table.basis, table.subdivisions, table.grading]
    data += [table.quadrature, solver.type, solver.rtol, solver.petsc_options]
    data += [os.environ.get("PETSC_OPTIONS", ""), [basis.knots for basis in patch.bases]]
    if table.dirichlet != "projected":
        data += [table.dirichlet]
    if solver.plugin or solver.command:
        data += [solver.plugin, solver.command, solver.options, config.output.grid]
        data += [functional.name for functional in config.functional]
    digest = hashlib.sha256(to_json(data).encode())
    digest.update(patch.net.astype("<f8").tobytes())
    for path in solver_files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]
