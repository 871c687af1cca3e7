"""What a component will cost in time and memory, from its sizes alone."""

import math
from collections import Counter
from enum import Enum
from functools import cached_property

import numpy as np

from sgmpi.base.component import Divisibility, Level
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.galerkin.precision import Precision
from sgmpi.iga.galerkin.sizes import Block
from sgmpi.iga.operators.stiffness import COPIED_BYTES
from sgmpi.iga.preconditioners.distortion import condition_number, is_nearly_separable, unlikeness
from sgmpi.iga.spaces.space import Spaces

Work = dict[str, float]

# With a likeness: the steps on the true points, and by how much those on the likeness grow.
_TRUE_STEPS, _MORE_STEPS = 6, 1.15
# With fewer iterations single precision gains nothing, and with more it lacks the digits.
_FEW, _MANY = 4, 200

# Seconds for each unit of `Workload.work`, fitted to the components of `benchmarks/cost_model.py`
# and `benchmarks/scaling.py`. The eigen and mode flops are set apart, as a fit confuses them with
# cache misses, which a team shares.
_SECONDS = {
    "component": 1.8e-03,
    "point entry": 1.5e-09,
    "line point": 1.2e-07,
    "unknown": 7.3e-08,
    "boundary unknown": 8.5e-07,
    "single": 3.6e-04,
    "likeness": 6.1e-04,
    "double sweep": 2.6e-10,
    "single sweep": 1.1e-10,
    "eigen flop": 3.5e-10,
    "mode flop": 1.5e-10,
    "iteration": 5.0e-05,
    "iteration unknown": 6.9e-09,
    "iteration star": 1.4e-05,
    "iteration coupled unknown": 3.6e-08,
    "nonzero": 4.0e-08,
    "factor flop": 7.7e-11,
}
# How often every member of a team spends these in full. It also builds its tables, and exchanges.
_REPEATED = {"component": 5, "single": 1, "likeness": 4, "iteration": 2.5, "line point": 0.25}
_REPEATED |= {"eigen flop": 1, "iteration star": 1, "boundary unknown": 1}
# What its neighbours' functions add to its work, in layers of elements.
_OVERLAP = 1.0
_COPIED_VECTORS = 12
# Collective calls, what each takes for a doubling of the team, and the network's speed.
_ROUNDS, _ROUNDS_PER_ITERATION = 45, 11
_ROUND_SECONDS, _BYTES_PER_SECOND = 3e-6, 5e9


class Method(Enum):
    """Where CG does most of its work."""

    DOUBLE = "on the matrix in double precision"
    SINGLE = "on the same in single precision"
    REDUCED = "on fewer points, in single precision"


def _usual_iterations(problem: BoundaryValueProblem, rational: bool) -> float:
    """What CG is expected to take, on any mesh."""
    domain, first = problem.domain, problem.materials[0]
    if problem.value_size == 1:
        if domain.interfaces or domain.poles:
            return 35
        uniform = len(first.coefficients) == 1 and first.coefficients[0].constant is not None
        if uniform and domain.diagnostics[0].orthogonal and not rational:
            return 2
        root = math.sqrt(min(max(condition_number(domain.patches[0]), 1.01), 25))
        least = 20 if len(first.coefficients) > 1 else 8
        return max(least, math.log(2e10) / math.log((root + 1) / (root - 1)))
    # The preconditioner knows neither that a body bends easily, nor that it resists compression.
    middle = np.full((domain.dimension, 1), 0.47)
    pairs = zip(problem.materials, domain.patches, strict=True)
    contrast = max(material.contrast(patch.at_points(middle).x) for material, patch in pairs)
    return (1 + bool(domain.interfaces)) * math.sqrt(contrast) * (15 + 8 * domain.slenderness)


class Outlook:
    """What the components of one problem have in common. `stars` are the preconditioner's."""

    def __init__(self, spaces: Spaces, problem: BoundaryValueProblem, stars: int) -> None:
        self.problem, self.stars, self.precision = problem, stars, Precision(spaces, problem)
        self.iterations = _usual_iterations(problem, spaces.rational)
        self._kinds: Counter[tuple] = Counter()
        for i, facts in enumerate(problem.domain.diagnostics):
            patch, exact = spaces.patches[i], facts.orthogonal and is_nearly_separable(problem, i)
            material = problem.materials[i]
            arrays = material.arrays(patch.dimension, facts.orthogonal, spaces.rational)
            unlike = tuple(np.round(unlikeness(patch), 2)) if exact else None
            self._kinds[spaces.refinements[i], spaces.colours[i], arrays, unlike] += 1

    def blocks(self, level: Level) -> list[tuple[Block, int]]:
        """The distinct ones, each with the number of its patches."""
        return [
            (Block(refinements, tuple(level[c] for c in colours), arrays, unlike), count)
            for (refinements, colours, arrays, unlike), count in self._kinds.items()
        ]


