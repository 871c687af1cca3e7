"""The degree and the mesh of the coarse problem that goes with a component's preconditioner."""

import numpy as np

from sgmpi.base.component import Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# The most functions, and the largest part of the fine space's. More cost more than they save.
_MOST_FUNCTIONS, _LARGEST_SHARE = 8000, 1 / 2
# So few functions cost next to nothing.
_FEW_FUNCTIONS = 300
# Cubic splines save a tenth of the iterations of quadratic ones, and are worth this part.
_CUBIC_SHARE = 1 / 30
# The mesh is refined up to this part of the functions, and to no more than so many.
_USUAL_SHARE, _REFINED_FUNCTIONS = 1 / 50, 4000
# From this slenderness on, the bending that a coarse space misses costs hundreds of iterations. So
# all that is allowed is spent on cubic splines, and on elements of at most so many thicknesses.
_SLENDER, _LONGEST = 25, 3


def needs_coarse_problem(problem: BoundaryValueProblem) -> bool:
    """Only for bending. A coarse mesh could miss a material that varies within a patch."""
    data = (datum for material in problem.materials for datum in material.coefficients)
    return problem.equation.traits.bends and all(datum.constant is not None for datum in data)


class Coarsening:
    """The coarse spaces for all levels of `fine`: smooth splines on the geometry's own knots."""

    def __init__(self, fine: Spaces) -> None:
        self._fine = fine
        self._is_slender = fine.domain.slenderness > _SLENDER
        self._by_degree: dict[int, Spaces] = {}

    def choose(self, level: Level) -> tuple[Spaces, Level] | None:
        """The highest degree that is affordable. None if no space is much smaller than the fine."""
        size, coarsest = self._fine.functions(level), (0,) * len(level)
        most = min(_LARGEST_SHARE * size, _MOST_FUNCTIONS)
        cubic = most if self._is_slender else min(max(_CUBIC_SHARE * size, _FEW_FUNCTIONS), most)
        # Linear splines have few functions for each patch, so any number of them is affordable.
        budgets = {3: cubic, 2: most, 1: _LARGEST_SHARE * size}
        for degree, budget in budgets.items():
            coarse = self._spaces(degree)
            if coarse.functions(coarsest) <= budget:
                return coarse, self._refined(coarse, level, most)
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

    def _refined(self, coarse: Spaces, level: Level, most: float) -> Level:
        """The longest elements are halved while the problem stays small."""
        fine, domain = self._fine, self._fine.domain
        size, own = fine.functions(level), np.zeros(len(level), int)
        # By colour: the longest coarse element, and the fewest fine ones in a coarse one.
        colours, spans = np.array(coarse.colours), coarse.table(lambda each, _: each.spans)
        lengths, room = np.zeros(len(level)), np.full(len(level), np.inf)
        np.maximum.at(lengths, colours, domain.polygon_lengths[..., 1] / spans)
        np.minimum.at(room, colours, fine.table(lambda each, c: each.elements(level[c])) / spans)
        longest = _LONGEST * domain.diameter / domain.slenderness if self._is_slender else np.inf
        usual = np.clip(_USUAL_SHARE * size, _FEW_FUNCTIONS, _REFINED_FUNCTIONS)
        while (may_halve := 2.0 ** (own + 1) <= room).any():
            halved = may_halve * lengths / 2.0**own
            finer = own + (np.arange(len(own)) == halved.argmax())
            budget = max(usual, most) if halved.max() > longest else usual
            if coarse.functions(tuple(finer.tolist())) > budget:
                break
            own = finer
        return tuple(own.tolist())
