"""One component, from its spaces to its coefficients and functionals."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgmpi.arrays import Array
from sgmpi.component import Outcome
from sgmpi.equations.problem import Flux
from sgmpi.galerkin.functionals import evaluate
from sgmpi.galerkin.system import GalerkinSystem
from sgmpi.iga.lifting import lifting
from sgmpi.solvers.system import LinearSolver

_CORRECTIONS = 3


class _Solution(NamedTuple):
    coefficients: Array
    residual: Array
    """load − A·u, on broken coefficients. It is up to date only where a flux is asked for."""
    iterations: int
    method: str


def solve(system: GalerkinSystem, solver: LinearSolver) -> tuple[Outcome, Array]:
    """The outcome, and the field of spline coefficients."""
    coefficients, residual, iterations, method = _solve(system, solver)
    coefficients, numbering = system.centred(coefficients), system.numbering
    values = evaluate(system, coefficients, residual)
    return Outcome(values, numbering.dofs, iterations, method), numbering.field(coefficients)


def _solve(system: GalerkinSystem, solver: LinearSolver) -> _Solution:
    """Solve, and correct the solution where a high contrast has cost it digits.

    The residual is updated with the last correction, not formed anew. So it keeps the digits of a
    flux through a good conductor, although u there differs from a constant by mere round-off.
    After the first step it is formed anew, to drop the round-off of the lifting's steep slope.
    """
    numbering, problem = system.numbering, system.problem
    u = lifting(numbering, problem)
    residual = system.load - system.act(u) if u.any() else system.load
    needs_flux = any(isinstance(each, Flux) for each in problem.functionals)
    iterations, method, rtol = 0, "none", solver.rtol
    for turn in range(1 + _CORRECTIONS if numbering.dofs else 0):
        rhs = numbering.restrict(residual)
        step, count, name = replace(solver, rtol=rtol).solve(system, rhs)
        iterations, method = iterations + count, name if method == "none" else method
        correction = numbering.extend(step)
        u = u + correction
        if not needs_flux and problem.homogeneous and not solver.direct:
            break
        residual = residual - system.act(correction) if turn else system.load - system.act(u)
        # The tolerance was relative to the step, and a lifting can have far more energy than u.
        energy = abs(np.vdot(u, system.load - residual))
        excess = 1e-3 * rtol / solver.rtol * math.sqrt(abs(step @ rhs) / energy) if energy else 0
        if needs_flux:
            excess = max(excess, _imbalance(system, residual) / max(10 * solver.rtol, 1e-12))
        elif solver.direct:  # an assembled matrix lets a good conductor leak
            excess = max(excess, _imbalance(system, residual) / 1e-8)
        if excess <= 1 or not rhs.any():
            break
        rtol = min(max(1e-2 / excess, solver.rtol), 1e-2)
    return _Solution(u, residual, iterations, method)


def _imbalance(system: GalerkinSystem, residual: Array) -> float:
    """What the unknowns' own residuals add up to, relative to all loads and reactions."""
    numbering = system.numbering
    rest = np.abs(numbering.restrict(residual).reshape(-1, numbering.components).sum(0)).sum()
    nodal = (np.bincount(numbering.nodes, each) for each in numbering.scaled(residual))
    total = sum(np.abs(each).sum() for each in nodal) + np.abs(system.load).sum()
    return float(rest / total) if total else 0.0
