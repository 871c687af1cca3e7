"""G+Smo's XML format, for one tensor-product B-spline or NURBS patch."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from sgmpi import textfile
from sgmpi.arrays import Array
from sgmpi.errors import InputError
from sgmpi.geometry.patch import Patch


def parse(text: str) -> Patch:
    geometry = _only_geometry(_root(text))
    kind = re.fullmatch(r"Tensor(BSpline|Nurbs)([23])", geometry.get("type", ""))
    if not kind:
        raise InputError(
            f"the Geometry type '{geometry.get('type', '')[:40]}' is not supported; "
            "sgmpi reads TensorBSpline2, TensorBSpline3, TensorNurbs2 and TensorNurbs3"
        )
    if geometry.find(".//transform") is not None:
        raise InputError("<transform> is not supported; apply it in G+Smo and export the result")
    vectors = list(geometry.iter("KnotVector"))
    if len(vectors) != int(kind[2]):
        raise InputError(f"a {kind[0]} needs {kind[2]} <KnotVector> elements, not {len(vectors)}")
    degrees = [_count(vector, "degree") for vector in vectors]
    knots = [_numbers(vector) for vector in vectors]
    counts = [max(len(k) - p - 1, 0) for k, p in zip(knots, degrees, strict=True)]
    total = math.prod(counts)

    coefs = _child(geometry, "coefs")
    width, order = _count(coefs, "geoDim"), coefs.get("order", "points")
    if order not in ("points", "coordinates"):
        raise InputError(f'<coefs order="{order[:40]}"> is not supported')
    values = _numbers(coefs, total * width)
    points = (
        values.reshape(width, total) if order == "coordinates" else values.reshape(total, width).T
    )
    weights = _numbers(_child(geometry, "weights"), total) if kind[1] == "Nurbs" else np.ones(total)
    with np.errstate(over="ignore", invalid="ignore"):
        net = [row.reshape(counts, order="F") for row in (*points * weights, weights)]
    return Patch.checked(degrees, knots, net)


def _root(text: str) -> Element:
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise InputError("XML with a DOCTYPE or entities is not supported")
    try:
        # The text is decoded already, and real files have their declaration after a comment.
        return ElementTree.fromstring(re.sub(r"<\?xml[^<>]*\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML, or is cut short: {error}") from None


def _only_geometry(root: Element) -> Element:
    geometries = list(root.iter("Geometry"))
    if not geometries:
        raise InputError("holds no <Geometry> element")
    if len(geometries) > 1:
        raise InputError(
            f"is a multipatch file with {len(geometries)} patches; sgmpi solves on one patch"
        )
    return geometries[0]


def _child(parent: Element, tag: str) -> Element:
    found = list(parent.iter(tag))
    if len(found) != 1:
        raise InputError(f"the Geometry needs one <{tag}> element, not {len(found)}")
    return found[0]


def _count(element: Element, attribute: str) -> int:
    value = element.get(attribute, "").strip()
    if not re.fullmatch("[1-9][0-9]{0,2}", value):
        raise InputError(f"<{element.tag}> needs a positive whole number as its {attribute}")
    return int(value)


def _numbers(element: Element, count: int | None = None) -> Array:
    for attribute, usual in (("mode", None), ("format", "ascii")):
        if (value := element.get(attribute)) and value.lower() != usual:
            raise InputError(
                f'<{element.tag} {attribute}="{value[:40]}"> is not supported; '
                "write the numbers out as plain text"
            )
    try:
        values = np.array([_fraction(word) for word in "".join(element.itertext()).split()])
    except InputError as error:
        raise InputError(f"<{element.tag}>: {error}") from None
    if count is not None and len(values) != count:
        raise InputError(
            f"<{element.tag}> has {len(values)} numbers, but the knots call for {count}"
        )
    return values


def _fraction(word: str) -> float:
    numerator, slash, denominator = word.partition("/")
    divisor = textfile.number(denominator) if slash else 1.0
    return textfile.number(numerator) / divisor if divisor else math.inf
