"""Dimension-adaptive interpolation of one difference (Gerstner and Griebel), on nested nodes.

An index β has the surplus Δ_β = ⊗_k (I_βk − I_(βk − 1)), where I_l interpolates at the nodes of
level l. It is kept as coefficients of orthonormal polynomials. They are as many as the points,
so that the point with the nodes n_k also stands for the polynomial with the degrees n_k.

An index is *active* until it is expanded. Then each index above it joins, if all below that are
there. Usually those must be expanded too, but a parameter may act only together with another.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.schemes.uncertain.solves import Difference, Solves
from sgmpi.schemes.uncertain.variables import Point, Variable, checks

Index: TypeAlias = tuple[tuple[int, int], ...]


class Polynomials:
    """Those of all interpolants of a run, numbered as they come. The first is the constant."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables, self.checks = variables, checks(len(variables))
        self.numbers: dict[Point, int] = {}
        nodes = np.array([[node for _, node in point] for point in self.checks]).T
        self._at_checks = [v.polynomials[:, own] for v, own in zip(variables, nodes, strict=True)]

    def of(self, index: Index) -> Indices:
        """The numbers of those up to an index, in C order."""
        numbers = self.numbers
        return np.array([numbers.setdefault(point, len(numbers)) for point in tensor_grid(index)])

    def at_checks(self, index: Index, coefficients: Array) -> Array:
        """(checks, functionals), for the coefficients (polynomials, functionals) of an index."""
        basis = np.ones((1, len(self.checks)))
        for k, level in index:
            basis = (basis[:, None] * self._at_checks[k][: 2 * level + 1]).reshape(-1, len(basis.T))
        return basis.T @ coefficients

    def at(self, numbers: Indices, point: Point) -> Array:
        """The values of some of them at a point."""
        nodes, degrees = dict(point), list(self.numbers)
        columns = [v.polynomials[:, nodes.get(k, 0)].tolist() for k, v in enumerate(self.variables)]
        return np.array([np.prod([columns[k][n] for k, n in degrees[i]]) for i in numbers])


class Surplus(NamedTuple):
    numbers: Indices
    coefficients: Array
    """(polynomials, functionals)"""
    norm: Array
    """(functionals,): its root mean square."""
    at_checks: Array


class Interpolant:
    """It grows in two steps, `wanted` and `add`, so that interpolants can share a batch."""

    def __init__(self, difference: Difference, polynomials: Polynomials, solves: Solves) -> None:
        self.difference, self.polynomials, self._solves = difference, polynomials, solves
        self.cost = sum(grid.cost() for _, grid in difference)
        self.surpluses: dict[Index, Surplus] = {}
        self.active: dict[Index, None] = {}
        self.checked = np.zeros((0, 0))
        """(checks, functionals): the difference itself, at the first few or all of the checks."""
        self.coefficients = np.zeros((0, 0))
        """(polynomials, functionals): the sum of the surpluses."""
        self.at_checks: Array | float = 0.0
        self._values = np.zeros((0, 0))  # at the points, by their polynomials' numbers

    def children(self, indices: Iterable[Index]) -> list[Index]:
        """Those that join if these are expanded."""
        variables, known = self.polynomials.variables, self.surpluses
        above = (raised(index, k) for index in indices for k in range(len(variables)))
        return [
            index
            for index in dict.fromkeys(above)
            if index not in known
            and all(level <= variables[k].top_level for k, level in index)
            and all(raised(index, k, -1) in known for k, _ in index)
        ]

    def can_expand(self, index: Index) -> bool:
        return all(level < self.polynomials.variables[k].top_level for k, level in index)

    def wanted(self, indices: Iterable[Index], checks: int = 0) -> list[tuple[Difference, Point]]:
        points = [point for index in indices for point in own_points(index)]
        return [(self.difference, point) for point in points + self.polynomials.checks[:checks]]

    def add(self, expanded: Iterable[Index], joining: Sequence[Index], checks: int = 0) -> None:
        """Once all that is `wanted` for them is solved. Each index comes after those below it."""
        if checks > len(self.checked):
            self.checked = self._solves.values(self.difference, self.polynomials.checks[:checks])
        numbers = list(map(self.polynomials.of, joining))
        if points := [point for index in joining for point in own_points(index)]:
            values = self._solves.values(self.difference, points)
            shape = len(self.polynomials.numbers), values.shape[1]
            self._values, self.coefficients = (
                padded(self._values, shape),
                padded(self.coefficients, shape),
            )
            self._values[[self.polynomials.numbers[point] for point in points]] = values
        for index, own in zip(joining, numbers, strict=True):
            surplus = self.surpluses[index] = self._surplus(index, own)
            self.coefficients[own] += surplus.coefficients
            self.at_checks = self.at_checks + surplus.at_checks
            self.active[index] = None
        for index in expanded:
            del self.active[index]

    def residuals(self, points: Sequence[Point]) -> Array:
        """(points, functionals): the difference, once solved there, less the interpolant."""
        (numbers,) = np.nonzero(self.coefficients.any(1))
        basis = np.array([self.polynomials.at(numbers, point) for point in points])
        return self._solves.values(self.difference, points) - basis @ self.coefficients[numbers]

    def _surplus(self, index: Index, numbers: Indices) -> Surplus:
        tensor = self._values[numbers]
        # Without the value at the centre, which no surplus above it has, there is less round-off.
        tensor, before = tensor - tensor[0] * bool(index), 1
        for k, level in index:
            matrix = self.polynomials.variables[k].surplus_matrix(level)
            tensor, before = matrix @ tensor.reshape(before, len(matrix), -1), before * len(matrix)
        coefficients = tensor.reshape(len(numbers), -1)
        at_checks = self.polynomials.at_checks(index, coefficients)
        return Surplus(numbers, coefficients, np.sqrt((coefficients**2).sum(0)), at_checks)


def raised(index: Index, k: int, by: int = 1) -> Index:
    levels = dict(index)
    levels[k] = levels.get(k, 0) + by
    return tuple(sorted(pair for pair in levels.items() if pair[1]))


def tensor_grid(index: Index) -> Iterator[Point]:
    """All points up to an index, in C order."""
    axes = ([(), *(((k, n),) for n in range(1, 2 * level + 1))] for k, level in index)
    return (sum(parts, ()) for parts in itertools.product(*axes))


def own_points(index: Index) -> Iterator[Point]:
    """Those that no index below it has."""
    return itertools.product(*(((k, 2 * level - 1), (k, 2 * level)) for k, level in index))


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    return np.pad(array, [(0, new - old) for new, old in zip(shape, array.shape, strict=True)])
