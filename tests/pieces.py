"""Patches to build domains from, and one patch in pieces that must behave as the one does."""

import numpy as np

from sgmpi.geometry.patches.diagnostics import diagnose
from sgmpi.geometry.patches.insertion import cut, with_basis, with_knots
from sgmpi.geometry.patches.inverse import locate
from sgmpi.geometry.patches.patch import Patch


def with_c0_knots(patch, cuts):
    """The same map with a C0 knot at each cut. `cuts` has a list of parameters per direction."""
    for k, places in enumerate(cuts):
        basis = patch.bases[k]
        missing = [basis.degree - np.count_nonzero(basis.knots == place) for place in places]
        patch = with_knots(patch, k, np.repeat(places, np.array(missing, int)))
    return patch


def flipped(patch, direction):
    knots = 1 - patch.bases[direction].knots[::-1]
    return with_basis(patch, direction, knots, np.flip(patch.net, direction + 1))


def transposed(patch, directions):
    """The same region, with the parametric directions taken in another order."""
    net = patch.net.transpose(0, *(k + 1 for k in directions))
    return Patch(tuple(patch.bases[k] for k in directions), np.ascontiguousarray(net))


def turned(patch, rng):
    """The same region, with its directions in a random order, and randomly reversed."""
    for k in np.flatnonzero(rng.random(patch.dimension) < 0.5):
        patch = flipped(patch, k)
    return transposed(patch, rng.permutation(patch.dimension).tolist())


def shuffled_pieces(patch, cuts, rng):
    """The pieces between the cuts, in a random order, each flipped and transposed at random."""
    pieces = [patch]
    for k, places in enumerate(cuts):
        pieces = [new for piece in pieces for new in cut(piece, k, sorted(places))]
    return [turned(pieces[n], rng) for n in rng.permutation(len(pieces))]


def sides_of_pieces(patch, pieces):
    """For each side of the patch, by number, the pairs of a piece and its side that lie in it."""
    pairs = {side.number: [] for side in patch.sides}
    for n, piece in enumerate(pieces, 1):
        for side in piece.sides:
            axes = [np.array([0.5])] * patch.dimension
            axes[side.direction] = np.array([float(side.end)])
            _, parameters = locate([patch], np.reshape(piece.on_grid(axes, False).x, (-1, 1)))
            for whole in patch.sides:
                if abs(parameters[whole.direction, 0] - whole.end) < 1e-6:
                    pairs[whole.number].append([n, side.number])
    return pairs


def multilinear(points):
    """The patch of degree 1 through a grid of points, of shape (d, n1, …, nd)."""
    points = np.array(points, float)
    knots = [[0, *range(n), n - 1] for n in points.shape[1:]]
    return Patch.checked([1] * len(points), knots, [*points, np.ones(points.shape[1:])])


def box(low, high):
    return multilinear(np.meshgrid(*zip(low, high, strict=True), indexing="ij"))


def ring(inner=1.0, outer=2.0, quarters=(0, 1, 2, 3)):
    """Consecutive quarters of an annulus, as one patch; ξ1 runs outwards."""
    steps = np.arange(2 * quarters[0], 2 * quarters[-1] + 3)
    weights = np.where(steps % 2, np.sqrt(0.5), 1) * np.ones((2, 1))
    radii, angles = np.array([[inner], [outer]]), steps * np.pi / 4
    knots = [0, *np.repeat(range(len(quarters) + 1), 2), len(quarters)]
    net = [radii * np.cos(angles), radii * np.sin(angles), weights]
    return Patch.checked([1, 2], [[0, 0, 1, 1], knots], net)


def extruded(plane, low=0.0, high=1.0):
    wx, wy, w = np.repeat(plane.net[..., None], 2, axis=-1)
    degrees, knots = [b.degree for b in plane.bases], [b.knots for b in plane.bases]
    return Patch.checked([*degrees, 1], [*knots, [0, 0, 1, 1]], [wx, wy, w * [low, high], w])


def diagnosis(patch):
    (facts,) = diagnose([patch])
    return facts
