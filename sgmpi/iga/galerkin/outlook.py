"""What the cost model knows of a problem before any level is chosen."""

import math
from collections import Counter
from functools import cached_property, lru_cache

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.component import Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.galerkin.coarsening import needs_coarse_problem
from sgmpi.iga.galerkin.precision import Precision
from sgmpi.iga.galerkin.sizes import Axes, Sizes
from sgmpi.iga.preconditioners.distortion import condition_number, distortion, is_nearly_separable
from sgmpi.iga.spaces.space import Spaces

# The part of the iterations for bending that a coarse problem leaves.
_BENDING_LEFT = 0.2


class Outlook:
    """What the components of one problem have in common. `stars` are the preconditioner's."""

    def __init__(self, spaces: Spaces, problem: BoundaryValueProblem, stars: int) -> None:
        self.problem, self.stars, self.precision = problem, stars, Precision(spaces, problem)
        self._spaces = spaces
        self.iterations, facts = _on_any_mesh(problem, spaces.rational)
        # Patches that cost the same on every level.
        kinds = Counter(zip(map(tuple, spaces.coloured_numbers.tolist()), facts, strict=True))
        numbers, found = zip(*kinds, strict=True)
        self._copies = np.array(list(kinds.values()), float)
        self._arrays = np.array([arrays for arrays, _ in found], float)
        self._mismatches = {kind: mismatch for kind, (_, mismatch) in enumerate(found) if mismatch}
        by_line = [
            (colour, r.elements(0), r.size(0), r.gauss_points, r.degree, r.regularity)
            for r, colour in spaces.coloured
        ]
        colours, *self._coarsest = np.array(by_line, float).T[:, numbers]  # each (kinds, d)
        self._colours = colours.astype(int)

    def sizes(self, level: Level) -> Sizes:
        first_elements, first_functions, gauss_points, degree, regularity = self._coarsest
        elements = np.ldexp(first_elements, np.array(level)[self._colours])
        functions = first_functions + (elements - first_elements) * (degree - regularity)
        axes = Axes(elements, functions, elements * gauss_points, degree, regularity)
        return Sizes(axes, self._copies, self._arrays, self._mismatches)

    def unknowns(self, level: Level) -> Array:
        """By cell. A vertex, edge, face or interior has n − 2 functions along each of its axes."""
        patches, directions, free_entries = self._free_cells
        inner = self._spaces.table(lambda each, colour: each.size(level[colour]) - 2.0)
        return np.where(directions >= 0, inner[patches, directions], 1).prod(1) * free_entries

    @cached_property
    def _free_cells(self) -> tuple[Indices, Indices, Array]:
        """For each cell: a patch, its directions along the cell or −1, and u's free entries."""
        cells, m = self.problem.cells, self.problem.value_size
        fixed = np.einsum("nii->n", self.problem.constraints.reshape(-1, m, m)[cells.first]).round()
        return cells.patch_of(cells.first[:, None]), cells.directions[cells.first], m - fixed


@lru_cache(4)  # the steps of the auto scheme have one problem on many spaces
def _on_any_mesh(problem: BoundaryValueProblem, rational: bool) -> tuple[float, list[tuple]]:
    """The usual iterations; and by patch, its form's arrays and any mismatches, as in `Sizes`."""
    domain, found = problem.domain, []
    for i, facts in enumerate(domain.diagnostics):
        exact = facts.orthogonal and is_nearly_separable(problem, i)
        arrays = problem.materials[i].arrays(domain.dimension, facts.orthogonal, rational)
        mismatch = tuple(round(each, 2) for each in distortion(domain, i)[1:]) if exact else None
        found.append((arrays, mismatch))
    return _usual_iterations(problem, rational), found


def _usual_iterations(problem: BoundaryValueProblem, rational: bool) -> float:
    """What CG is expected to take for ten digits, on any mesh. The figures are measured ones."""
    domain, first = problem.domain, problem.materials[0]
    if problem.equation.traits.bends:
        # The preconditioner does not know that a body resists compression, and only a coarse
        # problem knows that it bends.
        # One point of one patch stands for each material.
        samples = dict(zip(problem.materials, domain.patches, strict=True)).items()
        contrast = max(material.contrast(patch.inner_point()) for material, patch in samples)
        bending = (_BENDING_LEFT if needs_coarse_problem(problem) else 1) * domain.slenderness
        # Interfaces double the steps, and the shear of a single patch may quadruple them.
        condition = 4 if domain.interfaces else min(condition_number(domain.patches[0]), 16)
        return math.sqrt(condition * contrast) * (15 + 8 * bending)
    if domain.interfaces or domain.poles:
        return 35
    uniform = len(first.coefficients) == 1 and first.coefficients[0].constant is not None
    if uniform and domain.diagnostics[0].orthogonal and not rational:
        return 2  # the preconditioner is all but the inverse
    # CG's bound: the error falls by 2·((√κ − 1)/(√κ + 1))ⁿ. Beyond κ = 25 it is too pessimistic.
    root = math.sqrt(min(max(condition_number(domain.patches[0]), 1.01), 25))
    least = 20 if len(first.coefficients) > 1 else 8  # κ knows nothing of an anisotropic material
    return max(least, math.log(2e10) / math.log((root + 1) / (root - 1)))
