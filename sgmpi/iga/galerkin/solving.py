"""One component, from its system to its coefficients and functionals. All is collective.

The solve is a defect correction, on the broken coefficients of all patches. With E the map from
the unknowns to those, and from a u that has the Dirichlet data, each turn is

    r = load − A·u,    step = (EᵀAE)⁻¹·Eᵀr,    u += E·step.

One turn is the rule. More follow only where a measure of the error shows that digits were lost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Outcome
from sgmpi.base.team import Team
from sgmpi.equations.problem import Flux
from sgmpi.iga.galerkin.fluxes import flux_values
from sgmpi.iga.galerkin.functionals import evaluate
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.lifting import lifting
from sgmpi.iga.solvers.linear_solver import PreparedSolver

# The turns after the first. Each gains two digits or more, unless round-off is all that is left.
_CORRECTIONS = 3
# The loosest tolerance for a first step from a guess, and for a correction. A correction also
# aims at this much of the error that is allowed, so that one is enough.
_LOOSEST_WARM, _LOOSEST_CORRECTION = 0.1, 1e-2
# By how much the solver's error may exceed rtol·‖u‖ before it is worth a further solve.
_ENERGY_SLACK = 1e3
# A balance of fluxes or of work must hold to this times rtol, but no closer than round-off allows.
_BALANCE_SLACK, _ROUND_OFF = 10, 1e-12
# The imbalance that a direct solve may leave if no flux is asked for.
_DIRECT_IMBALANCE = 1e-8


class Solution(NamedTuple):
    coefficients: Array
    """Broken, (value_size, functions)."""
    residual: Array
    """load − A·u, on broken coefficients; just zero if u vanishes wherever that does not."""
    iterations: int
    method: str

    def energy(self, load: Array, team: Team) -> float:
        """u·Au."""
        return abs(team.dot(self.coefficients, load - self.residual))


def solve(system: GalerkinSystem, solver: PreparedSolver, guess: Array | None = None) -> Solution:
    """For the problem's own load and Dirichlet data, from any broken coefficients as a guess."""
    numbering, problem = system.numbering, system.problem
    needs_flux = any(isinstance(each, Flux) for each in problem.functionals)
    start = lifting(system.discretization)
    if guess is not None:
        start = start + numbering.extend(numbering.unknowns(guess - start))
    rtol, warm = solver.settings.rtol, guess is not None
    return iterate(system, solver, system.load, start, rtol, needs_flux, warm)


class Stage(NamedTuple):
    """One problem of a component, solved. Its solver can take further loads."""

    system: GalerkinSystem
    solver: PreparedSolver
    solution: Solution


def finished(stages: Sequence[Stage]) -> tuple[Outcome, Array | None]:
    """The outcome and, on the team's first rank, the field of spline coefficients."""
    system, _, solution = stages[-1]
    u = system.floating.centred(solution.coefficients) if system.floating else solution.coefficients
    u = system.with_temperature(u)
    field = system.numbering.field(u)
    fluxes = {}
    for own, _, (coefficients, residual, *_) in stages:
        fluxes[own.problem] = flux_values(own, own.with_temperature(coefficients), residual)
    dofs = sum(stage.system.numbering.dofs for stage in stages)
    values = evaluate(system, u, field, fluxes)
    return Outcome(values, dofs, solution.iterations, solution.method), field


def iterate(
    system: GalerkinSystem,
    solver: PreparedSolver,
    load: Array,
    u: Array,
    rtol: float,
    needs_balance: bool = False,
    warm: bool = False,
) -> Solution:
    """Solve from `u`, which has the Dirichlet data, and is close to the solution if `warm`.

    With `needs_balance`, the reactions must also balance the load, as a flux is read from them.
    """
    numbering, team, direct = system.numbering, system.team, solver.settings.direct
    lifted = bool(team.size_of(u))
    state = Solution(u, load - system.act(u) if lifted else load, 0, "none")
    if not numbering.dofs:
        return state
    may_lose_digits = needs_balance or lifted or direct or system.natural.is_stiff.any()
    rhs, step_rtol = numbering.restrict(state.residual), rtol
    if warm and system.definite:
        # The tolerance is for u, so that of the step is rtol·‖u‖ / ‖step‖, in the energy norm.
        step_size = math.sqrt(system.energy_of(rhs)) or 1.0
        step_rtol = rtol * math.sqrt(state.energy(load, team)) / step_size
        step_rtol = min(max(step_rtol, rtol), _LOOSEST_WARM)

    for turn in range(1 + _CORRECTIONS):
        step, iterations, method = solver.solve(rhs, step_rtol)
        correction = numbering.extend(step)
        u = state.coefficients + correction
        if not may_lose_digits:
            return Solution(u, numbering.zeros(), iterations, method)
        if turn == 0:
            # Formed anew, the residual drops the round-off of the lifting's steep slope.
            state = Solution(u, load - system.act(u), iterations, method)
        else:
            # Updated, it keeps the digits of a flux through a good conductor, although u there
            # differs from a constant by mere round-off.
            residual = state.residual - system.act(correction)
            state = Solution(u, residual, state.iterations + iterations, state.method)

        # The step's error, in energy, is about step_rtol·‖step‖, and ‖step‖² = step·rhs.
        step_error = step_rtol * math.sqrt(abs(team.dot(step, rhs)))
        excess = _excess(system, load, state, step_error, rtol, needs_balance, direct)
        if excess <= 1 or not team.size_of(rhs):
            break
        rhs = numbering.restrict(state.residual)
        step_rtol = min(max(_LOOSEST_CORRECTION / excess, rtol), _LOOSEST_CORRECTION)
    return state


def _excess(
    system: GalerkinSystem,
    load: Array,
    state: Solution,
    step_error: float,
    rtol: float,
    needs_balance: bool,
    direct: bool,
) -> float:
    """The worst of three measures of the error, each divided by what is allowed for it."""
    numbering, team, u = system.numbering, system.team, state.coefficients
    # 1. The step's error against ‖u‖: a step that undoes a lifting can have far more energy than u.
    # So can a stiff Robin side that holds u away from zero, and its energy is therefore left out.
    stiff = system.natural.is_stiff.any()
    energy = abs(team.dot(u, system.act(u, False))) if stiff else state.energy(load, team)
    excess = step_error / (_ENERGY_SLACK * rtol * math.sqrt(energy)) if energy else 0.0
    # 2. The balance of load and reactions: an assembled matrix lets a good conductor leak.
    balance = max(_BALANCE_SLACK * rtol, _ROUND_OFF)
    if needs_balance or direct:
        allowed = balance if needs_balance else _DIRECT_IMBALANCE
        excess = max(excess, _imbalance(system, load, state.residual) / allowed)
    # 3. The residual's work u·r against u·Au: an assembled matrix also loses digits in bending.
    if direct and system.bends and energy:
        work = abs(float(numbering.unknowns(u) @ numbering.restrict(state.residual)))
        excess = max(excess, work / energy / balance)
    return excess


def _imbalance(system: GalerkinSystem, load: Array, residual: Array) -> float:
    """What the unknowns' own residuals add up to, relative to all loads and reactions."""
    numbering = system.discretization.whole.numbering
    load, residual = map(system.partition.summed, (load, residual))
    rest = np.abs(numbering.restrict(residual).reshape(-1, numbering.value_size).sum(0)).sum()
    total = np.abs(numbering.at_nodes(residual)).sum() + np.abs(load).sum()
    return float(rest / total) if total else 0.0
