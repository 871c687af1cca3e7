"""Fast diagonalization: the inverse of a sum of Kronecker products.

With the modes V_k of each axis, (⊗V_k)ᵀ (Σ_t ⊗_k A_tk) (⊗V_k) is diagonal. The textbook method so
changes the basis along every axis, divides, and changes back.

Ours leaves one axis out, as on a thin grid it may have millions of functions. What remains for each
mode of the other axes is a banded system along that one, which Cholesky's method solves. As a rule
it is the longest, or *leading*, axis. `modes.axis_roles` has the exceptions.

Between the steps, a batch's array has the shape (batch, rows, columns). A *column* is a mode of the
trailing axes, and the *rows* are the functions of the leading axis, times those of any other banded
one. The first and last step work on each row apart, and the middle one on each column apart, so
the ranks of a team can share all three.
"""

import math
from functools import reduce

import numpy as np

from sgmpi.iga.kernels.program import Program
from sgmpi.iga.preconditioners import modes
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, kron_vectors
from sgmpi.iga.solvers.banded import record_banded_solves

# Up to so many unknowns, one product with the dense inverse is quicker than the three steps.
_DENSE_UNKNOWNS = 36


def inverse_of(
    program: Program, model: KroneckerSum, model_is_exact: bool = False
) -> "DenseInverse | FastDiagonalization":
    """If the model is exact, it pays to invert it exactly too."""
    if math.prod(model.shape) <= _DENSE_UNKNOWNS:
        return DenseInverse(program, model)
    return FastDiagonalization(program, model, model.shape.index(max(model.shape)), model_is_exact)


class DenseInverse:
    def __init__(self, program: Program, model: KroneckerSum) -> None:
        self._program, self._inverse = program, model.dense_inverse()

    def arranged(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(len(array), -1)

    def solve(self, x: np.ndarray) -> np.ndarray:
        return self._program.contract(self._inverse, x, 1)


class FastDiagonalization:
    """Its methods record their step in the program, and return the array for its result."""

    def __init__(
        self, program: Program, model: KroneckerSum, lead: int, model_is_exact: bool
    ) -> None:
        self._program, self._model, self._lead = program, model, lead
        axes = range(len(model.shape))
        mismatches = (
            [modes.model_mismatch(model, axis) for axis in axes] if model_is_exact else None
        )
        self._roles = roles = modes.axis_roles(model.shape, lead, mismatches)
        self._row_axes = list(dict.fromkeys([lead, roles.banded]))
        self._trailing_shape = [model.shape[axis] for axis in roles.trailing]

        plain_axes = roles.trailing[:-1] if roles.nested else roles.trailing
        found = [modes.modes_along(model, axis) for axis in plain_axes]
        self._modes = [vectors for vectors, _ in found]
        ones = np.ones((*model.stiff_axes.shape, 1))
        self._diagonals = reduce(kron_vectors, (diagonals for _, diagonals in found), ones)
        """(batch, terms, columns): each term's factor in each column."""
        if roles.nested:
            self._nested, inner = modes.nested_modes(model, roles.trailing, self._diagonals)
            product = self._diagonals[..., None] * inner.swapaxes(1, 2)
            self._diagonals = product.reshape(*ones.shape[:2], -1)
        self.column_count = self._diagonals.shape[2]
        self.rows_per_function = math.prod(model.shape[axis] for axis in self._row_axes[1:])
        """The rows for each function of the leading axis."""

    def arranged(self, array: np.ndarray) -> np.ndarray:
        """An array (batch, n1, …, nd), in the shape (batch, rows, *trailing) that `solve` takes."""
        turned = array.transpose(0, *(axis + 1 for axis in self._row_axes + self._roles.trailing))
        rows = array.shape[self._lead + 1] * self.rows_per_function
        return turned.reshape(len(array), rows, *self._trailing_shape)

    def solve(self, x: np.ndarray) -> np.ndarray:
        return self.from_modes(self.solve_columns(self.to_modes(x), slice(None)))

    def to_modes(self, x: np.ndarray) -> np.ndarray:
        """x ↦ (⊗V_k)ᵀ x along the trailing axes, for any rows."""
        for axis, vectors in enumerate(self._modes, 2):
            x = self._program.contract(vectors.swapaxes(1, 2), x, axis)
        if self._roles.nested:
            x = self._times_nested(x, self._nested)
        return x.reshape(*x.shape[:2], self.column_count)

    def solve_columns(self, x: np.ndarray, columns: slice) -> np.ndarray:
        """For all rows of some columns. It may overwrite x."""
        program, model, (count, rows, width) = self._program, self._model, x.shape
        factors = self._diagonals[:, :, None, columns]  # (batch, terms, leading modes, columns)
        has_leading_modes = self._roles.banded != self._lead
        if has_leading_modes:
            vectors, diagonals = modes.modes_along(model, self._lead)
            factors = factors * diagonals[..., None]
            x = x.reshape(count, model.shape[self._lead], self.rows_per_function * width)
            x = program.contract(vectors.swapaxes(1, 2), x, 1)
        # Each system's band is Σ_t factor_t · band_t.
        bands, groups = model.bands[self._roles.banded], count * factors.shape[2]
        by_term = bands.reshape(count, 1, bands.shape[1], -1).swapaxes(2, 3)
        systems = (by_term @ factors.swapaxes(1, 2)).reshape(groups, *bands.shape[2:], width)
        record_banded_solves(program, systems, x)
        if has_leading_modes:
            x = program.contract(vectors, x, 1)
        return x.reshape(count, rows, width)

    def from_modes(self, x: np.ndarray) -> np.ndarray:
        """The transpose of `to_modes`."""
        x = x.reshape(*x.shape[:2], *self._trailing_shape)
        if self._roles.nested:
            x = self._times_nested(x, self._nested.swapaxes(2, 3))
        for axis, vectors in enumerate(self._modes, 2):
            x = self._program.contract(vectors, x, axis)
        return x

    def _times_nested(self, x: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """y[b, i, j] = x[b, i, j] @ matrices[b, j]."""
        y = self._program.zeros(*x.shape)
        self._program.matmul(x.swapaxes(1, 2), self._program.constant(matrices), y.swapaxes(1, 2))
        return y
