"""What the Neumann, Robin and traction sides add to a component's load and matrix."""

from typing import Any

import numpy as np

from sgmpi.equations.problem import is_stiff
from sgmpi.iga.operators import assembly
from sgmpi.iga.operators.discretization import GalerkinDiscretization


class NaturalSides:
    """This rank's part of them. Building it is collective."""

    def __init__(self, discretization: GalerkinDiscretization) -> None:
        problem, numbering = discretization.problem, discretization.numbering
        self.load = numbering.zeros()
        """∫ g·v"""
        for face in discretization.faces(problem.loaded_sides):
            self.load[:, face.functions] += face.load(face.given_density(problem.value_size))

        self.robin = discretization.faces(problem.robin_sides)
        self.matrix: Any = None
        """∫ α u v, for each entry of u."""
        self.is_stiff = self.is_holding = problem.domain.side_mask(())
        """(patches, d, 2): whether α is far above the body's conductance; and is not all 0."""
        self.is_definite = True
        if not problem.robin_sides:
            return
        sums, parts = np.zeros((4, *self.is_stiff.shape)), []
        for face in self.robin:
            alpha = face.robin_density()
            parts.append(face.mass(alpha))
            densities = alpha, face.stiffness_density(), np.abs(alpha), np.maximum(-alpha, 0)
            sums[(slice(None), *face.facets)] = face.per_patch(np.array(densities))
        coefficient, stiffness, size, negative = discretization.team.total(sums)
        self.matrix = assembly.sparse(parts, discretization.partition.size) if parts else None
        self.is_stiff, self.is_holding = is_stiff(coefficient, stiffness, problem.domain), size > 0
        self.is_definite = not negative.any()
