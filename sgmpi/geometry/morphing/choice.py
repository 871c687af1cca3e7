"""The layout for a range of drawings: the nominal one if it moves well, or else a better one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sgmpi.base.errors import InputError
from sgmpi.geometry.drawing.section import Section
from sgmpi.geometry.drawing.strokes import DrawingError, place
from sgmpi.geometry.morphing.matching import Outline
from sgmpi.geometry.morphing.moving_tiling import MANNERS, MovingTiling
from sgmpi.geometry.morphing.stretches import Stretches
from sgmpi.geometry.patches import bezier
from sgmpi.geometry.quadrangulation.tiling import Tiling

# With this quality on all probes, the search ends. More finds better patches, in more time.
_GOOD = 0.4
# Below this, a patch counts as folded.
_LEAST = 0.01
# The most layouts that are tried: once one has no fold, and until then. More find better ones.
_LAYOUTS, _MOST_LAYOUTS = 3, 10


class Morph(NamedTuple):
    nominal: Outline
    layout: MovingTiling
    manner: int

    @classmethod
    def chosen(cls, section: Section, probes: Sequence[Section]) -> "Morph":
        """For a nominal section, and others from all over the range, which may be of any kind."""
        nominal = Outline(section)
        outlines = [nominal]
        for probe in probes:
            with suppress(InputError):
                outlines.append(nominal.matched(probe))
        return max(_trials(outlines), key=lambda trial: trial[1])[0]

    def at(self, section: Section) -> Tiling:
        """Refuses a section of another kind, or one that the patches cannot follow."""
        stretches, moved = self.nominal.matched(section).stretches, None
        # A later manner is for what the probes have missed. It costs smoothness, but no accuracy.
        for manner in MANNERS[self.manner :]:
            moved = self.layout.moved(stretches, manner)
            if moved and moved.quality.min() > _LEAST:
                return self.layout.tiling(moved.nets)
        point = stretches.start[stretches.sweep.argmax()]
        if moved and np.isfinite(moved.nets).all():
            point = bezier.control_points(moved.nets[moved.quality.argmin()]).mean()
        raise InputError(
            f"the shape changes too much for one layout of patches, which folds near "
            f"{place(point)}; cover the range by several runs"
        )


def _trials(outlines: list[Outline]) -> Iterator[tuple[Morph, tuple[float, ...]]]:
    """Each with its score, up to the first good one. The first outline is the nominal one."""
    stretches, tried, base = [each.stretches for each in outlines], set[int](), 0
    qualities, most = np.zeros(len(outlines)), _MOST_LAYOUTS
    while len(tried) < min(most, len(outlines)):
        tried.add(base)
        try:
            layout = MovingTiling(outlines[0], outlines[base])
        except DrawingError:
            if not base:
                raise
        else:
            for k in range(len(MANNERS)):
                qualities = np.array([_quality(layout, each, k) for each in stretches])
                is_sound = qualities > _LEAST
                worst = qualities[is_sound].min(initial=1)
                yield Morph(outlines[0], layout, k), (is_sound[0], is_sound.sum(), worst)
                if qualities.min() >= _GOOD:
                    return
                most = _LAYOUTS if is_sound.all() else most
        # A layout that is made where this one is worst has enough patches there.
        base = next((n for n in qualities.argsort(kind="stable").tolist() if n not in tried), 0)


def _quality(layout: MovingTiling, stretches: Stretches, manner: int) -> float:
    moved = layout.moved(stretches, MANNERS[manner])
    return float(moved.quality.min()) if moved else -np.inf
