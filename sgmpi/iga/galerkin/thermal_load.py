"""The load of a thermal strain ε₀ = α·(T − T₀), which is ∫ β·ε₀·div v, and its transpose.

β is the material's `thermal_modulus`. Vectors are broken ones on a rank's window.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.equations.quadrature_points import Points
from sgmpi.equations.solid import Solid
from sgmpi.equations.thermal_strain import ThermalStrain
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.spaces.batch import Batch


class _WarmSlab(NamedTuple):
    batch: Batch
    rows: slice
    frame: Frame
    points: Points
    strain: ThermalStrain
    density: Array
    """β·measure"""

    def add(self, load: Array, factor: Array, axis: int | None) -> None:
        """Σ_q factor·v to one row of a load, with the B-splines v differentiated along an axis."""
        first, window = self.batch.tables[0].rows(self.rows).window()
        tests = [t.transposes[k == axis] for k, t in enumerate([first, *self.batch.tables[1:]])]
        own = self.batch.take(load)
        own[:, window] += contract_all(tests, factor)
        self.batch.put(own, load)


def thermal_load(discretization: GalerkinDiscretization, temperature: Array | None) -> Array:
    """`temperature` has the coefficients (1, functions) of one that was solved for."""
    load = discretization.numbering.zeros()
    for slab in _slabs(discretization):
        batch, frame, value = slab.batch, slab.frame, np.zeros(1)
        if temperature is not None:
            value = batch.solution(batch.take(temperature), frame, slab.rows)[0]
        pressure = slab.density * slab.strain(slab.points, value)
        if batch.rational:
            pressure /= frame.weight
        # ∂v/∂x_i = Σ_a ∂_a v·normal_ai / det J, and ∂_a (B/W) = (∂_a B − B·∂_a W/W)/W.
        for i, row in enumerate(load):
            factors = [pressure * normal[i] / frame.determinant for normal in frame.normals]
            for axis, factor in enumerate(factors):
                slab.add(row, factor, axis)
            if batch.rational:
                slopes = (each[-1] for each in frame.homogeneous[1:])
                slab.add(row, -dot(factors, slopes) / frame.weight, None)
        if batch.domain.is_axisymmetric:
            slab.add(load[0], pressure / frame.x[0], None)
    return load


def transposed_thermal_load(discretization: GalerkinDiscretization, z: Array) -> Array:
    """(1, functions): ∫ β·α·div z·v, by which a change of the temperature reaches z's goal."""
    load = np.zeros((1, z.shape[1]))
    for slab in _slabs(discretization):
        batch, frame = slab.batch, slab.frame
        value, gradient = batch.solution(batch.take(z), frame, slab.rows)
        divergence = np.trace(gradient)
        if batch.domain.is_axisymmetric:
            divergence += value[0] / frame.x[0]
        factor = slab.density * slab.strain.expansion(slab.points) * divergence
        slab.add(load[0], factor / frame.weight if batch.rational else factor, None)
    return load


def _slabs(discretization: GalerkinDiscretization) -> Iterator[_WarmSlab]:
    for batch in discretization.batches:
        material = discretization.material(batch)
        if not (isinstance(material, Solid) and material.thermal):
            continue
        for rows in batch.slabs:
            frame = batch.frame(rows)
            points = batch.points_of(frame, rows)
            for datum in material.thermal.data:
                datum(points)  # it refuses its own bad values
            density = material.thermal_modulus(*material.checked(points)) * points.measure
            yield _WarmSlab(batch, rows, frame, points, material.thermal, density)
