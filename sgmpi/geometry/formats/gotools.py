"""GoTools' `.g2` format, which IFEM and Splipy use: a series of spline objects."""

import math

import numpy as np

from sgmpi.base import limits
from sgmpi.base.errors import InputError
from sgmpi.geometry.formats import records
from sgmpi.geometry.formats.records import Spline, Warn
from sgmpi.geometry.formats.words import Words
from sgmpi.geometry.patches.part import Part

_DIRECTIONS = {100: 1, 200: 2, 700: 3}
_OTHER_CLASSES = {
    110: "a curve on a surface",
    120: "a line",
    130: "a circle",
    140: "an ellipse",
    210: "a trimmed surface",
    250: "a plane",
    260: "a cylinder",
    270: "a sphere",
    280: "a cone",
    290: "a torus",
    292: "a disk",
    293: "an LR spline surface",
    400: "a point cloud",
    410: "a line cloud",
    793: "an LR spline volume",
}


def parse(text: str, warn: Warn) -> Part:
    words = Words(text)
    splines: list[Spline] = []
    while words.peek():
        if len(splines) == limits.PATCHES:
            raise InputError(f"has more objects than the limit of {limits.PATCHES} patches")
        splines.append(_spline(words, f"object {len(splines) + 1}"))
    return Part(records.checked_patches(records.highest(splines, warn), warn))


def _spline(words: Words, name: str) -> Spline:
    kind, major, _, extras = words.integers(f"the header of {name}", 4)
    if major != 1:
        raise words.error(f"{name} has no header such as `200 1 0 0`; do the counts before it fit?")
    if kind not in _DIRECTIONS:
        raise words.error(
            f"{name} is {_OTHER_CLASSES.get(kind, 'of an unknown kind')} (class {kind}); "
            "sgmpi reads spline surfaces (200) and volumes (700)"
        )
    words.numbers(f"the colour of {name}", extras)
    coordinates, rational = words.integers(f"the dimension of {name}", 2)
    if not 1 <= coordinates <= 3 or rational > 1:
        raise words.error(f"{name} needs 1 to 3 coordinates, and 0 or 1 for rational")
    degrees, counts, knots = [], [], []
    for k in range(1, _DIRECTIONS[kind] + 1):
        count, order = words.integers(f"the count and order of direction {k} of {name}", 2)
        degrees.append(order - 1)
        counts.append(count)
        knots.append(words.numbers(f"the knots of direction {k} of {name}", count + order))
    total, width = math.prod(counts), coordinates + rational
    rows = words.numbers(f"the control points of {name}", total * width).reshape(total, width).T
    rows = rows if rational else np.array([*rows, np.ones(total)])
    return Spline(degrees, knots, records.net_of(rows, counts))
