"""The auto scheme's `ComponentSolver` for modes.

The error of an eigenvalue is the energy of its mode's error, so the mode is its own adjoint
solution. Close modes mix differently on each mesh, and so a goal takes the sum of their indicators.
That includes a higher mode whose error is so large that it may really lie lower.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level, Outcome
from sgmpi.base.team import Team
from sgmpi.iga.galerkin.modal_solver import ModalSolver
from sgmpi.model.goals import ModeQuantity
from sgmpi.parallel import startup
from sgmpi.schemes.auto.estimator import extrapolate_in_degree
from sgmpi.schemes.auto.indicating_solver import IndicatingSolver
from sgmpi.schemes.auto.indicators import Indicators

# Eigenvalues within this part of each other are always a cluster.
_CLUSTER = 1e-3
# By how much a mode's error may exceed its indicators.
_SAFETY = 10
# The modes above a goal's own that are checked for such an error. Each costs its indicators.
_CHECKED = 2


@dataclass(frozen=True, eq=False)
class IndicatingModalSolver(IndicatingSolver, ModalSolver):
    def _solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None]:
        if self.backend == "petsc" and not self.settings(level).direct:
            startup.start_petsc()  # if it has waited so far
        found = self._spectrum(level, team, self.count, self.previous)
        values, energies = found.eigenvalues, found.eigenvalues + found.shift
        outcome, field = found.outcome(values[: self.count], found.shapes[: self.count])

        @cache
        def losses(mode: int) -> dict[str, Array]:
            u, colours = found.shapes[mode], range(len(level))
            own = Indicators(found.system, u, colours, self.anchors, self.singular)
            return {number: np.array(rows) for number, rows in own.of_functional(u).items()}

        def error(mode: int) -> float:
            return sum(extrapolate_in_degree(each)[0].sum() for each in losses(mode).values())

        reports = []
        for goal in self.goals:
            assert isinstance(goal, ModeQuantity)
            i, slope = goal.index, goal.slope(outcome.functionals)
            gaps, above = np.abs(values - values[i]), range(len(values))[i + 1 :][:_CHECKED]
            cluster = {*np.flatnonzero(gaps <= _CLUSTER * energies[i]).tolist()}
            cluster |= {j for j in above if gaps[j] <= _SAFETY * error(j)}
            rows = {n: slope * np.sum([losses(j)[n] for j in cluster], 0) for n in losses(i)}
            errors, size = {n: each.tolist() for n, each in rows.items()}, slope * energies[i]
            reports.append({"size": size, "terms": size, "errors": errors})
        return replace(outcome, indicators={"goals": reports, "adjoints": 0}), field

    def cost(self, level: Level, iterations: float | None = None) -> float:
        """There are no adjoint problems."""
        return ModalSolver.cost(self, level, iterations)
