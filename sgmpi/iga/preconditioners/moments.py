"""A patch's residual against the profiles that reach into it, along any of its axes at once."""

import itertools
import math

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.geometry.joining.cells import ALONG, WHOLE, Member
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.kronecker import KroneckerSum
from sgmpi.iga.preconditioners.profiles import Profiles, profiles
from sgmpi.iga.solvers.banded import times_band
from sgmpi.iga.spaces.space import Space

_ONES = 2


class Reach:
    """The functions along each axis of a patch that are not its splines: 1 − ξ, ξ, 1, the profiles.

    As rows of an axis, they follow the splines.
    """

    def __init__(self, plan: Decomposition, patch: int, space: Space, model: KroneckerSum) -> None:
        self.space, self.model = space, model
        self.profiles: dict[tuple[int, int], tuple[int, Profiles]] = {}
        self.rows: list[Array] = []
        for k, line in zip(space.directions, space.lines, strict=True):
            ramp = line.basis.greville
            rows = [np.array([1 - ramp, ramp, np.ones_like(ramp)])]
            for end in (0, 1):
                if Facet(patch, Side(k, end)) in plan.reached:
                    length = plan.lengths[plan.domain.classes[patch][k]]
                    found = profiles(line, length, end, (patch, (k, 1 - end)) in plan.insulated)
                    self.profiles[k, end] = sum(map(len, rows)), found
                    rows.append(found.coefficients)
            self.rows.append(np.vstack(rows))
        pairs = zip(model.bands, self.rows, strict=True)
        self.grams = [times_band(bands, rows) @ rows.T for bands, rows in pairs]

    def across(self, member: Member, scales: Indices) -> dict[int, Indices]:
        """For each axis that leads away from a cell, the function at each scale."""
        rows = {}
        for k, end in enumerate(member.ends):
            if end == WHOLE:
                rows[self.space.axes[k]] = np.full(len(scales), _ONES)
            elif end != ALONG:
                start, found = self.profiles[k, end]
                rows[self.space.axes[k]] = start + found.rows(scales)
        return rows


class PatchMoments:
    """For some layers of a patch. There is a block for each set of axes that is summed over."""

    def __init__(self, reach: Reach, layers: slice, dtype: type) -> None:
        self._sizes, self._layers = reach.space.shape, layers
        self._rows: list[np.ndarray] = [
            np.array(rows, dtype) for rows in (reach.rows[0][:, layers], *reach.rows[1:])
        ]
        self._blocks: dict[tuple[int, ...], tuple[slice, tuple[int, ...]]] = {}
        self._steps, self.size, axes = [], 0, range(len(self._rows))
        for summed in (s for n in axes for s in itertools.combinations(axes, n + 1)):
            shape = tuple(rows.shape[a not in summed] for a, rows in enumerate(self._rows))
            part, axis = slice(self.size, self.size + math.prod(shape)), summed[-1]
            self._blocks[summed], self.size = (part, shape), part.stop
            parent = self._blocks[summed[:-1]][0] if len(summed) > 1 else None
            self._steps.append(
                (
                    part,
                    parent,
                    self._rows[axis],
                    math.prod(shape[:axis]),
                    math.prod(shape[axis + 1 :]),
                )
            )

    def places(self, rows: dict[int, Indices]) -> tuple[Indices, np.ndarray]:
        """Where the entries with these rows along each axis are, and which of them we have."""
        summed = tuple(a for a in sorted(rows) if rows[a].flat[0] >= self._sizes[a])
        (part, shape), shifts = self._blocks[summed], [self._layers.start, 0, 0]
        index = np.broadcast_arrays(
            *(rows[a] - (self._sizes[a] if a in summed else shifts[a]) for a in sorted(rows))
        )
        own = (index[0] >= 0) & (index[0] < shape[0])
        return part.start + np.ravel_multi_index(index, shape, "clip").ravel(), own.ravel()

    def take(self, x: np.ndarray, out: np.ndarray) -> None:
        for part, parent, rows, before, after in self._steps:
            source = out[parent] if parent else x
            if after == 1:
                np.matmul(source.reshape(before, -1), rows.T, out=out[part].reshape(before, -1))
            else:
                np.matmul(
                    rows,
                    source.reshape(before, -1, after),
                    out=out[part].reshape(before, -1, after),
                )

    def spread(self, moments: np.ndarray, x: np.ndarray) -> None:
        """Add the transpose of `take` to x. It spoils the moments."""
        for part, parent, rows, before, after in reversed(self._steps):
            target = moments[parent] if parent else x.reshape(-1)
            if after == 1:
                target += (moments[part].reshape(before, -1) @ rows).ravel()
            else:
                target += (rows.T @ moments[part].reshape(before, -1, after)).ravel()
