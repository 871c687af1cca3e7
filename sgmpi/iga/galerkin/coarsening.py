"""The degree and the mesh of the coarse problem that goes with a component's preconditioner."""

import numpy as np

from sgmpi.base.component import Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# A lower degree is stiffer in bending, and so takes more iterations, but its solves cost far less.
# The cubic and the quadratic space may have this part of the fine one's functions.
_CUBIC_SHARE, _QUADRATIC_SHARE = 1 / 30, 1 / 2
# So few functions cost next to nothing, and so many cost more than the iterations that they save.
_FEW_FUNCTIONS, _MOST_FUNCTIONS = 300, 8000
# The mesh is refined up to this part of the functions, and to no more than so many.
_USUAL_SHARE, _REFINED_FUNCTIONS = 1 / 50, 4000
# An element that is longer than so many thicknesses of the body misses the bending within it, which
# costs hundreds of iterations. It is worth this larger part of the functions.
_LONG, _SLENDER_SHARE = 5, 1 / 4
# From this slenderness on, that part is also worth spending on the cubic space.
_SLENDER = 25


def needs_coarse_problem(problem: BoundaryValueProblem) -> bool:
    """Only for bending. A coarse mesh could miss a material that varies within a patch."""
    data = (datum for material in problem.materials for datum in material.coefficients)
    return problem.equation.traits.bends and all(datum.constant is not None for datum in data)


class Coarsening:
    """The coarse spaces for all levels of `fine`: smooth splines on the geometry's own knots."""

    def __init__(self, fine: Spaces) -> None:
        self._fine = fine
        self._by_degree: dict[int, Spaces] = {}

    def choose(self, level: Level) -> tuple[Spaces, Level] | None:
        """The highest degree that is affordable. None if no space is much smaller than the fine."""
        size, coarsest = self._fine.functions(level), (0,) * len(level)
        is_slender = self._fine.domain.slenderness > _SLENDER
        cubic = max((_SLENDER_SHARE if is_slender else _CUBIC_SHARE) * size, _FEW_FUNCTIONS)
        half = _QUADRATIC_SHARE * size
        budgets = {3: min(cubic, half, _MOST_FUNCTIONS), 2: min(half, _MOST_FUNCTIONS), 1: half}
        for degree, budget in budgets.items():
            coarse = self._spaces(degree)
            if coarse.functions(coarsest) <= budget:
                return coarse, self._refined(coarse, level)
        return None

    def _spaces(self, highest: int) -> Spaces:
        fine = self._fine

        def coarse(own: Refinement) -> Refinement:
            degree = max(min(own.degree, highest), own.geometry.degree * fine.rational)
            return Refinement(own.geometry, degree, degree - 1, 1, 1.0, degree + 1)

        if highest not in self._by_degree:
            made = {own: coarse(own) for own, _ in fine.coloured}
            refinements = tuple(tuple(made[each] for each in own) for own in fine.refinements)
            self._by_degree[highest] = Spaces.on(fine.domain, refinements, fine.rational)
        return self._by_degree[highest]

    def _refined(self, coarse: Spaces, level: Level) -> Level:
        """The longest elements are halved while the problem stays small."""
        fine, domain = self._fine, self._fine.domain
        size, own = fine.functions(level), np.zeros(len(level), int)
        # By colour: the longest coarse element, and the fewest fine ones in a coarse one.
        colours, spans = np.array(coarse.colours), coarse.table(lambda each, _: each.spans)
        lengths, room = np.zeros(len(level)), np.full(len(level), np.inf)
        np.maximum.at(lengths, colours, domain.polygon_lengths[..., 1] / spans)
        np.minimum.at(room, colours, fine.table(lambda each, c: each.elements(level[c])) / spans)
        thickness = domain.diameter / domain.slenderness
        while (may_halve := 2.0 ** (own + 1) <= room).any():
            halved = may_halve * lengths / 2.0**own
            finer = own + (np.arange(len(own)) == halved.argmax())
            share = _SLENDER_SHARE if halved.max() > _LONG * thickness else _USUAL_SHARE
            budget = np.clip(share * size, _FEW_FUNCTIONS, _REFINED_FUNCTIONS)
            if coarse.functions(tuple(finer.tolist())) > budget:
                break
            own = finer
        return tuple(own.tolist())
