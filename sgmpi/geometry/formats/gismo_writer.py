"""A domain as a multipatch file in G+Smo's XML format."""

import re
from collections.abc import Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from sgmpi.geometry.joining.domain import Domain, Interface
from sgmpi.geometry.patches.patch import Patch

# XML cannot hold these characters, even escaped.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_xml(domain: Domain) -> bytes:
    """A patch's id is its position, as programs differ in which of the two `<boundary>` lists."""
    root, count = Element("xml"), len(domain.patches)
    group = SubElement(root, "MultiPatch", parDim=str(domain.dimension), id=str(count))
    SubElement(group, "patches", type="id_range").text = f"0 {count - 1}"
    if domain.interfaces:
        SubElement(group, "interfaces").text = _lines(map(_interface, domain.interfaces))
    outer = set(domain.outer)
    for label in domain.boundaries:
        if sides := [(f.patch, f.side.number) for f in label.facets if f in outer]:
            named = {"name": _FORBIDDEN.sub("\ufffd", label.name)} if label.name else {}
            SubElement(group, "boundary", named).text = _lines(sides)
    root.extend(_geometry(patch, number) for number, patch in enumerate(domain.patches))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _interface(interface: Interface) -> list[int]:
    """Both sides; the match of each direction; and whether it runs the same way."""
    first, second = interface.first, interface.second
    agree = [not flip for flip in interface.flipped]
    agree[first.side.direction] = first.side.end != second.side.end
    sides = [first.patch, first.side.number, second.patch, second.side.number]
    return [*sides, *interface.directions, *map(int, agree)]


def _geometry(patch: Patch, number: int) -> Element:
    d = patch.dimension
    geometry = Element("Geometry", type=f"TensorNurbs{d}", id=str(number))
    rational = SubElement(geometry, "Basis", type=f"TensorNurbsBasis{d}")
    product = SubElement(rational, "Basis", type=f"TensorBSplineBasis{d}")
    for k, basis in enumerate(patch.bases):
        factor = SubElement(product, "Basis", type="BSplineBasis", index=str(k))
        knots = SubElement(factor, "KnotVector", degree=str(basis.degree))
        knots.text = _words(basis.knots.tolist())
    # The first index runs fastest.
    SubElement(rational, "weights").text = _words(patch.net[-1].T.ravel().tolist())
    points = patch.control_points.T.reshape(-1, d).tolist()
    SubElement(geometry, "coefs", geoDim=str(d)).text = _lines(points)
    return geometry


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(str, numbers))


def _lines(rows: Iterable[Iterable[float]]) -> str:
    return "\n".join(map(_words, rows))
