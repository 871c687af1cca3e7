"""∫u for −Δu = 1 by NGSolve's hp elements: ngsolve_peer.py SHAPE ORDER LAYERS RATIO.

It runs in a Python of its own, which has NGSolve and no sgmpi.
"""

import sys
from typing import Any

import ngsolve
from netgen import occ


def thick_ring() -> Any:
    """All of its edges get geometric layers."""
    tube = occ.Cylinder((0, 0, 0), occ.Z, 2, 1) - occ.Cylinder((0, 0, 0), occ.Z, 1, 1)
    body = tube * occ.Box((0, 0, 0), (3, 3, 1))
    for part in (*body.edges, *body.vertices):
        part.hpref = 1
    return body


def fichera() -> Any:
    """The re-entrant corner and its three edges get them."""
    body = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
    for edge in body.edges:
        edge.hpref = float(sum(map(abs, edge.center)) < 0.6)
    body.vertices.Nearest((0, 0, 0)).hpref = 1
    return body


def integral(body: Any, curved: bool, order: int, layers: int, ratio: float) -> tuple[float, int]:
    mesh = ngsolve.Mesh(occ.OCCGeometry(body).GenerateMesh(maxh=2, curvaturesafety=1))
    mesh.RefineHP(layers, ratio)
    if curved:
        mesh.Curve(order)
    space = ngsolve.H1(mesh, order=order, dirichlet=".*")
    trial, test = space.TnT()
    energy = ngsolve.grad(trial) * ngsolve.grad(test) * ngsolve.dx
    a = ngsolve.BilinearForm(energy, symmetric=True, condense=True).Assemble()
    f = ngsolve.LinearForm(test * ngsolve.dx).Assemble().vec
    # f·A⁻¹f is the sum of the skeleton's part and that of the elements' interiors.
    condensed = (f + a.harmonic_extension_trans * f).Evaluate()
    skeleton = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * condensed
    parts = (condensed, skeleton.Evaluate()), (f, (a.inner_solve * f).Evaluate())
    return sum(ngsolve.InnerProduct(*pair) for pair in parts), space.ndof


if __name__ == "__main__":
    ngsolve.SetNumThreads(1)
    ngsolve.SetHeapSize(10**9)
    name, order, layers, ratio = sys.argv[1:]
    body = {"thick_ring": thick_ring, "fichera": fichera}[name]()
    print(*integral(body, name == "thick_ring", int(order), int(layers), float(ratio)))
