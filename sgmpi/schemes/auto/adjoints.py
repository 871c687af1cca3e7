"""A goal's adjoint problems, and the error indicators that they weigh. All is collective.

With a solved temperature T, the goal Q has two. The elastic one gives z. An error in T then reaches
Q directly and through the thermal load C·T, so the heat problem's has the load ∂Q/∂T + Cᵀ·z. The
indicators of both stages add up.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.problem import Flux
from sgmpi.iga.galerkin import solving
from sgmpi.iga.galerkin.functionals import adjoint_data
from sgmpi.iga.galerkin.solving import Stage
from sgmpi.iga.galerkin.thermal_load import transposed_thermal_load
from sgmpi.schemes.auto.indicators import IndicatorRows, Indicators
from sgmpi.schemes.auto.start import has_many_patches

# z only weighs the errors of u, so half of the digits will do: its rtol is a factor times the root
# of u's, up to a bound. Many patches take many iterations for each digit, so they get fewer.
_ADJOINT_RTOL, _ADJOINT_RTOL_ON_MANY = (0.1, 1e-4), (10, 3e-3)


class GoalReport(NamedTuple):
    """`size` and `terms` are those of the estimator's `Evidence`."""

    size: float
    terms: float
    errors: IndicatorRows
    solves: int = 0

    def plus(self, other: "GoalReport") -> "GoalReport":
        errors = {n: np.add(rows, other.errors[n]).tolist() for n, rows in self.errors.items()}
        size, terms = self.size + other.size, self.terms + other.terms
        return GoalReport(size, terms, errors, max(self.solves, other.solves))


def adjoint_loads(stages: Sequence[Stage], slopes: Mapping[int, float] | float) -> Array | float:
    """(2, entries, functions): the load and the Dirichlet values, from the goal's `slopes` in the
    problem's functionals. For a goal that is like the energy, its size."""
    if not isinstance(slopes, Mapping):
        return slopes
    system = stages[-1].system
    total = np.zeros((2, system.problem.field_size, system.partition.size))
    for i, slope in slopes.items():
        functional = system.problem.functionals[i]
        if isinstance(of_heat := system.problem.in_heat(functional), Flux):
            total[:, -1:] += np.multiply(slope, adjoint_data(stages[0].system, of_heat))
        elif slope:  # a stress depends on few of the functionals at its point
            total += np.multiply(slope, adjoint_data(system, functional))
    return total


def of_functional(
    data: Array | float, stages: Sequence[Stage], indicators: Sequence[Indicators]
) -> GoalReport:
    system = stages[-1].system
    own = data[:, : system.block_size] if isinstance(data, np.ndarray) else data
    z, report = _of_stage(stages[-1], indicators[-1], own)
    if len(stages) == 1:
        return report
    of_heat = data[:, -1:].copy() if isinstance(data, np.ndarray) else np.zeros((2, 1, z.shape[1]))
    of_heat[0] += transposed_thermal_load(system.discretization, z)
    return report.plus(_of_stage(stages[0], indicators[0], of_heat)[1])


def of_norm(name: str, stages: Sequence[Stage], indicators: Sequence[Indicators]) -> GoalReport:
    """An error e of the temperature strains the body by about α·e, and moves it by α·e·diameter."""
    size, errors = indicators[-1].of_norm(name)
    report = GoalReport(size, size, errors)
    if len(stages) == 1:
        return report
    domain, materials = stages[-1].system.problem.domain, stages[-1].system.problem.materials
    samples = dict(zip(materials, domain.patches, strict=True)).items()
    alphas = (m.thermal.expansion(p.inner_point()) for m, p in samples if m.thermal)
    factor = max(np.abs(each).max() for each in alphas) * (domain.diameter if name == "l2" else 1)
    of_heat = indicators[0].of_norm("l2")[1].items()
    return report.plus(
        GoalReport(0, 0, {n: np.multiply(factor**2, e).tolist() for n, e in of_heat})
    )


def _of_stage(
    stage: Stage, indicators: Indicators, data: Array | float
) -> tuple[Array, GoalReport]:
    system, solver, solution = stage
    u, energy = solution.coefficients, solution.energy(system.load, system.team)
    if isinstance(data, np.ndarray):
        load, lifted = data
        ours, given = map(system.partition.summed, (load, system.load))
        terms = float(np.abs(ours * system.partition.joined(u)).sum())
        factor = float(np.vdot(ours, given) / (np.vdot(given, given) or 1))
        is_own = np.abs(ours - factor * given).max() <= 1e-9 * np.abs(ours).max()
        is_own = is_own and system.problem.homogeneous and not system.team.size_of(lifted)
    else:  # the goal is a multiple of the energy, or like one
        factor, terms, is_own = data / energy if energy else 0.0, abs(data), True
    if is_own:
        z, z_energy = factor * u, factor**2 * energy
    else:
        has_many = has_many_patches(system.problem.domain)
        share, loosest = _ADJOINT_RTOL_ON_MANY if has_many else _ADJOINT_RTOL
        rtol, load = min(share * math.sqrt(solver.settings.rtol), loosest), system.balanced(load)
        adjoint = solving.iterate(system, solver, load, lifted, rtol)
        z, z_energy = adjoint.coefficients, adjoint.energy(load, system.team)
    errors = indicators.of_functional(z)
    return z, GoalReport(math.sqrt(energy * z_energy), terms, errors, int(not is_own))
