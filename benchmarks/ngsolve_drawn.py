"""The stresses of `drawn_stress` by NGSolve: ngsolve_drawn.py NAME ORDER CURVATURE.

It runs in a Python of its own, which has NGSolve and no sgmpi. Interiors are condensed, and the
rest is factorized.
"""

import sys
from typing import Any

import ngsolve
from netgen import occ

SHEAR, POISSON, THICKNESS = 210e3 / 2.6, 0.3, 10


def disk(x: float, y: float, radius: float) -> Any:
    return occ.Circle((x, y), radius).Face()


def block(x: float, y: float, width: float, height: float) -> Any:
    return occ.MoveTo(x, y).Rectangle(width, height).Face()


def bracket() -> Any:
    rounded_notch = block(28, 20, 60, 50) + block(20, 28, 60, 50) + disk(28, 28, 8)
    return (block(0, 0, 80, 60) - rounded_notch - disk(68, 10, 4)).UnifySameDomain()


def main(name: str, order: int, curvature: float) -> float:
    is_plate, d = name.endswith("plate"), 2 + name.startswith("thick")
    body = block(0, 0, 100, 40) - disk(30, 20, 6) - disk(70, 14, 4) if is_plate else bracket()
    if d == 3:
        body = body.Extrude(THICKNESS * occ.Z)
    boundary = body.edges if d == 2 else body.faces
    clamp, tip = boundary.Min(occ.X) if is_plate else boundary.Max(occ.Y), boundary.Max(occ.X)
    clamp.name, tip.name = "clamp", "tip"
    sizes = {"maxh": 20, "curvaturesafety": curvature, "grading": 0.6}
    mesh = ngsolve.Mesh(occ.OCCGeometry(body, dim=d).GenerateMesh(**sizes))
    mesh.Curve(order)

    def hooke(gradient: Any) -> Any:
        swelling = POISSON / (1 - POISSON if d == 2 else 1 - 2 * POISSON) * ngsolve.Trace(gradient)
        return 2 * SHEAR * (ngsolve.Sym(gradient) + swelling * ngsolve.Id(d))

    space = ngsolve.VectorH1(mesh, order=order, dirichlet="clamp")
    trial, test = space.TnT()
    energy = ngsolve.InnerProduct(hooke(ngsolve.Grad(trial)), ngsolve.Grad(test)).Compile()
    stiffness = ngsolve.BilinearForm(energy * ngsolve.dx, symmetric=True, condense=True).Assemble()
    work = 100 * test[0] if is_plate else -10 * test[1]
    load = ngsolve.LinearForm(work * ngsolve.ds("tip")).Assemble()
    u = ngsolve.GridFunction(space)
    u.vec.data = stiffness.mat.Inverse(space.FreeDofs(True), "sparsecholesky") * load.vec
    u.vec.data += stiffness.harmonic_extension * u.vec

    # Just inside the curved boundary, which the mesh only approximates.
    place = [30, 26.000001] if is_plate else [28 - 32**0.5 - 1e-6] * 2
    stress = hooke(ngsolve.Grad(u))(mesh(*place, *[THICKNESS / 2] * (d - 2)))
    if is_plate:
        return stress[0]
    return (1.5 * sum(each**2 for each in stress) - 0.5 * sum(stress[:: d + 1]) ** 2) ** 0.5


if __name__ == "__main__":
    ngsolve.SetNumThreads(1)
    ngsolve.SetHeapSize(10**9)
    print(main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3])))
