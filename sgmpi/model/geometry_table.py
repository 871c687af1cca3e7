"""The `[geometry]` table as a domain."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.base import notices
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed
from sgmpi.config import loading, schema
from sgmpi.config.formulas import Formulas
from sgmpi.geometry import shapes
from sgmpi.geometry.formats.records import Spline, checked_patches, for_each_patch, weighted
from sgmpi.geometry.joining.axis import axisymmetric
from sgmpi.geometry.joining.domain import Cut, Domain
from sgmpi.geometry.joining.join import join
from sgmpi.geometry.patches.knots import net_shape
from sgmpi.geometry.patches.part import Facet, Part
from sgmpi.geometry.patches.patch import Side
from sgmpi.model.selection import listed_facets

_SIZES = ("size", "radii", "height")


def build(config: schema.Config, formulas: Formulas) -> Domain:
    """It also tells `formulas` the dimension."""
    table = config.geometry
    whole = part(table, formulas)
    if whole.is_drawn and table.split:
        raise InputError(
            "geometry.split: does not apply to a drawing; put a point on an edge to end a "
            "condition there, or draw a named shape to end a material"
        )
    if table.extrude is not None and table.revolve is not None:
        raise InputError("geometry: give extrude or revolve, not both")
    if is_swept(table, whole):
        whole = solid(joined(config, whole), table, formulas)
    domain = domain_of(config, whole, formulas)
    formulas.dimension, formulas.diameter = domain.dimension, domain.diameter
    return domain


def domain_of(config: schema.Config, whole: Part, formulas: Formulas) -> Domain:
    """Of a part that is swept already, if it is to be."""
    table = config.geometry
    domain = joined(config, whole, splits=splits(table, formulas), scale=scale(table, formulas))
    if not config.problem.axisymmetric:
        return domain
    with prefixed("problem.axisymmetric: "):
        return axisymmetric(domain)


def joined(config: schema.Config, whole: Part, **options: Any) -> Domain:
    conditions = schema.all_conditions(config)
    kept_open = listed_facets(whole, [side for each in conditions for side in each.sides or ()])
    with prefixed(f"{config.geometry.file or 'geometry'}: "):
        return join(whole, gap=config.geometry.gap, kept_open=kept_open, **options)


def splits(table: schema.Geometry, formulas: Formulas) -> list[Cut]:
    return [
        Cut(s.patch - 1, s.direction - 1, formulas.number(f"geometry.split[{i}].at", s.at))
        for i, s in enumerate(table.split or (), 1)
    ]


def scale(table: schema.Geometry, formulas: Formulas) -> float:
    return 1.0 if table.scale is None else formulas.number("geometry.scale", table.scale)


def is_swept(table: schema.Geometry, section: Part) -> bool:
    is_stepped = bool(table.shape) and section.dimension == 3
    return (table.extrude is not None or table.revolve is not None) and not is_stepped


def config_of(path: Path) -> schema.Config:
    """That of a geometry file, a config, or a built-in name."""
    if str(path) in shapes.NAMES and not path.exists():
        return schema.Config(geometry=schema.Geometry(name=str(path)))  # type: ignore[arg-type]
    if path.suffix.lower() == ".toml":
        return loading.load(path)[0]
    return schema.Config(geometry=schema.Geometry(file=str(path)))


def solid(section: Domain, table: schema.Geometry, formulas: Formulas, widest: float = 0) -> Part:
    """With a `widest` angle of revolution, all angles get the knots of that one."""
    from sgmpi.geometry import solids

    key = "revolve" if table.extrude is None else "extrude"
    amount = formulas.number(f"geometry.{key}", getattr(table, key))
    with prefixed("geometry."):
        if key == "extrude":
            return solids.extruded(section, amount)
        return solids.revolved(section, amount, widest)


def part(table: schema.Geometry, formulas: Formulas) -> Part:
    """Before it is swept, scaled or cut."""
    written = (table.knots, table.control_points, table.weights, table.degree)
    first = next((x for x in written if x is not None), None)
    if sum(x is not None for x in (table.shape, table.name, table.file, table.patches, first)) != 1:
        raise InputError(
            "geometry: give exactly one of shape, name, file, patches, or knots with control_points"
        )
    if table.layers is not None and table.file is None:
        raise InputError("geometry.layers: applies only to a DXF file")
    if table.mfem_version is not None:
        if table.file is None:
            raise InputError("geometry.mfem_version: applies only to a file")
        if not re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,3}){1,2}", table.mfem_version):
            raise InputError('geometry.mfem_version: expected a version such as "4.8" or "4.10"')
    given = {key: getattr(table, key) for key in _SIZES if getattr(table, key) is not None}
    sizes = {key: formulas.numbers(f"geometry.{key}", value) for key, value in given.items()}
    if table.name:
        with prefixed("geometry."):
            return shapes.shape(table.name, **sizes)
    if sizes:
        raise InputError(
            f"geometry.{next(iter(sizes))}: applies only to a built-in shape; `scale` fits any"
        )
    if table.shape is not None:
        from sgmpi.model.shape_tables import drawing

        return drawing(table, formulas).part
    if table.file is not None:
        from sgmpi.geometry.formats.files import read_part

        read = read_part(Path(table.file), table.mfem_version, table.layers, table.gap)
        if isinstance(read, Part):
            return read
        from sgmpi.geometry.drawn_parts import part_of

        with prefixed(f"{table.file}: "):
            return part_of(read)
    tables: list[Any] = [table] if table.patches is None else table.patches
    with prefixed("geometry: "):
        splines = for_each_patch(_written, tables)
        patches = checked_patches(splines, lambda text: notices.warn(f"geometry: {text}"))
        return Part(patches, attributes=_attributes(table.patches or [], patches[0].dimension))


def _attributes(tables: list[schema.PatchTable], dimension: int) -> dict[int, tuple[Facet, ...]]:
    sides: dict[int, list[Facet]] = {}
    for patch, table in enumerate(tables):
        if table.attributes is not None and len(table.attributes) != 2 * dimension:
            raise InputError(
                f"patch {patch + 1}: attributes needs {2 * dimension} numbers, one for each side"
            )
        for side, number in enumerate(table.attributes or (), 1):
            sides.setdefault(number, []).append(Facet(patch, Side.numbered(side)))
    return {number: tuple(own) for number, own in sides.items() if number}


def _written(table: schema.Geometry | schema.PatchTable) -> Spline:
    if not table.knots or table.control_points is None or not all(table.knots):
        raise InputError("knots and control_points must both be given")
    points = _array("control_points", table.control_points)
    total = math.prod(points.shape[:-1])
    degrees = table.degree or _degrees(table.knots, total)
    degrees = [degrees] * len(table.knots) if isinstance(degrees, int) else degrees
    if len(degrees) != len(table.knots):
        raise InputError(f"degree has {len(degrees)} entries, and knots {len(table.knots)}")
    if min(degrees) < 1:
        raise InputError("the knots are unclamped, so that they do not tell the degree: give it")
    counts = net_shape(degrees, table.knots, total)
    points = np.moveaxis(_on_net("control_points", points, counts, trailing=1), -1, 0)
    weights = np.ones(counts)
    if table.weights is not None:
        weights = _on_net("weights", _array("weights", table.weights), counts)
    return Spline(degrees, table.knots, weighted(points, weights))


def _degrees(knots: list[list[float]], points: int) -> list[int]:
    """The first knot stands degree + 1 times or, where Rhino has left out the ends, once less."""
    repeats = [each.count(each[0]) for each in knots]
    short = math.prod(len(each) - n + 1 for each, n in zip(knots, repeats, strict=True)) == points
    return [n - (not short) for n in repeats]


def _array(key: str, values: Any) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must hold numbers, in lists of equal length") from None


def _on_net(key: str, array: Array, counts: tuple[int, ...], trailing: int = 0) -> Array:
    """Values nested as [i1][i2]…, or in one list with the first index running fastest."""
    leading = array.shape[: array.ndim - trailing]
    if leading == counts:
        return array
    if leading == (math.prod(counts),) and min(counts) > 0:
        return array.reshape(*counts, *array.shape[1:], order="F")
    raise InputError(
        f"{key} has shape {array.shape}, but the knots call for a net of shape {counts}"
    )
