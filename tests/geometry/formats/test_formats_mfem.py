import itertools

import numpy as np
import pytest
from part_files import labels, pairs, read, words

from sgmpi import InputError

# Two squares. The second is turned by half, and the knots along x are not symmetric.
TOPOLOGY = """MFEM NURBS mesh v1.0
dimension
2
elements
2
4 3 0 1 4 3
7 3 5 4 1 2  # turned
boundary
3
2 1 3 0
5 1 0 1
5 1 1 2
edges
"""
GLOBAL = f"""{TOPOLOGY}7
0 0 1
0 3 4
1 0 3
1 1 4
1 2 5
2 1 2
2 4 5
vertices
6
knotvectors
3
1 2 0 0 1 1
1 2 0 0 1 1
1 4 0 0 0.1 0.3 1 1
weights
1 1 1 1 1 1 1 1 1 1
FiniteElementSpace
FiniteElementCollection: NURBS1
VDim: 2
Ordering: 1
0 0  1 0  2 0  0 1  1 1  2 1
1.1 0  1.3 0  1.1 1  1.3 1
"""
LISTED = f"""{TOPOLOGY}0
vertices
6
patches
knotvectors 2  1 2 0 0 1 1  1 2 0 0 1 1
dimension 2
controlpoints
0 0 2  2 0 2  0 2 2  2 2 2
knotvectors 2  1 2 0 0 1 1  1 2 0 0 1 1
dimension 2
controlpoints_cartesian
2 1 3  1 1 3  2 0 3  1 0 3
"""
VERSION_1_1 = (
    (
        GLOBAL.replace("v1.0", "v1.1")
        .replace("weights\n" + "1 " * 9 + "1", "spacing\n1\n2 2 3 1 3 0 1 0.4\nunitweights")
        .replace("FiniteElementSpace", "MFEM FiniteElementSpace v1.0")
        .replace("Ordering: 1", "Ordering: 0\nEnd: MFEM FiniteElementSpace v1.0")
        .partition("0 0  1 0")[0]
    )
    + "0 1 2 0 1 2 1.1 1.3 1.1 1.3\n0 0 0 1 1 1 0 0 1 1\n"
)
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)] * 2) + np.outer(
    [0] * 4 + [1] * 4, [0, 0, 1]
)
EDGES = [
    (0, 1),
    (1, 2),
    (3, 2),
    (0, 3),
    (4, 5),
    (5, 6),
    (7, 6),
    (4, 7),
    (0, 4),
    (1, 5),
    (2, 6),
    (3, 7),
]
FACES = [(3, 2, 1, 0), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7), (4, 5, 6, 7)]


@pytest.mark.parametrize("text", [GLOBAL, LISTED, VERSION_1_1], ids=["global", "listed", "v1.1"])
def test_two_squares(text):
    part, xi = read(text), np.random.default_rng(0).random((2, 20))
    assert part.patches[0].at_points(xi).x == pytest.approx(xi)
    assert part.patches[1].at_points(xi).x == pytest.approx([[2], [1]] - xi)
    assert labels(part) == {2: (None, [(1, 1)]), 5: (None, [(1, 3), (2, 4)])}
    assert part.subdomains == {4: (0,), 7: (1,)}
    assert [pairs(pair) for pair in part.interfaces] == [[(1, 2), (2, 2)]]


