"""L2 and H1 norms over the domain, and the Gauss grids on which they are taken."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level
from sgmpi.base.splines import Basis, Rule
from sgmpi.equations.problem import Exact, affine
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.frame import dot
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.batch import Batch, Stack
from sgmpi.iga.spaces.mesh import Line, Refinement, graded_breaks
from sgmpi.iga.spaces.space import Spaces

SLAB_POINTS = 2**15
_POINTS = 2**22


def norm_rules(
    spaces: Spaces, finest: Level, budget: int = _POINTS, thinned: bool = True
) -> list[list[Rule]]:
    """Each patch's rules for errors on the mesh of level `finest`: that mesh, budget allowing.

    Otherwise the longest directions are sampled, on cells that are graded like the mesh. If
    they may be `thinned`, the rules keep the budget on any mesh, but are good for a size only.
    """
    sizes = np.diff(np.array(spaces.starts(finest), float))
    return [
        _patch_rules(refinements, spaces.local(patch, finest), budget * size / sizes.sum(), thinned)
        for patch, (refinements, size) in enumerate(zip(spaces.refinements, sizes, strict=True))
    ]


def _patch_rules(
    refinements: Sequence[Refinement], finest: Level, budget: float, thinned: bool
) -> list[Rule]:
    counts = [refinement.degree + 2 for refinement in refinements]
    sizes = [r.elements(level) * n for r, level, n in zip(refinements, finest, counts, strict=True)]
    rules: dict[int, Rule] = {}
    for k in np.argsort(sizes, kind="stable").tolist():
        share = (budget / math.prod(map(len, rules.values()))) ** (1 / (len(sizes) - len(rules)))
        cells = share / counts[k] / refinements[k].spans
        fractions = _fractions(refinements[k].cuts(finest[k]), cells)
        breaks = graded_breaks(refinements[k].knots, fractions, refinements[k].grading)
        rules[k] = (
            _thinned(Rule.gauss(breaks, counts[k]), counts[k], share)
            if thinned
            else Rule.gauss(breaks, counts[k])
        )
    return [rules[k] for k in range(len(sizes))]


def _thinned(rule: Rule, count: int, affordable: float) -> Rule:
    """Where even the spans are too many: every n-th point, so that all Gauss points take turns."""
    stride = int(len(rule) / max(affordable, 50) / 1.5)
    if stride < 2:
        return rule
    stride = next(n for n in itertools.count(stride) if math.gcd(n, count) == 1)
    own = rule.rows(slice(stride // 2, None, stride))
    return Rule(own.starts, own.offsets, own.weights / own.weights.sum())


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
    """Some rows of a Gauss grid on a patch, where fields from a `Sampler` are measured."""

    def __init__(self, domain: Domain, index: int, rules: Sequence[Rule], rows: slice) -> None:
        patch = domain.patches[index]
        lines = list(map(_line, patch.bases, [rules[0].rows(rows), *rules[1:]]))
        self._index, self._grid = index, tuple(len(line.rule) for line in lines)
        facts = domain.diagnostics[index]
        batch = Batch(
            patches=np.array([index]),
            diagnostics=[facts],
            directions=np.arange(len(rules))[None],
            lines=tuple(Stack.of([line]) for line in lines),
            net=patch.net[:, None],
            orientation=np.array([facts.orientation], np.int64),
            rational=False,
            starts=np.zeros(1, np.int64),
            domain=domain,
        )
        ((self._points, _),) = mapped_slabs(batch, {}, True, [slice(0, self._grid[0])])
        self.measure = self._points.measure

    def exact(self, exact: Exact) -> list[Array]:
        """The value and then the gradient, each with the entries of u in front."""
        values = np.empty((len(exact.data), *self._grid))
        for row, value in zip(values, exact.jointly(self._points), strict=True):
            row[:] = value
        fields = list(values.reshape(-1, len(exact.value), *self._grid))
        if (offset := exact.offsets.get(self._index)) is not None:
            fields[0] -= affine(offset, [x[0] for x in self._points])
            for slope, constant in zip(fields[1:], offset.T[1:], strict=True):
                slope -= constant.reshape(-1, *[1] * len(self._grid))
        return fields

    def squares(self, fields: Array, exact: Sequence[Array] = ()) -> Array:
        """Of the fields less `exact`: the squared L2 norm here and, given slopes, the H1 norm."""
        value, *slopes = fields[:, : len(self._grid)]  # without a temperature after u
        columns = zip(*self._points.gradients, strict=True) if slopes else ()
        parts = [value, *(dot(column, slopes) for column in columns)]
        parts = [part - known for part, known in zip(parts, exact, strict=False)] or parts
        l2, *others = (np.vdot(part * self.measure, part) for part in parts)
        return np.array([l2, l2 + sum(others)] if slopes else [l2])


@lru_cache(maxsize=4)
def _line(basis: Basis, rule: Rule) -> Line:
    """The slabs of one grid share their tables along all axes but the first."""
    return Line(basis, basis, rule, basis.breaks)
