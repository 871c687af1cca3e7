"""Exact solves in boxes of functions, before and after another preconditioner M⁻¹.

With Q = Σ_b R_bᵀ A_b⁻¹ R_b over the boxes, and their true matrices A_b, the result is

    Q + (I − Q A) M⁻¹ (I − A Q).

This is the symmetric multiplicative Schwarz method. Adding Q to M⁻¹ would lift the smallest
eigenvalues, but leave the largest. The products with A need only the elements under a box. The
functions that reach those are the box's *neighbourhood*.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgmpi.base.arrays import Array, Indices, Matrix
from sgmpi.base.lapack import lapack
from sgmpi.base.splines import Basis, Tabulation
from sgmpi.equations.equation import PointForm
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.operators import assembly, volume
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.matrix_free import record
from sgmpi.iga.preconditioners.boxes import Box
from sgmpi.iga.solvers.banded import factorize_band
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.spaces.batch import Batch, Stack


class ExactBoxes:
    """On this rank's unknowns, in one precision. Calling it is collective.

    Every rank of a team solves all boxes. With `reduced`, A has the reduced quadrature.
    """

    def __init__(
        self,
        discretization: GalerkinDiscretization,
        boxes: Sequence[Box],
        precondition: Map,
        dtype: type,
        reduced: bool,
    ) -> None:
        self._numbering = numbering = discretization.numbering
        self._precondition, self._dtype = precondition, dtype
        self._solvers = [_BoxSolver(discretization, box, dtype, reduced) for box in boxes]
        partition = numbering.partition
        low, high = partition.bounds[partition.team.rank :][:2]

        # Vectors on all neighbourhoods are (m, functions). This rank owns some columns.
        functions = np.concatenate([each.functions for each in self._solvers])
        is_inside = np.concatenate([each.is_inside for each in self._solvers])
        self._splits = np.cumsum([len(each.functions) for each in self._solvers])[:-1]
        self._shape = numbering.value_size, len(functions)
        self._owned = np.flatnonzero((low <= functions) & (functions < high))
        self._broken = functions[self._owned] - partition.window.start
        self._inside = self._owned[is_inside[self._owned]]
        # A function in a box is on no interface, and so is a node by itself.
        self._nodes = numbering.own_nodes(functions[self._inside])
        weights = numbering.scaled(np.ones(partition.size))
        self._weights = weights[functions[self._inside] - partition.window.start]

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        numbering, m = self._numbering, self._numbering.value_size
        loads = self._shared(residual.reshape(-1, m)[self._nodes].T / self._weights, self._inside)
        pairs = list(zip(self._solvers, loads, strict=True))
        images = np.hstack([box.act(box.solve(load)) for box, load in pairs])
        broken: np.ndarray = np.zeros((m, numbering.partition.size), self._dtype)
        for row, image in zip(broken, images, strict=True):
            np.add.at(row, self._broken, image[self._owned])  # neighbourhoods may overlap

        correction = self._precondition(residual - numbering.restrict(broken))

        known = self._shared(numbering.extend(correction)[:, self._broken], self._owned)
        steps = [box.solve(load - box.act(u)) for (box, load), u in zip(pairs, known, strict=True)]
        step = np.hstack(steps)[:, self._inside] / self._weights
        correction.reshape(-1, m)[self._nodes] += step.T
        return correction

    def _shared(self, values: np.ndarray, columns: Indices) -> list[np.ndarray]:
        """From each rank's columns to a vector on each neighbourhood. Collective."""
        joined = np.zeros(self._shape)
        joined[:, columns] = values
        return np.split(self._numbering.partition.team.total(joined), self._splits, axis=1)


