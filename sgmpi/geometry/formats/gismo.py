"""G+Smo's XML format: tensor-product B-spline and NURBS patches, and their `MultiPatch`."""

import base64
import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from sgmpi.base import textfile
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.geometry.formats import markup, records
from sgmpi.geometry.formats.records import Spline, Warn
from sgmpi.geometry.patches.knots import net_shape
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Side

_TYPE = re.compile(r"(?:Tensor(BSpline|Nurbs)|T?HBSpline)([23])")
_BASE64 = re.compile(r"b64(float(?:32|64)|u?int(?:16|32|64))")
# The geometries inside these describe a boundary, not a region.
_OUTLINES = {
    "TrimSurface": "a trimmed surface",
    "Solid": "a solid given by its faces",
    "PlanarDomain": "a region given by its outline",
    "CurveLoop": "a loop of curves",
}


def parse(text: str, warn: Warn) -> Part:
    root = markup.parse(text)
    geometries = list(_geometries(root))
    if not geometries:
        for tag, meaning in _OUTLINES.items():
            if root.find(f".//{tag}") is not None:
                raise InputError(f"holds {meaning} (<{tag}>); sgmpi needs patches that fill it")
        raise InputError("is XML, but holds no <Geometry> element of G+Smo")
    groups = list(root.iter("MultiPatch"))
    group = max(groups, key=lambda group: group.get("parDim", "").strip(), default=None)
    if group is None:
        return Part(records.read_patches(_spline, _regions(geometries, warn), warn))
    if len(groups) > 1:
        warn(
            f"of its {len(groups)} <MultiPatch> elements, number {groups.index(group) + 1} is read"
        )
    members = _members(group, geometries)
    patches = records.read_patches(_spline, list(members.values()), warn)
    ids, dimension = list(members), patches[0].dimension
    _warn_of_others(geometries, set(members.values()), dimension, warn)
    interfaces = _interfaces(group, ids, dimension, warn)
    inner = {facet for pair in interfaces for facet in pair}
    return Part(patches, _boundaries(group, ids, dimension, inner, warn), interfaces=interfaces)


def _geometries(parent: Element) -> Iterator[Element]:
    for child in parent:
        if child.tag == "Geometry":
            yield child
        elif child.tag not in _OUTLINES:
            yield from _geometries(child)


def _rank(geometry: Element) -> int:
    """Its number of directions, or 0 for a scalar field."""
    digit = geometry.get("type", "").strip()[-1:]
    directions = int(digit) if digit in ("2", "3", "4") else 1
    coefs = geometry.find("coefs")
    return 0 if coefs is not None and coefs.get("geoDim") == "1" else directions


def _warn_of_others(
    geometries: list[Element], members: set[Element], dimension: int, warn: Warn
) -> None:
    if left := [each for each in geometries if each not in members and _rank(each) >= dimension]:
        ids = ", ".join(each.get("id", "none").strip()[:20] for each in left[:5])
        warn(
            f"{len(left)} of its patches are left out, as <MultiPatch> does not list them "
            f"(id {ids}{', ...' * (len(left) > 5)})"
        )


def _regions(geometries: list[Element], warn: Warn) -> list[Element]:
    """The geometries that are no curves, faces or scalar fields beside the domain."""
    top = max(map(_rank, geometries))
    kept = [geometry for geometry in geometries if _rank(geometry) == top]
    if left := len(geometries) - len(kept):
        warn(f"{left} of its geometries are left out: they are curves, faces or scalar fields")
    return kept


def _members(group: Element, geometries: list[Element]) -> dict[int, Element]:
    """The geometries of a MultiPatch, by their ids."""
    listing = _child(group, "patches")
    ids, kind = _integers(listing), listing.get("type", "")
    if kind == "id_range" and len(ids) == 2:
        records.check_count(ids[1] - ids[0] + 1)
        ids = list(range(ids[0], ids[1] + 1))
    elif kind != "id_index":
        raise InputError('<patches> needs type="id_range" and two ids, or type="id_index"')
    by_id = {geometry.get("id", "").strip(): geometry for geometry in reversed(geometries)}
    missing = [number for number in ids if str(number) not in by_id]
    if missing and len(ids) != len(geometries):
        raise InputError(f"<MultiPatch> lists the id {missing[0]}, which no <Geometry> has")
    if len(set(ids)) < len(ids):
        raise InputError("<MultiPatch> lists a patch twice")
    # Where ids are repeated or absent, but the count fits, only the order can be meant.
    found = geometries if missing else [by_id[str(number)] for number in ids]
    return dict(zip(ids, found, strict=True))


