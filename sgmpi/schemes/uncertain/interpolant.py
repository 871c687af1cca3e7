"""Dimension-adaptive interpolation of one difference (Gerstner and Griebel), on nested nodes.

An index β has the surplus Δ_β = ⊗_k (I_βk − I_(βk − 1)), where I_l interpolates at the nodes of
level l. It is kept as coefficients of orthonormal polynomials. They are as many as the points,
so that the point with the nodes n_k also stands for the polynomial with the degrees n_k.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.results.surrogate import Surrogate
from sgmpi.schemes.uncertain.margin import Index, Margin, raised
from sgmpi.schemes.uncertain.solves import Difference, Solves
from sgmpi.schemes.uncertain.variables import Point, Variable, checks, corners, radius

# A tail is looked for among so many points, and begins at so many deviations. A linear response has
# its largest density × (Q − μ)² at 1.4.
_SEARCHED, _FAR = 2048, 2.5


class Polynomials:
    """Those of all interpolants of a run, numbered as they come. The first is the constant."""

    def __init__(self, variables: Sequence[Variable], is_usable: Callable[[Point], bool]) -> None:
        self.variables, self.corners = variables, corners(len(variables))
        self.is_usable = is_usable
        self.at_corners = self.coordinates(self.corners)
        self.numbers: dict[Point, int] = {(): 0}
        self._tensors: dict[Index, Indices] = {(): np.zeros((), int)}
        self._degrees: Any = np.zeros((1, len(variables)), np.int16)

    def of(self, index: Index) -> Indices:
        """The numbers of those up to an index, with an axis for each of its parameters."""
        if index not in self._tensors:
            tensor = np.empty([2 * level + 1 for _, level in index], int)
            for axis, (k, _) in enumerate(index):
                below = tensor[(slice(None),) * axis + (slice(-2),)]
                below[...] = self.of(raised(index, k, -1)).reshape(below.shape)
            own = [self.numbers.setdefault(each, len(self.numbers)) for each in own_points(index)]
            tensor[(slice(-2, None),) * len(index)] = np.reshape(own, (2,) * len(index))
            self._tensors[index] = tensor
        return self._tensors[index]

    def surrogate(self, coefficients: Array) -> Surrogate:
        """For the coefficients (polynomials, functionals)."""
        known = len(self._degrees)
        if known < len(self.numbers):
            self._degrees = padded(self._degrees, (len(self.numbers), len(self.variables)))
            for row, point in enumerate(itertools.islice(self.numbers, known, None), known):
                for k, degree in point:
                    self._degrees[row, k] = degree
        distributions = {each.name: each.distribution for each in self.variables}
        return Surrogate(distributions, self._degrees[: len(coefficients)], coefficients)

    def coordinates(self, points: Sequence[Point]) -> Array:
        """(parameters, points): the standard variables."""
        nodes = list(map(dict, points))
        pairs = enumerate(self.variables)
        return np.array([[each.coordinate(own.get(k, 0)) for own in nodes] for k, each in pairs])


class Growth(NamedTuple):
    """What an interpolant is to get."""

    indices: Sequence[Index] = ()
    """Each comes after those below it."""
    checks: int = 0
    """The random ones, in all."""
    corners: bool = False

    def halved(self, known: int) -> "Growth":
        """For an interpolant with so many random checks."""
        indices = self.indices[: len(self.indices) // 2]
        return Growth(indices, (known + self.checks) // 2, self.corners)


class Interpolant:
    """It grows in two steps, `wanted` and `add`, so that interpolants can share a batch."""

    def __init__(
        self, difference: Difference, polynomials: Polynomials, solves: Solves, functionals: int
    ) -> None:
        self.difference, self.polynomials, self._solves = difference, polynomials, solves
        self.cost = sum(grid.cost() for _, grid in difference)
        self.margin = Margin(polynomials.variables)
        self.most_checks = math.inf
        """The number of the first random one that is not usable."""
        none = np.zeros((0, functionals))
        self.at_random = self.at_corners = none
        """(checks, functionals): the difference itself."""
        self.coefficients = none
        """(polynomials, functionals): the sum of the surpluses."""
        self._own: list[int] = []  # the points' numbers
        self._values = none  # at the points, by their polynomials' numbers
        # All surpluses end to end, in the order of the margin's rows.
        self._terms, self._numbers, self._starts = none, np.zeros(0, int), [0]

    @property
    def points(self) -> int:
        return len(self._own)

    def screened(self, growth: Growth) -> Growth:
        """Without what has points that are not usable. That is not asked for again."""
        is_usable, known = self.polynomials.is_usable, len(self.at_random)
        barred = {each for each in growth.indices if not all(map(is_usable, own_points(each)))}
        self.margin.barred |= barred
        stop = int(min(growth.checks, self.most_checks))
        random = enumerate(checks(len(self.polynomials.variables), stop, known), known)
        self.most_checks = next((n for n, each in random if not is_usable(each)), self.most_checks)
        indices = [each for each in growth.indices if each not in barred]
        return growth._replace(indices=indices, checks=int(min(stop, self.most_checks)))

    def wanted(self, growth: Growth) -> list[tuple[Difference, Point]]:
        return [(self.difference, each) for own in self._new_points(growth) for each in own]

    def add(self, growth: Growth) -> None:
        """Once all that is `wanted` for it is solved."""
        points, random, in_corners = self._new_points(growth)
        if random:
            self.at_random = np.vstack([self.at_random, self._solved(random)])
        if in_corners:
            self.at_corners = self._solved(in_corners)
        if not points:
            return
        numbers = [self.polynomials.of(index).ravel() for index in growth.indices]
        shape = len(self.polynomials.numbers), self._values.shape[1]
        self._values = padded(self._values, shape)
        self._own += [self.polynomials.numbers[point] for point in points]
        self._values[self._own[-len(points) :]] = self._solved(points)
        terms = np.vstack(list(map(self._surplus, growth.indices, numbers)))
        self.coefficients = padded(self.coefficients, shape)
        np.add.at(self.coefficients, np.concatenate(numbers), terms)
        self._terms = np.vstack([self._terms, terms])
        self._numbers = np.concatenate([self._numbers, *numbers])
        self._starts += (self._starts[-1] + np.cumsum(list(map(len, numbers)))).tolist()
        self.margin.add(growth.indices)

    def surpluses(self, total: Array) -> tuple[Array, Array, Array]:
        """(indices, functionals): their root mean squares, means, and covariances with `total`."""
        starts = self._starts[:-1]
        products = self._terms * total[self._numbers]
        products[starts] = 0
        norms = np.sqrt(np.add.reduceat(self._terms**2, starts))
        return norms, self._terms[starts], np.add.reduceat(products, starts)

    def first_points(self, count: int) -> tuple[Array, Array]:
        """Up to so many of the grid: their standard variables, and the difference there."""
        numbers = self._own[:count]
        nodes = self.polynomials.surrogate(self.coefficients).degrees[numbers].T
        pairs = zip(self.polynomials.variables, nodes, strict=True)
        return np.array([each.nodes[own] for each, own in pairs]), self._values[numbers]

    def heavy_tail(self, functionals: Sequence[int]) -> Point | None:
        """The point of the largest density × (Q − μ)², if that lies far out in a tail."""
        t, values = self.first_points(_SEARCHED)
        radii = radius(self.polynomials.variables, t)
        weights = np.abs(values - self.coefficients[0]).T[list(functionals)] * np.exp(
            -(radii**2) / 4
        )
        # The first that is near the largest, so that round-off does not decide.
        best = (weights >= 0.99 * weights.max(1, keepdims=True)).argmax(1)
        furthest = best[radii[best].argmax()]
        return (
            list(self.polynomials.numbers)[self._own[furthest]] if radii[furthest] > _FAR else None
        )

    def residuals(self, points: Sequence[Point]) -> Array:
        """(points, functionals): the difference, once solved there, less the interpolant."""
        own = self.polynomials.surrogate(self.coefficients)
        return self._solved(points) - own(self.polynomials.coordinates(points)).T

    def _new_points(self, growth: Growth) -> tuple[list[Point], list[Point], list[Point]]:
        return (
            [point for index in growth.indices for point in own_points(index)],
            checks(len(self.polynomials.variables), growth.checks, len(self.at_random)),
            self.polynomials.corners if growth.corners else [],
        )

    def _solved(self, points: Sequence[Point]) -> Array:
        return self._solves.values(self.difference, points)

    def _surplus(self, index: Index, numbers: Indices) -> Array:
        tensor = self._values[numbers]
        # Without the value at the centre, which no surplus above it has, there is less round-off.
        tensor, before = tensor - tensor[0] * bool(index), 1
        for k, level in index:
            matrix = self.polynomials.variables[k].surplus_matrix(level)
            tensor, before = matrix @ tensor.reshape(before, len(matrix), -1), before * len(matrix)
        return tensor.reshape(len(numbers), -1)


def tensor_grid(index: Index) -> Iterator[Point]:
    """All points up to an index, in C order."""
    axes = ([(), *(((k, n),) for n in range(1, 2 * level + 1))] for k, level in index)
    return (sum(parts, ()) for parts in itertools.product(*axes))


def own_points(index: Index) -> Iterator[Point]:
    """Those that no index below it has."""
    return itertools.product(*(((k, 2 * level - 1), (k, 2 * level)) for k, level in index))


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    return np.pad(array, [(0, new - old) for new, old in zip(shape, array.shape, strict=True)])
