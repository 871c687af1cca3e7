"""Small pictures of meshes, on a region or on the surface of a solid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from scipy import ndimage

from sgmpi.base.arrays import Array
from sgmpi.plots import view
from sgmpi.plots.scene import Scene


class MeshView:
    """The domain is rendered once. A line lies between two pixels in different elements."""

    def __init__(self, scene: Scene, size: int) -> None:
        self.picture, self._faces, patches = scene.whole(size, deformed=False)
        self._pixels = ndimage.value_indices(patches, ignore_value=-1)

    def draw(self, axes: Any, breaks: Sequence[Sequence[Array]], colour: str) -> None:
        """`breaks` are by patch and direction."""
        picture, elements = self.picture, np.zeros_like(self._faces)
        for p, pixels in self._pixels.items():
            for own, parameters in zip(breaks[p], picture.data[pixels].T, strict=False):
                place = np.searchsorted(own[1:-1], parameters)
                elements[pixels] = elements[pixels] * len(own) + place
        image = np.where(self._faces < 0, 1, picture.light)[..., None] * np.ones(3)
        image[view.edges(elements)] = to_rgb(colour)
        image[view.edges(self._faces) | picture.jumps] = 0.15
        axes.imshow(image, origin="lower")
        axes.set_axis_off()
