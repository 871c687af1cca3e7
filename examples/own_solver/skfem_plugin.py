"""scikit-fem as the component solver: −Δu = source on the unit square, in biquadratic elements."""

from typing import Any

import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load


def solve(request: dict[str, Any]) -> dict[str, Any]:
    mesh = skfem.MeshQuad.init_tensor(*(np.linspace(0, 1, 2**n + 1) for n in request["level"]))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    integrals = unit_load.assemble(basis)
    load = request["options"]["source"] * integrals
    boundary = basis.get_dofs()
    u = skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=boundary))

    reply = {"functionals": {"total": integrals @ u}, "dofs": basis.N - len(boundary.all())}
    if request["grid"]:
        points = np.meshgrid(*(np.linspace(0, 1, n) for n in request["grid"]), indexing="ij")
        reply["grid"] = (basis.probes(np.reshape(points, (2, -1))) @ u).reshape(request["grid"])
    return reply
