"""Small texts on a picture, of which none hides another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from sgmpi.base.arrays import Array, Indices
from sgmpi.plots import style, view

_SIZE = 7  # of the font, in points
_LONGEST_NAME = 30


class Tags:
    """Those of one panel, whose limits must be final. The first to ask for a place gets it."""

    def __init__(self, axes: Any) -> None:
        axes.apply_aspect()
        self._axes = axes
        self._boxes = np.empty((0, 2, 2))  # centre and half the extent, in points

    def add(self, text: str, places: Sequence[Any], colour: Any = None) -> bool:
        """At the first free place, if any. A side's tag has a frame of `colour`."""
        text = text[:_LONGEST_NAME]
        half = np.array([0.3 * _SIZE * len(text) + 3, 0.8 * _SIZE])
        for place in places:
            if self._claim(self._in_points(place), half):
                box = {"boxstyle": "round,pad=0.2", "fc": "w", "ec": colour}
                look = {"ha": "center", "va": "center", "size": _SIZE, "zorder": 5}
                if colour is None:
                    box, look = box | {"ec": "none", "alpha": 0.75}, look | {"style": "italic"}
                self._axes.text(*place, style.plain(text), bbox=box, **look)
                return True
        return False

    def point_at(self, text: str, place: Array) -> None:
        """A ring, with its text beside it, on the side of the panel's middle if that is free."""
        ring = {"color": style.MARK, "ms": 8, "mew": 1.5, "mfc": "none", "zorder": 6}
        self._axes.plot(*place, "o", clip_on=False, **ring)
        spot, half = self._in_points(place), np.array([0.35 * _SIZE * len(text) + 3, _SIZE])
        self._claim(spot, np.array([5, 5]))
        inwards = np.where(self._axes.transLimits.transform(place) < 0.5, 1, -1)
        offsets = (inwards * (half + np.array([12, rise])) for rise in (14, 32, 50, -32))
        if (offset := next((o for o in offsets if self._claim(spot + o, half)), None)) is None:
            return
        self._axes.annotate(
            style.plain(text),
            place,
            offset,
            textcoords="offset points",
            ha="center",
            va="center",
            size=_SIZE + 1,
            zorder=6,
            bbox={"boxstyle": "round,pad=0.25", "fc": "w", "ec": style.MARK},
            arrowprops={"arrowstyle": "-", "color": style.MARK, "shrinkA": 0, "shrinkB": 4},
        )

    def _in_points(self, place: Any) -> Array:
        return self._axes.transData.transform(place) * 72 / self._axes.figure.dpi

    def _claim(self, centre: Array, half: Array) -> bool:
        if (np.abs(self._boxes[:, 0] - centre) < self._boxes[:, 1] + half).all(1).any():
            return False
        self._boxes = np.append(self._boxes, [[centre, half]], axis=0)
        return True


def middles(curves: Sequence[Array]) -> list[Array]:
    """Those of the few longest of some lines, each of shape (points, 2), longest first."""
    lengths = np.array([np.linalg.norm(np.diff(c, axis=0), axis=1).sum() for c in curves])
    return [curves[n][len(curves[n]) // 2] for n in np.argsort(-lengths, kind="stable")[:8]]


def roomiest(regions: Indices, lines: np.ndarray, least: int) -> dict[int, tuple]:
    """For each region that has `least` pixels of room somewhere, the pixel with the most."""
    room = ndimage.distance_transform_edt(~(view.edges(regions) | lines))
    rows, columns = np.nonzero((room >= least) & (regions >= 0))
    # Along a strip all places are as good, and the one nearest the picture's middle is taken.
    off_centre = np.hypot(rows - len(room) / 2, columns - len(room[0]) / 2)
    order = np.lexsort([off_centre, -room[rows, columns]])
    numbers, first = np.unique(regions[rows, columns][order], return_index=True)
    return {int(n): (columns[i], rows[i]) for n, i in zip(numbers, order[first], strict=True)}
