"""Warnings about a combination that is valid, but will not be as accurate as its user expects."""

from contextlib import suppress

from sgmpi.combination import index_sets
from sgmpi.combination.index_sets import Combination
from sgmpi.errors import InputError
from sgmpi.iga.lifting import corner_spike
from sgmpi.iga.numbering import Numbering
from sgmpi.model.case import Case

_PROBE_DEPTH = 3
_NOTICEABLE = 1e-6


def cautions(case: Case, combination: Combination) -> list[str]:
    if len(combination) == 1 or _flux_pollution(case, combination) < _NOTICEABLE:
        return []
    return [
        "the projected Dirichlet data are off at the corners of thin grids, which slows "
        "convergence, and makes gradients and fluxes there worse with each level; "
        'set discretization.dirichlet = "anchored"'
    ]


def _flux_pollution(case: Case, combination: Combination) -> float:
    """The relative error at the corners, times the aspect ratio of the thinnest grid."""
    problem, worst = case.problem, 0.0
    if not problem or problem.anchored or problem.homogeneous:
        return worst
    floor = index_sets.coarsest(combination)
    for k, top in enumerate(index_sets.finest(combination)):
        probe = (*floor[:k], min(floor[k] + _PROBE_DEPTH, top), *floor[k + 1 :])
        numbering = Numbering(case.spaces.at(probe), problem)
        with suppress(InputError):  # data that have no value at a corner cannot be anchored
            spike = max(
                corner_spike(numbering, case.domain, data) for data in problem.fixed.values()
            )
            worst = max(worst, spike * 2 ** (top - floor[k]))
    return worst
