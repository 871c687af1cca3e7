"""One patch in pieces, for tests that several patches behave as the one does."""

import numpy as np

from sgmpi.geometry.insertion import cut, with_basis, with_knots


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


def turned(patch, rng):
    """The same region, with its directions in a random order, and randomly reversed."""
    for k in np.flatnonzero(rng.random(patch.dimension) < 0.5):
        patch = flipped(patch, k)
    return patch.transposed(rng.permutation(patch.dimension).tolist())


def shuffled_pieces(patch, cuts, rng):
    """The pieces between the cuts, in a random order, each flipped and transposed at random."""
    pieces = [patch]
    for k, places in enumerate(cuts):
        pieces = [new for piece in pieces for new in cut(piece, k, sorted(places))]
    return [turned(pieces[n], rng) for n in rng.permutation(len(pieces))]
