"""The connected sets of a graph's nodes, by hooking and pointer jumping."""

import numpy as np

from sgmpi.base.arrays import Indices


def least_connected(count: int, a: Indices, b: Indices) -> Indices:
    """For each of `count` nodes, the least node that the edges a[i]–b[i] connect it to."""
    least = np.arange(count)
    while (apart := least[a] != least[b]).any():
        a, b = least[a[apart]], least[b[apart]]
        np.minimum.at(least, np.maximum(a, b), np.minimum(a, b))
        while ((further := least[least]) != least).any():
            least = further
    return least
