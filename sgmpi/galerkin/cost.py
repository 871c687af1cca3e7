"""What a component will cost in time and memory, from its sizes alone."""

import math
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from functools import cached_property

import numpy as np

from sgmpi.component import Divisibility, Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.mesh import Refinement
from sgmpi.iga.space import Spaces
from sgmpi.native import binding
from sgmpi.preconditioning.distortion import condition_number

_SET_UP_PASSES, _SET_UP_POINTS = 8, 3e5
_OUTER_STEPS = 6
# Up to so many points, the form is kept in single precision too: a little faster, for more memory.
COPIED_POINTS = 4e6
# The bending of a body that is longer than so many thicknesses is lost in single precision.
_SLENDER = 100

# Seconds for each unit of `Workload.work`, from the fits of `benchmarks/cost_model.py`.
_SECONDS = {
    "component": 2.2e-03,
    "point entry": 8.3e-09,
    "unknown": 2.6e-07,
    "boundary unknown": 2.0e-06,
    "likeness": 3.5e-03,
    "iteration": 8.0e-05,
    "iteration point entry": 4.2e-10,
    "inner point entry": 3.0e-10,
    "iteration unknown": 8.0e-09,
    "star": 1.0e-04,
    "iteration star": 3.0e-05,
    "iteration coupled unknown": 4.8e-08,
    "nonzero": 5.4e-08,
    "factor flop": 3.0e-11,
}
# What every member of a team does in full.
_REPEATED = {"component": 1, "boundary unknown": 1, "star": 1, "iteration": 1, "unknown": 0.3}
_OVERLAP = 0.04
_COPIED_VECTORS, _SUMMED_VECTORS = 12, 4
# Collective calls, what each takes for a doubling of the team, and the network's speed.
_ROUNDS, _ROUNDS_PER_ITERATION = 200, 20
_ROUND_SECONDS, _BYTES_PER_SECOND = 5e-6, 5e9


class Method(Enum):
    """Where CG does most of its work."""

    DOUBLE = "on the matrix in double precision"
    SINGLE = "on the same in single precision"
    LIKENESS = "on fewer points, in single precision"


def usual_iterations(problem: BoundaryValueProblem, rational: bool) -> float:
    """What CG is expected to take, on any mesh."""
    domain, first = problem.domain, problem.materials[0]
    if problem.components == 1:
        if domain.interfaces or domain.poles:
            return 35
        uniform = len(first.coefficients) == 1 and first.coefficients[0].constant is not None
        if uniform and domain.surveys[0].orthogonal and not rational:
            return 2
        root = math.sqrt(min(max(condition_number(domain.patches[0]), 1.01), 25))
        least = 20 if len(first.coefficients) > 1 else 8
        return max(least, math.log(2e10) / math.log((root + 1) / (root - 1)))
    # The preconditioner knows neither that a body bends easily, nor that it resists compression.
    middle = np.full((domain.dimension, 1), 0.47)
    pairs = zip(problem.materials, domain.patches, strict=True)
    contrast = max(material.contrast(patch.at_points(middle).x) for material, patch in pairs)
    return (1 + bool(domain.interfaces)) * math.sqrt(contrast) * (15 + 8 * domain.slenderness)


