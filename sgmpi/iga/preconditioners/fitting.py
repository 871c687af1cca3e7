"""Each patch's separable model, from the quadrature points that the ranks of a team share."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sgmpi.base.arrays import Array, contract_all
from sgmpi.equations.equation import Direction
from sgmpi.iga.operators.assembly import moments
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.volume import Volume
from sgmpi.iga.preconditioners import separable
from sgmpi.iga.preconditioners.kronecker import KroneckerSum
from sgmpi.iga.spaces.partition import Partition, Piece
from sgmpi.iga.spaces.space import Space

Springs = Sequence[tuple[Face, Array]]
"""A patch's Robin sides, with the density of α on them."""


class Fit:
    """For one direction of u. `volumes` lie on this rank's pieces of `spaces`. Collective.

    Their points along the first axis may be their own. They have no diagonal for that direction
    if the model is known to follow their form.
    """

    def __init__(
        self,
        partition: Partition,
        spaces: Sequence[Space],
        volumes: Sequence[Volume],
        direction: Direction,
        floating: Sequence[bool],
        springs: Sequence[Springs],
    ) -> None:
        self._own = list(zip(partition.pieces, volumes, strict=True))
        self._partition = partition
        bands = self._bands(spaces, direction, floating)
        self.models = list(map(separable.separable_model, bands, springs))
        self.misfits: dict[int, Array] = {}
        """The matrix diagonal over the model's, on our window of each patch where they differ."""
        diagonals = np.empty(partition.size)
        for piece, volume in self._own:
            if direction in volume.diagonals:
                partition.block(diagonals, piece.patch)[:] = volume.diagonals[direction]
        (known,) = partition.team.add(any(direction in volume.diagonals for volume in volumes))
        if known:
            diagonals = partition.completed(diagonals)
        for piece in partition.pieces:
            patch = piece.patch
            if known or springs[patch]:
                body = KroneckerSum(bands[patch], [])
                own = partition.block(diagonals, patch) if known else body.diagonal(piece.window)
                _add_springs(own, piece, springs[patch])
                self.misfits[patch] = own / self.models[patch].diagonal(piece.window)

    def diagonal(self, piece: Piece) -> Array:
        """That of the matrix, on the window of one of this rank's pieces."""
        return self.models[piece.patch].diagonal(piece.window) * self.misfits.get(piece.patch, 1)

    def on_cells(self) -> Array:
        """The mean misfit at the ends of each direction and along it: (patches, 3, …)."""
        spaces = self._partition.spaces
        logs = np.zeros((len(spaces), *[3] * spaces[0].dimension))
        for piece in self._partition.pieces:
            if piece.patch in self.misfits:
                first, *others = map(_means, spaces[piece.patch].shape)
                own = np.log(self.misfits[piece.patch][piece.owned])
                means = contract_all([first[:, piece.layers], *others], own)
                logs[piece.patch] = means.transpose(spaces[piece.patch].axes)
        return np.exp(self._partition.team.total(logs))

    def _bands(
        self, spaces: Sequence[Space], direction: Direction, floating: Sequence[bool]
    ) -> list[list[Array]]:
        """The first axis may be very long, so each rank keeps to its own points of it."""
        d, team = spaces[0].dimension, self._partition.team
        sums = [[np.zeros((d + 1, size)) for size in (0, *space.grid[1:])] for space in spaces]
        for piece, volume in self._own:
            entry, reactive = partial(volume.form.diagonal, direction), volume.form.reactive
            sums[piece.patch] = separable.sample(volume.space, piece.interval, entry, reactive)
        self._add_up([each for own in sums for each in own[1:]])
        weights = list(map(separable.fit, spaces, sums))
        for patch in np.flatnonzero(floating):
            # A mass that is as soft as the softest direction stands in for the missing boundary.
            first, *others = (each.sum(1) for each in weights[patch])
            softest = np.prod([team.total(first), *others], axis=0).argmin()
            weights[patch] = [np.vstack([each, each[softest]]) for each in weights[patch]]
        bands = [
            [
                np.zeros((len(own[0]), space.shape[0], space.lines[0].basis.degree + 1)),
                *(separable.factor_bands(space.lines[k].table, own[k], k) for k in range(1, d)),
            ]
            for space, own in zip(spaces, weights, strict=True)
        ]
        for (patch, _, window, _), volume in self._own:
            table = volume.space.tables[0]
            bands[patch][0][:, window] = separable.factor_bands(table, weights[patch][0], 0)
        self._add_up([own[0] for own in bands])
        return bands

    def _add_up(self, arrays: list[Array]) -> None:
        """Over the ranks, in place."""
        if self._partition.team.size > 1:
            flat = self._partition.team.total(np.concatenate([each.ravel() for each in arrays]))
            for each in arrays:
                each[:], flat = flat[: each.size].reshape(each.shape), flat[each.size :]


def _add_springs(diagonal: Array, piece: Piece, springs: Springs) -> None:
    for face, density in springs:
        own = moments([table.squares[0] for table in face.tables], density.squeeze(face.axis))
        end = face.side.end
        if face.axis:
            np.moveaxis(diagonal, face.axis, 0)[-end] += np.abs(own[piece.window])
        elif piece.window.stop == face.space.shape[0] if end else not piece.window.start:
            diagonal[-end] += np.abs(own)


def _means(size: int) -> Array:
    """The rows that pick the first entry, the last, and the mean of all."""
    rows = np.zeros((3, size))
    rows[0, 0], rows[1, -1], rows[2] = 1, 1, 1 / size
    return rows
