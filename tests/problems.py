"""Configs and geometries that several test modules share."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from sgmpi.geometry.patches.patch import Patch
from sgmpi.geometry.shapes import shape


def built_in(name):
    """The patch of a built-in shape that has only one."""
    (patch,) = shape(name).patches
    return patch


REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
needs_reference = pytest.mark.skipif(
    not REFERENCE.is_dir(), reason="the third-party reference files are not beside the checkout"
)

SMOOTH = "-(x**2 + y**2 - 1)*(x**2 + y**2 - 4)*x*y**2"
SMOOTH_3D = f"{SMOOTH}*sin(pi*z)"
SMOOTH_INTEGRAL = 2878 / 945
# ∫u for −Δu = 1 on the unit square, from its double sine series.
_ODD = np.arange(1, 2000, 2.0)
TORSION = 64 / np.pi**6 * (1 / np.outer(_ODD, _ODD) ** 2 / np.add.outer(_ODD**2, _ODD**2)).sum()
TOTAL = {"name": "total", "type": "integral"}


def config(name="quarter_annulus", level=3, **tables):
    """−Δu = 1 on a built-in shape, with some tables replaced."""
    return {
        "geometry": {"name": name},
        "problem": {"source": "1"},
        "scheme": {"level": level},
        "functional": [TOTAL],
    } | tables


def mpi_command(*launcher):
    """An own solver that is an MPI program. Its functional is the number of its ranks."""
    script = (
        "from mpi4py import MPI; count = MPI.COMM_WORLD.allreduce(1);"
        'MPI.COMM_WORLD.rank or print(\'{"functionals": {"total": %d}}\' % count)'
    )
    command = [*launcher, "{python}", "-c", script]
    return config("square", scheme=full(1), solver={"command": command, "timeout": 60})


def full(level):
    return {"type": "full", "level": level}


def insulated(*sides):
    return {"sides": list(sides), "type": "neumann", "value": 0}


def flux(name, *sides):
    return {"name": name, "type": "flux", "sides": list(sides)}


def point(name, *at, **keys):
    return {"name": name, "type": "point", "at": list(at), **keys}


def write(tables, name="case.toml"):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(entry)}" for key, entry in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(toml, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    Path(name).write_text("".join(f"{key} = {toml(t)}\n" for key, t in tables.items()), "utf-8")
    return Path(name)


def table(patch):
    """A patch as a `[geometry]` table."""
    return {
        "knots": [basis.knots.tolist() for basis in patch.bases],
        "control_points": np.moveaxis(patch.control_points, 0, -1).tolist(),
        "weights": patch.net[-1].tolist(),
    }


def several(*patches):
    return {"patches": list(map(table, patches))}


def wobbly(dimension, seed=0):
    """A rational patch with no structure at all: an interior knot, uneven weights, skew."""
    rng = np.random.default_rng(seed)
    knots = [[0, 0, 0, 0.4, 1, 1, 1], [0, 0, 0, 1, 1, 1], [0, 0, 1, 1]][:dimension]
    greville = [[0, 0.2, 0.7, 1], [0, 0.5, 1], [0, 1]][:dimension]
    points = np.array(np.meshgrid(*greville, indexing="ij"))
    points += rng.uniform(-0.04, 0.04, points.shape)
    weights = rng.uniform(0.85, 1.15, points.shape[1:])
    return Patch.checked([2, 2, 1][:dimension], knots, [*points * weights, weights])


def sector():
    """The quarter of the unit disk, with side 1 collapsed to the origin."""
    ring = built_in("quarter_annulus")
    net = ring.net.copy()
    net[:2, 1], net[:2, 0] = net[:2, 0], 0
    return Patch(ring.bases, net)


def disk():
    """The unit disk as one patch, whose Jacobian vanishes at the four corners."""
    c = math.sqrt(0.5)
    x = np.array([[-c, -2 * c, -c], [0, 0, 0], [c, 2 * c, c]])
    w = np.array([[1, c, 1], [c, 1, c], [1, c, 1]])
    return Patch.checked([2, 2], [[0, 0, 0, 1, 1, 1]] * 2, [x * w, x.T * w, w])


def geopdes_text(patch, header=None):
    d = patch.dimension
    rows = [basis.knots for basis in patch.bases] + [part.ravel("F") for part in patch.net]
    lines = [
        header or f"# nurbs mesh v.2.1\n{d} {d} 1 0 1",
        "PATCH 1",
        " ".join(str(basis.degree) for basis in patch.bases),
        " ".join(str(basis.size) for basis in patch.bases),
        *(" ".join(f"{value:.15f}" for value in row) for row in rows),
    ]
    return "\n".join(lines) + "\n"


def toolbox_struct(patch):
    coefs = np.insert(patch.net, 2, 0, axis=0) if patch.dimension == 2 else patch.net
    knots = np.empty(patch.dimension, object)
    knots[:] = [basis.knots for basis in patch.bases]
    order = np.array([basis.degree + 1 for basis in patch.bases], np.uint8)
    number = np.array(patch.net.shape[1:], np.uint8)
    return {"form": "B-NURBS", "order": order, "number": number, "knots": knots, "coefs": coefs}
