"""L2 and H1 norms over the domain, and the Gauss grids on which they are taken."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgmpi.arrays import Array
from sgmpi.component import Level
from sgmpi.geometry.frame import dot
from sgmpi.iga.kernels import Metric, point_arrays
from sgmpi.iga.mesh import Refinement, graded_breaks
from sgmpi.iga.problem import Exact
from sgmpi.iga.space import Line, Space, Spaces
from sgmpi.splines import Basis, Rule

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

    def __init__(self, spaces: Spaces, rules: Sequence[Rule], rows: slice) -> None:
        patch, axes = spaces.patch, tuple(range(len(rules)))
        first = Line(patch.bases[0], patch.bases[0], rules[0].rows(rows))
        lines = (first, *map(_line, patch.bases[1:], rules[1:]))
        self._space = Space(patch, lines, axes, False, spaces.orientation)
        keys = list(itertools.combinations_with_replacement(axes, 2))
        self._form = dict(zip(keys, point_arrays(len(keys), self._space.grid), strict=True))
        count = len(first.rule)
        _, self._measure, _ = Metric(self._space, self._form, count).fill(slice(0, count))

    def pulled_back(self, exact: Exact) -> Array:
        """The exact solution, in the form in which a `Sampler` gives a discrete one."""
        frame = self._space.frame()
        data = (datum(frame.x) for datum in (exact.value, *exact.gradient))
        value, *gradient = np.broadcast_arrays(frame.weight, *data)[1:]
        return np.array([value, *(dot(tangent, gradient) for tangent in frame.tangents)])

    def squares(self, fields: Array) -> Array:
        """This slab's share of the squared L2 norm and, given derivatives, H1 norm."""
        value, *slopes = fields
        l2 = np.vdot(value * self._measure, value)
        if not slopes:
            return np.array([l2])
        terms = (
            (1 + (a != b)) * np.vdot(g * slopes[a], slopes[b]) for (a, b), g in self._form.items()
        )
        return np.array([l2, l2 + max(sum(terms), 0)])


@lru_cache(maxsize=4)
def _line(basis: Basis, rule: Rule) -> Line:
    """The slabs of one grid share their tables along all axes but the first."""
    return Line(basis, basis, rule)
