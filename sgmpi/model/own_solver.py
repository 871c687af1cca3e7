"""`solver.plugin` or `solver.command` as a `ComponentSolver`. Only these two keys run code."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from sgmpi.base.errors import InputError
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import beside, to_json
from sgmpi.config.schema import Config
from sgmpi.equations.equation import Equation
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.spaces.space import Spaces
from sgmpi.model.blackbox.black_box import BlackBoxSolver
from sgmpi.model.blackbox.command import Command
from sgmpi.model.blackbox.plugin import Plugin
from sgmpi.model.fingerprint import fingerprint


def build(
    config: Config, file: Path | None, spaces: Spaces, formulas: Formulas, equation: Equation
) -> BlackBoxSolver:
    table, folder = config.solver, beside(file, ".")
    if table.plugin is not None and table.command is not None:
        raise InputError("solver: give either plugin or command, not both")
    if config.output.coefficients:
        raise InputError("output.coefficients: a solver of your own returns no spline coefficients")
    if config.heat:
        raise InputError(
            "heat: needs the built-in solver; give yours problem.temperature, or solver.options"
        )
    for i, each in enumerate(config.functional, 1):
        if each.type in ("max", "min"):
            raise InputError(
                f"functional[{i}].type: a {each.type} is not linear in u, so it cannot be "
                "combined from the values that a solver of your own returns"
            )
        if (each.quantity or "").strip().lower() in equation.nonlinear:
            raise InputError(
                f"functional[{i}].quantity: {each.quantity} is not linear in u, so it cannot be "
                "combined from the values that a solver of your own returns"
            )
    box: Plugin | Command
    if table.plugin is not None:
        box = Plugin(table.plugin, folder)
    else:
        box = Command(tuple(table.command or ()), folder, table.timeout)
    request = {
        "functionals": [
            replace(each, at=each.at and formulas.numbers(f"functional[{i}].at", each.at))
            for i, each in enumerate(config.functional, 1)
        ],
        "options": table.options,
        "problem": config.problem,
        "boundary": config.boundary,
        "discretization": config.discretization,
        "geometry": _geometry(spaces.domain),
        "parameters": config.parameters,
        "region": config.region,
        "point_source": config.point_source,
    }
    request = json.loads(to_json(request)) | {"grid": config.output.grid}
    digest = fingerprint(config, spaces.domain, solver_files=box.files())
    return BlackBoxSolver(digest, box, request, spaces, equation.value_size)


def _geometry(domain: Domain) -> dict[str, Any]:
    """Patches, sides and colours count from 1."""
    patches = [
        {
            "degree": [basis.degree for basis in patch.bases],
            "knots": [basis.knots for basis in patch.bases],
            "control_points": np.moveaxis(patch.control_points, 0, -1),
            "weights": patch.net[-1],
        }
        for patch in domain.patches
    ]
    if len(patches) == 1 and not domain.is_drawn:
        return patches[0]

    def pair(facet: Facet) -> list[int]:
        return [facet.patch + 1, facet.side.number]

    return {
        "patches": patches,
        "colours": np.add(domain.colours, 1),
        "interfaces": [
            {
                "sides": [pair(first), pair(second)],
                "directions": np.add(axes, 1),
                "flipped": flipped,
            }
            for first, second, axes, flipped in domain.interfaces
        ],
        "boundaries": [
            {"number": number, "name": name, "sides": list(map(pair, facets))}
            for number, name, facets in domain.boundaries
        ],
        "subdomains": {str(n): np.add(each, 1) for n, each in domain.subdomains.items()},
        "subdomain_names": {str(n): name for n, name in domain.subdomain_names.items()},
    }
