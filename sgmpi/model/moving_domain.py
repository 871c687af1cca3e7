"""A domain whose sizes are uncertain parameters."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.base import notices
from sgmpi.base.distributions import Distribution
from sgmpi.base.errors import InputError, prefixed
from sgmpi.config.formulas import Formulas
from sgmpi.config.schema import Config
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.joining.moving import Joints, moved
from sgmpi.geometry.patches.part import Part
from sgmpi.geometry.patches.patch import Patch
from sgmpi.model import geometry_table

if TYPE_CHECKING:
    from sgmpi.geometry.drawn_parts import MovingDrawing

# A layout is tried at so many corners of the range, and so many deviations from the mean.
_CORNERS, _DEVIATIONS = 16, 6.0
# Domains that are kept, as points often differ only in their data. More cost memory.
_KEPT = 32


class MovingDomain:
    """It has the patches and classes of `nominal` at all values, and moves smoothly with them."""

    def __init__(self, config: Config, distributions: Mapping[str, Distribution]) -> None:
        """With the distributions of those parameters that the geometry depends on."""
        self._config, self._names = config, tuple(distributions)
        table, means = config.geometry, self._formulas({})
        probes = [self._formulas(values) for values in _probes(distributions)]
        self._drawing: MovingDrawing | None = None
        with notices.muted():  # building the geometry at the means has given them
            self._part = self._first_part(probes)
            self._widest = 0.0
            for formulas in [means, *probes] if table.revolve is not None else ():
                with suppress(InputError):
                    angle = formulas.number("geometry.revolve", table.revolve)
                    self._widest = max(self._widest, min(angle, 360))
            self._section, part = None, self._part
            if geometry_table.is_swept(table, part):
                self._section = geometry_table.joined(config, part)
                self._section_joints = Joints(self._section)
                part = geometry_table.solid(self._section, table, means, self._widest)
            self.nominal = geometry_table.domain_of(config, part, means)
            """That at the means, in the layout that serves all values."""
            splits = geometry_table.splits(table, means)
            uncut = geometry_table.joined(config, part) if splits else self.nominal
        self._joints = Joints(uncut, splits)
        self._is_whole_turn = self._is_closed(means)

    def at(self, values: Mapping[str, float]) -> Domain:
        """Refuses a shape of another kind."""
        return _cached(self, tuple(values[name] for name in self._names))

    def _moved(self, values: Sequence[float]) -> Domain:
        table = self._config.geometry
        formulas = self._formulas(dict(zip(self._names, values, strict=True)))
        patches = self._patches(formulas)
        if self._section:
            section = replace(self._section, patches=tuple(self._section_joints.fitted(patches)))
            patches = geometry_table.solid(section, table, formulas, self._widest).patches
            if self._is_closed(formulas) != self._is_whole_turn:
                raise InputError(
                    "geometry.revolve: the shape changes its kind: at 360° its two ends are joined"
                )
        scale, splits = (
            geometry_table.scale(table, formulas),
            geometry_table.splits(table, formulas),
        )
        with prefixed("geometry: "):
            return moved(self.nominal, self._joints.fitted(patches, scale, splits))

    def _first_part(self, probes: list[Formulas]) -> Part:
        """At the means. A drawing that varies gets its layout here."""
        table = self._config.geometry
        formulas = Formulas(self._config.parameters or {}, keeps_uncertain=True)
        if table.shape is None:
            return geometry_table.part(table, formulas)
        from sgmpi.geometry.drawn_parts import MovingDrawing
        from sgmpi.model.shape_tables import drawing

        nominal, others = drawing(table, formulas), []
        if not formulas.taken_as_numbers:
            return nominal.part
        for each in probes:
            with suppress(InputError):  # it is for `at` to refuse them
                others.append(drawing(table, each))
        self._drawing = MovingDrawing(nominal, others)
        return self._drawing.part

    def _patches(self, formulas: Formulas) -> Sequence[Patch]:
        """Those of the part, before it is swept, scaled or cut."""
        table = self._config.geometry
        if self._drawing:
            from sgmpi.model.shape_tables import drawing

            drawn = drawing(table, formulas)
            with prefixed("geometry: "):
                return self._drawing.patches(drawn)
        return (geometry_table.part(table, formulas) if table.name else self._part).patches

    def _is_closed(self, formulas: Formulas) -> bool:
        angle = self._config.geometry.revolve
        return angle is not None and formulas.number("geometry.revolve", angle) == 360

    def _formulas(self, values: Mapping[str, float]) -> Formulas:
        return Formulas({**(self._config.parameters or {}), **values})


_cached = lru_cache(_KEPT)(MovingDomain._moved)


def _probes(distributions: Mapping[str, Distribution]) -> Iterator[dict[str, float]]:
    """The ends of each parameter's range and the corners; and the same, less far out."""
    count, unbounded = len(distributions), sum(not d.is_bounded for d in distributions.values())
    if 2**count <= _CORNERS:
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=count)))
    else:
        corners = np.random.default_rng(0).choice([-1.0, 1.0], (_CORNERS // 2, count))
        corners = np.vstack([corners, -corners])
    is_bounded = np.array([each.is_bounded for each in distributions.values()])
    corners *= np.where(is_bounded, 1, _DEVIATIONS / math.sqrt(unbounded or 1))
    ends = np.diag(np.where(is_bounded, 1, _DEVIATIONS))
    far = np.unique(np.vstack([ends, -ends, corners]), axis=0)
    for row in np.vstack([far, far * 2 / 3]):
        pairs = zip(distributions.items(), row, strict=True)
        yield {name: float(each.value(t)) for (name, each), t in pairs if t}
