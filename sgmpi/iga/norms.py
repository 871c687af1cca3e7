"""L2 and H1 norms over the domain, and the Gauss grids on which they are taken."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgmpi.arrays import Array, outer
from sgmpi.component import Level
from sgmpi.geometry.frame import dot
from sgmpi.geometry.patch import Patch
from sgmpi.iga.mesh import Refinement, graded_breaks
from sgmpi.iga.problem import Exact
from sgmpi.splines import Rule

SLAB_POINTS = 2**15
_POINTS = 2**22


def norm_rules(
    refinements: Sequence[Refinement], finest: Level, budget: int = _POINTS
) -> list[Rule]:
    """Rules for errors that live on the mesh of level `finest`: that mesh, if the budget allows.

    Otherwise the longest directions are sampled, on cells that are graded like the mesh.
    """
    counts = [refinement.degree + 2 for refinement in refinements]
    sizes = [r.elements(level) * n for r, level, n in zip(refinements, finest, counts, strict=True)]
    rules: dict[int, Rule] = {}
    for k in np.argsort(sizes, kind="stable").tolist():
        share = (budget / math.prod(map(len, rules.values()))) ** (1 / (len(sizes) - len(rules)))
        cells = share / counts[k] / refinements[k].spans
        fractions = _fractions(refinements[k].cuts(finest[k]), cells)
        breaks = graded_breaks(refinements[k].geometry.breaks, fractions, refinements[k].grading)
        rules[k] = Rule.gauss(breaks, counts[k])
    return [rules[k] for k in range(len(sizes))]


def _fractions(elements: int, affordable: float) -> Array:
    """Where to cut a span that has `elements` elements, given a number of cells to aim for."""
    if elements <= max(1.1 * affordable, 8):
        # Two more cuts at each end, for an error that is singular in a corner.
        ends = np.array([1 / 16, 1 / 4] if elements + 4 <= affordable else []) / elements
        return np.unique(np.concatenate([np.arange(elements) / elements, ends, 1 - ends]))
    # Dyadic cells would sample every element at the same few phases. With a count that shares no
    # factor with the mesh's, the phases are evenly spread.
    start = max(5, int(affordable)) | 1
    cells = next(n for n in itertools.count(start, 2) if math.gcd(n, elements) == 1)
    # A corner singularity leaves its error in the very first elements, so the end cells are halved
    # down to them.
    ends = 2.0 ** np.arange(math.ceil(math.log2(elements / cells))) / elements
    return np.unique(np.concatenate([np.arange(cells) / cells, ends, 1 - ends]))


class Slab:
    """Some rows of a Gauss grid on the patch, where fields from a `Sampler` are measured."""

    def __init__(self, patch: Patch, rules: Sequence[Rule], rows: slice) -> None:
        rules = [rules[0].rows(rows), *rules[1:]]
        self.frame = patch.on_rules(rules)
        self._measure = np.abs(self.frame.determinant) * outer([rule.weights for rule in rules])

    @cached_property
    def _inverse_columns(self) -> list[list[Array]]:
        determinant = self.frame.determinant
        scale = 1 / np.where(determinant == 0, np.inf, determinant)
        return [
            [scale * entry for entry in column] for column in zip(*self.frame.normals, strict=True)
        ]

    def pulled_back(self, exact: Exact) -> Array:
        """The exact solution, in the form in which a `Sampler` gives a discrete one."""
        x = self.frame.x
        value, *gradient = np.broadcast_arrays(
            x[0], *(f(x) for f in (exact.value, *exact.gradient))
        )[1:]
        return np.array([value, *(dot(tangent, gradient) for tangent in self.frame.tangents)])

    def squares(self, fields: Array) -> Array:
        """This slab's share of the squared L2 norm and, given derivatives, H1 norm."""
        l2 = np.vdot(fields[0] * self._measure, fields[0])
        if len(fields) == 1:
            return np.array([l2])
        gradient = [dot(column, fields[1:]) for column in self._inverse_columns]
        return np.array([l2, l2 + np.vdot(dot(gradient, gradient), self._measure)])
