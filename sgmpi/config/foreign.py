"""The `[geometry]` table of splinepy or geomdl objects, found by duck typing."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from sgmpi.base import limits
from sgmpi.base.errors import InputError


def geometry_table(geometry: Any) -> Any:
    """Anything else is returned as it is, for the schema to judge."""
    if isinstance(geometry, dict) and geometry.get("patches") is not None:
        tables = _tables(geometry["patches"])
        return geometry if tables is None else geometry | {"patches": tables}
    tables = _tables(geometry)
    return _table(geometry) if tables is None else {"patches": tables}


def _several(geometry: Any) -> Iterable[Any] | None:
    """The patches of a list, a splinepy `Multipatch` or a geomdl container."""
    is_container = hasattr(geometry, "pdimension") and hasattr(geometry, "add")
    if isinstance(geometry, list | tuple) or is_container:
        return geometry
    return getattr(geometry, "patches", None)


def _tables(geometry: Any) -> list[Any] | None:
    if (several := _several(geometry)) is None:
        return None
    patches = list(several)
    if not 1 <= len(patches) <= limits.PATCHES:
        raise InputError(
            f"geometry: has {len(patches)} patches, but needs 1 to the limit of {limits.PATCHES}"
        )
    tables = [_table(patch) for patch in patches]
    if hasattr(geometry, "determine_interfaces"):
        # splinepy has, for each side, its neighbour or else its boundary's number, negated.
        with suppress(RuntimeError, ValueError):  # patches that do not fit are refused later
            for table, row in zip(tables, geometry.interfaces, strict=True):
                table["attributes"] = np.maximum(-row, 0)
    return tables


def _table(geometry: Any) -> Any:
    if hasattr(geometry, "control_points") and hasattr(geometry, "degrees"):
        return _splinepy(geometry)
    if hasattr(geometry, "ctrlpts") and hasattr(geometry, "knotvector"):
        return _geomdl(geometry)
    return geometry


def _splinepy(spline: Any) -> dict[str, Any]:
    degrees = [int(degree) for degree in spline.degrees]
    if spline.has_knot_vectors:
        knots = [np.array(vector, dtype=float) for vector in spline.knot_vectors]
    else:  # a Bézier patch
        knots = [np.repeat([0.0, 1.0], degree + 1) for degree in degrees]
    weights = np.array(spline.weights).ravel() if spline.is_rational else None
    points = np.array(spline.control_points)
    return {"degree": degrees, "knots": knots, "control_points": points, "weights": weights}


def _geomdl(shape: Any) -> dict[str, Any]:
    if shape.pdimension == 1:
        raise InputError("geometry: the patch is a curve; sgmpi needs a 2D or 3D region")
    if getattr(shape, "trims", None):
        raise InputError(
            "geometry: the surface is trimmed; sgmpi needs patches that fill the region"
        )
    # geomdl lists its points with v running fastest, then u, then w.
    u, v, *w = shape.cpsize
    order = np.arange(len(shape.ctrlpts)).reshape(*w, u, v).swapaxes(-1, -2).ravel()
    return {
        "degree": list(shape.degree),
        "knots": list(shape.knotvector),
        "control_points": np.array(shape.ctrlpts)[order],
        "weights": np.array(shape.weights)[order] if shape.rational else None,
    }
