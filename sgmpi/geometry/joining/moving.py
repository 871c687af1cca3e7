"""A domain on patches that have moved, without joining them again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgmpi.base.errors import InputError
from sgmpi.geometry.joining.axis import axisymmetric
from sgmpi.geometry.joining.classes import find_classes
from sgmpi.geometry.joining.domain import Cut, Domain
from sgmpi.geometry.joining.join import check_scale, scaled
from sgmpi.geometry.joining.merging import KNOT_ROUNDING, merge_knots
from sgmpi.geometry.joining.splitting import check_splits, split
from sgmpi.geometry.patches.diagnostics import examine, format_point, side_centres
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch


class Joints:
    """How the patches of a part fit together, before any is cut."""

    def __init__(self, uncut: Domain, splits: Sequence[Cut] = ()) -> None:
        self._interfaces = uncut.interfaces
        self._classes = find_classes(len(uncut.patches), uncut.dimension, uncut.interfaces)
        self._order = self._order_of(splits)

    def fitted(
        self, patches: Sequence[Patch], scale: float = 1.0, splits: Sequence[Cut] = ()
    ) -> Sequence[Patch]:
        """What `join` would make of these patches."""
        check_scale(scale)
        check_splits(splits, len(patches), patches[0].dimension)
        if self._order_of(splits) != self._order:
            raise InputError("split: the shape changes its kind: two cuts meet, or part")
        merged = merge_knots(scaled(patches, scale), self._classes)
        return split(merged, self._interfaces, self._classes, splits).patches if splits else merged

    def _order_of(self, splits: Sequence[Cut]) -> list[bool]:
        """For each two cuts of one class, whether the first lies before the second."""
        numbers, against = self._classes.numbers, self._classes.reversed
        cuts = [(numbers[p][k], 1 - at if against[p][k] else at) for p, k, at in splits]
        cuts += [(number, 1 - at) for number, at in cuts if number in self._classes.twisted]
        return [a < b - KNOT_ROUNDING for m, a in cuts for n, b in cuts if m == n]


def moved(nominal: Domain, patches: Sequence[Patch]) -> Domain:
    """The domain on other patches. Refuses those that give it other knots, poles or folds."""
    kept = []
    for p, (old, new) in enumerate(zip(nominal.patches, patches, strict=True)):
        if new.net.shape != old.net.shape:
            raise InputError(
                f"split: the shape changes its kind: a cut of patch {nominal.origins[p] + 1} "
                "meets or passes one of its knots"
            )
        # The same bases keep what is cached on them.
        kept.append(Patch(old.bases, new.net) if new.knot_key == old.knot_key else new)
    domain = replace(nominal, patches=tuple(kept), diagnostics=tuple(examine(kept, quickly=True)))
    for p, (was, now) in enumerate(zip(nominal.diagnostics, domain.diagnostics, strict=True)):
        for side in sorted(was.collapsed ^ now.collapsed):
            verb = "shrinks to nothing" if side in now.collapsed else "opens from nothing"
            raise _changed(domain, Facet(p, side), verb)
        if now.orientation != was.orientation or now.folded > was.folded:
            point = np.array(now.fold.where) if now.fold else _centre(kept[p])
            raise InputError(f"a patch folds near {format_point(point)}")
    if nominal.is_axisymmetric:
        domain = axisymmetric(domain)
        for facet in sorted(domain.axis ^ nominal.axis):
            verb = "reaches" if facet in domain.axis else "leaves"
            raise _changed(domain, facet, f"{verb} the axis")
    return domain


def _centre(patch: Patch) -> np.ndarray:
    return patch.control_points.reshape(patch.dimension, -1).mean(1)


def _changed(domain: Domain, facet: Facet, what: str) -> InputError:
    point = format_point(side_centres(domain.patches, [facet])[:, 0])
    return InputError(f"the shape changes its kind: the side at {point} {what}")
