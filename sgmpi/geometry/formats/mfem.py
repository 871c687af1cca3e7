"""MFEM's NURBS meshes: a mesh of patches, whose nets follow one by one or in a global order."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.errors import InputError
from sgmpi.geometry.formats import records
from sgmpi.geometry.formats.records import Spline, Warn
from sgmpi.geometry.formats.words import Words
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Side

# Where an element's vertices lie in the unit cube, and its edges and faces in MFEM's order.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_EDGES = "01 12 32 03 45 56 76 47 04 15 26 37"
_FACES = "3210 0154 1265 2376 3047 4567"
_NEIGHBOURS = (1, 3, 4)  # of vertex 0, along each direction
_SYMMETRIC = 2e-6  # knots written with six digits still count as their own mirror image
_ELEMENT_TYPES = {1: 1, 2: 3, 3: 5}
_UNSUPPORTED = {"periodic": "is periodic", "mesh_elements": "is one piece of a parallel mesh"}


class _Cell(NamedTuple):
    attribute: int
    vertices: list[int]


class _Knots(NamedTuple):
    degree: int
    size: int
    values: Array


def parse(text: str, warn: Warn, version: str | None = None) -> Part:
    """`version` is that of the MFEM whose reading is wanted, such as "4.9"."""
    words = Words(text)
    words.take("the first line", 2)
    if words.expect("mesh", "NC-patch") != "mesh":
        raise InputError(
            "is a nonconforming (NC-patch) mesh: it has T-junctions, where a side meets only "
            "part of another; sgmpi needs patches that meet whole side to whole side"
        )
    words.expect("v1.0", "v1.1")
    dimension = _counted(words, "dimension")
    if dimension not in (2, 3):
        raise InputError(f"is a mesh of dimension {dimension}; sgmpi needs a 2D or 3D region")
    count = _counted(words, "elements")
    records.check_count(count)
    elements = [_cell(words, dimension) for _ in range(count)]
    boundary = [_cell(words, dimension - 1) for _ in range(_counted(words, "boundary"))]
    edges = [words.integers("the edges", 3) for _ in range(_counted(words, "edges"))]
    vertices = _counted(words, "vertices")
    if (last := max(max(cell.vertices) for cell in elements)) >= vertices:
        raise InputError(f"an element has the vertex {last}, but there are only {vertices}")
    if words.expect("patches", "knotvectors") == "patches":
        splines = [_listed_spline(words, dimension) for _ in elements]
    else:
        splines = _gathered_splines(words, dimension, elements, edges, vertices)
        splines = _as_read_by(version, splines, elements, edges, warn)
    if words.peek() and words.take("the file") != ["mfem_mesh_end"]:
        raise words.error("more data than the mesh calls for")
    return _labelled(Part(records.checked_patches(splines, warn)), elements, boundary)


def _counted(words: Words, keyword: str) -> int:
    words.expect(keyword)
    return words.integer(f"the number after `{keyword}`")


def _cell(words: Words, dimension: int) -> _Cell:
    attribute, kind = words.integers("an element", 2)
    if kind != _ELEMENT_TYPES[dimension]:
        raise words.error(f"expected an element of type {_ELEMENT_TYPES[dimension]}, found {kind}")
    vertices = words.integers("an element", 2**dimension)
    if len(set(vertices)) < len(vertices):
        raise words.error("an element has the same vertex twice")
    return _Cell(attribute, vertices)


def _knots(words: Words) -> _Knots:
    degree, size = words.integers("a knot vector", 2)
    if size < 2:
        raise words.error(f"a knot vector needs at least 2 control points, not {size}")
    return _Knots(degree, size, words.numbers("a knot vector", size + degree + 1))


def _spline(knots: list[_Knots], net: Array) -> Spline:
    return Spline([k.degree for k in knots], [k.values for k in knots], net)


def _listed_spline(words: Words, dimension: int) -> Spline:
    if _counted(words, "knotvectors") != dimension:
        raise words.error(f"a patch needs {dimension} knot vectors")
    knots = [_knots(words) for _ in range(dimension)]
    width = _counted(words, "dimension") + 1
    form = words.expect("controlpoints", "controlpoints_homogeneous", "controlpoints_cartesian")
    counts = [k.size for k in knots]
    rows = words.numbers("the control points", math.prod(counts) * width).reshape(-1, width).T
    if form == "controlpoints_cartesian":
        rows = records.weighted(rows[:-1], rows[-1])
    return _spline(knots, records.net_of(rows, counts))


def _gathered_splines(
    words: Words, dimension: int, elements: list[_Cell], edges: list[list[int]], vertices: int
) -> list[Spline]:
    """The patches of the form that lists each control point of the mesh once."""
    vectors = [_knots(words) for _ in range(words.integer("the number of knot vectors"))]
    along: dict[tuple[int, int], _Knots] = {}
    for index, start, stop in edges or _implied_edges(elements, dimension):
        if index >= len(vectors):
            raise InputError(f"an edge has knot vector {index}, but there are only {len(vectors)}")
        degree, size, values = along[start, stop] = vectors[index]
        along[stop, start] = _Knots(degree, size, -values[::-1])
    knots = [_element_knots(cell, dimension, along) for cell in elements]

    # After the vertices come the inner points of the edges, of the faces, and of the patches.
    pieces = {frozenset(edge): sorted(edge) for edge in along}
    for cell in elements:
        for face in _local(_FACES if dimension == 3 else "", dimension):
            corners = [cell.vertices[k] for k in face]
            pieces.setdefault(frozenset(corners), [corners[0], corners[1], corners[3]])
    blocks: dict[frozenset[int], tuple[int, list[int]]] = {}
    total = vertices
    for key, (origin, *ends) in pieces.items():
        blocks[key] = total, [origin, *ends]
        total += math.prod(along[origin, end].size - 2 for end in ends)
    sizes = (math.prod(k.size - 2 for k in own) for own in knots)
    *starts, total = itertools.accumulate(sizes, initial=total)

    rows = _weighted_points(words, total)
    return [
        _spline(own, rows[:, _numbering(cell, [k.size for k in own], blocks, start)])
        for cell, own, start in zip(elements, knots, starts, strict=True)
    ]


def _as_read_by(
    version: str | None,
    splines: list[Spline],
    elements: list[_Cell],
    edges: list[list[int]],
    warn: Warn,
) -> list[Spline]:
    """Since 4.9, MFEM reverses the knots of a patch's direction if the edge that leaves its first
    vertex that way is listed in descending order. Nothing in a file tells which is meant."""
    descending = {frozenset((start, stop)) for _, start, stop in edges if start > stop}
    newer, differing = [], []
    for number, (spline, cell) in enumerate(zip(splines, elements, strict=True), 1):
        knots = [np.asarray(own) for own in spline.knots]
        for k, own in enumerate(knots):
            if frozenset((cell.vertices[0], cell.vertices[_NEIGHBOURS[k]])) in descending:
                knots[k] = own[0] + own[-1] - own[::-1]
                if np.abs(knots[k] - own).max() > _SYMMETRIC * abs(own[-1] - own[0]):
                    differing.append(number)
        newer.append(spline._replace(knots=knots))
    if version is None and differing:
        warn(
            f"MFEM 4.9 and later give patch {differing[0]} another shape than MFEM 4.8 does, as "
            "they reverse the knots on an edge whose vertices descend. It is read as by 4.8; set "
            'geometry.mfem_version to the version that wrote it, such as "4.8" or "4.9"'
        )
    is_newer = version is not None and tuple(map(int, version.split("."))) >= (4, 9)
    return newer if is_newer else splines


def _local(table: str, dimension: int) -> list[list[int]]:
    entries = [list(map(int, entry)) for entry in table.split()]
    return [entry for entry in entries if max(entry) < 2**dimension]


def _element_edges(cell: _Cell, dimension: int) -> Iterator[tuple[int, tuple[int, int]]]:
    """Each edge's direction, and its vertices in the order of that direction."""
    for start, stop in _local(_EDGES, dimension):
        direction = int(np.argmax(_CORNERS[stop] - _CORNERS[start]))
        yield direction, (cell.vertices[start], cell.vertices[stop])


