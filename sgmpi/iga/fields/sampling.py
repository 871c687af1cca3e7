"""Combinations of solved components, evaluated on a tensor grid of one patch."""

from collections.abc import Sequence

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, contract
from sgmpi.base.component import Term
from sgmpi.base.splines import VALUE, Jet, Tabulation
from sgmpi.iga.spaces.layout import Layout


class GridSampler:
    """A `Sampler` for spline coefficients.

    Filling the whole grid is the expensive step. So each component is expanded in all but its
    coarsest direction, and those that share it are summed before they are expanded along it.
    """

    def __init__(self, layout: Layout, patch: int, axes: Sequence[Array], value_size: int) -> None:
        self._layout, self._patch, self._axes, self._value_size = layout, patch, axes, value_size
        self._tables: dict[tuple[int, int], Tabulation] = {}

    def __call__(self, terms: Sequence[Term], rows: slice, gradient: bool) -> Array:
        d, layout = len(self._axes), self._layout
        terms = [
            Term(c, layout.local(self._patch, level), layout.block(field, self._patch, level))
            for c, level, field in terms
        ]
        levels = {term.level[0] for term in terms}
        windows = {level: self._table(0, level).rows(rows).window() for level in levels}
        groups: list[dict[Tabulation, Jet]] = [{} for _ in range(d)]
        for coefficient, level, field in terms:
            first, window = windows[level[0]]
            tables = {0: first} | {k: self._table(k, level[k]) for k in range(1, d)}
            coarsest = min(tables, key=lambda k: tables[k].size / len(tables[k]))
            total = groups[coarsest].setdefault(tables.pop(coarsest), {})
            for key, part in splines.extend(
                {VALUE: coefficient * field[:, window]}, tables, d, gradient
            ).items():
                total[key] = np.add(total[key], part, out=part) if key in total else part

        axes = [self._axes[0][rows], *self._axes[1:]]
        fields = np.zeros((1 + d * gradient, self._value_size, *map(len, axes)))
        for k, group in enumerate(groups):
            for key, field in enumerate(fields if group else (), VALUE):
                source = VALUE if key == k else key
                field += _stacked(
                    [t.matrices[key == k] for t in group],
                    [j[source] for j in group.values()],
                    k + 1,
                )
        if layout.rational:
            return np.array(
                layout.patches[self._patch].on_grid(axes, gradient).divide_by_weight(list(fields))
            )
        return fields

    def _table(self, direction: int, level: int) -> Tabulation:
        if (direction, level) not in self._tables:
            basis = self._layout.basis(self._patch, direction, level)
            self._tables[direction, level] = basis.tabulate(self._axes[direction])
        return self._tables[direction, level]


def fill_from_neighbours(fields: Sequence[Array], missing: np.ndarray) -> None:
    """On a grid, give each point that is `missing` the values of the nearest that is not."""
    if missing.any() and not missing.all():
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
        for field in fields:
            field[missing] = field[tuple(nearest[:, missing])]


def _stacked(matrices: list, arrays: list[Array], axis: int) -> Array:
    """Σ contract(matrix, array, axis), as one matrix product where that is possible."""
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return contract(np.hstack(matrices), np.concatenate(arrays, axis), axis)
    first, *others = (contract(m, array, axis) for m, array in zip(matrices, arrays, strict=True))
    return sum(others, first)
