"""The `[geometry]` table as a surveyed patch."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.arrays import Array
from sgmpi.config.schema import Geometry
from sgmpi.errors import InputError
from sgmpi.geometry.formats.files import read_part
from sgmpi.geometry.patch import Patch
from sgmpi.geometry.shapes import SHAPES
from sgmpi.geometry.survey import Survey, survey

_log = logging.getLogger("sgmpi")


def build(table: Geometry) -> tuple[Patch, Survey]:
    written = (table.knots, table.control_points, table.weights, table.degree)
    sources = [table.name, table.file, next((x for x in written if x is not None), None)]
    if sum(source is not None for source in sources) != 1:
        raise InputError("geometry: give exactly one of name, file, or knots with control_points")
    patch = read_part(Path(table.file)).patches[0] if table.file else None
    try:
        patch = patch or (SHAPES[table.name]() if table.name else _written(table))
        facts = survey(patch)
    except InputError as error:
        raise InputError(f"{table.file or 'geometry'}: {error}") from None
    for k in facts.seams:
        _log.warning(
            "the patch is closed: sides %d and %d coincide, and this seam counts as boundary",
            *(2 * k + 1, 2 * k + 2),
        )
    return patch, facts


def _written(table: Geometry) -> Patch:
    if not table.knots or table.control_points is None or not all(table.knots):
        raise InputError("knots and control_points must both be given")
    degrees = table.degree or [knots.count(knots[0]) - 1 for knots in table.knots]
    degrees = [degrees] * len(table.knots) if isinstance(degrees, int) else degrees
    if len(degrees) != len(table.knots):
        raise InputError(f"degree has {len(degrees)} entries, and knots {len(table.knots)}")
    if min(degrees) < 1:
        raise InputError("the knots are unclamped: the first and last must stand degree + 1 times")
    counts = tuple(len(knots) - p - 1 for knots, p in zip(table.knots, degrees, strict=True))
    points = _on_net("control_points", table.control_points, counts, trailing=1)
    weights = (
        np.ones(counts) if table.weights is None else _on_net("weights", table.weights, counts)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return Patch.checked(degrees, table.knots, [*np.moveaxis(points, -1, 0) * weights, weights])


def _on_net(key: str, values: Any, counts: tuple[int, ...], trailing: int = 0) -> Array:
    """Values nested as [i1][i2]…, or in one list with the first index running fastest."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must hold numbers, in lists of equal length") from None
    leading = array.shape[: array.ndim - trailing]
    if leading == counts:
        return array
    if leading == (math.prod(counts),) and min(counts) > 0:
        return array.reshape(*counts, *array.shape[1:], order="F")
    raise InputError(
        f"{key} has shape {array.shape}, but the knots call for a net of shape {counts}"
    )
