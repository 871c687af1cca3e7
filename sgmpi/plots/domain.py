"""Drawing on the physical domain, in 2D or 3D: meshes, fields, and the numbered sides."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from sgmpi.arrays import Array
from sgmpi.geometry.patch import Patch
from sgmpi.geometry.survey import side_centre
from sgmpi.plots import style

_FINE = np.linspace(0, 1, 97)


def domain_axes(figure: Any, patch: Patch, *place: int, bare: bool = False) -> Any:
    """Axes with equal scales that hold the whole patch."""
    d = patch.dimension
    axes = figure.add_subplot(*place, projection="3d" if d == 3 else None)
    x = patch.on_grid([_FINE[::4]] * d, gradient=False).x.reshape(d, -1)
    margin = 0.04 * np.ptp(x, axis=1).max()
    for name, low, high in zip("xyz", x.min(1) - margin, x.max(1) + margin, strict=False):
        axes.set(**{f"{name}lim": (low, high), f"{name}label": f"${name}$"})
    if d == 3:
        axes.set_box_aspect(np.ptp(x, axis=1) + 2 * margin, zoom=1.1 if bare else 0.85)
        axes.view_init(22, -125)
        axes.computed_zorder = False
        axes.locator_params(nbins=4)
    else:
        axes.set_aspect("equal")
    axes.grid(False)
    if bare:
        axes.set_axis_off()
    return axes


def draw_mesh(axes: Any, patch: Patch, breaks: Sequence[Array], **look: Any) -> None:
    """The knot lines; in 3D, those on the boundary."""
    d, curves = patch.dimension, []
    for along, across in itertools.permutations(range(d), 2):
        grid = [np.array([0.0, 1.0])] * d
        grid[along], grid[across] = np.union1d(_FINE, patch.bases[along].breaks), breaks[across]
        x = np.moveaxis(patch.on_grid(grid, gradient=False).x, (along + 1, 0), (-2, -1))
        curves += list(x.reshape(-1, len(grid[along]), d))
    axes.add_collection((Line3DCollection if d == 3 else LineCollection)(curves, **look))


def draw_outline(axes: Any, patch: Patch) -> None:
    """The edges and, in 3D, the creases where the map is not smooth."""
    creased = patch.dimension == 3
    edges = [b.breaks[b.multiplicities >= b.degree + (not creased)] for b in patch.bases]
    draw_mesh(axes, patch, edges, colors="k", linewidths=0.6, zorder=3)


def draw_field(axes: Any, points: Array, values: Array) -> Any:
    """A field on a grid; in 3D, on the three middle surfaces, as the boundary shows little."""
    if values.ndim == 2:
        x, y = np.moveaxis(points, -1, 0)
        return axes.pcolormesh(x, y, values, shading="gouraud", rasterized=True)
    quads, colours = [], []
    for k in range(3):
        both = np.concatenate([points, values[..., None]], -1).take(values.shape[k] // 2, k)
        corners = np.stack([both[:-1, :-1], both[1:, :-1], both[1:, 1:], both[:-1, 1:]], 2)
        quads += list(corners[..., :3].reshape(-1, 4, 3))
        colours += list(corners[..., 3].mean(-1).ravel())
    surfaces = Poly3DCollection(quads, array=np.array(colours), antialiased=False, rasterized=True)
    axes.add_collection(surfaces)
    return surfaces


def draw_sides(patch: Patch) -> Figure:
    """The patch with its knot lines, and each side's number at its centre."""
    figure = Figure((5.5, 5), layout="constrained")
    axes = domain_axes(figure, patch, 1, 1, 1)
    breaks = [np.union1d(basis.breaks, _FINE[::24]) for basis in patch.bases]
    draw_mesh(axes, patch, breaks, colors="0.75", linewidths=0.5)
    draw_outline(axes, patch)
    places: dict[tuple, list[str]] = {}
    for side in patch.sides:
        centre = np.round(side_centre(patch, side) / patch.diameter, 4) * patch.diameter
        places.setdefault(tuple(centre), []).append(str(side.number))
    box = {"boxstyle": "circle", "facecolor": "w", "edgecolor": style.COLOURS["sparse"]}
    for centre, numbers in places.items():
        axes.text(*centre, ", ".join(numbers), bbox=box, ha="center", va="center", zorder=5)
    axes.set_title("side numbers")
    return figure