def _element_knots(
    cell: _Cell, dimension: int, along: dict[tuple[int, int], _Knots]
) -> list[_Knots]:
    knots: dict[int, _Knots] = {}
    for direction, edge in _element_edges(cell, dimension):
        if edge not in along:
            raise InputError(f"`edges` lacks the edge from vertex {edge[0]} to {edge[1]}")
        if knots.setdefault(direction, along[edge])[:2] != along[edge][:2]:
            raise InputError(f"the edge {edge[0]} {edge[1]} has other knots than the one opposite")
    return [knots[k] for k in range(dimension)]


def _implied_edges(elements: list[_Cell], dimension: int) -> list[list[int]]:
    """Where none are listed: opposite edges share knots, and all are numbered as they appear."""
    parallel: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    order = []
    for cell in elements:
        own = list(_element_edges(cell, dimension))
        for (k, edge), (j, other) in itertools.product(own, own):
            if k == j:
                parallel[edge].append(other)
                parallel[edge[::-1]].append(other[::-1])
        order += [edge for _, edge in own]
    found: dict[frozenset[int], list[int]] = {}
    index = 0
    for edge in order:
        if frozenset(edge) in found:
            continue
        pending = [edge]
        while pending:
            if frozenset(current := pending.pop()) not in found:
                found[frozenset(current)] = [index, *current]
                pending += parallel[current]
        index += 1
    return [found[key] for key in dict.fromkeys(map(frozenset, order))]


