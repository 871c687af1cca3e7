"""The indices that could join a sparse grid next, and the surpluses to expect of them.

An index is in the *margin* if the grid has all its parents, which are one level lower in one
parameter. Its surplus is predicted with no solve. For a product of functions of one parameter each,

    ‖Δ_β‖ = ‖Δ_(β − i)‖·‖Δ_(β − j)‖ / ‖Δ_(β − i − j)‖,

and the largest of these over all pairs i, j is taken. Along an axis the norms are continued
geometrically. A norm may be small by chance or by symmetry, so each counts as no less than any
above it.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.schemes.uncertain.variables import Variable

Index: TypeAlias = tuple[tuple[int, int], ...]

# The ratio of two successive norms on an axis that has one level only, and the largest ratio.
_FIRST_DECAY, _SLOWEST_DECAY = 0.2, 0.9
# The value at the centre tells nothing of a pair of parameters. With their norms a and b in units
# of that of all axes, its first surplus is taken as c·(a·b)^p. For a product p is 1, and for
# parameters that act in second order only it is 1/2.
_PAIR, _PAIR_POWER = 0.3, 0.5


class Prediction(NamedTuple):
    indices: list[Index]
    """The margin: first the next index of each axis, even beyond its top level."""
    norms: Array
    """(indices, functionals). That of an axis stands for all its levels to come."""
    decays: Array
    """(indices, functionals): the least ratios of these to their largest parents' norms."""
    orders: Indices
    """(indices,): the number of parameters in each. It takes 2^order solves."""
    ones: Indices
    """(indices,): those of them at level 1."""
    peaks: Array
    """(indices,): the size of a surplus in a corner, over its norm."""


