"""The values of the config's functionals for a combination of solved components."""

from sgmpi.combination import index_sets
from sgmpi.combination.index_sets import Combination
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager


def functional_values(case: Case, manager: Manager, combination: Combination) -> dict[str, float]:
    solved = manager.components(case.solver)
    columns = zip(*(solved[level].outcome.functionals for level in combination), strict=True)
    linear = [
        index_sets.combine(combination, dict(zip(combination, c, strict=True))) for c in columns
    ]
    return {name: reading.value(linear) for name, reading in case.readings.items()}
