"""An error indicator for a functional, from the components that its combination has anyway."""

import math
from collections.abc import Mapping

from sgmpi.base import index_sets
from sgmpi.base.component import Level
from sgmpi.base.index_sets import Combination

_STEADY = 1.5


def indicator(
    combination: Combination, values: Mapping[Level, float], order: float
) -> float | None:
    """The size of the outermost layer of surpluses, or None if there is no such layer.

    Only those on the layer's rim can be formed, as the others need components whose coefficient is
    zero. In 2D the rim is just the two tips, which know nothing of a corner singularity. They are
    believed only if refining one direction gains the `order` of a smooth solution all along the
    layer; otherwise the gain in the layer's middle stands in, which errs on the safe side.
    """
    min_level, layer = min(map(min, combination)), index_sets.outermost(combination)
    surpluses = (index_sets.surplus(level, min_level) for level in layer)
    rim = [
        abs(index_sets.combine(s, values))
        for s in surpluses
        if len(s) > 1 and s.keys() <= values.keys()
    ]
    if not rim:
        return None
    size = math.fsum(rim) / len(rim) * len(layer)
    if len(rim) > len(layer[0]):
        return size
    gains = [_gains(layer, values, k) for k in range(len(layer[0]))]
    if all(_is_steady(each, order) for each in gains):
        return size
    return max(size, min((each[min(each)] for each in gains if each), default=0))


def _gains(layer: list[Level], values: Mapping[Level, float], k: int) -> dict[int, float]:
    """What the last refinement along k changed, by its level, where k is the finest direction."""
    gains = {}
    for level in layer:
        lower = index_sets.moved(level, k, level[k] - 1)
        if level[k] == max(level) and lower in values:
            gains[level[k]] = abs(values[level] - values[lower])
    return gains


def _is_steady(gains: dict[int, float], order: float) -> bool:
    constants = [gain * 2.0 ** (order * level) for level, gain in gains.items()]
    return max(constants, default=0) <= _STEADY * min(constants, default=0)
