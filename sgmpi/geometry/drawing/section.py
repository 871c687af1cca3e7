"""A drawing that is ready for its patches: the faces, what fills them, and the drawn edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.geometry.drawing import noding
from sgmpi.geometry.drawing.arrangement import Arrangement
from sgmpi.geometry.drawing.noding import Border
from sgmpi.geometry.drawing.strokes import Stroke


class Paint(NamedTuple):
    """A material, or a hole. Each material is a subdomain."""

    name: str | None
    is_hole: bool = False
    number: int = 0
    """Tells materials of one name apart, and orders them."""


Column = tuple[Paint | None, ...]
"""What fills a face in each storey, from below. A plane part has one storey. None is unpainted."""


def is_solid(paint: Paint | None) -> bool:
    return paint is not None and not paint.is_hole


@dataclass(frozen=True, eq=False)
class Section:
    arrangement: Arrangement
    columns: Sequence[Column]
    """For each face."""
    stretches: Sequence[int]
    """For each edge: the stretch of a stroke, between two junctions, that it is a part of."""
    drawn_by: Sequence[int]
    """For each stretch: its stroke."""
    strokes: Sequence[Stroke]

    @classmethod
    def of(
        cls,
        vertices: np.ndarray,
        borders: Sequence[Border],
        strokes: Sequence[Stroke],
        columns: Sequence[Column],
    ) -> "Section":
        arrangement, stretches, drawn_by = noding.joined(vertices, borders, strokes)
        return cls(arrangement, columns, stretches, drawn_by, strokes)

    @cached_property
    def names(self) -> list[str | None]:
        """For each stretch: that of its stroke."""
        return [self.strokes[n].name for n in self.drawn_by]

    @property
    def solid_faces(self) -> list[int]:
        """Those with material in any storey."""
        return [n for n, column in enumerate(self.columns) if any(map(is_solid, column))]
