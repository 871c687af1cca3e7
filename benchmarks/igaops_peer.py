"""The peer: our benchmark's combination, with igaops solving each component.

Usage: igaops_peer.py WORKLOAD.json. It runs in an environment of its own, as igaops needs NumPy 2.
Cubic C2 splines, min_level 1, Gauss quadrature, and igaops's matrix-free CG with fast
diagonalization to a relative tolerance of 1e-10. It prints the integral of the solution.
"""

import itertools
import json
import math
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from igaops.fastdiag.preconditioner import SingleFastDiagonalization
from igaops.operators import BsplineOperations
from igaops.quadrature import StandardGauss
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator, cg

WORKLOAD = json.loads(Path(sys.argv[1]).read_text())
NET = np.array(WORKLOAD["net"])


def smooth_source(x: Any, y: Any, z: Any) -> Any:
    xx, yy = x * x, y * y
    rr = xx + yy
    laplacian = 2 * (xx * (xx + 22 * yy - 5) + yy * (21 * yy - 45) + 4)
    return x * (laplacian - np.pi**2 * yy * (rr - 1) * (rr - 4)) * np.sin(np.pi * z)


@cache
def line(direction: int, level: int) -> tuple[Any, list]:
    """igaops's quadrature, and the geometry's basis with its derivative at those points."""
    rule = StandardGauss(3, np.array(WORKLOAD["meshes"][direction][level]), "legendre")
    geometry = WORKLOAD["geometry"][direction]
    basis = BSpline(geometry["knots"], np.eye(NET.shape[direction + 1]), geometry["degree"])
    return rule, [basis(rule.quadpts, n) for n in (0, 1)]


def pulled_back(tables: list) -> tuple[Any, Any]:
    """The densities of the load and of the integral, and |det J| J⁻¹J⁻ᵀ, first index fastest."""
    jets = []
    for slope in (None, 0, 1, 2):
        values = NET
        for k in (2, 1, 0):
            values = np.tensordot(values, tables[k][k == slope], (k + 1, 1))
        jets.append(values.reshape(4, -1))
    weight = jets[0][3]
    x = jets[0][:3] / weight
    t = [(jet[:3] - x * jet[3]) / weight for jet in jets[1:]]
    normals = [np.cross(t[k - 2], t[k - 1], axis=0) for k in range(3)]
    measure = np.abs(np.einsum("iq,iq->q", normals[0], t[0]))
    metric = np.empty((3, 3, len(measure)))
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        metric[a, b] = metric[b, a] = np.einsum("iq,iq->q", normals[a], normals[b]) / measure
    load = smooth_source(*x) * measure if WORKLOAD["smooth"] else measure
    return np.array([load, measure]), metric


def integral(level: list[int]) -> float:
    rules, tables = zip(*itertools.starmap(line, enumerate(level)), strict=True)
    densities, metric = pulled_back(tables)
    load, moments = BsplineOperations.assemble_scalar_u_force(rules, densities)
    inside = np.pad(np.ones([rule.nbctrlpts - 2 for rule in rules]), 1).ravel("F")
    fd = SingleFastDiagonalization()
    fd.compute_space_eigendecomposition(rules, np.ones((1, 3, 2), bool))
    fd.add_scalar_space_time_correctors(
        [1.0], [np.array([np.median(metric[k, k]) for k in range(3)])]
    )
    fd.update_space_eigenvalues([0, 1])
    stiffness, preconditioner = (
        LinearOperator((len(inside),) * 2, lambda v, f=f: inside * f(inside * v), dtype=float)
        for f in (
            lambda v: BsplineOperations.compute_mf_scalar_gradu_gradv(rules, metric, v),
            fd.apply_spatial_preconditioner,
        )
    )
    u, status = cg(stiffness, inside * load, M=preconditioner, rtol=1e-10, maxiter=2000)
    if status:
        sys.exit(f"igaops did not converge on {level}")
    return moments @ u


print(math.fsum(coefficient * integral(level) for level, coefficient in WORKLOAD["combination"]))
