"""The map at a batch's quadrature points, kept for the forms of further parameter points."""

from collections.abc import Iterator
from dataclasses import replace

from sgmpi.base.arrays import Array, point_arrays
from sgmpi.equations.equation import Entries
from sgmpi.equations.quadrature_points import Points
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.batch import Batch


class KeptMaps:
    """It stands in for `mapped_slabs`, for callers that leave the points as they are."""

    def __init__(self) -> None:
        self._known: dict[tuple, tuple[list[tuple[Points, Array]], Entries]] = {}

    def __call__(
        self, batch: Batch, metric: Entries, gradients: bool
    ) -> Iterator[tuple[Points, Array]]:
        if (key := (batch, gradients, *metric)) not in self._known:
            arrays = point_arrays(len(metric), (len(batch), *batch.grid))
            own = dict(zip(metric, arrays, strict=True))
            slabs = mapped_slabs(batch, own, gradients)
            self._known[key] = [(_copied(points), low.copy()) for points, low in slabs], own
        kept, own = self._known[key]
        for points, lowest in kept:
            for name, entry in metric.items():
                entry[points.where] = own[name][points.where]
            yield points, lowest


def _copied(points: Points) -> Points:
    """The next slab overwrites them. Compiled loops read the measure, so it keeps its layout."""
    (measure,) = point_arrays(1, points.measure.shape)
    measure[...] = points.measure
    x, gradients = [each.copy() for each in points.x], points.gradients
    copies = [[each.copy() for each in row] for row in gradients]
    return replace(points, x=x, measure=measure, gradients=copies)
