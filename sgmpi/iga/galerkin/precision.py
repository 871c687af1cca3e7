"""Where single precision keeps enough digits to be of use in an iteration."""

from functools import lru_cache

from sgmpi.base.component import Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.kernels import binding
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# The bending of a body that is longer than so many thicknesses is lost in the round-off of u.
_SLENDER = 100
# So is the slope across a thin element, unless a Dirichlet side is near and keeps u small.
# This is the most element widths by which an element may be away from such a side.
_STEEP = 2e9
# And so is the slope in a material that is so many times as stiff as another.
_CONTRAST = 1e4

_steepness = lru_cache(4096)(Refinement.steepness)


class Precision:
    """The limits of single precision for one problem. Only the compiled kernels have it."""

    def __init__(self, spaces: Spaces, problem: BoundaryValueProblem) -> None:
        m = problem.value_size
        too_slender = problem.equation.traits.bends and problem.domain.slenderness > _SLENDER
        moduli = [m.coefficients[0].constant or 0 for m, _ in problem.patches_by_material]
        self._lacks_digits = too_slender or max(moduli) > _CONTRAST * min(moduli) > 0
        fixed = (facet for facet, held in problem.held.items() if round(held.trace()) == m)
        ends = map(tuple, problem.domain.side_mask(fixed).reshape(-1, 2).tolist())
        distinct = set(zip(spaces.coloured_numbers.ravel().tolist(), ends, strict=True))
        # The distinct meshes of a direction, each with its colour and which of its ends are fixed.
        self._lines = [(*spaces.coloured[number], held) for number, held in distinct]

    def may_be_single(self, level: Level) -> bool:
        steepest = (_steepness(line, level[colour], held) for line, colour, held in self._lines)
        return bool(binding.library()) and not self._lacks_digits and max(steepest) < _STEEP
