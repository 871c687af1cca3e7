"""The curves of a drawing, cut wherever they meet, and the faces between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgmpi.geometry.patches.bezier import Curve


class Edge(NamedTuple):
    """A curve from one vertex to another, which meets other edges only there."""

    start: int
    end: int
    curve: Curve
    """Its first and last control points are the vertices. A straight one has the degree 1."""
    left: int
    right: int
    """The faces on either side, which differ. A face need not be connected."""

    def reversed(self) -> "Edge":
        return Edge(self.end, self.start, self.curve[::-1], self.right, self.left)


@dataclass(frozen=True, eq=False)
class Arrangement:
    vertices: np.ndarray
    """(count,), as complex numbers."""
    edges: tuple[Edge, ...]
