"""The coarse problem that goes with a component's preconditioner."""

import numpy as np

from sgmpi.base.component import Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.spaces.mesh import Refinement
from sgmpi.iga.spaces.space import Spaces

# The coarsest mesh is used if it has this part of the functions, and refined up to the next.
_LARGEST, _USUAL = 1 / 10, 1 / 50
_MOST_FUNCTIONS = 4000


def needs_coarse_problem(problem: BoundaryValueProblem) -> bool:
    """Only a body can bend. A coarse mesh could miss a material that varies within a patch."""
    data = (datum for material in problem.materials for datum in material.coefficients)
    return problem.value_size > 1 and all(datum.constant is not None for datum in data)


def coarse_spaces(fine: Spaces) -> Spaces:
    """Cubics on the geometry's own knots: lower degrees are too stiff in bending."""

    def coarse(own: Refinement) -> Refinement:
        degree = max(min(own.degree, 3), own.geometry.degree * fine.rational)
        return Refinement(own.geometry, degree, degree - 1, 1, 1.0, degree + 1)

    made = {own: coarse(own) for own, _ in fine.coloured}
    refinements = tuple(tuple(made[each] for each in own) for own in fine.refinements)
    return Spaces.on(fine.domain, refinements, fine.rational)


def coarse_level(coarse: Spaces, fine: Spaces, level: Level) -> Level | None:
    """The longest elements are halved while the problem stays small. None if it never is."""
    size, own = fine.starts(level)[-1], np.zeros(len(level), int)
    if coarse.starts(tuple(own.tolist()))[-1] > min(_LARGEST * size, 2 * _MOST_FUNCTIONS):
        return None
    lengths, room = np.zeros(len(level)), np.full(len(level), np.inf)
    for patch, colours in enumerate(coarse.colours):
        net = coarse.patches[patch].control_points
        for k, colour in enumerate(colours):
            spans = coarse.refinements[patch][k].spans
            polygon = np.linalg.norm(np.diff(net, axis=k + 1), axis=0).sum(k).max()
            lengths[colour] = max(lengths[colour], polygon / spans)
            elements = fine.refinements[patch][k].elements(level[colour])
            room[colour] = min(room[colour], elements / spans)
    while (open_ := 2.0 ** (own + 1) <= room).any():
        finer = own + (np.arange(len(own)) == (open_ * lengths / 2.0**own).argmax())
        if coarse.starts(tuple(finer.tolist()))[-1] > min(max(_USUAL * size, 300), _MOST_FUNCTIONS):
            break
        own = finer
    return tuple(own.tolist())