def _facets(pairs: list[list[int]], ids: list[int], dimension: int) -> list[Facet | None]:
    """Sides from pairs of a patch's id and a side's number, or None where there is no such side."""
    index = {number: k for k, number in enumerate(ids)}
    if any(p not in index for p, _ in pairs) and all(0 <= p < len(ids) for p, _ in pairs):
        index = {k: k for k in range(len(ids))}  # some files count the patches instead
    return [
        Facet(index[patch], Side.numbered(side))
        if patch in index and 1 <= side <= 2 * dimension
        else None
        for patch, side in pairs
    ]


def _boundaries(
    group: Element, ids: list[int], dimension: int, inner: set[Facet], warn: Warn
) -> tuple[Label, ...]:
    elements = group.findall("boundary")
    lists = [_integers(element) for element in elements]
    if any(len(numbers) % 2 for numbers in lists):
        raise InputError("<boundary> must hold pairs of a patch's id and a side")
    pairs = [numbers[k : k + 2] for numbers in lists for k in range(0, len(numbers), 2)]
    facets = _facets(pairs, ids, dimension)
    # G+Smo may write positions here, and ids in <interfaces>. Read as ids, they name inner sides.
    by_position = _facets(pairs, list(range(len(ids))), dimension)
    if not inner.isdisjoint(facets) and inner.isdisjoint(by_position) and None not in by_position:
        facets = by_position
    if None in facets:
        patch, side = pairs[facets.index(None)]
        warn(
            f"<boundary> lists sides that do not exist, such as `{patch} {side}`; they are left out"
        )
    labels, rest = [], iter(facets)
    for number, (element, numbers) in enumerate(zip(elements, lists, strict=True), 1):
        own = [next(rest) for _ in numbers[::2]]
        if kept := tuple(dict.fromkeys(facet for facet in own if facet)):
            labels.append(Label(number, element.get("name", "").strip() or None, kept))
    return tuple(labels)


def _interfaces(
    group: Element, ids: list[int], dimension: int, warn: Warn
) -> tuple[tuple[Facet, Facet], ...]:
    elements = [*group.findall("interfaces"), *group.findall("interface")]
    numbers = [number for element in elements for number in _integers(element)]
    # After the two sides come a map of directions and their flags; in older files, flags alone.
    text = "\n".join(element.text or "" for element in elements)
    first_line = len(text.lstrip().partition("\n")[0].split())
    for width in sorted((4 + 2 * dimension, 3 + dimension), key=lambda width: width != first_line):
        if len(numbers) % width:
            continue
        pairs = [numbers[k + j : k + j + 2] for k in range(0, len(numbers), width) for j in (0, 2)]
        facets = [facet for facet in _facets(pairs, ids, dimension) if facet]
        if len(facets) == len(pairs):
            return tuple(zip(facets[::2], facets[1::2], strict=True))
    warn("its <interfaces> do not name sides of its patches, and are left out")
    return ()


