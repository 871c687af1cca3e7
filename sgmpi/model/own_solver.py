"""`solver.plugin` or `solver.command` as a `ComponentSolver`. Only these two keys run code."""

import json
from pathlib import Path

import numpy as np

from sgmpi.blackbox.command import Command
from sgmpi.blackbox.plugin import Plugin
from sgmpi.blackbox.solver import BlackBoxSolver
from sgmpi.config.loading import beside, to_json
from sgmpi.config.schema import Config
from sgmpi.errors import InputError
from sgmpi.iga.space import Spaces
from sgmpi.model.fingerprint import fingerprint


def build(config: Config, file: Path | None, spaces: Spaces) -> BlackBoxSolver:
    table, patch, folder = config.solver, spaces.patch, beside(file, ".")
    if table.plugin is not None and table.command is not None:
        raise InputError("solver: give either plugin or command, not both")
    if config.output.coefficients:
        raise InputError("output.coefficients: a solver of your own returns no spline coefficients")
    box: Plugin | Command
    if table.plugin is not None:
        box = Plugin(table.plugin, folder)
    else:
        box = Command(tuple(table.command or ()), folder, table.timeout)
    request = {
        "functionals": config.functional,
        "options": table.options,
        "problem": config.problem,
        "boundary": config.boundary,
        "discretization": config.discretization,
        "geometry": {
            "degree": [basis.degree for basis in patch.bases],
            "knots": [basis.knots for basis in patch.bases],
            "control_points": np.moveaxis(patch.control_points, 0, -1),
            "weights": patch.net[-1],
        },
    }
    request = json.loads(to_json(request)) | {"grid": config.output.grid}
    return BlackBoxSolver(fingerprint(config, patch, box.files()), box, request, spaces.refinements)
