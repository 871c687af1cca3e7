"""What a component will cost in time and memory, from its sizes alone."""

import math

from sgmpi.component import Level
from sgmpi.iga.problem import Problem
from sgmpi.iga.space import Spaces


class Workload:
    """The constants are fitted by `benchmarks/cost_model.py`."""

    def __init__(self, spaces: Spaces, problem: Problem, direct: bool, level: Level) -> None:
        pairs = list(zip(spaces.refinements, level, strict=True))
        self.points = math.prod(r.elements(n) * r.gauss_points for r, n in pairs)

    @property
    def seconds(self) -> float:
        return 1e-3 + 3e-8 * self.points

    @property
    def bytes(self) -> float:
        return 60 * self.points
