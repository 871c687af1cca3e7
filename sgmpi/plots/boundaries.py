"""A picture of a domain that shows which boundary has which number."""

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

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by
from sgmpi.geometry.patches.part import Facet, Label
from sgmpi.plots import style, view

# Grey is left out, as it stands for interfaces.
_PALETTE = colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 8, 9])[:, :3]
_MOST_LISTED = 48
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
    _legend(figure, domain)
    return figure


def _colour(index: int) -> Array:
    if index < len(_PALETTE):
        return _PALETTE[index]
    # Steps of the golden angle never come back to a hue.
    return hsv_to_rgb([index * 0.381966 % 1, (0.3, 0.55)[index % 2], (1, 0.9, 0.8)[index % 3]])


def _points(domain: Domain, facets: Sequence[Facet]) -> dict[Facet, Array]:
    """Each side on a grid that has its creases, with the coordinates last."""
    count = 65 if domain.dimension == 2 else 25 if len(domain.patches) < 100 else 7
    found: dict[int, Array] = {}
    for side, batch in batches_by(domain.patches, facets):
        traces, axes = batch.trace(side), []
        for basis in traces.bases:
            spans = len(basis.breaks) - 1
            steps = np.linspace(0, spans, spans * max(count // spans, 1 + (spans < 4 * count)) + 1)
            axes.append(np.interp(steps, np.arange(spans + 1), basis.breaks))
        points = np.moveaxis(traces.on_grid(axes, False).x, 0, -1)
        found.update(zip(batch.members, points, strict=True))
    return {facet: found[n] for n, facet in enumerate(facets)}


def _tag(axes: Any, place: Any, domain: Domain, index: int, taken: list[Array]) -> None:
    """A boundary's number, unless it would hide another."""
    spot = axes.transData.transform(place) * 72 / axes.figure.dpi
    if (np.abs(np.reshape(taken, (-1, 2)) - spot).max(1) > 11).all():
        taken.append(spot)
        box = {"boxstyle": "round,pad=0.2", "facecolor": "w", "edgecolor": _colour(index)}
        axes.text(*place, str(domain.boundaries[index].number), bbox=box, **_TAG)


def _draw_plane(
    figure: Figure, domain: Domain, shapes: dict[Facet, Array], owners: dict[Facet, int]
) -> None:
    axes = figure.add_subplot(xlabel="$x$", ylabel="$y$")
    inner = _points(domain, [f for interface in domain.interfaces for f in interface[:2]])
    curves, outlines = shapes | inner, []
    for p, patch in enumerate(domain.patches):
        left, right, bottom, top = (curves[Facet(p, side)] for side in patch.sides)
        outlines.append(np.vstack([bottom, right, top[::-1], left[::-1]]))
    axes.add_collection(PolyCollection(outlines, facecolors="0.95", edgecolors="none"))
    axes.add_collection(LineCollection(list(inner.values()), colors="0.55", linewidths=0.5))
    colours = [_colour(owners[facet]) for facet in shapes]
    axes.add_collection(LineCollection(list(shapes.values()), colors=colours, linewidths=2.5))
    for facet in domain.poles:
        axes.plot(*shapes[facet][0], "o", color=_colour(owners[facet]), markersize=7)
    factors, note = view.stretch(np.vstack(outlines), _SLENDEREST)
    axes.set(aspect=factors[1] / factors[0], title=note)
    extent = np.ptp(np.vstack(outlines), axis=0) * factors
    axes.margins(*(0.04 * extent.max() / extent))
    axes.autoscale_view()
    axes.grid(False)
    axes.apply_aspect()
    taken: list[Array] = []
    for n, label in enumerate(domain.boundaries):
        if own := [shapes[facet] for facet in label.facets if facet in shapes]:
            lengths = [np.linalg.norm(np.diff(curve, axis=0), axis=1).sum() for curve in own]
            longest = own[np.argmax(lengths)]
            _tag(axes, longest[len(longest) // 2], domain, n, taken)
    if len(domain.patches) > 1:
        for p, patch in enumerate(domain.patches):
            centre = patch.at_points(np.full((2, 1), 0.5)).x[:, 0]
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
    colours = np.array([_colour(n) for n in range(len(domain.boundaries))])
    # A last entry for the background, which has the index −1.
    boundary_of = np.array([*(owners[facet] for facet in facets), -1])
    patch_of = np.array([*(facet.patch for facet in facets), -1])
    for n, sign, title in ((1, 1.0, "from above"), (2, -1.0, "from the opposite side, below")):
        axes, camera = figure.add_subplot(1, 2, n), view.camera(sign * view.TOWARDS)
        seen, _, light, jumps, _ = view.render(triangles, camera, _PIXELS)
        shown = np.where(seen < 0, -1, facet_of[seen])
        boundary = boundary_of[shown]
        image = colours[boundary] * light[..., None]
        image[seen < 0] = 1
        image[view.edges(shown)] *= 0.6
        image[ndimage.binary_dilation(view.edges(boundary) | jumps, np.ones((2, 2)))] = 0.15
        axes.imshow(image, origin="lower")
        axes.set_ylim(bottom=-0.12 * _PIXELS)  # room for the directions
        axes.set_axis_off()
        axes.set_title(", ".join(filter(None, [title, note])))
        axes.apply_aspect()
        taken: list[Array] = []
        for index, place in _roomiest(boundary, jumps, 3):
            _tag(axes, place, domain, index, taken)
        if len(domain.patches) > 1:
            for p, place in _roomiest(patch_of[shown], jumps | view.edges(shown), 36):
                look = {"style": "italic", "textcoords": "offset points", **_TAG}
                axes.annotate(str(domain.origins[p] + 1), place, (0, -10), **look)
        view.draw_directions(axes, camera)


def _roomiest(regions: Indices, lines: np.ndarray, least: int) -> list[tuple[int, tuple]]:
    """For each region that has `least` pixels of room somewhere, the place with the most."""
    room = ndimage.distance_transform_edt(~(view.edges(regions) | lines))
    rows, columns = np.nonzero((room >= least) & (regions >= 0))
    order = np.argsort(-room[rows, columns], kind="stable")
    numbers, first = np.unique(regions[rows, columns][order], return_index=True)
    return [(int(n), (columns[i], rows[i])) for n, i in zip(numbers, order[first], strict=True)]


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
