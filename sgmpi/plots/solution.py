"""The panel that shows a field on its domain."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from scipy import ndimage

from sgmpi.base.arrays import Array, Indices, grouped
from sgmpi.base.errors import InputError
from sgmpi.plots import revolution, view
from sgmpi.plots.captions import Captions
from sgmpi.plots.cutting import Plane
from sgmpi.plots.scene import Scene
from sgmpi.plots.tags import Tags, middles, roomiest

_PIXELS = 1100
_TITLE = 110  # characters across the figure
_ROOM = 6  # pixels round a name's place; a narrower region would be hidden by its name
_LINE = 36  # pixels: a name whose place is taken stands this much lower
_NO_FIELD = "domain: this file holds no solution to draw; solve again to see it"


class SolutionPanel:
    """It is rendered first, so that the figure can take its shape."""

    def __init__(
        self, scene: Scene, plane: Plane | None, captions: Captions, name: str, columns: int = 1
    ) -> None:
        """`name` opens the title, if it is not empty. The figure has `columns` such panels."""
        self._captions, self._columns = captions, columns
        self._scene, self._solid = scene, scene.samples.dimension == 3
        self._title = (name or "solution") if scene.samples.label else _NO_FIELD
        if scene.samples.displaced and not name:
            self._title = f"deformed shape, with displacements × {scene.magnification:g}"
        if plane and not self._solid:
            raise InputError("--cut: only a solid can be cut, and this domain is 2D")
        if plane:
            self._title += f", cut at {plane.text}"
        elif self._solid and (plane := scene.revealing_plane()):
            self._title += f", cut at {plane.text}, as it is constant on the surface in view"
        self._plane = plane
        size = round(_PIXELS / columns**0.5)
        self.picture, self._faces = scene.cut(plane, size) if plane else scene.whole(size)[:2]

    def draw(self, figure: Any) -> None:
        scene, picture = self._scene, self.picture
        # The layout underestimates the colour bar, so an empty column gives it room.
        axes = figure.add_subplot(figure.add_gridspec(1, 2, width_ratios=[30, 1])[0])
        image = np.full((*picture.seen.shape, 4), (0.85, 0.85, 0.85, 1))
        notes, extend = [self._title, scene.stretched], "neither"
        if scene.samples.label:
            values = picture.data[..., -1]
            # Pixels miss the rim of a region, where the extremes often lie.
            known = values if self._solid else scene.samples.rows[:, -1]
            # The stress in a singular corner would leave all the rest in one colour.
            if scene.samples.is_of_a_solid and (top := _below_peak(values, known)):
                notes.append(f"a narrow peak of at least {np.nanmax(known):.3g} is off the scale")
                known, extend = np.minimum(known, top), "max"
            colours = ScalarMappable(_scale(known), "viridis")
            if scene.samples.is_mode and not scene.samples.displaced:  # its nodal lines are white
                colours = ScalarMappable(_scale(np.append(known, -known)), "RdBu_r")
            image = colours.to_rgba(values)
            # Modes side by side are there for their shapes, and need the room.
            if self._columns == 1 or not scene.samples.is_mode:
                place = axes.inset_axes([1.04, 0, 0.03 * max(1, picture.aspect), 1])
                figure.colorbar(colours, cax=place, label=scene.samples.label, extend=extend)
        image[picture.seen < 0] = 1
        (self._draw_solid if self._solid else self._draw_region)(axes, image)
        lines = (textwrap.fill(note, _TITLE // self._columns) for note in notes if note)
        axes.set_title("\n".join(lines), size=10, pad=10)
        axes.grid(False)

    def _draw_region(self, axes: Any, image: Array) -> None:
        factors = self._scene.factors
        extent = self.picture.extent / np.repeat(factors, 2)
        image[view.edges(self._regions(self._materials())) & (self._faces >= 0), :3] *= 0.55
        axes.imshow(image, origin="lower", extent=extent, aspect=factors[1] / factors[0])
        sides = [side for _, side in self._scene.sides]
        outline = [self._scene.deformed(side)[:, :2] for side in sides]
        axes.add_collection(LineCollection(outline, colors="0.1", linewidths=0.8))
        if self._scene.samples.displaced:
            before = [side[:, :2] for side in sides]
            axes.add_collection(LineCollection(before, colors="0.6", linewidths=0.8, ls="--"))
            axes.autoscale()
        axes.set(xlabel="$x$", ylabel="$y$")
        if self._columns > 1:  # long labels would overprint
            axes.locator_params("x", nbins=5)
        if self._scene.samples.is_axisymmetric:
            revolution.draw_axis(axes, np.vstack(sides)[:, :2])
        axes.use_sticky_edges = False
        axes.margins(0.02)
        axes.autoscale_view()
        tags = Tags(axes)
        for text, point in self._captions.peaks.items():
            tags.point_at(text, self._scene.moved(point))
        names = (self._captions.sides.get(facet) for facet, _ in self._scene.sides)
        for name, own in grouped(names).items():
            if name:
                tags.add(name, middles([outline[n] for n in own]), "0.2")
        for name, pixel in self._places(self._materials()).items():
            tags.add(name, [extent[::2] + np.add(pixel, 0.5) * self.picture.step / factors])

    def _draw_solid(self, axes: Any, image: Array) -> None:
        picture, faces = self.picture, self._faces
        # The cut is not shaded, so that its colours can be read off the bar.
        surface = faces >= 0
        light = (picture.light[surface, None] - 0.68) / 0.32
        # Dimming alone would not show on the dark end of the colours.
        image[surface, :3] = image[surface, :3] * (0.62 + 0.26 * light) + 0.16 * light**3
        image[view.edges(self._regions(self._materials())), :3] *= 0.55
        outline = picture.jumps | view.edges(np.minimum(faces, 0))
        image[ndimage.binary_dilation(outline, np.ones((2, 2))), :3] = 0.1
        axes.imshow(image, origin="lower")
        axes.set_axis_off()
        if self._columns > 2:  # room for the directions, which do not shrink with the picture
            axes.set_ylim(bottom=-0.15 * max(picture.seen.shape))
        camera, tags = self._scene.camera(self._plane), Tags(axes)
        view.draw_directions(axes, camera)
        for text, point in self._captions.peaks.items():
            place = camera * self._scene.factors @ self._scene.moved(point)
            pixel = (place[:2] - picture.extent[::2]) / picture.step - 0.5
            column, row = np.rint(pixel).astype(int).clip(2)
            near = picture.depth[row - 2 : row + 3, column - 2 : column + 3]
            in_view = near.size and near.min() < place[2] + 4 * picture.step
            tags.point_at(text if in_view else f"{text} (hidden)", pixel)
        sides = [self._captions.sides.get(facet) for facet, _ in self._scene.sides]
        for names, colour in ((sides, "0.2"), (self._materials(), None)):
            for name, (column, row) in self._places(names).items():
                tags.add(name, [(column, row), (column, row - _LINE)], colour)

    def _materials(self) -> list[str | None]:
        """The name of each face's material."""
        scene = self._scene
        count = len(scene.samples.grids)
        patches = [facet.patch for facet, _ in scene.sides] if self._solid else range(count)
        return [self._captions.materials.get(p) for p in patches]

    def _regions(self, names: list[str | None]) -> Indices:
        """In each pixel: the first face that has the name of the face there, or −1."""
        first = {name: own[0] for name, own in grouped(names).items() if name}
        # The two last entries are for a cut and the background.
        return np.array([*(first.get(name or "", -1) for name in names), -1, -1])[self._faces]

    def _places(self, names: list[str | None]) -> dict[str, tuple]:
        """A pixel for each name in view, from the name of each face."""
        found = roomiest(self._regions(names), self.picture.jumps, _ROOM) if any(names) else {}
        return {names[face] or "": pixel for face, pixel in found.items()}


def _below_peak(pixels: Array, values: Array) -> float | None:
    """Where to end the colours, if the largest values are far above nearly all of the picture."""
    usual = float(np.nanquantile(pixels, 0.998))
    return usual if np.nanmax(values) > 2 * usual > 0 else None


def _scale(values: Array) -> Normalize:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    size = max(abs(low), abs(high))
    # Round-off on a constant must not look like a pattern.
    room = (0.1 * size or 1) if high - low <= 1e-6 * size else 0
    return Normalize(low - room, high + room)
