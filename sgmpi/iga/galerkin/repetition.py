"""What the solves of one level share, for problems that differ only in their data's values.

All of it is built from the typical problem, so no number depends on what a rank has solved before.
"""

from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import finalize

from sgmpi.base.component import Level
from sgmpi.base.team import Team
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.galerkin.cost import Workload
from sgmpi.iga.galerkin.scaling import ReferenceStiffness, ScaledSystem, labelled_tree
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators import multifrontal
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.kept_map import KeptMaps
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.elimination import EliminationTree
from sgmpi.iga.spaces.space import Spaces

# A process keeps the set-ups that it used last, up to this much beside the newest. More saves
# building them again in each round, where a run has many meshes.
_KEPT_BYTES = 2e8
# What a set-up holds in Python's objects and small arrays, for itself and for each patch. Its large
# arrays, with the map, take up to twice the memory of a solve.
_OWN_BYTES, _PATCH_BYTES = 5e5, 2e3
# Up to so many quadrature points, the map is kept. Beyond the caches, reading it is no quicker than
# evaluating it.
_MAPPED_POINTS = 2**17


class Repetition:
    """`template` has the parameters in its formulas, and `typical` is that at their means."""

    def __init__(
        self, spaces: Spaces, template: BoundaryValueProblem, typical: BoundaryValueProblem
    ) -> None:
        self._spaces, self._template, self._typical = spaces, template, typical
        finalize(self, _forget, id(self))

    @cached_property
    def heat(self) -> "Repetition":
        assert self._template.heat and self._typical.heat
        return Repetition(self._spaces, self._template.heat, self._typical.heat)

    @property
    def tree(self) -> EliminationTree | None:
        """For fronts that are kept, if the stiffness only scales."""
        return labelled_tree(self._template)

    def system(
        self, level: Level, workload: Workload, problem: BoundaryValueProblem, *others: Any
    ) -> GalerkinSystem:
        """On one rank alone. The `others` are the further arguments of a `GalerkinSystem`."""
        typical, reference = _kept(
            (id(self), level),
            2 * workload.bytes + _OWN_BYTES + _PATCH_BYTES * len(problem.materials),
            lambda: self._set_up(level, workload),
        )
        discretization = typical.with_problem(problem)
        if reference and (factors := reference.factors(problem)) is not None:
            return ScaledSystem(reference, factors, discretization, *others)
        return GalerkinSystem(discretization, *others)

    def _set_up(self, level: Level, workload: Workload) -> "_SetUp":
        space, may_scale = self._spaces.at(level), workload.direct and self.tree
        is_small = space.grids.prod(1).sum() <= _MAPPED_POINTS
        mapped = KeptMaps() if is_small and not may_scale else mapped_slabs
        typical = GalerkinDiscretization(space, self._typical, Team(), mapped)
        if not (may_scale and self.tree and multifrontal.suits(typical.numbering)):
            return typical, None
        system = GalerkinSystem(typical, list, None)
        return typical, ReferenceStiffness(system, self.tree) if system.definite else None


_SetUp = tuple[GalerkinDiscretization, ReferenceStiffness | None]
_set_ups: OrderedDict[tuple[int, Level], tuple[float, _SetUp]] = OrderedDict()
"""With their bytes, by repetition and level. The one that was used last comes last."""


def _kept(key: tuple[int, Level], size: float, build: Callable[[], _SetUp]) -> _SetUp:
    if key not in _set_ups:
        while sum(each for each, _ in list(_set_ups.values())) > _KEPT_BYTES:
            _set_ups.popitem(last=False)
        _set_ups[key] = size, build()
    _set_ups.move_to_end(key)
    return _set_ups[key][1]


def _forget(repetition: int) -> None:
    for key in [key for key in list(_set_ups) if key[0] == repetition]:
        _set_ups.pop(key, None)
