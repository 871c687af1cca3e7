"""A picture of a domain that shows the numbers and names of its boundaries, and its materials."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import ndimage

from sgmpi.base.arrays import Array, grouped
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by, images
from sgmpi.geometry.patches.part import Facet, Label
from sgmpi.plots import revolution, style, view
from sgmpi.plots.tags import Tags, middles, roomiest

# Grey is left out, as it stands for interfaces.
_PALETTE = colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 8, 9])[:, :3]
_UNNAMED = np.full(3, 0.3)
_MOST_LISTED = 48  # a drawing with more boundaries shows only their names
_LEGEND_ROWS = 25
_SLENDEREST = 12  # a thinner domain is stretched, or its ends could not be seen
_PIXELS = 830
_TAG: dict[str, Any] = {"ha": "center", "va": "center", "size": 7, "zorder": 5}


def draw_boundaries(domain: Domain) -> Figure:
    """Each boundary in its colour, with its number; in 3D, from two opposite directions."""
    # Where boundaries share a side, the smaller one is shown, as it would be hidden otherwise.
    ranked = sorted(enumerate(domain.boundaries), key=lambda entry: -len(entry[1].facets))
    owners = {facet: n for n, label in ranked for facet in label.facets}
    shapes = _points(domain, domain.outer)
    figure = Figure((8, 5.5) if domain.dimension == 2 else (11, 5.5), layout="constrained")
    (_draw_plane if domain.dimension == 2 else _draw_solid)(figure, domain, shapes, owners)
    (_legend_of_drawing if domain.is_drawn else _legend)(figure, domain)
    return figure


def _colour(index: int) -> Array:
    if index < len(_PALETTE):
        return _PALETTE[index]
    # Steps of the golden angle never come back to a hue.
    return hsv_to_rgb([index * 0.381966 % 1, (0.3, 0.55)[index % 2], (1, 0.9, 0.8)[index % 3]])


def _boundary_colours(domain: Domain) -> Array:
    """(boundaries, 3). Those of a drawing have the colour of their name."""
    if not domain.is_drawn:
        return np.array([_colour(n) for n in range(len(domain.boundaries))])
    plain = _UNNAMED if domain.dimension == 2 else np.full(3, 0.85)
    colours = np.tile(plain, (len(domain.boundaries), 1))
    for n, members in enumerate(_by_name(domain).values()):
        colours[members] = _colour(n)
    return colours


def _by_name(domain: Domain) -> dict[str, list[int]]:
    """The positions of the boundaries that have each name."""
    groups = grouped(label.name for label in domain.boundaries)
    return {name: members for name, members in groups.items() if name}


def _tint(index: int) -> Array:
    return 0.6 * np.array(colormaps["Pastel2"](index % 7)[:3]) + 0.4


def _materials(domain: Domain) -> dict[str, tuple[int, ...]]:
    """The patches of each subdomain, by its text. A sole one is shown only if it has a name."""
    names = domain.subdomain_names
    return {
        names.get(number, f"subdomain {number}"): patches
        for number, patches in domain.subdomains.items()
        if number in names or len(domain.subdomains) > 1
    }


def _tag_boundaries(tags: Tags, domain: Domain, places: dict[int, list]) -> None:
    """Each name once, and then the numbers. `places` has those in view, with the best first."""
    colours, done, named = _boundary_colours(domain), set(), set()
    numbered = not domain.is_drawn or len(domain.boundaries) <= _MOST_LISTED
    for n, own in places.items():
        number, name, _ = domain.boundaries[n]
        text = f"{number} {name}" if numbered else f"{name}"
        if name and name not in named and tags.add(text, own, colours[n]):
            named.add(name)
            done.add(n)
    for n, own in places.items():
        if numbered and n not in done:
            tags.add(str(domain.boundaries[n].number), own, colours[n])


def _points(domain: Domain, facets: Sequence[Facet]) -> dict[Facet, Array]:
    """Each side on a grid that has its creases, with the coordinates last."""
    few = len(domain.patches) < 100
    count = (65 if few else 17) if domain.dimension == 2 else 25 if few else 7
    found: dict[int, Array] = {}
    for side, batch in batches_by(domain.patches, facets):
        traces, axes = batch.trace(side), []
        for basis in traces.bases:
            spans = len(basis.breaks) - 1
            least = 6 if basis.degree > 1 and spans <= 4 else 1 + (spans < 4 * count)
            steps = np.linspace(0, spans, spans * max(count // spans, least) + 1)
            axes.append(np.interp(steps, np.arange(spans + 1), basis.breaks))
        points = np.moveaxis(traces.on_grid(axes, False).x, 0, -1)
        found.update(zip(batch.members, points, strict=True))
    return {facet: found[n] for n, facet in enumerate(facets)}


def _draw_plane(
    figure: Figure, domain: Domain, shapes: dict[Facet, Array], owners: dict[Facet, int]
) -> None:
    axes = figure.add_subplot(xlabel="$x$", ylabel="$y$")
    inner = _points(domain, [f for interface in domain.interfaces for f in interface[:2]])
    curves, outlines = shapes | inner, []
    for p, patch in enumerate(domain.patches):
        left, right, bottom, top = (curves[Facet(p, side)] for side in patch.sides)
        outlines.append(np.vstack([bottom, right, top[::-1], left[::-1]]))
    fills, materials = np.full((len(outlines), 3), 0.95), _materials(domain)
    for n, patches in enumerate(materials.values()):
        fills[list(patches)] = _tint(n)
    axes.add_collection(PolyCollection(outlines, facecolors=fills, edgecolors="none"))
    lines = [inner[interface.first] for interface in domain.interfaces]
    grey = "0.72" if domain.is_drawn else "0.55"
    axes.add_collection(LineCollection(lines, colors=grey, linewidths=0.5))
    colours = _boundary_colours(domain)
    own = colours[[owners[facet] for facet in shapes]]
    width = 2.5 if len(domain.boundaries) <= _MOST_LISTED else 1.2
    axes.add_collection(LineCollection(list(shapes.values()), colors=own, linewidths=width))
    for facet in domain.poles:
        axes.plot(*shapes[facet][0], "o", color=colours[owners[facet]], markersize=7)
    if domain.is_axisymmetric:
        revolution.draw_axis(axes, np.vstack(outlines))
    factors, note = view.stretch(np.vstack(outlines), _SLENDEREST)
    axes.set(aspect=factors[1] / factors[0], title=note)
    extent = np.ptp(np.vstack(outlines), axis=0) * factors
    axes.margins(*(0.04 * extent.max() / extent))
    axes.autoscale_view()
    axes.grid(False)
    tags, places, lengths = Tags(axes), {}, {}
    for n, label in enumerate(domain.boundaries):
        if outer := [facet for facet in label.facets if facet in shapes]:
            places[n] = middles([shapes[facet] for facet in outer])
            lengths[n] = sum(domain.diagnostics[p].side_measures[side] for p, side in outer)
    _tag_boundaries(tags, domain, {n: places[n] for n in sorted(places, key=lambda n: -lengths[n])})
    count = len(domain.patches)
    centres = images(domain.patches, range(count), np.full((2, count, 1), 0.5))[..., 0].T
    if domain.is_drawn and len(materials) > 1:
        for name, patches in materials.items():
            largest = sorted(patches, key=lambda p: -domain.diagnostics[p].volume)[:8]
            tags.add(name, list(centres[largest]))
    if not domain.is_drawn and count > 1:
        for p, centre in enumerate(centres):
            offsets = axes.transData.transform(outlines[p]) - axes.transData.transform(centre)
            text = str(domain.origins[p] + 1)
            if np.linalg.norm(offsets, axis=1).min() * 72 / figure.dpi > 3 + 2 * len(text):
                axes.text(centre[0], centre[1], text, color="0.35", style="italic", **_TAG)


def _draw_solid(
    figure: Figure, domain: Domain, shapes: dict[Facet, Array], owners: dict[Facet, int]
) -> None:
    facets = [facet for facet in shapes if facet not in domain.poles]
    meshes = [view.triangles(shapes[facet]) for facet in facets]
    facet_of = np.repeat(np.arange(len(facets)), [len(mesh) for mesh in meshes])
    triangles = np.concatenate(meshes)
    factors, note = view.stretch(triangles.reshape(-1, 3), _SLENDEREST)
    triangles = triangles * factors
    colours = _boundary_colours(domain)
    # A last entry for the background, which has the index −1.
    boundary_of = np.array([*(owners[facet] for facet in facets), -1])
    patch_of = np.array([*(facet.patch for facet in facets), -1])
    # The faces of a drawing are parted by their materials, and not by their patches.
    materials, material_of = _materials(domain), np.full(len(domain.patches) + 1, -1)
    for n, patches in enumerate(materials.values()):
        material_of[list(patches)] = n
    for n, sign, title in ((1, 1.0, "from above"), (2, -1.0, "from the opposite side, below")):
        axes, camera = figure.add_subplot(1, 2, n), view.camera(sign * view.TOWARDS)
        seen, _, light, jumps, *_ = view.render(triangles, camera, _PIXELS)
        shown = np.where(seen < 0, -1, facet_of[seen])
        boundary = boundary_of[shown]
        image = colours[boundary] * light[..., None]
        image[seen < 0] = 1
        material = material_of[patch_of[shown]]
        image[view.edges(material if domain.is_drawn else shown)] *= 0.6
        image[ndimage.binary_dilation(view.edges(boundary) | jumps, np.ones((2, 2)))] = 0.15
        axes.imshow(image, origin="lower")
        axes.set_ylim(bottom=-0.12 * _PIXELS)  # room for the directions
        axes.set_axis_off()
        axes.set_title(", ".join(filter(None, [title, note])))
        tags, spots = Tags(axes), roomiest(boundary, jumps, 3)
        areas = np.bincount(boundary[boundary >= 0])
        _tag_boundaries(
            tags, domain, {k: [spots[k]] for k in sorted(spots, key=lambda k: -areas[k])}
        )
        if domain.is_drawn and len(materials) > 1:
            for k, (column, row) in roomiest(material, jumps, 6).items():
                tags.add(list(materials)[k], [(column, row), (column, row - 32)])
        if not domain.is_drawn and len(domain.patches) > 1:
            for p, place in roomiest(patch_of[shown], jumps | view.edges(shown), 36).items():
                look = {"style": "italic", "textcoords": "offset points", **_TAG}
                axes.annotate(str(domain.origins[p] + 1), place, (0, -10), **look)
        view.draw_directions(axes, camera)


def _legend_of_drawing(figure: Figure, domain: Domain) -> None:
    colours = _boundary_colours(domain)
    entries = [(name, colours[own[0]], 2.5) for name, own in _by_name(domain).items()]
    if domain.dimension == 2:
        entries += [
            (f"{name} (material)", _tint(n), 8) for n, name in enumerate(_materials(domain))
        ]
    if entries := entries[:_MOST_LISTED]:
        figure.legend(
            [Line2D([], [], color=tuple(colour), linewidth=width) for _, colour, width in entries],
            [style.plain(name[:40]) for name, *_ in entries],
            loc="outside right center",
            ncols=math.ceil(len(entries) / _LEGEND_ROWS),
            handlelength=1.2,
        )


def _legend(figure: Figure, domain: Domain) -> None:
    def text(label: Label) -> str:
        words = [str(label.number), style.plain(label.name or "")[:30]]
        if all(facet in domain.poles for facet in label.facets):
            words.append("(collapsed)")
        if not domain.is_outer(label.facets[0]):
            words.append("(seam)")
        return " ".join(filter(None, words))

    handles = [
        Line2D([], [], color=tuple(_colour(n)), linewidth=5, label=text(label))
        if domain.is_outer(label.facets[0])
        else Line2D([], [], color="0.55", linewidth=0.5, label=text(label))
        for n, label in enumerate(domain.boundaries[:_MOST_LISTED])
    ]
    if (rest := len(domain.boundaries) - _MOST_LISTED) > 0:
        handles.append(Line2D([], [], linestyle="", label=f"{rest} more"))
    if domain.interfaces:
        handles.append(Line2D([], [], color="0.55", linewidth=0.5, label="interface"))
    figure.legend(
        handles=handles,
        loc="outside right center",
        ncols=math.ceil(len(handles) / _LEGEND_ROWS),
        title="boundaries" + "\n(patches in italics)" * (len(domain.patches) > 1),
        title_fontsize=8,
        handlelength=1.2,
        columnspacing=1,
    )