class Workload:
    """The work of one level. It builds nothing, so it is as quick for level 20 as for level 2."""

    def __init__(
        self,
        spaces: Spaces,
        problem: BoundaryValueProblem,
        stars: int,
        iterations: float,
        direct: bool,
        level: Level,
    ) -> None:
        self.direct, self._stars, self._m = direct, stars, problem.components
        self._lifted, d, surveys = (
            not problem.homogeneous,
            len(spaces.colours[0]),
            problem.domain.surveys,
        )
        self._usual_iterations = iterations
        self._bends = self._m > 1 and problem.domain.slenderness > _SLENDER
        kinds = Counter(
            (
                refinements,
                spaces.local(i, level),
                material.arrays(d, survey.orthogonal, spaces.rational),
            )
            for i, (refinements, material, survey) in enumerate(
                zip(spaces.refinements, problem.materials, surveys, strict=True)
            )
        )
        self._blocks = [(_Block(*kind), count) for kind, count in kinds.items()]

    @cached_property
    def method(self) -> Method:
        if self.direct or self._usual_iterations <= 4 or self._bends or not binding.library():
            return Method.DOUBLE
        blocks, points = sum(count for _, count in self._blocks), self._total("points")
        reduced, steps = self._total("reduced_points"), self._usual_iterations
        # In units of the time that the operator takes for one point.
        set_up = _SET_UP_PASSES * reduced + _SET_UP_POINTS * blocks / self._m
        restarts = steps * (0.2 * reduced + (1 + 6 * bool(self._stars)) * self._total("functions"))
        inner = _OUTER_STEPS * points + steps * reduced + restarts + set_up
        return Method.LIKENESS if inner < 0.9 * steps * points else Method.SINGLE

    @property
    def divisibility(self) -> Divisibility:
        """Each member of a team needs at least one element."""
        work = self.work()
        repeated = sum(_SECONDS[unit] * work[unit] * part for unit, part in _REPEATED.items())
        rounds = _ROUNDS + _ROUNDS_PER_ITERATION * self._m * self._usual_iterations
        copied = 8 * _COPIED_VECTORS * work["unknown"] + self._lifting_bytes
        return Divisibility(
            int(self._total("slices")),
            min(repeated / self.seconds() + _OVERLAP, 1),
            rounds * _ROUND_SECONDS + 8 * _SUMMED_VECTORS * work["unknown"] / _BYTES_PER_SECOND,
            min(copied / self.bytes, 1),
        )

    def work(self, iterations: float | None = None) -> dict[str, float]:
        m, patches = self._m, sum(count for _, count in self._blocks)
        unknowns, point_entries = m * self._total("functions"), self._total("point_entries")
        work = {"component": m * patches, "point entry": point_entries, "unknown": unknowns}
        work["boundary unknown"] = self._lifted * m * self._total("boundary")
        if self.direct:
            nonzeros = m * m * self._total("nonzeros")
            return work | {"nonzero": nonzeros, "factor flop": self._fill**2 / unknowns}
        steps = self._usual_iterations if iterations is None else iterations
        entries, cheap = point_entries * (1 + 0.45 * (m - 1)), 0.0
        if self.method is Method.LIKENESS:
            cheap = entries * self._total("reduced_points") / self._total("points")
        return work | {
            "likeness": bool(cheap) * m * patches,
            "star": self._stars,
            "iteration": steps * (0.6 + 0.4 * m * patches),
            "iteration point entry": (_OUTER_STEPS if cheap else steps) * entries,
            "inner point entry": steps * cheap,
            "iteration unknown": steps * unknowns,
            "iteration star": steps * self._stars,
            "iteration coupled unknown": steps * unknowns * bool(self._stars),
        }

    def seconds(self, iterations: float | None = None) -> float:
        return sum(_SECONDS[unit] * amount for unit, amount in self.work(iterations).items())

    @property
    def bytes(self) -> float:
        m, order = self._m, max(block.order for block, _ in self._blocks)
        unknowns, d = m * self._total("functions"), len(self._blocks[0][0].sizes)
        # The tables of a line stay cached, those of the coarser levels and other directions too.
        rows = sum(max(block.rows) for block, _ in self._blocks)
        tables = rows * (2 * d * (60 * order + 150) + 20 * order**2)
        vectors = 22 + 3 * order + 14 * bool(self._stars)
        solver = 8 * unknowns * vectors + 8 * m * 10 * self._total("modes")
        if self.direct:
            solver = 50 * m * m * self._total("nonzeros") + 10 * self._fill
        share = self._total("reduced_points") / self._total("points")
        cheap = (self.method is Method.LIKENESS) * 12 * share
        return (
            (8 + cheap) * self._total("point_entries") + tables + max(solver, self._lifting_bytes)
        )

    @property
    def _lifting_bytes(self) -> float:
        order, d = max(block.order for block, _ in self._blocks), len(self._blocks[0][0].sizes)
        return self._lifted * self._total("boundary") * 70 * (2 * order - 1) ** (d - 1)

    def _total(self, name: str) -> float:
        return sum(count * getattr(block, name) for block, count in self._blocks)

    @property
    def _fill(self) -> float:
        """Entries of the Cholesky factor. Interfaces add about as many as the patches have."""
        return self._m**2 * self._total("fill") * (1 + bool(self._stars))


class _Block:
    """The sizes of one patch's space."""

    def __init__(self, refinements: Sequence[Refinement], level: Level, arrays: int) -> None:
        pairs = list(zip(refinements, level, strict=True))
        self.rows = [r.elements(n) * r.gauss_points for r, n in pairs]
        self.sizes = [r.size(n) for r, n in pairs]
        self.points = math.prod(self.rows)
        self.reduced_points = math.prod(
            min(2 * r.size(n) - r.degree, rows)
            for (r, n), rows in zip(pairs, self.rows, strict=True)
        )
        self.slices = max(zip(self.rows, (r.elements(n) for r, n in pairs), strict=True))[1]
        self.order = max(r.degree for r, _ in pairs) + 1
        self.functions, self.point_entries = math.prod(self.sizes), arrays * math.prod(self.rows)
        self.boundary = self.functions - math.prod(size - 2 for size in self.sizes)
        self.nonzeros = math.prod(
            min(
                size**2,
                r.elements(n) * (r.degree - r.regularity) * (r.degree + r.regularity + 2)
                + r.degree**2,
            )
            for (r, n), size in zip(pairs, self.sizes, strict=True)
        )
        *short, _ = sorted(self.sizes)
        self.modes = short[-1] ** 2
        # A cut through the mesh crosses as many layers of functions as share an element boundary.
        # The factor is a band across the short directions, or less in 2D by nested dissection.
        thickness = max(r.regularity for r, _ in pairs) + 1
        width: float = thickness * math.prod(short)
        if len(short) == 1:
            width = min(width, 5 * thickness**2 * math.log2(1 + short[0] / thickness))
        self.fill = self.functions * width + self.nonzeros / 2