def _spline(geometry: Element) -> Spline:
    name = geometry.get("type", "").strip()
    kind = _TYPE.fullmatch(name)
    if name in ("BSpline", "Nurbs", "TensorBSpline1", "TensorNurbs1"):
        raise InputError(f"the Geometry is a curve ({name}); sgmpi needs a 2D or 3D region")
    # A hierarchical spline without boxes is a tensor product.
    if not kind or geometry.find(".//box") is not None:
        raise InputError(
            f"the Geometry type '{name[:40]}' is not supported; "
            "sgmpi reads TensorBSpline2, TensorBSpline3, TensorNurbs2 and TensorNurbs3"
        )
    vectors = list(geometry.iter("KnotVector"))
    if len(vectors) != int(kind[2]):
        raise InputError(f"a {name} needs {kind[2]} <KnotVector> elements, not {len(vectors)}")
    degrees = [_count(vector, "degree") for vector in vectors]
    coefs = _child(geometry, "coefs")
    width, order = _count(coefs, "geoDim"), coefs.get("order", "points")
    if order not in ("points", "coordinates"):
        raise InputError(f'<coefs order="{order[:40]}"> is not supported')
    values = _numbers(coefs)
    knots = [_knots(vector, len(values)) for vector in vectors]
    counts = net_shape(degrees, knots, len(values) // width)
    total = math.prod(counts)
    weights = _numbers(_child(geometry, "weights")) if kind[1] == "Nurbs" else None
    for tag, found, due in (("coefs", values, total * width), ("weights", weights, total)):
        if found is not None and (len(found) != due or not due):
            raise InputError(f"<{tag}> has {len(found)} numbers, but the knots call for {due}")
    points = values.reshape(width, total, order="C" if order == "coordinates" else "F")
    with np.errstate(over="ignore", invalid="ignore"):
        for transform in geometry.findall("transform"):
            points = _transformed(points, transform)
    rows = records.weighted(points, np.ones(total) if weights is None else weights)
    return Spline(degrees, knots, records.net_of(rows, counts))


def _knots(vector: Element, most: int) -> Array:
    mode = vector.get("mode")
    if not mode:
        return _numbers(vector)
    if mode != "uniform":
        raise InputError(f'<KnotVector mode="{mode[:40]}"> is not supported; write the knots out')
    degree, count = _count(vector, "degree"), _count(vector, "csize")
    if not degree < count <= most:
        raise InputError(f'<KnotVector csize="{count}"> does not fit the degree and the <coefs>')
    return np.pad(np.linspace(0, 1, count - degree + 1), degree, "edge")


def _transformed(points: Array, transform: Element) -> Array:
    if (transform.text or "").strip():
        raise InputError("<transform> must hold <translation>, <rotation> or <scale> elements")
    for step in transform:
        values, width = _numbers(step)[:, None], len(points)
        if step.tag == "translation" and len(values) in (width, 3) and width <= 3:
            points = points + values[:width]
        elif step.tag == "scale" and len(values) in (1, width, 3) and width <= 3:
            points = points * values[:width]
        elif step.tag == "rotation" and len(values) == 4 and width <= 3 and values[:3].any():
            points = np.pad(points, ((0, 3 - width), (0, 0)))
            axis, angle = values[:3] / np.linalg.norm(values[:3]), values[3]
            along = axis * (axis * points).sum(0)
            across = np.cross(axis, points, axis=0)
            points = along + (points - along) * np.cos(angle) + across * np.sin(angle)
        else:
            raise InputError(
                f"<transform> with <{step.tag[:40]}> of {len(values)} numbers is not supported"
            )
    return points


def _child(parent: Element, tag: str) -> Element:
    found = list(parent.iter(tag))
    if len(found) != 1:
        raise InputError(f"the {parent.tag} needs one <{tag}> element, not {len(found)}")
    return found[0]


def _count(element: Element, attribute: str) -> int:
    value = element.get(attribute, "").strip()
    if not re.fullmatch("[1-9][0-9]{0,6}", value):
        raise InputError(f"<{element.tag}> needs a positive whole number as its {attribute}")
    return int(value)


def _integers(element: Element) -> list[int]:
    values = _numbers(element).tolist()
    if not all(abs(value) < 1e9 and value.is_integer() for value in values):
        raise InputError(f"<{element.tag}> must hold whole numbers")
    return [int(value) for value in values]


def _numbers(element: Element) -> Array:
    text, form = element.text or "", element.get("format", "").lower() or "ascii"
    if binary := _BASE64.fullmatch(form):
        try:
            data = base64.b64decode("".join(text.split()), validate=True)
            with np.errstate(invalid="ignore"):
                return np.frombuffer(data, np.dtype(binary[1]).newbyteorder("<")).astype(float)
        except ValueError:
            raise InputError(f"<{element.tag}> is not valid base64 of {binary[1]}") from None
    if form != "ascii":
        raise InputError(f'<{element.tag} format="{form[:40]}"> is not supported')
    try:
        if "/" in text:
            return np.array([_fraction(word) for word in text.split()])
        return textfile.numbers(text.split())
    except InputError as error:
        raise InputError(f"<{element.tag}>: {error}") from None


def _fraction(word: str) -> float:
    numerator, slash, denominator = word.partition("/")
    divisor = textfile.number(denominator) if slash else 1.0
    return textfile.number(numerator) / divisor if divisor else math.inf