class Workload:
    """The work of one level. It builds nothing, so it is as quick for level 20 as for level 2."""

    def __init__(self, outlook: Outlook, level: Level, direct: bool) -> None:
        self.direct, self._stars, self._m = direct, outlook.stars, outlook.problem.value_size
        self._lifted, self._usual_iterations = not outlook.problem.homogeneous, outlook.iterations
        worthwhile = not direct and _FEW < outlook.iterations < _MANY
        self._may_be_single = worthwhile and outlook.precision.may_be_single(level)
        self._blocks = outlook.blocks(level)
        self._total = {
            name: sum(count * block.counts[name] for block, count in self._blocks)
            for name in self._blocks[0][0].counts
        }

    @cached_property
    def method(self) -> Method:
        if not self._may_be_single:
            return Method.DOUBLE
        return min(Method, key=lambda method: _price(self.work(method=method)))

    @cached_property
    def divisibility(self) -> Divisibility:
        """Each member of a team needs at least one element."""
        work, slices = self.work(), int(self._total["slices"])
        repeated = _price({unit: work.get(unit, 0) * times for unit, times in _REPEATED.items()})
        rounds = _ROUNDS + _ROUNDS_PER_ITERATION * self._m * self._usual_iterations
        copied = 8 * _COPIED_VECTORS * work["unknown"] + self._lifting_bytes
        return Divisibility(
            slices,
            min(repeated / _price(work) + _OVERLAP / slices, 1),
            rounds * _ROUND_SECONDS + 8 * work["unknown"] / _BYTES_PER_SECOND,
            min(copied / self.bytes, 1),
        )

    def work(self, iterations: float | None = None, method: Method | None = None) -> Work:
        m, patches, total = self._m, self._total["blocks"], self._total
        unknowns, method = m * total["functions"], method or self.method
        work = {
            "component": m * patches,
            "point entry": total["point_entries"],
            "line point": m * total["line_points"],
            "unknown": unknowns,
            "boundary unknown": self._lifted * m * total["boundary"],
        }
        if self.direct:
            nonzeros = m * m * total["nonzeros"]
            return work | {"nonzero": nonzeros, "factor flop": self._fill**2 / unknowns}
        steps = self._usual_iterations if iterations is None else iterations
        true, cheap = (total[name] * (1 + 0.45 * (m - 1)) for name in ("sweep", "reduced_sweep"))
        if method is Method.DOUBLE:
            work |= {"double sweep": steps * true, "iteration unknown": steps * unknowns}
        else:
            nested = method is Method.REDUCED
            if nested and iterations is None:
                steps = _MORE_STEPS * steps + 3
            work |= {
                "single": m * patches,
                "likeness": nested * m * patches,
                "point entry": total["point_entries"] + 1.5 * nested * total["reduced_entries"],
                "double sweep": 1.5 * true,
                "single sweep": _TRUE_STEPS * true + steps * cheap if nested else steps * true,
                "iteration unknown": 0.7 * (steps + nested * _TRUE_STEPS) * unknowns,
            }
        cheaper = 1 if method is Method.DOUBLE else 0.4
        return work | {
            "eigen flop": m * total["eigen_flops"],
            "mode flop": m * total["mode_flops"] * (steps + 1) * cheaper,
            "iteration": steps * (0.6 + 0.4 * m * patches),
            "iteration star": steps * self._stars,
            "iteration coupled unknown": steps * unknowns * bool(self._stars),
        }

    def seconds(self, iterations: float | None = None) -> float:
        return _price(self.work(iterations))

    @property
    def bytes(self) -> float:
        m, order = self._m, max(block.order for block, _ in self._blocks)
        unknowns, d = m * self._total["functions"], len(self._blocks[0][0].sizes)
        # The tables of a line stay cached, those of the coarser levels and other directions too.
        rows = sum(max(block.rows) for block, _ in self._blocks)
        tables = rows * (2 * d * (60 * order + 150) + 20 * order**2)
        vectors = 22 + 3 * order + 14 * bool(self._stars)
        solver = 8 * unknowns * vectors + 8 * m * 10 * self._total["modes"]
        if self.direct:
            solver = 50 * m * m * self._total["nonzeros"] + 10 * self._fill
        form = 8 * self._total["point_entries"]
        if self.method is not Method.DOUBLE and form / 2 < COPIED_BYTES:
            form *= 1.5
        form += (self.method is Method.REDUCED) * 12 * self._total["reduced_entries"]
        return form + tables + max(solver, self._lifting_bytes)

    @property
    def _lifting_bytes(self) -> float:
        order, d = max(block.order for block, _ in self._blocks), len(self._blocks[0][0].sizes)
        return self._lifted * self._total["boundary"] * 70 * (2 * order - 1) ** (d - 1)

    @property
    def _fill(self) -> float:
        """Entries of the Cholesky factor. Interfaces add about as many as the patches have."""
        return self._m**2 * self._total["fill"] * (1 + bool(self._stars))


def _price(work: Work) -> float:
    return sum(_SECONDS[unit] * amount for unit, amount in work.items())
