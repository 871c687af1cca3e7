import numpy as np
import pytest
from part_files import raw
from problems import wobbly
from scipy.interpolate import BSpline

from sgmpi import InputError
from sgmpi.geometry.patches.patch import Patch

LINE = [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("degree", "knots"),
    [
        (1, range(6)),
        (2, range(9)),
        (3, [0, 1, 1.5, 3, 4, 4, 7, 8, 9.5, 10, 13]),
        (3, [-1, 0, 0, 0, 1, 2, 2, 2, 3]),
        (3, [-2, -1, 0, 0, 0, 1, 2, 2, 3, 4]),
        (4, range(10)),
        (2, [0, 0, 0, 0, 1, 2, 2, 2, 2]),
    ],
)
@pytest.mark.parametrize("ends", [True, False])
def test_clamping_keeps_the_map(degree, knots, ends):
    rng, knots = np.random.default_rng(0), np.array(knots, float)
    count = len(knots) - degree - 1
    net, xi = rng.uniform(1, 2, (3, 2, count)), rng.random(50)
    patch = Patch.checked([1, degree], [LINE, knots if ends else knots[1:-1]], net)
    assert patch.bases[1].multiplicities[[0, -1]].tolist() == [degree + 1] * 2
    assert patch.bases[1].breaks[[0, -1]].tolist() == [0, 1]
    spline = BSpline(knots, net[:, 0].T, degree)
    *x, w = spline(knots[degree] + xi * (knots[count] - knots[degree])).T
    assert patch.at_points(np.array([0 * xi, xi])).x == pytest.approx(x / w, abs=1e-13)


@pytest.mark.parametrize("dimension", [2, 3])
def test_knots_without_their_ends_give_the_same_bits(dimension):
    degrees, knots, net = raw(wobbly(dimension))
    patch = Patch.checked(degrees, [vector[1:-1] for vector in knots], net)
    assert patch.net.tobytes() == net.tobytes()
    assert [b.knots.tobytes() for b in patch.bases] == [vector.tobytes() for vector in knots]


def test_pieces_that_touch_at_a_full_knot_are_joined():
    x, y = np.meshgrid([0.0, 1, 1, 3], [0, 1], indexing="ij")
    w, knots = np.array([[1, 1], [1, 1], [2, 2], [2, 2]]), [[0, 0, 1, 1, 2, 2], LINE]
    patch = Patch.checked([1, 1], knots, [x * w, y * w, w])
    assert patch.bases[0].knots.tolist() == [0, 0, 0.5, 1, 1]
    assert patch.net[0].tolist() == [[0, 0], [1, 1], [3, 3]]
    x[2] = 1.5
    with pytest.raises(InputError, match=r"direction 1.*torn"):
        Patch.checked([1, 1], knots, [x * w, y * w, w])
