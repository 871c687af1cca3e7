"""The combined solution as a sum of splines, which can be evaluated anywhere."""

from dataclasses import dataclass

import numpy as np

from sgmpi import splines
from sgmpi.arrays import Array, slabs
from sgmpi.component import Term
from sgmpi.geometry.inverse import invert
from sgmpi.geometry.patch import Patch
from sgmpi.splines import Basis


@dataclass(frozen=True, eq=False)
class SplineSum:
    terms: list[Term]
    bases: dict[tuple[int, int], Basis]
    """By direction and level."""
    rational: bool
    """Whether the sum is divided by the patch's weight function."""

    def at(self, patch: Patch, points: Array) -> Array:
        """The value and the gradient's components, at physical points of shape (d, count)."""
        fields = np.empty((patch.dimension + 1, points.shape[1]))
        for chunk in slabs(points.shape[1:], 2**13):
            parameters = invert(patch, points[:, chunk])
            tables = {key: basis.tabulate(parameters[key[0]]) for key, basis in self.bases.items()}
            total = np.zeros_like(fields[:, chunk])
            for coefficient, level, field in self.terms:
                jet = splines.at_points([tables[key] for key in enumerate(level)], field)
                total += coefficient * np.array(jet)
            frame = patch.at_points(parameters)
            value, *slopes = frame.divide_by_weight(list(total)) if self.rational else total
            fields[0, chunk], fields[1:, chunk] = value, frame.gradient(slopes)
        return fields
