"""The operator A = Pᵀ Eᵀ Bᵀ D B E P, of which each rank applies the part on its own elements."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.kernels import Operator
from sgmpi.iga.partition import Exchange, Partition, Piece
from sgmpi.iga.space import Space
from sgmpi.iga.volume import Volume


class Stiffness:
    """`boundary` has a sparse matrix or None for each patch. Its calls are collective."""

    def __init__(
        self,
        partition: Partition,
        volumes: Sequence[Volume],
        boundary: Sequence[Any],
        dtype: type = np.float64,
        exchange: Exchange | None = None,
    ) -> None:
        self._partition, numbering = partition, partition.numbering
        self._span, m = partition.span(partition.pieces, "window"), numbering.components
        self._parts, start = [], 0
        for piece, volume in zip(partition.pieces, volumes, strict=True):
            stop = start + math.prod(volume.space.shape)
            sparse = boundary[piece.patch]
            if sparse is not None:
                sparse = _own_entries(sparse, numbering.spaces[piece.patch], piece).astype(dtype)
            self._parts.append(
                (slice(start, stop), Operator(volume.space, volume.form, m, dtype), sparse)
            )
            start = stop
        self._scale = None if numbering.scale is None else numbering.scale[self._span].astype(dtype)
        if exchange:
            self.exchange = exchange

    @cached_property
    def exchange(self) -> Exchange:
        partition, m = self._partition, self._partition.numbering.components
        places = m * partition.numbering.slots[self._span] + np.arange(m)[:, None]
        return Exchange(partition.team, [m * bound for bound in partition.bounds], places)

    def __call__(self, own: np.ndarray) -> np.ndarray:
        """On this rank's unknowns."""
        x = self.exchange.fetch(own)
        y = self._local(x) if self._scale is None else self._local(x * self._scale) * self._scale
        return self._partition.numbering.project(self.exchange.add(y), self._partition.own.start)

    def act(self, broken: Array, boundary: bool = True) -> Array:
        """Bᵀ D B on all broken coefficients, which every rank has."""
        own = self._local(np.ascontiguousarray(broken[:, self._span]), boundary)
        if own.shape == broken.shape and self._partition.team.size == 1:
            return own
        result = np.zeros(broken.shape)
        result[:, self._span] = own
        return self._partition.team.total(result)

    def _local(self, x: np.ndarray, boundary: bool = True) -> np.ndarray:
        y = np.empty_like(x)
        for part, operator, sparse in self._parts:
            operator(x[:, part], y[:, part])
            if boundary and sparse is not None:
                y[:, part] += (sparse @ x[:, part].T).T
        return y


def _own_entries(matrix: Any, space: Space, piece: Piece) -> Any:
    """A piece's window of a patch's matrix, less the entries that the piece before it has too."""
    if piece.interval == (0, 1):
        return matrix
    layer, knots = math.prod(space.shape[1:]), space.lines[0].basis.knots
    window = slice(layer * piece.window.start, layer * piece.window.stop)
    shared = layer * (int(knots.searchsorted(piece.interval[0])) - piece.window.start)
    own = matrix[window, window].tocoo()
    own.data[(own.row < shared) & (own.col < shared)] = 0
    return own.tocsr()
