"""What can be counted in one patch's space, without building it."""

import math
from collections.abc import Sequence

from sgmpi.base.component import Level
from sgmpi.iga.preconditioners import modes
from sgmpi.iga.spaces.mesh import Refinement

_SPARE_LANES = 6


class Block:
    """`arrays` is how many the form has, and `unlike` is as `modes.plan` takes it."""

    def __init__(
        self,
        refinements: Sequence[Refinement],
        level: Level,
        arrays: int,
        unlike: Sequence[float] | None,
    ) -> None:
        pairs = list(zip(refinements, level, strict=True))
        self.rows = [r.elements(n) * r.gauss_points for r, n in pairs]
        self.sizes = [r.size(n) for r, n in pairs]
        self.order = max(r.degree for r, _ in pairs) + 1
        reduced = [
            min(2 * size - r.degree, rows)
            for r, size, rows in zip(refinements, self.sizes, self.rows, strict=True)
        ]
        functions, (*short, _) = math.prod(self.sizes), sorted(self.sizes)
        nonzeros = math.prod(
            min(
                size**2,
                r.elements(n) * (r.degree - r.regularity) * (r.degree + r.regularity + 2)
                + r.degree**2,
            )
            for (r, n), size in zip(pairs, self.sizes, strict=True)
        )
        # A cut through the mesh crosses as many layers of functions as share an element boundary.
        # The factor is a band across the short directions, or less in 2D by nested dissection.
        thickness = max(r.regularity for r, _ in pairs) + 1
        width: float = thickness * math.prod(short)
        if len(short) == 1:
            width = min(width, 5 * thickness**2 * math.log2(1 + short[0] / thickness))
        inner = [max(size - 2, 1) for size in self.sizes]
        plan = modes.plan(inner, inner.index(max(inner)), unlike)
        self.counts = {
            "blocks": 1,
            "slices": max(zip(self.rows, (r.elements(n) for r, n in pairs), strict=True))[1],
            "point_entries": arrays * math.prod(self.rows),
            "reduced_entries": arrays * math.prod(reduced),
            "line_points": self.order * sum(self.rows),
            "sweep": (arrays + self.order) * self._swept(self.rows),
            "reduced_sweep": (arrays + self.order) * self._swept(reduced),
            "functions": functions,
            "boundary": functions - math.prod(size - 2 for size in self.sizes),
            "modes": short[-1] ** 2,
            "mode_flops": functions * plan.width,
            "eigen_flops": plan.set_up,
            "nonzeros": nonzeros,
            "fill": functions * width + nonzeros / 2,
        }

    def _swept(self, points: Sequence[int]) -> float:
        """The points that the operator passes, with spare lanes and the stages before the last."""
        *middle, (last, _), (first, _) = sorted(zip(points, self.sizes, strict=True))
        return first * (last + _SPARE_LANES) * math.prod(rows + size for rows, size in middle)
