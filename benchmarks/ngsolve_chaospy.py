"""The statistics of `uncertain_speed` by chaospy over NGSolve: ngsolve_chaospy.py NAME ORDER LEVEL.

It runs in a Python of its own, which has both and no sgmpi. The mesh, the space and the symbolic
factorization are made once, and interiors are condensed. It prints the mean and the deviation.
"""

import itertools
import math
import sys
from typing import Any, NamedTuple

import chaospy
import ngsolve
import numpy as np
from netgen import occ


class Model(NamedTuple):
    """The answer is ∫ u over the heated part."""

    mesh: Any
    conductivity: Any
    heated: Any
    source: float
    rule: tuple[np.ndarray, np.ndarray]


def ring(inputs: list, level: int) -> Model:
    section = occ.WorkPlane(occ.Axes((1, 0, 0), n=-occ.Y, h=occ.X)).Rectangle(1, 1).Face()
    body = section.Revolve(occ.Axis((0, 0, 0), occ.Z), 90)
    body.faces.name = "cold"
    mesh = occ.OCCGeometry(body).GenerateMesh(maxh=0.5, curvaturesafety=1)
    x, y, z, sin = ngsolve.x, ngsolve.y, ngsolve.z, ngsolve.sin
    terms = zip((1, 0.4, 0.1), inputs, (2, 4, 6), strict=False)
    waves = sum(size * each * sin(n * ngsolve.atan2(y, x)) for size, each, n in terms)
    fading = sin(math.pi * (ngsolve.sqrt(x * x + y * y) - 1)) * sin(math.pi * z)
    joint = chaospy.Iid(chaospy.Uniform(-1, 1), 3)
    rule = chaospy.generate_quadrature([level, level // 2, 1], joint, rule="gaussian")
    return Model(ngsolve.Mesh(mesh), ngsolve.exp(waves * fading).Compile(), ngsolve.dx, 1, rule)


def cookies(inputs: list, level: int) -> Model:
    places = [each for each in itertools.product((0.2, 0.5, 0.8), repeat=2) if each != (0.5, 0.5)]
    faces = {f"cookie{n}": occ.Circle(at, 0.13).Face() for n, at in enumerate(places)}
    by_name = dict(zip(faces, inputs, strict=True))
    faces["oven"] = occ.MoveTo(0.4, 0.4).Rectangle(0.2, 0.2).Face()
    sheet = occ.Rectangle(1, 1).Face()
    sheet.edges.name = "cold"
    for name, face in faces.items():
        face.faces.name = name
        sheet -= face
    geometry = occ.OCCGeometry(occ.Glue([sheet, *faces.values()]), dim=2)
    mesh = ngsolve.Mesh(geometry.GenerateMesh(maxh=0.2, curvaturesafety=2))
    joint = chaospy.Iid(chaospy.Uniform(0.01, 0.8), 8)
    rule = chaospy.generate_quadrature(level, joint, "clenshaw_curtis", sparse=True, growth=True)
    return Model(mesh, mesh.MaterialCF(by_name, default=1), ngsolve.dx("oven"), 100, rule)


def main(name: str, order: int, level: int) -> tuple[float, float]:
    inputs = [ngsolve.Parameter(0.5) for _ in range(8)]
    model = {"ring": ring, "cookies": cookies}[name](inputs, level)
    space = ngsolve.H1(model.mesh.Curve(order), order=order, dirichlet="cold")
    trial, test = space.TnT()
    energy = model.conductivity * ngsolve.grad(trial) * ngsolve.grad(test) * ngsolve.dx
    stiffness = ngsolve.BilinearForm(energy, symmetric=True, condense=True).Assemble()
    factor = stiffness.mat.Inverse(space.FreeDofs(True), "sparsecholesky")
    load = ngsolve.LinearForm(test * model.heated).Assemble().vec
    u, condensed = load.CreateVector(), load.CreateVector()

    def answer(point: np.ndarray) -> float:
        for each, value in zip(inputs, point, strict=False):
            each.Set(value)
        stiffness.Assemble()
        factor.Update()
        condensed.data = load + stiffness.harmonic_extension_trans * load
        u.data = factor * condensed
        outer = ngsolve.InnerProduct(u, condensed)
        u.data = stiffness.inner_solve * load
        return model.source * (outer + ngsolve.InnerProduct(u, load))

    points, weights = model.rule
    values = np.array(list(map(answer, points.T)))
    mean = weights @ values
    return mean, math.sqrt(weights @ (values - mean) ** 2)


if __name__ == "__main__":
    ngsolve.SetNumThreads(1)
    ngsolve.SetHeapSize(10**9)
    print(*main(sys.argv[1], *map(int, sys.argv[2:])))
