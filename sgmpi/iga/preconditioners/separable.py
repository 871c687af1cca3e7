"""The separable models of all patches, which the preconditioner inverts in place of the form.

If each coefficient D_aa(ξ) of the form were a product Π_k w_ak(ξ_k), and there were no mixed terms,
a patch's matrix would be Σ_a ⊗_k A_ak. Here A_ak = ∫ w_ak B_i B_j, with the slopes of the splines
where k = a. The reaction and each Robin side add one more term, without slopes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.iga.preconditioners.kronecker import KroneckerSum, is_inside
from sgmpi.iga.spaces.space import Space


@dataclass(frozen=True, eq=False)
class SeparableModels:
    """For the part of u along one unit vector. Every rank of a team has all of them."""

    space: Space
    bands: Array
    """(terms, rows, width): the factors, patch after patch and axis after axis; 0 if unused."""
    stiff_axes: Indices
    """(patches, terms), as in a `KroneckerSum`."""

    @cached_property
    def offsets(self) -> Indices:
        """(patches, d): the first of the rows of each axis."""
        shapes = self.space.shapes
        return shapes.cumsum().reshape(shapes.shape) - shapes

    def on_box(self, patches: Indices, first: Indices, shape: tuple[int, ...]) -> KroneckerSum:
        """For a box of each patch's functions, which starts at the indices `first` (batch, d)."""
        bands = [self.factors(patches, k, first[:, k], size) for k, size in enumerate(shape)]
        return KroneckerSum(bands, self.stiff_axes[patches])

    def factors(
        self,
        patches: Indices,
        axes: Indices | int,
        first: Indices | int,
        size: int,
        backwards: np.ndarray | None = None,
    ) -> Array:
        """(*patches.shape, terms, size, width): on an axis, for `size` splines from `first` on.

        Where they run `backwards`, they are counted from the far end.
        """
        width, start = self.bands.shape[2], self.offsets[patches, axes]
        rows, inside = np.add.outer(start + first, np.arange(size)), is_inside(size, width)
        found = self.bands.take(rows, 1)
        if backwards is not None and backwards.any():
            # Reversed, the entry (i, i + s) is the one that is stored with function i + s.
            last = start + self.space.shapes[patches, axes] - 1 - first
            steps = np.add.outer(np.arange(size), np.arange(width)) * inside
            mirrored = np.subtract.outer(last[backwards], steps)
            found[:, backwards] = self.bands[:, mirrored, np.arange(width)]
        found *= inside
        return found.transpose(*range(1, patches.ndim + 1), 0, -2, -1)
