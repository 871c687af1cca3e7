"""An error indicator for a functional, from the components that its combination has anyway."""

import math
from collections.abc import Mapping

from sgmpi.combination import index_sets
from sgmpi.combination.index_sets import Combination
from sgmpi.component import Level


def indicator(combination: Combination, values: Mapping[Level, float]) -> float | None:
    """The size of the outermost layer of surpluses, or None if none of them can be formed.

    Only those on the rim of the layer can: the others need components whose coefficient is zero.
    """
    min_level = min(map(min, combination))
    layer = index_sets.outermost(combination)
    surpluses = [index_sets.surplus(level, min_level) for level in layer]
    rim = [
        abs(index_sets.combine(s, values))
        for s in surpluses
        if len(s) > 1 and s.keys() <= values.keys()
    ]
    return math.fsum(rim) / len(rim) * len(layer) if rim else None
