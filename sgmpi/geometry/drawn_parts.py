"""The patches of a drawing, with its boundaries and subdomains."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sgmpi.base import limits
from sgmpi.geometry.drawing.section import Paint, Section, is_solid
from sgmpi.geometry.drawing.strokes import DrawingError
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Side
from sgmpi.geometry.quadrangulation.tiling import Tiling, tile
from sgmpi.geometry.solids import prism

_Boundaries = dict[tuple[tuple[int, ...], str | None], list[Facet]]
"""The sides of each boundary, by its rank in the numbering and its name."""


def part_of(
    section: Section,
    heights: Sequence[float] | None = None,
    named_heights: Mapping[float, str] | None = None,
) -> Part:
    """A plane part; or, with the `heights` that bound the section's storeys, a solid.

    A boundary is a stretch of a drawn edge, in one storey; or a connected level face.
    """
    try:
        tiling = tile(section.arrangement, section.solid_faces)
    except DrawingError as fault:
        fault.strokes = list(section.strokes)
        raise
    columns = [section.columns[face] for face in tiling.faces]
    cells = [
        (p, k) for k in range(len(columns[0])) for p, c in enumerate(columns) if is_solid(c[k])
    ]
    if len(cells) > limits.PATCHES:
        raise DrawingError(
            f"the drawing needs {len(cells):,} patches, but the limit is {limits.PATCHES:,}; "
            "leave out small details",
            strokes=section.strokes,
        )
    boundaries = _along_edges(section, tiling, cells)
    patches = [tiling.patches[p] for p, _ in cells]
    if heights is not None:
        patches = [prism(tiling.patches[p], *heights[k : k + 2]) for p, k in cells]
        names = [(named_heights or {}).get(height) for height in heights]
        boundaries |= _level_faces(section, tiling, cells, names)

    materials: dict[Paint, list[int]] = defaultdict(list)
    for n, (p, k) in enumerate(cells):
        materials[columns[p][k] or Paint(None)].append(n)
    in_order = sorted(materials, key=lambda paint: paint.number)
    keys = sorted(boundaries, key=lambda key: key[0])
    return Part(
        tuple(patches),
        tuple(Label(n, key[1], tuple(boundaries[key])) for n, key in enumerate(keys, 1)),
        {n: tuple(materials[paint]) for n, paint in enumerate(in_order, 1)},
        subdomain_names={n: paint.name for n, paint in enumerate(in_order, 1) if paint.name},
        is_drawn=True,
    )


def _along_edges(section: Section, tiling: Tiling, cells: list[tuple[int, int]]) -> _Boundaries:
    found: _Boundaries = defaultdict(list)
    on_sides, faces = tiling.edges.reshape(-1, 4).tolist(), tiling.faces.tolist()
    for n, (p, storey) in enumerate(cells):
        for side, number in enumerate(on_sides[p], 1):
            if number < 0:
                continue
            edge, stretch = section.arrangement.edges[number], section.stretches[number]
            own, beyond = (edge.left, edge.right)[:: 1 if edge.left == faces[p] else -1]
            if not is_solid(hole := section.columns[beyond][storey]):
                paint = hole or section.columns[own][storey]
                name = section.names[stretch] or (paint.name if paint else None)
                found[(0, stretch, storey), name].append(Facet(n, Side.numbered(side)))
    return found


def _level_faces(
    section: Section, tiling: Tiling, cells: list[tuple[int, int]], names: list[str | None]
) -> _Boundaries:
    """`names` has one for each height, which a hole's name overrides."""
    # Patches of one face that share a corner are in one region.
    corners = tiling.corners.reshape(-1, 4) * len(section.columns) + tiling.faces[:, None]
    nodes = np.unique(corners, return_inverse=True)[1].reshape(-1, 4)
    least = least_connected(nodes.max() + 1, nodes[:, :3].ravel(), nodes[:, 1:].ravel())
    regions = least[nodes[:, 0]].tolist()
    found: _Boundaries = defaultdict(list)
    for n, (p, storey) in enumerate(cells):
        below, own, above = (None, *section.columns[tiling.faces[p]], None)[storey : storey + 3]
        for end, hole in enumerate((below, above)):
            if own and not is_solid(hole):
                name = (hole.name if hole else None) or names[storey + end]
                name = name or (None if hole else own.name)
                found[(1, storey + end, regions[p]), name].append(Facet(n, Side(2, end)))
    return found
