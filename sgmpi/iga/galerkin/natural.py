"""What the Neumann, Robin and traction sides add to a component's load and matrix."""

from collections.abc import Callable

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.spaces.numbering import Numbering

_STIFF = 1e3


class NaturalData:
    def __init__(self, problem: BoundaryValueProblem, faces: Callable[[Facet], Face]) -> None:
        self._loads: dict[Facet, Array] = {}
        self.springs: list[list[tuple[Face, Array]]] = [[] for _ in problem.materials]
        """Each patch's Robin sides, with the density of α on them."""
        self.stiff_springs: dict[Facet, Array] = {}
        """∫αv on the Robin sides whose α is far above the conductance of the body."""
        for facet, condition in problem.conditions.items():
            loaded = any(datum.constant != 0 for datum in condition.natural_data)
            if not loaded or facet in problem.domain.poles:
                continue
            face = faces(facet)
            self._loads[facet] = face.load(face.given(condition, problem.value_size))
            if condition.robin.constant != 0:
                alpha = condition.robin(face.frame.x) * face.measure
                self.springs[facet.patch].append((face, alpha))
                body = face.modulus(problem.materials[facet.patch], problem.value_size)
                if alpha.sum() * problem.domain.diameter > _STIFF * body.sum():
                    self.stiff_springs[facet] = face.load(np.abs(alpha))

    def added_to(self, load: Array, numbering: Numbering) -> Array:
        """This rank's part of the sum."""
        if not self._loads:
            return load
        whole = numbering.whole.zeros()
        for facet, own in self._loads.items():
            numbering.whole.layer(whole, facet)[:] += own
        return load + numbering.partition.share(whole)