class Margin:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = variables
        self.rows: dict[Index, int] = {}
        """The grid's indices, numbered as they came."""
        self.barred: set[Index] = set()
        """Those with a point whose values are not allowed."""
        self.axes: list[list[int]] = [[] for _ in variables]
        """The rows of each axis, from level 1."""
        self._above: list[int] = []  # for each row, a bit for each parameter with a child there
        self._below: list[dict[int, int]] = []  # for each row, its parent in each parameter
        self._edges: dict[int, list[tuple[int, int]]] = {}  # (parent, child), by the child's level
        self._mixed: dict[Index, tuple[list[int], list[int], float]] = {}
        self._peaks = [np.abs(each.polynomials[:, -2:]).max(1) for each in variables]
        self._peaks = [
            np.maximum(p[:-1], p[1:])[[0, *range(1, len(p) - 1, 2), -1]] for p in self._peaks
        ]

    def add(self, indices: Iterable[Index]) -> None:
        """Each comes after those below it."""
        for index in indices:
            parents = self._mixed.pop(index)[0] if len(index) > 1 else self._parents(index)
            row = self.rows[index] = len(self.rows)
            self._above.append(0)
            self._below.append({k: parent for (k, _), parent in zip(index, parents, strict=True)})
            edges = self._edges.setdefault(sum(level for _, level in index), [])
            siblings = -1 if index else 0
            for (k, _), parent in zip(index, parents, strict=True):
                self._above[parent] |= 1 << k
                siblings &= self._above[parent]
                edges.append((parent, row))
            if len(index) == 1:
                self.axes[index[0][0]].append(row)
                siblings &= ~(1 << index[0][0])
            # A child in k has this index for a parent, and the children in k of its parents.
            while siblings:
                k = siblings.bit_length() - 1
                siblings ^= 1 << k
                self._admit(raised(index, k))

    def can_join(self, index: Index) -> bool:
        is_within = all(level <= self._variables[k].top_level for k, level in index)
        return is_within and index not in self.barred

    @property
    def indices(self) -> list[Index]:
        return [*(((k, len(rows) + 1),) for k, rows in enumerate(self.axes)), *self._mixed]

    def predict(self, norms: Array, noise: Array) -> Prediction:
        """From the norms (rows, functionals) of a grid that has level 1 on each axis."""
        norms = np.maximum(norms, noise)
        for level in sorted(self._edges, reverse=True)[:-2]:
            parents, children = np.transpose(self._edges[level])
            np.maximum.at(norms, parents, norms[children])
        sizes, decays = np.array([_continued(norms[own], noise) for own in self.axes]).swapaxes(
            0, 1
        )
        peaks = [self._peaks[k][len(rows) + 1] for k, rows in enumerate(self.axes)]
        if self._mixed:
            norms[0] = np.hypot.reduce(norms[[rows[0] for rows in self.axes]])
            parents, triples, more_peaks = zip(*self._mixed.values(), strict=True)
            logs = np.log(norms)
            rows, starts = _end_to_end(triples)
            first, second, common = rows.reshape(-1, 3).T
            own = logs[first] + logs[second] - logs[common]
            own[common == 0] = (
                math.log(_PAIR) + logs[0] + _PAIR_POWER * (own[common == 0] - logs[0])
            )
            least, own = (each.reduceat(own, starts // 3) for each in (np.minimum, np.maximum))
            rows, starts = _end_to_end(parents)
            of_parents = np.maximum.reduceat(logs[rows], starts)
            mixed = np.where(own > np.log(2 * noise), np.exp(own), 0)
            sizes, decays = (
                np.vstack([sizes, mixed]),
                np.vstack([decays, np.exp(least - of_parents)]),
            )
            peaks += more_peaks
        indices = self.indices
        orders, ones = np.array([(len(i), sum(n == 1 for _, n in i)) for i in indices]).T
        return Prediction(indices, sizes, decays, orders, ones, np.array(peaks))

    def of_parents(self, values: Array) -> Array:
        """For each index of the margin, its parents' sum of values (rows, …); on the axes, 0."""
        parents = [rows for rows, _, _ in self._mixed.values()]
        on_axes = np.zeros((len(self.axes), *values.shape[1:]))
        if not parents:
            return on_axes
        rows, starts = _end_to_end(parents)
        return np.concatenate([on_axes, np.add.reduceat(values[rows], starts)])

    def _parents(self, index: Index) -> list[int]:
        return [self.rows[raised(index, k, -1)] for k, _ in index]

    def _admit(self, index: Index) -> None:
        parents = self._parents(index)
        triples: list[int] = []  # two parents, and their common one
        for i, j in itertools.combinations(range(len(index)), 2):
            triples += parents[i], parents[j], self._below[parents[i]][index[j][0]]
        self._mixed[index] = (
            parents,
            triples,
            math.prod(self._peaks[k][level] for k, level in index),
        )


def raised(index: Index, k: int, by: int = 1) -> Index:
    for i, (own, level) in enumerate(index):
        if own == k:
            return index[:i] + ((k, level + by),) * (level + by > 0) + index[i + 1 :]
        if own > k:
            return (*index[:i], (k, by), *index[i:])
    return (*index, (k, by))


def _continued(norms: Array, noise: Array) -> tuple[Array, Array]:
    """The norm of all that follows on an axis, and its decay: the slowest of the last levels."""
    last = norms[-max(3, len(norms) // 2) :]
    steps = np.arange(len(last) - 1, -1, -1)[:, None]
    if len(last) == 1:
        decay = np.full_like(noise, _FIRST_DECAY)
    else:
        decay = np.maximum(last[-1] / last[-2], np.median(last[1:] / last[:-1], 0))
        decay = np.maximum(decay, (last[-1] / last[0]) ** (1 / steps[0])).clip(0, _SLOWEST_DECAY)
    size = (last * decay ** (steps + 1))[-3:].max(0) / np.sqrt(1 - decay**2)
    return np.where(last[-1] > noise, size, 0), decay


def _end_to_end(groups: Sequence[Sequence[int]]) -> tuple[Indices, Indices]:
    """Their members, and where each group starts."""
    counts = np.array(list(map(len, groups)))
    return np.fromiter(itertools.chain.from_iterable(groups), int), counts.cumsum() - counts
