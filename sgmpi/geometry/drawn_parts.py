"""The patches of a drawing, with its boundaries and subdomains."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base import limits
from sgmpi.base.errors import InputError
from sgmpi.geometry.drawing.section import Paint, Section, is_solid
from sgmpi.geometry.drawing.strokes import DrawingError
from sgmpi.geometry.joining.graphs import least_connected
from sgmpi.geometry.morphing.choice import Morph
from sgmpi.geometry.patches.part import Facet, Label, Part
from sgmpi.geometry.patches.patch import Patch, Side
from sgmpi.geometry.quadrangulation.tiling import Tiling, tile
from sgmpi.geometry.solids import prism

_Boundaries = dict[tuple[tuple[int, ...], str | None], list[Facet]]
"""The sides of each boundary, by its rank in the numbering and its name."""


class Drawing(NamedTuple):
    section: Section
    heights: Sequence[float] | None = None
    named_heights: Mapping[float, str] | None = None
    storeys: Sequence[tuple[int, int]] = ()
    """For each shape of a solid, which of the heights it runs between."""

    @property
    def part(self) -> Part:
        return part_of(self.section, self.heights, self.named_heights)


class MovingDrawing:
    """One layout for drawings of one kind. The `others` are samples of their range."""

    def __init__(self, nominal: Drawing, others: Sequence[Drawing]) -> None:
        self._nominal = nominal
        alike = [each.section for each in others if self._has_our_storeys(each)]
        self._morph = Morph.chosen(nominal.section, alike)
        tiling = self._morph.at(nominal.section)
        self._cells = _cells(nominal.section, tiling)
        self.part = part_of(nominal.section, nominal.heights, nominal.named_heights, tiling)
        """Its boundaries have the numbers that they have in the nominal drawing's own layout."""

    def patches(self, drawing: Drawing) -> list[Patch]:
        """Those of `part`, moved. Refuses a drawing of another kind."""
        if not self._has_our_storeys(drawing):
            now, means = (
                ", ".join(f"{z:g}" for z in d.heights or ()) for d in (drawing, self._nominal)
            )
            raise InputError(
                "the shape changes its kind: two heights z meet, part or pass each other; "
                f"they are {now}, but {means} at the means"
            )
        return _patches(self._morph.at(drawing.section), self._cells, drawing.heights)

    def _has_our_storeys(self, drawing: Drawing) -> bool:
        return drawing.storeys == self._nominal.storeys


def part_of(
    section: Section,
    heights: Sequence[float] | None = None,
    named_heights: Mapping[float, str] | None = None,
    layout: Tiling | None = None,
) -> Part:
    """A plane part; or, with the `heights` that bound the section's storeys, a solid.

    A boundary is a stretch of a drawn edge, in one storey; or a connected level face. Its number
    is the same in any other `layout` as in the section's own.
    """
    tiling = layout or _own_tiling(section)
    columns, cells = [section.columns[face] for face in tiling.faces], _cells(section, tiling)
    if len(cells) > limits.PATCHES:
        raise DrawingError(
            f"the drawing needs {len(cells):,} patches, but the limit is {limits.PATCHES:,}; "
            "leave out small details",
            strokes=section.strokes,
        )
    boundaries = _along_edges(section, tiling, cells)
    if heights is not None:
        names = [(named_heights or {}).get(height) for height in heights]
        regions = _regions(section, tiling)
        if layout:
            own = _own_tiling(section)
            numbers = dict(zip(_borders(section, own), _regions(section, own), strict=True))
            regions = [numbers[border] for border in _borders(section, tiling)]
        boundaries |= _level_faces(section, tiling, cells, names, regions)

    materials: dict[Paint, list[int]] = defaultdict(list)
    for n, (p, k) in enumerate(cells):
        materials[columns[p][k] or Paint(None)].append(n)
    in_order = sorted(materials, key=lambda paint: paint.number)
    keys = sorted(boundaries, key=lambda key: key[0])
    return Part(
        tuple(_patches(tiling, cells, heights)),
        tuple(Label(n, key[1], tuple(boundaries[key])) for n, key in enumerate(keys, 1)),
        {n: tuple(materials[paint]) for n, paint in enumerate(in_order, 1)},
        subdomain_names={n: paint.name for n, paint in enumerate(in_order, 1) if paint.name},
        is_drawn=True,
    )


def _own_tiling(section: Section) -> Tiling:
    try:
        return tile(section.arrangement, section.solid_faces)
    except DrawingError as fault:
        fault.strokes = list(section.strokes)
        raise


def _cells(section: Section, tiling: Tiling) -> list[tuple[int, int]]:
    """For each patch of the part: that of the tiling, and its storey."""
    columns = [section.columns[face] for face in tiling.faces]
    storeys = range(len(columns[0]))
    return [(p, k) for k in storeys for p, column in enumerate(columns) if is_solid(column[k])]


def _patches(
    tiling: Tiling, cells: list[tuple[int, int]], heights: Sequence[float] | None
) -> list[Patch]:
    if heights is None:
        return [tiling.patches[p] for p, _ in cells]
    return [prism(tiling.patches[p], *heights[k : k + 2]) for p, k in cells]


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


def _regions(section: Section, tiling: Tiling) -> list[int]:
    """A number for each patch. Patches of one face that share a corner are in one region."""
    corners = tiling.corners.reshape(-1, 4) * len(section.columns) + tiling.faces[:, None]
    nodes = np.unique(corners, return_inverse=True)[1].reshape(-1, 4)
    least = least_connected(nodes.max() + 1, nodes[:, :3].ravel(), nodes[:, 1:].ravel())
    return least[nodes[:, 0]].tolist()


def _borders(section: Section, tiling: Tiling) -> list[tuple[int, int]]:
    """For each patch, its region in terms that hold in any layout: a face, and a stretch of it."""
    regions, count = _regions(section, tiling), len(section.drawn_by)
    least = np.full(max(regions) + 1, count)
    np.minimum.at(least, regions, np.append(section.stretches, count)[tiling.edges].min((1, 2)))
    return list(zip(tiling.faces.tolist(), least[regions].tolist(), strict=True))


def _level_faces(
    section: Section,
    tiling: Tiling,
    cells: list[tuple[int, int]],
    names: list[str | None],
    regions: list[int],
) -> _Boundaries:
    """`names` has one for each height, which a hole's name overrides."""
    found: _Boundaries = defaultdict(list)
    for n, (p, storey) in enumerate(cells):
        below, own, above = (None, *section.columns[tiling.faces[p]], None)[storey : storey + 3]
        for end, hole in enumerate((below, above)):
            if own and not is_solid(hole):
                name = (hole.name if hole else None) or names[storey + end]
                name = name or (None if hole else own.name)
                found[(1, storey + end, regions[p]), name].append(Facet(n, Side(2, end)))
    return found