def _numbering(
    cell: _Cell, counts: list[int], blocks: dict[frozenset[int], tuple[int, list[int]]], start: int
) -> Indices:
    """The global number of each control point of a patch."""
    dimension = len(counts)
    place = dict(zip(cell.vertices, _CORNERS[: 2**dimension, :dimension], strict=True))
    grid = np.indices(counts)
    numbers = np.empty(counts, np.int64)
    # A corner, edge, face or the interior: in each direction an end, or None for in between.
    for ends in itertools.product((0, 1, None), repeat=dimension):
        region = tuple(slice(1, -1) if end is None else -end for end in ends)
        own = [v for v, at in place.items() if all(e in (None, at[k]) for k, e in enumerate(ends))]
        if len(own) == 1:
            numbers[region] = own[0]
            continue
        interior = start, [cell.vertices[k] for k in (0, *_NEIGHBOURS[:dimension])]
        number, (origin, *others) = blocks.get(frozenset(own), interior)
        numbers[region], stride = number, 1
        for other in others:
            step = place[other] - place[origin]
            if np.abs(step).sum() != 1:
                raise InputError("two elements order the vertices of a common face differently")
            k = int(np.argmax(np.abs(step)))
            index = grid[k][region]
            numbers[region] += stride * (index - 1 if step[k] > 0 else counts[k] - 2 - index)
            stride *= counts[k] - 2
    return numbers


def _weighted_points(words: Words, total: int) -> Array:
    # Spacing formulas and refinement factors only steer MFEM's own refinement.
    while words.peek() in ("refinements", "knotvector_refinements", "spacing"):
        words.take("the spacing")
        while words.peek() and not words.peek()[0].isalpha():
            words.take("the spacing")
    if words.peek() in _UNSUPPORTED:
        raise InputError(f"{_UNSUPPORTED[words.peek()]} (`{words.peek()}`), which is not supported")
    listed = words.expect("weights", "unitweights", "autoweights") == "weights"
    weights = words.numbers("the weights", total) if listed else None
    if versioned := words.expect("FiniteElementSpace", "MFEM") == "mfem":
        words.expect("FiniteElementSpace")
        words.expect("v1.0")
    words.expect("FiniteElementCollection:")
    if not (name := words.take("the collection")[0]).upper().startswith("NURBS"):
        raise words.error(f"the points belong to the collection '{name[:40]}', not to NURBS")
    width, ordering = _counted(words, "VDim:"), _counted(words, "Ordering:")
    if not 1 <= width <= 3 or ordering > 1:
        raise words.error("VDim must be 2 or 3, and Ordering 0 or 1")
    if versioned:
        words.expect("End:")
        words.take("the space", 3)
    values = words.numbers("the control points", total * width)
    points = values.reshape(width, total, order="F" if ordering else "C")
    return records.weighted(points, np.ones(total) if weights is None else weights)


def _labelled(part: Part, elements: list[_Cell], boundary: list[_Cell]) -> Part:
    """With the attributes as boundaries and subdomains, and the common faces as interfaces."""
    facets: dict[frozenset[int], list[Facet]] = defaultdict(list)
    subdomains: dict[int, list[int]] = defaultdict(list)
    for index, cell in enumerate(elements):
        subdomains[cell.attribute].append(index)
        for k, end in itertools.product(range(part.dimension), (0, 1)):
            key = frozenset(
                v for v, at in zip(cell.vertices, _CORNERS, strict=False) if at[k] == end
            )
            facets[key].append(Facet(index, Side(k, end)))
    sides: dict[int, list[Facet]] = defaultdict(list)
    for cell in boundary:
        if (key := frozenset(cell.vertices)) not in facets:
            shown = " ".join(map(str, cell.vertices))
            raise InputError(
                f"the boundary element with the vertices {shown} is no side of a patch"
            )
        sides[cell.attribute] += facets[key]
    attributes = {number: tuple(dict.fromkeys(sides[number])) for number in sorted(sides)}
    return Part(
        part.patches,
        tuple(Label(number, None, own) for number, own in attributes.items()),
        {number: tuple(subdomains[number]) for number in sorted(subdomains)},
        tuple((pair[0], pair[1]) for pair in facets.values() if len(pair) == 2),
        # Where none are listed, MFEM gives every outer side the attribute 1.
        attributes or {1: tuple(own[0] for own in facets.values() if len(own) == 1)},
    )
