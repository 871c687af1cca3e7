"""Elastic problems with closed forms, which several test modules share."""

import numpy as np
from scipy.spatial.transform import Rotation

from sgmpi.geometry.patches.patch import Patch

TURN = Rotation.from_rotvec([0.3, 0.5, -0.7]).as_matrix()
YOUNG, POISSON, PRESSURE = 1000, 0.3, 10


def elastic(plane=None, **keys):
    table = {"equation": "elasticity", "young": YOUNG, "poisson": POISSON}
    return table | ({"plane": plane} if plane else {}) | keys


def side(kind, sides, value=None):
    table = {"type": kind, "sides": sides if isinstance(sides, list) else [sides]}
    return table | ({} if value is None else {"value": value})


def asked(name, kind, quantity, **keys):
    return {"name": name, "type": kind, "quantity": quantity, **keys}


def moved(patch, matrix):
    return Patch(patch.bases, np.array([*np.tensordot(matrix, patch.net[:-1], 1), patch.net[-1]]))


def von_mises(stress):
    a, b, c = np.moveaxis(np.linalg.eigvalsh(stress), -1, 0)
    return np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)


def lame(points, poisson=POISSON):
    """Displacement and stress in a long tube around z, of radii 1 and 2, under inner pressure."""
    points = np.asarray(points, float)
    x = np.pad(points[..., :2], [(0, 0)] * (points.ndim - 1) + [(0, 1)])
    squares, a, b = (x**2).sum(-1, keepdims=True), PRESSURE / 3, 4 * PRESSURE / 3
    u = (1 + poisson) / YOUNG * ((1 - 2 * poisson) * a + b / squares) * x
    radial = x[..., None] * x[..., None, :] / squares[..., None]
    stress = a * np.diag([1, 1, 2 * poisson]) + b / squares[..., None] * (
        np.diag([1, 1, 0]) - 2 * radial
    )
    return u[..., : points.shape[-1]], stress


def tube(poisson=POISSON, **tables):
    """A quarter of that tube."""
    return {
        "geometry": {"name": "quarter_annulus"},
        "problem": elastic("strain", poisson=poisson),
        "boundary": [side("pressure", "inner", PRESSURE), side("symmetry", ["start", "end"])],
        "scheme": {"level": 4},
        "functional": [
            asked("bore", "point", "ux", at=[1, 0]),
            asked("hoop", "point", "stress_yy", at=[1, 0]),
            asked("mises", "point", "von_mises", at=[1, 0]),
            asked("mean_mises", "mean", "von_mises", sides=["inner"]),
            asked("energy", "integral", "strain_energy"),
            asked("reaction", "force", "y", sides=["start"]),
        ],
    } | tables


def tube_values(poisson=POISSON):
    (bore, _), stress = lame([1, 0], poisson)
    return {
        "bore": bore,
        "hoop": stress[1, 1],
        "mises": von_mises(stress),
        "mean_mises": von_mises(stress),
        "energy": PRESSURE * bore * np.pi / 4,  # half of the pressure's work
        "reaction": -PRESSURE,
    }


def cantilever(length=4, **tables):
    """Of height 1, clamped on the left, with a force of 1 downwards on the right."""
    return {
        "geometry": {"name": "square", "size": [length, 1]},
        "problem": elastic("stress"),
        "boundary": [side("dirichlet", "left"), side("traction", "right", [0, -1])],
        "scheme": {"type": "full", "level": 2},
        "functional": [
            asked("tip", "point", "uy", at=[length, 0.5]),
            asked("reaction", "force", "y", sides=["left"]),
        ],
    } | tables


def timoshenko(length):
    """A cantilever whose solution is cubic, so that only the solver errs; and its deflection."""
    names = {"L": length, "c": 2 / YOUNG, "nu": POISSON, "h": "y - 0.5"}
    root = ["c*h*(2 + nu)*(h**2 - 0.25)", "-c*3*nu*h**2*L"]
    boundary = [side("dirichlet", "left", root), side("traction", "right", [0, "6*h**2 - 1.5"])]
    tip = -((4 + 5 * POISSON) * length / 2 + 4 * length**3) / YOUNG
    return cantilever(length, parameters=names, boundary=boundary), tip
