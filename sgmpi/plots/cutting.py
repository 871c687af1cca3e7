"""Cutting a sampled solid with a plane."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TERM = rf"([-+])(?:({_NUMBER})\*?)?([xyz])"
# Six tetrahedra fill a cell. On its faces they have the diagonals of `view.triangles`.
_TETRAHEDRA = np.array(
    [np.cumsum([[0, 0, 0], *order], 0) for order in itertools.permutations(np.eye(3, dtype=int))]
)
# By the number of a tetrahedron's corners below the plane: the edges that bear each triangle.
_CROSSED = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
# The same for what is left of a triangle. An edge from a corner to itself is that corner.
_LEFT = {
    1: [[(0, 0), (0, 1), (0, 2)]],
    2: [[(0, 0), (1, 1), (1, 2)], [(0, 0), (1, 2), (0, 2)]],
    3: [[(0, 0), (1, 1), (2, 2)]],
}


class Plane(NamedTuple):
    """normal · x = offset."""

    normal: Array
    offset: float
    text: str

    @classmethod
    def parse(cls, text: str) -> "Plane":
        left, _, right = "".join(text.lower().replace("\N{MINUS SIGN}", "-").split()).partition("=")
        signed, normal = left if left.startswith(("+", "-")) else f"+{left}", [0.0] * 3
        if re.fullmatch(f"(?:{_TERM})+", signed) and re.fullmatch(f"[-+]?{_NUMBER}", right):
            for sign, factor, name in re.findall(_TERM, signed):
                normal["xyz".index(name)] += float(sign + (factor or "1"))
            if 1e-100 < np.abs(normal).max() < 1e100:
                return cls(np.array(normal), float(right), f"{left} = {right}")
        raise InputError(f"--cut: expected a plane such as x=0.5 or x+2y=1, got '{text}'")

    def height(self, points: Array) -> Array:
        return points[..., :3] @ self.normal - self.offset


def section(grids: list[Array], plane: Plane) -> Array:
    """The triangles in which the plane meets grids whose points start with x, y and z."""
    found = []
    for grid in grids:
        some = every = plane.height(grid) < 0
        for _ in range(3):
            some = np.moveaxis(some[1:] | some[:-1], 0, -1)
            every = np.moveaxis(every[1:] & every[:-1], 0, -1)
        corners = np.argwhere(some & ~every)[:, None, None] + _TETRAHEDRA
        found.append(grid[tuple(np.moveaxis(corners.reshape(-1, 4, 3), -1, 0))])
    return _pieces(np.concatenate(found), plane, _CROSSED)


def below(triangles: Array, plane: Plane) -> Array:
    """What is left of triangles when all that the normal points to is taken away."""
    return _pieces(triangles, plane, _LEFT)


def _pieces(simplices: Array, plane: Plane, table: dict[int, list]) -> Array:
    heights = plane.height(simplices)
    order = np.argsort(heights, axis=1)
    heights = np.take_along_axis(heights, order, 1)
    simplices = np.take_along_axis(simplices, order[..., None], 1)
    pieces = []
    for count, edges in table.items():
        chosen = (heights < 0).sum(1) == count
        points, height = simplices[chosen], heights[chosen]
        a, b = np.moveaxis(np.array(edges), -1, 0)
        share = height[:, a] / np.where(a == b, 1, height[:, a] - height[:, b])
        corners = points[:, a] + share[..., None] * (points[:, b] - points[:, a])
        pieces.append(corners.reshape(-1, 3, simplices.shape[-1]))
    return np.concatenate(pieces)
