"""Symmetry planes and supports from coordinates that a file has rounded."""

import numpy as np
import pytest
from pieces import box, extruded, multilinear, ring, shuffled_pieces, sides_of_pieces
from problems import full, several
from scipy.spatial.transform import Rotation
from solids import PRESSURE, asked, elastic, lame, moved, side, von_mises

import sgmpi


def rounded(geometry, digits):
    def short(value):
        return [*map(short, value)] if isinstance(value, list) else float(f"{value:.{digits}g}")

    keys = ("control_points", "weights")
    return {"patches": [p | {key: short(p[key]) for key in keys} for p in geometry["patches"]]}


def random_turn(d, rng):
    spin = rng.normal(size=3) * [d == 3, d == 3, 1]
    return Rotation.from_rotvec(2 * spin).as_matrix()[:d, :d]


@pytest.mark.parametrize("seed", range(16))
def test_a_turned_and_rounded_tube_has_the_same_stresses(seed):
    rng, d = np.random.default_rng(seed), 2 + (seed % 4 == 3)
    whole = ring(quarters=[0]) if d == 2 else extruded(ring(quarters=[0]))
    pieces = shuffled_pieces(whole, [[rng.uniform(0.2, 0.8)], [], [0.5]][:d], rng)
    sides, turn = sides_of_pieces(whole, pieces), random_turn(d, rng) * 10 ** rng.uniform(-2, 3)
    points = np.array([[1.05, 0.01, 0.5], [1.5, 0.02, 0.02], [0.02, 1.9, 0.9]])[:, :d]
    planes = [pair for number in range(3, 2 * d + 1) for pair in sides[number]]
    result = sgmpi.solve(
        {
            "geometry": rounded(several(*(moved(piece, turn) for piece in pieces)), 5),
            "problem": elastic("strain" if d == 2 else None),
            "boundary": [side("pressure", sides[1], PRESSURE), side("symmetry", planes)],
            "discretization": {"degree": 5},
            "scheme": full(2 if d == 2 else 1),
        }
    )
    expected = von_mises(lame(points)[1])
    assert result.von_mises(points @ turn.T) == pytest.approx(expected, rel=1e-3)
    assert not list(result.info["warnings"])


def bar(tilt, second):
    """Two blocks in tension. The first one's bottom is tilted against the second one's."""
    left = multilinear([[[0, 0], [1, 1]], [[tilt, 1], [0, 1]]])
    return {
        "geometry": several(left, box([1, 0], [2, 1])),
        "problem": elastic("stress"),
        "boundary": [
            side("symmetry", [[1, 1], [1, 3]]),
            second,
            side("traction", [[2, 2]], [1, 0]),
        ],
        "scheme": full(3),
        "functional": [asked("r", "force", "x", sides=[[1, 1]])],
    }


@pytest.mark.parametrize(
    "second", [side("symmetry", [[2, 3]]), side("dirichlet", [[2, 3]], ["free", 0])]
)
def test_a_slight_tilt_is_no_pin_and_a_doubtful_one_gets_a_warning(second):
    for tilt in (3e-5, -1e-3):
        result = sgmpi.solve(bar(tilt, second))
        assert result.functionals["r"] == pytest.approx(-1, abs=1e-3)
        assert not list(result.info["warnings"])
    (warning,) = sgmpi.solve(bar(0.01, second)).info["warnings"]
    assert "differ by only 0.57°, which pins the body at (1, 0)" in warning


@pytest.mark.parametrize("seed", range(12))
def test_slides_that_share_a_direction_but_for_rounding_are_a_mechanism(seed):
    rng, d = np.random.default_rng(seed), 2 + seed % 2
    block = box(np.zeros(d) + 0.3, rng.uniform(0.8, 2, d))
    net = block.control_points.copy()
    if d == 3:
        net[1, 1, 1] += 0.5  # a prism: three planes, of which none is parallel to another
    patch = moved(multilinear(net), random_turn(d, rng))
    tables = {
        "geometry": rounded(several(patch), 4 + seed % 3),
        "problem": elastic("stress" if d == 2 else None, source=[1] * d),
        "boundary": [side("symmetry", [3, 4] if d == 2 else [1, 3, 4])],
        "scheme": full(1),
    }
    with pytest.raises(sgmpi.InputError, match="can still move rigidly: it can slide along the"):
        sgmpi.solve(tables)


@pytest.mark.parametrize(("degrees", "is_doubtful"), [(0.1, True), (2, False)])
def test_a_thin_wedge_is_held(degrees, is_doubtful):
    angles = 0.3 + np.radians([0, degrees])
    wedge = multilinear(np.multiply.outer([1, 2], [np.cos(angles), np.sin(angles)]).swapaxes(0, 1))
    result = sgmpi.solve(
        {
            "geometry": several(wedge),
            "problem": elastic("strain"),
            "boundary": [side("pressure", 1, PRESSURE), side("symmetry", [3, 4])],
            "scheme": full(3),
        }
    )
    point = 1.5 * np.array([[np.cos(angles.mean()), np.sin(angles.mean())]])
    assert result.von_mises(point) == pytest.approx(von_mises(lame(point)[1]), rel=2e-3)
    assert any("can all but slide" in text for text in result.info["warnings"]) == is_doubtful
