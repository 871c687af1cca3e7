"""One component, from its spaces to its coefficients and functionals. All is collective."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Outcome
from sgmpi.base.team import Team
from sgmpi.equations.problem import Flux
from sgmpi.iga.galerkin.functionals import evaluate
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.lifting import lifting
from sgmpi.iga.solvers.linear_solver import LinearSolver

_CORRECTIONS = 3


class Solution(NamedTuple):
    coefficients: Array
    residual: Array
    """load − A·u, on broken coefficients; just zero if u vanishes wherever that does not."""
    iterations: int
    method: str

    def energy(self, load: Array, team: Team) -> float:
        return abs(team.dot(self.coefficients, load - self.residual))


def solve(system: GalerkinSystem, solver: LinearSolver, guess: Array | None = None) -> Solution:
    numbering, problem = system.numbering, system.problem
    needs_flux = any(isinstance(each, Flux) for each in problem.functionals)
    start = lifting(numbering, problem)
    if guess is not None:
        start = start + numbering.extend(numbering.unknowns(guess - start))
    return iterate(system, solver, system.load, start, needs_flux, warm=guess is not None)


def finished(system: GalerkinSystem, solution: Solution) -> tuple[Outcome, Array | None]:
    """The outcome and, on the team's first rank, the field of spline coefficients."""
    u, numbering = system.centred(solution.coefficients), system.numbering
    values = evaluate(system, u, solution.residual)
    return Outcome(values, numbering.dofs, solution.iterations, solution.method), numbering.field(u)


def iterate(
    system: GalerkinSystem,
    solver: LinearSolver,
    load: Array,
    u: Array,
    needs_balance: bool,
    warm: bool = False,
) -> Solution:
    """Solve from `u`, which has the Dirichlet data; correct where a high contrast has cost digits.

    The residual is updated with the last correction, not formed anew. So it keeps the digits of a
    flux through a good conductor, although u there differs from a constant by mere round-off.
    After the first step it is formed anew, to drop the round-off of the lifting's steep slope.
    """
    numbering, team = system.numbering, system.team
    lifted = bool(team.size_of(u))
    state = Solution(u, load - system.act(u) if lifted else load, 0, "none")
    rtol = solver.rtol
    for turn in range(1 + _CORRECTIONS if numbering.dofs else 0):
        rhs = numbering.restrict(state.residual)
        if warm and not turn and system.definite:  # the tolerance is for u, not for the step
            error = math.sqrt(system.energy_of(rhs)) or 1.0
            rtol = min(max(rtol * math.sqrt(state.energy(load, team)) / error, rtol), 0.1)
        step, count, name = replace(solver, rtol=rtol).solve(system, rhs)
        correction = numbering.extend(step)
        u, method = state.coefficients + correction, state.method if turn else name
        if not (needs_balance or lifted or solver.direct or system.stiff_springs):
            return Solution(u, numbering.zeros(), count, method)
        residual = state.residual - system.act(correction) if turn else load - system.act(u)
        state = Solution(u, residual, state.iterations + count, method)
        # The tolerance was relative to the step, and a lifting can have far more energy than u.
        # So can a stiff spring that holds u away from zero.
        stiff = system.stiff_springs
        energy = abs(team.dot(u, system.act(u, False))) if stiff else state.energy(load, team)
        ratio = abs(team.dot(step, rhs)) / energy if energy else 0
        excess = 1e-3 * rtol / solver.rtol * math.sqrt(ratio)
        if needs_balance or solver.direct:  # an assembled matrix lets a good conductor leak
            allowed = max(10 * solver.rtol, 1e-12) if needs_balance else 1e-8
            excess = max(excess, _imbalance(system, load, residual) / allowed)
        if solver.direct and numbering.value_size > 1 and energy:  # and it loses digits in bending
            work = abs(float(numbering.unknowns(u) @ numbering.restrict(residual)))
            excess = max(excess, work / energy / max(10 * solver.rtol, 1e-12))
        if excess <= 1 or not team.size_of(rhs):
            break
        rtol = min(max(1e-2 / excess, solver.rtol), 1e-2)
    return state


def _imbalance(system: GalerkinSystem, load: Array, residual: Array) -> float:
    """What the unknowns' own residuals add up to, relative to all loads and reactions."""
    numbering = system.numbering.whole
    load, residual = map(system.partition.summed, (load, residual))
    rest = np.abs(numbering.restrict(residual).reshape(-1, numbering.value_size).sum(0)).sum()
    nodal = (np.bincount(numbering.nodes, each) for each in numbering.scaled(residual))
    total = sum(np.abs(each).sum() for each in nodal) + np.abs(load).sum()
    return float(rest / total) if total else 0.0
