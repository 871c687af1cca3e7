"""The matrix-free operator A = Pᵀ Eᵀ (Bᵀ D B + R) E P, applied by sum factorization.

P gives a rank its share, E spreads the unknowns to the patches, B evaluates the splines and their
slopes at the quadrature points, one axis at a time, and D is the form there. R is a sparse matrix
for the terms on the boundary.
"""

import copy as copying
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, aligned, contract_all, point_arrays
from sgmpi.equations.equation import PointForm
from sgmpi.iga.kernels.binding import FORM_ENTRIES, address, addresses
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.operators import assembly
from sgmpi.iga.operators.quadrature import packed_tables
from sgmpi.iga.spaces.batch import Batch, Stack
from sgmpi.iga.spaces.numbering import Numbering

COPIED_BYTES = 8e7
"""Up to this size a form is copied to single precision. A larger one is rounded in each use."""


class Operator(NamedTuple):
    """A form on this rank's batches."""

    numbering: Numbering
    batches: Sequence[Batch]
    forms: Sequence[PointForm]

    @property
    def is_worth_copying(self) -> bool:
        arrays = (each for form in self.forms for each in form.kernel()[1] if each is not None)
        return 4 * sum(each.size for each in arrays) < COPIED_BYTES

    def matrix(self, boundary: Any = None) -> Any:
        """A, assembled in SciPy's CSR format. For one rank alone."""
        size, m = self.numbering.partition.size, self.numbering.value_size
        broken = assembly.broken_matrix(self.batches, self.forms, size, m, boundary)
        return self.numbering.restrict_matrix(broken)


class MatrixFree:
    """An operator, ready to be applied in one precision. `boundary` is R, for each entry of u."""

    def __init__(
        self,
        operator: Operator,
        boundary: Any = None,
        dtype: type = np.float64,
        copy: bool = False,
        penalty: Callable[[np.ndarray], Array] | None = None,
    ) -> None:
        """With `copy`, it rounds the form to `dtype` once, and not in each application.

        `penalty` is a further term of R, from broken coefficients to a load.
        """
        self._penalty = penalty
        self._factors: Array | None = None
        self._numbering = numbering = operator.numbering
        self._program = program = Program(dtype)
        self._x, self._y = program.zeros(2, numbering.value_size, numbering.partition.size)
        self._boundary = None if boundary is None else boundary.astype(dtype)
        self._scale = None if numbering.scale is None else program.constant(numbering.scale)
        for batch, form in zip(operator.batches, operator.forms, strict=True):
            record(program, batch, form, self._x, self._y, copy)

    def __call__(self, unknowns: np.ndarray) -> np.ndarray:
        """A·x, on this rank's unknowns. Collective."""
        self._numbering.exchange.fetch(unknowns, out=self._x)
        if self._scale is not None:
            self._x *= self._scale
        self._run(boundary=True)
        if self._scale is not None:
            self._y *= self._scale
        return self._numbering.project(self._numbering.exchange.add(self._y))

    def act(self, x: np.ndarray, boundary: bool = True) -> np.ndarray:
        """Bᵀ D B + R: from the broken coefficients of a solution to this rank's part of a load."""
        self._x[...] = x
        self._run(boundary)
        return self._y.copy()

    def scaled(self, factors: Array, boundary: Any) -> "MatrixFree":
        """With another R, and each patch's D times a factor, which is given for each function."""
        other = copying.copy(self)
        other._factors, other._boundary = factors, boundary
        return other

    def _run(self, boundary: bool) -> None:
        self._program()
        if self._factors is not None:
            self._y *= self._factors
        if boundary and self._boundary is not None:
            self._y += (self._boundary @ self._x.T).T
        if boundary and self._penalty:
            self._y += self._penalty(self._x)


def record(
    program: Program, batch: Batch, form: PointForm, x: np.ndarray, y: np.ndarray, copy: bool
) -> None:
    """Add y = Bᵀ D B·x on one batch to a program, for its broken vectors x and y, (m, functions).

    With `copy`, the form is rounded to the program's precision now, and not in each run.
    """
    if not program.library:
        program.call(_apply_in_numpy, batch, form, x, y)
        return
    name, arrays = form.kernel()
    if copy:
        shape, count = (len(batch), *batch.grid), sum(a is not None for a in arrays)
        rounded = point_arrays(count, shape, program.dtype)
        for n, array in enumerate(arrays):
            if array is not None:
                arrays[n] = own = rounded.pop()
                own[...] = array
    lanes, (m, stride) = program.library.lanes(name, program.dtype), x.shape
    # As much as `Application` in operator.h asks for.
    cells = m * math.prod(batch.shape[1:-1]) * -(-batch.grid[-1] // lanes)
    vectors = (4 * batch.tables[0].order + 6) * cells + batch.shape[-1]
    scratch = aligned((vectors, lanes), np.zeros, program.dtype)
    tables = [stack.map(lambda line: line.table) for stack in batch.lines]
    offsets = Stack.of((batch.starts * x.itemsize).tolist()).array(int)
    program.kernel(
        name,
        *packed_tables(tables, lanes, program.dtype),
        *(not copy, stride, address(scratch)),
        *(address(x) + offsets, address(y) + offsets),
        *map(addresses, arrays + [None] * (FORM_ENTRIES - len(arrays))),
        calls=len(batch),
        alive=(tables, arrays, scratch),
    )


def _apply_in_numpy(batch: Batch, form: PointForm, x: Array, y: Array) -> None:
    coefficients, (first, *others) = batch.take(x), batch.tables
    result = np.zeros_like(coefficients)
    for rows in batch.slabs:
        table, window = first.rows(rows).window()
        value, *slopes = splines.on_grid([table, *others], coefficients[:, :, window], True)
        jet = [*slopes, value]
        for i in range(len(x)):
            fluxes: dict[int, Array] = {}
            for j in range(len(x)):
                for (a, b), entry in form.entries(i, j, np.s_[:, rows]).items():
                    fluxes[a] = fluxes.get(a, 0) + entry * jet[b][j]
            for a, flux in fluxes.items():
                tests = [t.transposes[k == a] for k, t in enumerate([table, *others])]
                result[i, :, window] += contract_all(tests, flux)
    batch.put(result, y)
