"""Values on the same parametric grid of all patches at once, for domains of many small ones."""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, grouped
from sgmpi.base.component import Level, Term
from sgmpi.base.splines import Basis, Tabulation
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.spaces.batch import Stack
from sgmpi.iga.spaces.layout import Layout


class StackedSampler:
    """It loops over a combination's terms, where `GridSampler`s take a loop over the patches."""

    def __init__(self, layout: Layout, axes: Sequence[Array]) -> None:
        self._layout, self._axes = layout, axes
        self._weights = _homogeneous(layout.patches, axes)[:, -1:] if layout.rational else 1.0
        self._levels: dict[Level, _StackedTables] = {}

    def __call__(self, terms: Sequence[Term]) -> Array:
        """(patches, m, n1, …)"""
        total = sum(c * self._tables(level).values(field) for c, level, field in terms)
        return np.divide(total, self._weights)

    def _tables(self, level: Level) -> "_StackedTables":
        if level not in self._levels:
            layout = self._layout
            bases = [
                [layout.basis(patch, k, n) for k, n in enumerate(layout.local(patch, level))]
                for patch in range(len(layout.patches))
            ]
            self._levels[level] = _StackedTables(bases, self._axes)
        return self._levels[level]


def grid_points(patches: Sequence[Patch], axes: Sequence[Array]) -> Array:
    """x, with the shape (patches, d, n1, …)."""
    homogeneous = _homogeneous(patches, axes)
    return homogeneous[:, :-1] / homogeneous[:, -1:]


def _homogeneous(patches: Sequence[Patch], axes: Sequence[Array]) -> Array:
    """(w·x, w), with the shape (patches, d + 1, n1, …)."""
    nets = np.concatenate([patch.net.ravel() for patch in patches])
    return _StackedTables([patch.bases for patch in patches], axes).values(nets)


class _StackedTables:
    """For `bases[patch][direction]`. Patches whose bases have one shape share their products."""

    def __init__(self, bases: Sequence[Sequence[Basis]], axes: Sequence[Array]) -> None:
        self._grid = tuple(map(len, axes))
        self._starts = np.cumsum([0, *(math.prod(each.size for each in own) for own in bases)])
        shapes = (tuple((each.size, each.degree) for each in own) for own in bases)
        self._groups = [
            (patches, [_table([bases[p][k] for p in patches], x) for k, x in enumerate(axes)])
            for patches in grouped(shapes).values()
        ]

    def values(self, field: Array) -> Array:
        """(patches, m, n1, …), for coefficients that lie as in a `Layout`."""
        m = field.size // self._starts[-1]
        values = np.empty((len(self._starts) - 1, m, *self._grid))
        for patches, tables in self._groups:
            shape = [table.size for table in tables]
            index = m * self._starts[patches, None] + np.arange(m * math.prod(shape))
            blocks = field.ravel()[index].reshape(len(patches), m, *shape)
            values[patches] = splines.on_grid(tables, blocks.swapaxes(0, 1))[0].swapaxes(0, 1)
        return values


def _table(bases: Sequence[Basis], axis: Array) -> Tabulation:
    """Of bases of one degree. Those with equal knots are tabulated once."""
    by_knots: dict[bytes, Basis] = {}
    stack = Stack.of(by_knots.setdefault(each.knots.tobytes(), each) for each in bases)
    return stack.table(lambda basis: basis.tabulate(axis))