class _BoxSolver:
    """The form on the elements under one box. Its vectors are on the box's neighbourhood."""

    def __init__(
        self, discretization: GalerkinDiscretization, box: Box, dtype: type, reduced: bool
    ) -> None:
        space, m = discretization.space, discretization.problem.value_size
        batch, first = _under(box, discretization, reduced)
        form = volume.point_form(batch, discretization.material(batch), {}, None)
        self.functions = space.functions(batch.patches, first, batch.shape).ravel()
        """Those of the neighbourhood, in a whole broken vector."""
        ranges = list(map(slice, box.first - first, box.stop - first))
        inside = np.arange(len(self.functions)).reshape(batch.shape)[tuple(ranges)]
        self.is_inside = np.isin(np.arange(len(self.functions)), inside)

        # The band is narrowest if the longest axis comes first, and the entries of u last.
        order = inside.transpose(np.argsort(-box.shape, kind="stable")).ravel()
        self._unknowns = (order[:, None] + len(self.functions) * np.arange(m)).ravel()
        factor = factorize_band(_band(batch, form, ranges, order, m))
        self._factor: np.ndarray = factor.astype(dtype, copy=False)
        self._substitute = lapack.spbtrs if self._factor.dtype == np.float32 else lapack.dpbtrs

        self._program = Program(dtype)
        self._x, self._y = self._program.zeros(2, m, len(self.functions))
        record(self._program, batch, form, self._x, self._y, copy=True)

    def act(self, x: np.ndarray) -> np.ndarray:
        """The form of the elements under the box, applied to x."""
        self._x[...] = x
        self._program()
        return self._y.copy()

    def solve(self, load: np.ndarray) -> np.ndarray:
        """R_bᵀ A_b⁻¹ R_b·load."""
        solution, rhs = np.zeros_like(self._x), load.take(self._unknowns)
        solution.put(self._unknowns, self._substitute(self._factor, rhs, lower=1)[0])
        return solution


def _under(
    box: Box, discretization: GalerkinDiscretization, reduced: bool
) -> tuple[Batch, Indices]:
    """The batch of the points that a box's functions reach, and its first function on each axis."""
    (batch,), lines, firsts = discretization.batches_of(np.array([box.patch])), [], []
    for stack, first, stop in zip(batch.lines, box.first, box.stop, strict=True):
        line = stack.distinct[0].reduced if reduced else stack.distinct[0]
        table, degree = line.table, line.basis.degree
        points = slice(*table.first.searchsorted([first - degree, stop]))
        _, reached = table.rows(points).window()
        # These knots are not clamped, but do give the same splines at these points.
        basis = Basis(line.basis.knots[reached.start : reached.stop + degree + 1], degree)
        lines.append(Stack.of([replace(line, basis=basis, rule=line.rule.rows(points))]))
        firsts.append(reached.start)
    return replace(batch, lines=tuple(lines), starts=np.zeros(1, int)), np.array(firsts)


class _PairsWithin(assembly.Pairs):
    """Only the pairs of some functions."""

    def __init__(self, table: Tabulation, functions: slice) -> None:
        self._all = assembly.Pairs(table)
        pairs = np.array([self._all.rows, self._all.columns])
        (self._kept,) = ((functions.start <= pairs) & (pairs < functions.stop)).all(0).nonzero()
        self.rows, self.columns = pairs[:, self._kept]

    def products(self, test: bool, trial: bool) -> Matrix:
        return self._all.products(test, trial)[self._kept]


def _band(batch: Batch, form: PointForm, ranges: list[slice], order: Indices, m: int) -> Array:
    """A_b, with its entry (i, i + s) at [i, s], for the box's functions in this `order`."""
    pairs: list[assembly.Pairs] = list(map(_PairsWithin, batch.tables, ranges))
    firsts = np.zeros(order.max() + 1, int)
    firsts[order] = m * np.arange(len(order))
    band = None
    for i, j in itertools.combinations_with_replacement(range(m), 2):
        terms = [(a, b, entry) for (a, b), entry in form.entries(i, j, slice(None)).items()]
        values, rows, columns = assembly.triplets(pairs, terms, batch.starts, batch.shape)
        rows, columns = firsts[rows] + i, firsts[columns] + j
        offsets = np.abs(columns - rows)
        if band is None:
            band = np.zeros((m * len(order), offsets.max() + m))
        band[np.minimum(rows, columns), offsets] = values
    assert band is not None
    return band
