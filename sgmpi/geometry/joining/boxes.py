"""Which of many boxes overlap, by a sweep along one axis."""

import numpy as np

from sgmpi.base.arrays import Array, Indices

_BOXES_AT_ONCE = 256


def overlapping(low: Array, high: Array) -> tuple[Indices, Indices]:
    """The pairs i < j of boxes that overlap, in order. The corners have shape (d, count)."""
    count = low.shape[1]
    sweeps = []
    for starts, ends in zip(low, high, strict=True):
        order = np.argsort(starts)
        later = np.searchsorted(starts[order], ends[order], "right") - np.arange(count) - 1
        sweeps.append((order, later))
    order, later = min(sweeps, key=lambda sweep: sweep[1].sum())
    codes = [np.zeros(0, np.int64)]
    for start in range(0, count, _BOXES_AT_ONCE):
        counts = later[start : start + _BOXES_AT_ONCE]
        own = np.repeat(start + np.arange(len(counts)), counts)
        steps = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
        i, j = order[own], order[own + 1 + steps]
        meet = ((low[:, i] <= high[:, j]) & (low[:, j] <= high[:, i])).all(0)
        codes.append((np.minimum(i, j) * count + np.maximum(i, j))[meet])
    return np.divmod(np.sort(np.concatenate(codes)), max(count, 1))
