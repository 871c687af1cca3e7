"""The mesh of the coarse problem that goes with a component's preconditioner."""

import numpy as np

from sgmpi.base.component import Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# Lower degrees are too stiff in bending.
_DEGREE = 3
# The coarsest mesh is used if it has at most this part of the functions, and at most so many: its
# factorization would otherwise cost more than the iterations that it saves.
_LARGEST_SHARE, _MOST_FUNCTIONS = 1 / 10, 8000
# It is refined up to this part of the functions, within these bounds.
_USUAL_SHARE, _REFINED_FUNCTIONS = 1 / 50, (300, 4000)


def needs_coarse_problem(problem: BoundaryValueProblem) -> bool:
    """Only for bending. A coarse mesh could miss a material that varies within a patch."""
    data = (datum for material in problem.materials for datum in material.coefficients)
    return problem.equation.traits.bends and all(datum.constant is not None for datum in data)


def coarse_spaces(fine: Spaces) -> Spaces:
    """Smooth splines on the geometry's own knots."""

    def coarse(own: Refinement) -> Refinement:
        degree = max(min(own.degree, _DEGREE), own.geometry.degree * fine.rational)
        return Refinement(own.geometry, degree, degree - 1, 1, 1.0, degree + 1)

    made = {own: coarse(own) for own, _ in fine.coloured}
    refinements = tuple(tuple(made[each] for each in own) for own in fine.refinements)
    return Spaces.on(fine.domain, refinements, fine.rational)


def coarse_level(coarse: Spaces, fine: Spaces, level: Level) -> Level | None:
    """The longest elements are halved while the problem stays small. None if it never is."""
    size, own = fine.functions(level), np.zeros(len(level), int)
    if coarse.functions(tuple(own.tolist())) > min(_LARGEST_SHARE * size, _MOST_FUNCTIONS):
        return None
    # By colour: the longest coarse element, and the fewest fine ones in a coarse one.
    colours, spans = np.array(coarse.colours), coarse.table(lambda each, _: each.spans)
    lengths, room = np.zeros(len(level)), np.full(len(level), np.inf)
    np.maximum.at(lengths, colours, coarse.domain.polygon_lengths[..., 1] / spans)
    np.minimum.at(room, colours, fine.table(lambda each, c: each.elements(level[c])) / spans)
    while (may_halve := 2.0 ** (own + 1) <= room).any():
        finer = own + (np.arange(len(own)) == (may_halve * lengths / 2.0**own).argmax())
        if coarse.functions(tuple(finer.tolist())) > np.clip(
            _USUAL_SHARE * size, *_REFINED_FUNCTIONS
        ):
            break
        own = finer
    return tuple(own.tolist())
