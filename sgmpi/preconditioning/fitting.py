"""Each patch's separable model, from the quadrature points that the ranks of a team share."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sgmpi.arrays import Array
from sgmpi.equations.equation import Direction
from sgmpi.iga.partition import Partition
from sgmpi.iga.space import Space
from sgmpi.iga.volume import Volume
from sgmpi.preconditioning import separable


def model_bands(
    partition: Partition,
    spaces: Sequence[Space],
    volumes: Sequence[Volume],
    direction: Direction,
    floating: Sequence[bool],
) -> list[list[Array]]:
    """For each patch and axis, for one direction of u. Collective."""
    own = list(zip(partition.pieces, volumes, strict=True))
    sums = [np.zeros((space.dimension + 1, sum(space.grid))) for space in spaces]
    for piece, volume in own:
        space, entry = spaces[piece.patch], partial(volume.form.diagonal, direction)
        sums[piece.patch] = separable.sample(space, piece.rows(space), entry, volume.form.reactive)
    weights = list(map(separable.fit, spaces, _totals(partition, sums), floating))
    # The first axis may be very long, so each rank integrates along its own part of it.
    firsts = [
        np.zeros((len(each[0]), space.shape[0], space.lines[0].basis.degree + 1))
        for space, each in zip(spaces, weights, strict=True)
    ]
    for piece, volume in own:
        part = weights[piece.patch][0][:, piece.rows(spaces[piece.patch])]
        firsts[piece.patch][:, piece.window] = separable.factor_bands(
            volume.space.tables[0], part, 0
        )
    return [
        [first, *(separable.factor_bands(s.lines[k].table, w[k], k) for k in range(1, len(w)))]
        for first, s, w in zip(_totals(partition, firsts), spaces, weights, strict=True)
    ]


def _totals(partition: Partition, arrays: list[Array]) -> list[Array]:
    if partition.team.size == 1:
        return arrays
    flat = partition.team.total(np.concatenate([array.ravel() for array in arrays]))
    parts = np.split(flat, np.cumsum([array.size for array in arrays])[:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]
