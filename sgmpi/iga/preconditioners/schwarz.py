"""The additive Schwarz preconditioner: the sum of the inverses on all subspaces.

For a vector u, it is Σ_e e M_e⁻¹ eᵀ over the unit vectors e of the decompositions, plus any coarse
correction. M_e⁻¹ is the sum over the interiors and the skeleton.
"""

from collections.abc import Sequence

import numpy as np

from sgmpi.iga.kernels.program import Program
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.preconditioners.coarse import CoarseProblem, record_coarse_correction
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.fitting import Fit
from sgmpi.iga.preconditioners.interiors import record_interiors
from sgmpi.iga.preconditioners.skeleton import Skeleton


class Schwarz:
    """On this rank's unknowns, in one precision. Building it and calling it are collective."""

    def __init__(
        self,
        discretization: GalerkinDiscretization,
        decompositions: Sequence[Decomposition],
        fits: Sequence[Fit],
        coarse: CoarseProblem | None,
        dtype: type,
    ) -> None:
        self._numbering = numbering = discretization.numbering
        self._program = program = Program(dtype)
        nodes, m = len(numbering.representatives), numbering.value_size
        self._residual, self._correction = program.zeros(2, nodes, m)
        units = program.constant(np.array([each.unit for each in decompositions]))
        if m == 1:
            residuals, corrections = self._residual.T, self._correction.T
        else:
            residuals, corrections = program.zeros(2, len(units), nodes)
            program.call(np.matmul, units, self._residual.T, residuals)

        program.call(corrections.fill, 0)
        parts = zip(decompositions, fits, residuals, corrections, strict=True)
        for decomposition, fit, residual, correction in parts:
            record_interiors(program, decomposition, numbering, fit, residual, correction)
            if len(decomposition.stars):
                skeleton = Skeleton(program, decomposition, discretization, fit, bool(coarse))
                skeleton.record(residual, correction)
        if m > 1:
            program.call(np.matmul, corrections.T, units, self._correction)
        if coarse:
            record_coarse_correction(program, numbering, coarse, self._residual, self._correction)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        self._residual.reshape(-1)[:] = residual
        self._program()
        return self._numbering.project(self._correction.flatten())
