"""A run for modes: what it adds around each type of scheme."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgmpi.config.schema import Scheme
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.runs.report import SchemeResult

Solve = Callable[[Case, Scheme, Manager], SchemeResult]


def follow_modes(solve: Solve, case: Case, scheme: Scheme, manager: Manager) -> SchemeResult:
    found = solve(case, scheme, manager)
    (level,) = found.combination
    eigenvalues = np.array(manager.components(found.case.solver)[level].outcome.functionals)
    frequencies = np.sqrt(np.where(eigenvalues > 0, eigenvalues, np.nan)) / math.tau
    return replace(found, modes={"eigenvalue": eigenvalues, "frequency": frequencies})
