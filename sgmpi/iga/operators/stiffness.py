"""The operator A = Pᵀ Eᵀ Bᵀ D B E P, of which each rank applies the part on its own elements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.iga.operators.passes import Operator
from sgmpi.iga.operators.volume import Volume
from sgmpi.iga.spaces.numbering import Numbering

COPIED_BYTES = 8e7


class Stiffness:
    """`volumes` and `boundary`, a sparse matrix or None, have an entry for each of our pieces."""

    def __init__(
        self,
        numbering: Numbering,
        volumes: Sequence[Volume],
        boundary: Sequence[Any],
        dtype: type = np.float64,
        copy: bool = False,
    ) -> None:
        """A small form, or any with `copy`, is kept in `dtype` too, and not converted each time."""
        self._numbering, m = numbering, numbering.value_size
        if dtype is not np.float64:
            arrays = (each for volume in volumes for each in volume.form.kernel()[1])
            copy = copy or sum(4 * each.size for each in arrays if each is not None) < COPIED_BYTES
        self._parts = [
            (
                part,
                Operator(volume.space, volume.form, m, dtype, copy),
                None if sparse is None else sparse.astype(dtype),
            )
            for part, volume, sparse in zip(
                numbering.partition.parts.values(), volumes, boundary, strict=True
            )
        ]
        self._scale: Any = None if numbering.scale is None else numbering.scale.astype(dtype)

    def __call__(self, own: np.ndarray) -> np.ndarray:
        """On this rank's unknowns. Collective."""
        x = self._numbering.exchange.fetch(own)
        y = self.act(x) if self._scale is None else self.act(x * self._scale) * self._scale
        return self._numbering.project(self._numbering.exchange.add(y))

    def act(self, x: np.ndarray, boundary: bool = True) -> np.ndarray:
        """Bᵀ D B: from the broken coefficients of a solution to this rank's part of a load."""
        x = np.ascontiguousarray(x)
        y = np.empty_like(x)
        for part, operator, sparse in self._parts:
            operator(x[:, part], y[:, part])
            if boundary and sparse is not None:
                y[:, part] += (sparse @ x[:, part].T).T
        return y
