import numpy as np
import pytest
from scipy.interpolate import BSpline

from sgmpi.base import splines
from sgmpi.base.splines import Basis, Rule
from sgmpi.iga.spaces.mesh import Refinement, radical


def random_basis(rng, degree):
    breaks = np.sort(rng.uniform(0.05, 0.95, rng.integers(0, 4)))
    inner = np.repeat(breaks, rng.integers(1, degree + 1, len(breaks)))
    return Basis(np.concatenate([[0] * (degree + 1), inner, [1] * (degree + 1)]), degree)


def random_refinement(rng):
    degree = int(rng.integers(1, 7))
    geometry = random_basis(rng, int(rng.integers(1, 4)))
    grading = rng.choice([1, rng.uniform(1, 4.5)])
    return Refinement(
        geometry, degree, rng.integers(degree), rng.integers(1, 4), grading, degree + 1
    )


@pytest.mark.parametrize("seed", range(25))
def test_partition_of_unity_and_agreement_with_scipy(seed):
    rng = np.random.default_rng(seed)
    basis = random_refinement(rng).basis(int(rng.integers(0, 5)))
    points = np.concatenate([rng.random(40), [0, 1]])
    table = basis.tabulate(points)
    assert table.values[0].min() >= 0
    assert table.values[0].sum(1) == pytest.approx(1, abs=1e-13)
    coefficients = rng.normal(size=basis.size)
    for n, matrix in enumerate(table.matrices):
        expected = BSpline(basis.knots, coefficients, basis.degree)(points, n)
        assert matrix @ coefficients == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_meshes_are_nested_and_keep_the_geometrys_knots(seed):
    refinement = random_refinement(np.random.default_rng(seed))
    coarser = refinement.geometry.breaks
    for level in range(5):
        basis = refinement.basis(level)
        assert np.isin(coarser, basis.breaks).all()
        assert len(basis.breaks) - 1 == refinement.elements(level)
        assert basis.size == refinement.size(level)
        assert np.diff(basis.breaks).min() == pytest.approx(refinement.narrowest(level), rel=1e-5)
        coarser = basis.breaks


def test_radical_grading_follows_the_paper():
    line = Basis(np.array([0.0, 0, 1, 1]), 1)
    breaks = Refinement(line, 2, 1, 1, 3.0, 3).breaks(2)
    assert breaks.tolist() == [0, 4 / 64, 0.5, 1 - 4 / 64, 1]
    assert radical(radical(breaks, 1 / 3), 3) == pytest.approx(breaks)


@pytest.mark.parametrize(("regularity", "expected"), [(3, [1, 4, 1, 3, 1]), (0, [4] * 5)])
def test_the_space_is_never_smoother_than_the_geometry(regularity, expected):
    geometry = Basis(np.array([0, 0, 0, 0.3, 0.3, 0.6, 1, 1, 1]), 2)
    basis = Refinement(geometry, 4, regularity, 1, 1.0, 5).basis(1)
    assert basis.multiplicities[1:-1].tolist() == expected


def test_narrow_elements_near_one_keep_their_digits():
    basis = Refinement(Basis(np.array([0.0, 0, 1, 1]), 1), 3, 2, 1, 4.0, 4).basis(12)
    values = Rule.gauss(basis.breaks, 4).tabulate(basis).values[0]
    assert values[-4:] == pytest.approx(values[:4][::-1, ::-1], abs=1e-13)


@pytest.mark.parametrize("dimension", [2, 3])
def test_grid_and_scattered_evaluation_agree(dimension):
    rng = np.random.default_rng(dimension)
    bases = [random_basis(rng, k + 1) for k in range(dimension)]
    coefficients = rng.normal(size=[2, *(basis.size for basis in bases)])
    axes = [rng.random(3 + k) for k in range(dimension)]
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(dimension, -1)
    gridded = splines.on_grid(list(map(Basis.tabulate, bases, axes)), coefficients, True)
    scattered = splines.at_points(list(map(Basis.tabulate, bases, points)), coefficients)
    assert np.array(gridded).ravel() == pytest.approx(np.array(scattered).ravel())


def test_band_products_of_a_long_table_give_the_gram_matrix():
    rng = np.random.default_rng(0)
    basis = Basis(np.r_[0, 0, np.linspace(0, 1, 200), 1, 1], 2)
    table, weights = basis.tabulate(rng.random(600)), rng.random((600, 2))
    bands = (table.band_products[0] @ weights).reshape(basis.size, 3, 2)
    gram = np.einsum("qi,qj,qk->ijk", table.dense(), table.dense(), weights, optimize=True)
    for s in range(3):
        np.testing.assert_allclose(bands[: basis.size - s, s], gram.diagonal(s).T, atol=1e-14)
