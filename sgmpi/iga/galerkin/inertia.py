"""The mass operator M of a component, less the part that moves its floating pieces rigidly."""

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.equation import Material
from sgmpi.equations.mass import Mass
from sgmpi.iga.galerkin.floating import FloatingPieces
from sgmpi.iga.kernels.program import Program
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.matrix_free import record


class Inertia:
    """M·P, where P takes off the free motions R: P = I − R·(RᵀMR)⁻¹·RᵀM.

    That is symmetric, and gives R no mass, so R is no mode. The other modes are P·x, whatever
    penalty holds x in place. Building it and its methods are collective.
    """

    def __init__(
        self, discretization: GalerkinDiscretization, floating: FloatingPieces | None
    ) -> None:
        self._numbering = numbering = discretization.numbering
        thickness = discretization.problem.equation.thickness

        def mass(material: Material) -> Mass:
            assert material.density
            return Mass(material.density, thickness)

        operator, self._program = discretization.operator(mass), Program(np.float64)
        self._x, self._y = self._program.zeros(2, numbering.value_size, numbering.partition.size)
        for batch, form in zip(operator.batches, operator.forms, strict=True):
            for x, y in zip(self._x, self._y, strict=True):
                record(self._program, batch, form, x[None], y[None], copy=False)
        self._centred = floating.centring(self.act) if floating else None

    def __call__(self, unknowns: Array) -> Array:
        return self._numbering.restrict(self.act(self.shape(unknowns)))

    def shape(self, unknowns: Array) -> Array:
        """The broken coefficients of P·x."""
        u = self._numbering.extend(unknowns)
        return self._centred(u) if self._centred else u

    def act(self, u: Array) -> Array:
        """M alone, from broken coefficients to this rank's part of a load."""
        self._x[...] = u
        self._program()
        return self._y.copy()
