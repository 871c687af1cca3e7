"""Systems whose stiffness changes with the parameters only by a factor in each material.

That holds for a conductivity or a Young's modulus that is constant there. The forms are then
integrated once, and a new point factorizes only the fronts with unlike materials or Robin sides.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.data import Datum
from sgmpi.equations.equation import Material
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.matrix_free import MatrixFree, Operator
from sgmpi.iga.operators.multifrontal import FrontalFactor, Fronts
from sgmpi.iga.solvers.flexible_cg import Map
from sgmpi.iga.spaces.elimination import MIXED, EliminationTree


@lru_cache(2)  # the meshes of a run have one problem, and its heat problem
def labelled_tree(template: BoundaryValueProblem) -> EliminationTree | None:
    """Patches with one label have one factor. None if the parameters do more to the stiffness."""
    if template.floating or template.modes:
        return None
    labels, numbers = np.empty(len(template.materials), int), dict[Any, int]()
    for material, patches in template.patches_by_material:
        uncertain = _uncertain(material)
        if uncertain and (uncertain != [material.factor] or uncertain[0].function.is_spatial):
            return None
        key = tuple(datum.function for datum in uncertain)
        labels[patches] = numbers.setdefault(key, len(numbers))
    for facet in template.robin_sides:
        labels[facet.patch] = MIXED
    return EliminationTree(template.cells, labels.tolist())


def _uncertain(material: Material) -> list[Datum]:
    return [d for d in (*material.coefficients, material.reaction) if d.function.parameters]


class ReferenceStiffness:
    """That of a typical problem, on one rank alone, with its program and its factor."""

    def __init__(self, system: GalerkinSystem, tree: EliminationTree) -> None:
        self.operator, self._robin = system.stiffness, system.natural.matrix
        self.apply, self._tree = MatrixFree(self.operator), tree
        by_material = system.problem.patches_by_material
        self._firsts = [patches[0] for _, patches in by_material]
        self._values = _factors([material for material, _ in by_material])
        self._numbers = np.empty(len(system.problem.materials), int)
        for number, (_, patches) in enumerate(by_material):
            self._numbers[patches] = number

    def factors(self, problem: BoundaryValueProblem) -> Array | None:
        """(patches,): its stiffness over ours. None for bad values, which a form must refuse."""
        ratios = _factors([problem.materials[patch] for patch in self._firsts]) / self._values
        return ratios[self._numbers] if 0 < ratios.min() <= ratios.max() < np.inf else None

    @cached_property
    def factor(self) -> FrontalFactor:
        fronts = Fronts(self.operator.numbering, self._tree)
        return FrontalFactor(self.operator, fronts, self._robin)


def _factors(materials: list[Material]) -> Array:
    """1 for a material without a constant factor, as that does not change."""
    constants = (material.factor and material.factor.constant for material in materials)
    return np.array([1.0 if each is None else each for each in constants])


class ScaledSystem(GalerkinSystem):
    """To be solved directly. It uses the reference's arrays, so only the latest one is valid."""

    def __init__(
        self,
        reference: ReferenceStiffness,
        factors: Array,
        discretization: GalerkinDiscretization,
        *others: Any,
    ) -> None:
        self._reference, self._factors = reference, factors
        super().__init__(discretization, *others)

    @cached_property
    def apply(self) -> MatrixFree:
        by_function = self._factors.repeat(np.diff(self.discretization.space.starts))
        return self._reference.apply.scaled(by_function, self.natural.matrix)

    def matrix(self) -> Any:
        return super()._new_stiffness().matrix(self._boundary)

    def inverse(self, shift: float = 0) -> Map | None:
        if shift or not self.definite:
            return None
        self._reference.factor.rescale(self._factors, self._boundary)
        return self._reference.factor.solve

    def _check_held(self) -> None:
        """The reference was checked, and only a Robin coefficient can vanish since."""
        if self.problem.robin_sides:
            super()._check_held()

    def _new_stiffness(self) -> Operator:
        """Its signs are ours, which is all that the checks read."""
        return self._reference.operator
