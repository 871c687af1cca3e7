"""What a component will cost in time and memory, from its sizes alone."""

import math

from sgmpi.component import Level
from sgmpi.iga.problem import Problem
from sgmpi.iga.space import Spaces

# Seconds for each unit of `Workload.work`, as `benchmarks/cost_model.py` fits them.
_SECONDS = {
    "component": 1.6e-03,
    "point entry": 1.0e-08,
    "unknown": 2.4e-07,
    "boundary unknown": 5.3e-06,
    "iteration": 1.9e-04,
    "iteration point entry": 8.0e-10,
    "iteration unknown": 3.4e-09,
    "nonzero": 4.4e-08,
    "factor flop": 5.2e-11,
}


class Workload:
    """The work of one level. It builds nothing, so it is as quick for level 20 as for level 2."""

    def __init__(self, spaces: Spaces, problem: Problem, direct: bool, level: Level) -> None:
        pairs = list(zip(spaces.refinements, level, strict=True))
        self._d, self._direct = len(pairs), direct
        self._rows = [r.elements(n) * r.gauss_points for r, n in pairs]
        self._sizes = [r.size(n) for r, n in pairs]
        self._order = max(r.degree for r, _ in pairs) + 1
        self._nonzeros = math.prod(
            min(
                r.size(n) ** 2,
                r.elements(n) * (r.degree - r.regularity) * (r.degree + r.regularity + 2)
                + r.degree**2,
            )
            for r, n in pairs
        )
        # A cut through the mesh crosses as many layers of functions as share an element boundary.
        self._thickness = max(r.regularity for r, _ in pairs) + 1
        self._entries = len(problem.form_keys(self._d, spaces.rational))
        self._lifted = not problem.homogeneous
        plain = problem.survey.orthogonal and problem.diffusion.constant is not None
        self._usual_iterations = 2 if plain and not spaces.rational else 20

    def work(self, iterations: float | None = None) -> dict[str, float]:
        unknowns, point_entries = math.prod(self._sizes), math.prod(self._rows) * self._entries
        work: dict[str, float] = {"component": 1, "point entry": point_entries, "unknown": unknowns}
        work["boundary unknown"] = self._lifted * self._boundary
        if self._direct:
            return work | {"nonzero": self._nonzeros, "factor flop": self._fill**2 / unknowns}
        steps = self._usual_iterations if iterations is None else iterations
        return work | {
            "iteration": steps,
            "iteration point entry": steps * point_entries,
            "iteration unknown": steps * unknowns,
        }

    def seconds(self, iterations: float | None = None) -> float:
        return sum(_SECONDS[unit] * amount for unit, amount in self.work(iterations).items())

    @property
    def bytes(self) -> float:
        unknowns, order = math.prod(self._sizes), self._order
        form = 8 * self._entries * math.prod(self._rows)
        # The tables of a line stay cached, those of the coarser levels and other directions too.
        tables = max(self._rows) * (2 * self._d * (60 * order + 150) + 20 * order**2)
        modes = 8 * 10 * sorted(self._sizes)[-2] ** 2
        lifting = self._lifted * self._boundary * 70 * (2 * order - 1) ** (self._d - 1)
        solver: float = 8 * unknowns * (18 + 3 * order) + modes
        if self._direct:
            solver = 40 * self._nonzeros + 10 * self._fill
        return form + tables + max(solver, lifting)

    @property
    def _boundary(self) -> int:
        return math.prod(self._sizes) - math.prod(size - 2 for size in self._sizes)

    @property
    def _fill(self) -> float:
        """Entries of the Cholesky factor: a band across the short directions, or less in 2D."""
        *short, _ = sorted(self._sizes)
        width: float = self._thickness * math.prod(short)
        if self._d == 2:  # nested dissection
            width = min(width, 5 * self._thickness**2 * math.log2(1 + short[0] / self._thickness))
        return math.prod(self._sizes) * width + self._nonzeros / 2
