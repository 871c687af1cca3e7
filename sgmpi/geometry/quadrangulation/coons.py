"""The Coons patch of four curves, in homogeneous coordinates, and a test for folds."""

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.geometry.patches import bezier

# The test's grid stays just clear of the sides, where a Jacobian may rightly vanish.
_SAMPLES = np.linspace(1e-3, 1 - 1e-3, 9)


def nets(sides: Array) -> Array:
    """(quads, p + 1, p + 1, 3), from sides (quads, 4, p + 1, 3) that run counter-clockwise.

    All corners must have the weight 1. The first axis runs along side 0.
    """
    bottom, right, top, left = sides[:, 0], sides[:, 1], sides[:, 2, ::-1], sides[:, 3, ::-1]
    v = np.linspace(0, 1, sides.shape[2])[:, None]
    u = v[:, None]
    ruled = (1 - v) * bottom[:, :, None] + v * top[:, :, None]
    net = ruled + (1 - u) * (left[:, None] - ruled[:, :1]) + u * (right[:, None] - ruled[:, -1:])
    # Neighbours get the very same numbers.
    net[:, :, 0], net[:, :, -1], net[:, 0], net[:, -1] = bottom, top, left, right
    return net


def least_sines(net: Array) -> Array:
    """For each patch, the least sine of the angle between its grid lines: negative in a fold."""
    degree = net.shape[1] - 1
    values, slopes = bezier.bernstein(degree, _SAMPLES), bezier.bernstein(degree - 1, _SAMPLES)
    slopes = -np.diff(np.pad(slopes, [(0, 0), (1, 1)]))
    z = bezier.control_points(net)
    w = net[..., 2]
    wz = w * (z - z[:, :1, :1])
    weight, point = values @ w @ values.T, values @ wz @ values.T
    along, across = (
        weight * (a @ wz @ b.T) - point * (a @ w @ b.T)
        for a, b in ((slopes, values), (values, slopes))
    )
    product = along.conj() * across
    sines = (product.imag / np.abs(product).clip(1e-300)).min((1, 2))
    return np.where(w.min((1, 2)) > 0.1 * w.max((1, 2)).clip(max=1), sines, -1)