def two_cubes(axes, flips, with_edges):
    """The identity map on two cubes, with the second's directions permuted and flipped."""
    rng = np.random.default_rng(0)
    lines = [[0, 0.1, 0.3, 1], [0, 0.2, 0.3, 0.6, 1], [0, 0.1, 0.2, 0.4, 0.7, 1], [1, 1.2, 1.5, 2]]
    turned = np.where(flips, 1 - CORNERS, CORNERS)[:, np.argsort(axes)] + [1, 0, 0]
    places = rng.permutation(list(itertools.product(range(3), range(2), range(2))))
    cells = [[places.tolist().index(c) for c in cube.tolist()] for cube in (CORNERS, turned)]

    def line(a, b):
        k = int(np.argmax(places[a] != places[b]))
        return (
            k,
            3 if k == 0 and max(places[a, 0], places[b, 0]) == 2 else k,
            places[a, k] < places[b, k],
        )

    def inner(origin, *ends):
        steps = [line(origin, end) for end in ends[::-1]]
        for values in itertools.product(
            *(lines[n][1:-1][:: 1 if up else -1] for _, n, up in steps)
        ):
            point = places[origin].astype(float)
            point[[k for k, _, _ in steps]] = values
            yield point

    edges, faces = {}, {}
    for cell in cells:
        for a, b in EDGES:
            edges.setdefault(frozenset((cell[a], cell[b])), (cell[a], cell[b]))
        for face in FACES:
            faces.setdefault(frozenset(cell[k] for k in face), [cell[face[k]] for k in (0, 1, 3)])
    pieces = [*map(sorted, edges), *faces.values(), *([c[k] for k in (0, 1, 3, 4)] for c in cells)]
    points = [*places, *(point for piece in pieces for point in inner(*piece))]
    listed = [(line(a, b)[1], *((a, b) if line(a, b)[2] else (b, a))) for a, b in edges.values()]
    if not with_edges:  # knots then run as the first element that has them does
        listed = []
        lines[3] = [-x for x in lines[3][::-1]] if flips[axes.index(0)] else lines[3]
    vectors = " ".join(f"1 {len(x)} {words([x[0], *x, x[-1]])}" for x in lines)
    return (
        f"MFEM NURBS mesh v1.0\ndimension 3 elements 2 1 5 {words(cells[0])} 1 5 {words(cells[1])} "
        f"boundary 0 edges {len(listed)} {words(listed)} vertices 12 knotvectors 4 {vectors} "
        "unitweights FiniteElementSpace FiniteElementCollection: NURBS1 VDim: 3 Ordering: 1 "
        + words(points)
    )


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("with_edges", [True, False])
def test_two_cubes_in_every_orientation(axes, with_edges):
    xi = np.random.default_rng(0).random((3, 20))
    for flips in itertools.product((False, True), repeat=3):
        first, second = read(two_cubes(axes, flips, with_edges)).patches
        expected = np.where(flips, 1 - xi.T, xi.T)[:, np.argsort(axes)] + [1, 0, 0]
        assert first.at_points(xi).x == pytest.approx(xi)
        assert pytest.approx(expected) == second.at_points(xi).x.T


@pytest.mark.parametrize("text", [GLOBAL, LISTED], ids=["global", "listed"])
def test_no_truncation_goes_unnoticed(text):
    for length in range(len(text) - 1):
        with pytest.raises(InputError, match=r"part\.mesh"):
            read(text[:length], "part.mesh")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("NURBS mesh", "mesh", "MFEM mesh without NURBS"),
        ("NURBS mesh", "NURBS NC-patch mesh", "T-junction"),
        ("dimension\n2", "dimension\n1", "dimension 1"),
        ("elements\n2", "elements\n99999", "limit"),
        ("4 3 0 1 4 3", "4 2 0 1 4", "line 6.*type 3"),
        ("4 3 0 1 4 3", "4 3 0 1 4 9", "vertex 9"),
        ("2 1 3 0", "2 1 4 0", "no side of a patch"),
        ("\n0 3 4", "\n0 3 5", "lacks the edge"),
        ("\n0 3 4", "\n2 3 4", "other knots"),
        ("\n0 3 4", "\n3 3 4", "knot vector 3"),
        ("weights", "periodic\n1 1 1 2\nweights", "periodic"),
        ("1.3 1\n", "1.3 1 7\n", "more data"),
    ],
)
def test_refusals_name_the_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(GLOBAL.replace(old, new))
