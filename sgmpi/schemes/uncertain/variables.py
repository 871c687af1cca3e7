"""The parameters' nodes and checks, and the range in which their values are allowed."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import TypeAlias

import numpy as np

from sgmpi.base import notices
from sgmpi.base.arrays import Array
from sgmpi.base.distributions import Distribution
from sgmpi.base.errors import InputError
from sgmpi.model.family import Family

Point: TypeAlias = tuple[tuple[int, int], ...]
"""In the order of the parameters. A negative node is that of a corner, or of a random check."""

RANDOM_CHECKS, _CORNER_CHECKS = 16, 16
"""At first. Random ones are added as a grid grows."""
# The standard deviations within which the nodes of an unbounded parameter lie: the first at which
# its values are allowed. Below the second, that is worth a warning. Below the last, too
# much of its distribution would be missing.
_REACHES = (9.0, 6.0, 5.0, 4.0)
# The distance of a corner from the centre, in the standard deviations of all unbounded parameters:
# the first at which the values are allowed. What lies beyond has a probability of 3e-6, or of 2e-4.
_WIDE, _NARROW = 4.5, 3.5
# The first nodes of an unbounded parameter go beyond this, so that a threshold in a tail shows.
_FIRST_REACH = 3.99
_SEED = 1
_LOW, _HIGH, _FIRST_RANDOM = -1, -2, -3


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    distribution: Distribution
    reach: float
    """The largest size of its standard variable t."""
    corner: float
    """The size of t in a corner."""
    number: int
    """Its place among the parameters."""

    @cached_property
    def nodes(self) -> Array:
        """t"""
        return self.distribution.nodes(self.reach)

    @cached_property
    def coordinates(self) -> Array:
        """t by node, for the grids and the corners."""
        return np.append(self.nodes, [self.corner, -self.corner])

    @cached_property
    def values(self) -> list[float]:
        """The parameter there."""
        return self.distribution.value(self.coordinates).tolist()

    @cached_property
    def top_level(self) -> int:
        return len(self.nodes) // 2

    @cached_property
    def first_level(self) -> int:
        """The least whose nodes span the range."""
        if self.distribution.is_bounded:
            return 2
        return (int(np.argmax(np.abs(self.nodes) > _FIRST_REACH)) + 1) // 2

    @cached_property
    def polynomials(self) -> Array:
        """(degrees, nodes)"""
        return self.distribution.polynomials(self.coordinates, 2 * self.top_level + 1)

    def coordinate(self, node: int) -> float:
        if node > _FIRST_RANDOM:
            return self.coordinates[node]
        return self.random(_FIRST_RANDOM - node + 1)[-1]

    def value(self, node: int) -> float:
        if node > _FIRST_RANDOM:
            return self.values[node]
        return float(self.distribution.value(self.coordinate(node)))

    def random(self, count: int) -> Array:
        """t at the first random checks."""
        size = max(RANDOM_CHECKS, 1 << (count - 1).bit_length())
        return _random(self.distribution, self.reach, self.number, size)[:count]

    @cache  # noqa: B019  (a run has few variables, and needs them to its end)
    def surplus_matrix(self, level: int) -> Array:
        """From the values at a level's nodes to the coefficients of I_level − I_(level − 1)."""
        n = 2 * level + 1
        matrix = np.linalg.inv(self.polynomials[:n, :n].T)
        matrix[:-2, :-2] -= np.linalg.inv(self.polynomials[: n - 2, : n - 2].T)
        return matrix


def values_at(variables: Sequence[Variable], point: Point) -> dict[str, float]:
    nodes = dict(point)
    return {each.name: each.value(nodes.get(k, 0)) for k, each in enumerate(variables)}


def in_words(variables: Sequence[Variable], point: Point) -> str:
    """The values that are not central, or all if none is."""
    pairs = point or [(k, 0) for k in range(len(variables))]
    words = [f"{variables[k].name} = {variables[k].value(node):.6g}" for k, node in pairs]
    return ", ".join(words[:12]) + f" and {len(words) - 12} more" * (len(words) > 12)


def checks(count: int, stop: int = RANDOM_CHECKS, start: int = 0) -> list[Point]:
    """The random ones, for so many parameters."""
    return [tuple(enumerate([_FIRST_RANDOM - n] * count)) for n in range(start, stop)]


def corners(count: int) -> list[Point]:
    """Checks at which a threshold is most likely passed."""
    return [tuple(enumerate(each)) for each in _corners(count, _LOW, _HIGH)]


def radius(variables: Sequence[Variable], t: Array) -> Array:
    """The distances of points (parameters, points) from the centre, in the unbounded parameters."""
    return np.linalg.norm(t[[not each.distribution.is_bounded for each in variables]], axis=0)


def screen(family: Family, variables: Sequence[Variable]) -> Callable[[Point], bool]:
    """Tells the points to solve. Beyond the corners, values that are not allowed are left out."""
    unbounded = {k for k, each in enumerate(variables) if not each.distribution.is_bounded}
    checked = math.hypot(*(variables[k].corner for k in unbounded))

    def is_usable(point: Point) -> bool:
        # Most random checks of many parameters are further out, but in harmless directions.
        if not unbounded or len(point) < 2 or (point[0][1] < 0 and checked > _NARROW + 0.1):
            return True
        if math.hypot(*(variables[k].coordinate(n) for k, n in point if k in unbounded)) <= _NARROW:
            return True
        return not _fault(family, variables, [point])

    return is_usable


def opposite_points(count: int) -> list[Point]:
    """Two in which every parameter is once fairly low, and once fairly high."""
    nodes = 1 + np.random.default_rng(0).permutation(count) % 2
    return [tuple(enumerate(each.tolist())) for each in (nodes, 3 - nodes)]


def checked_variables(family: Family) -> list[Variable]:
    """Refuses a range with values that are not allowed: at an end, in a corner or between."""
    distributions = family.distributions
    reaches = {name: _reach(family, name) for name in distributions}
    unbounded = [reaches[name] for name, each in distributions.items() if not each.is_bounded]
    for distance in (_WIDE, _NARROW) if min(unbounded, default=0) > _WIDE else (_NARROW,):
        corner = distance / math.sqrt(len(unbounded) or 1)
        variables = [
            Variable(name, each, reaches[name], 1.0 if each.is_bounded else corner, k)
            for k, (name, each) in enumerate(distributions.items())
        ]
        inner = opposite_points(len(variables))
        points = corners(len(variables)) if len(variables) > 1 else []
        if not (fault := _fault(family, variables, [*points, *inner])):
            return variables
    raise InputError(f"parameters: {fault}")


def _fault(family: Family, variables: Sequence[Variable], points: Sequence[Point]) -> str:
    """That of the first point whose values are not allowed, if any."""
    for point in points:
        try:
            family.check(values_at(variables, point))
        except InputError as error:
            return f"with {in_words(variables, point)}: {error}"
    return ""


@lru_cache(maxsize=1024)
def _random(distribution: Distribution, reach: float, number: int, size: int) -> Array:
    """Shifted copies of the sequence n·√prime mod 1, in turn: randomized quasi-Monte Carlo.

    The shifts come first. They are a Latin hypercube, and so are the first four of them.
    """
    rng = np.random.default_rng([_SEED, number])
    strata = np.concatenate([4 * rng.permutation(4) + n for n in rng.permutation(4)])
    shifts = (
        (strata + rng.random(RANDOM_CHECKS))
        / RANDOM_CHECKS
        * rng.choice([-0.5, 0.5], RANDOM_CHECKS)
    )
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    step = math.sqrt(next(itertools.islice(primes, number, None)))
    x = (step * np.arange(size // RANDOM_CHECKS)[:, None] + shifts).ravel()
    # Folded, so that the integrand is periodic.
    return distribution.quantile(2 * np.abs(x - x.round())).clip(-reach, reach)


def _corners(count: int, low: int, high: int) -> Iterator[Sequence[int]]:
    """All of them if they are few. Else the lowest, the highest, and seeded pairs of opposites."""
    if 2**count <= _CORNER_CHECKS:
        yield from itertools.product((low, high), repeat=count)
        return
    rng = np.random.default_rng(1)
    seeded = rng.random((_CORNER_CHECKS // 2 - 1, count)) < 0.5
    for is_high in [np.zeros(count, bool), *seeded]:
        yield np.where(is_high, high, low).tolist()
        yield np.where(is_high, low, high).tolist()


def _reach(family: Family, name: str) -> float:
    own = family.distributions[name]
    means = {key: each.mean for key, each in family.distributions.items()}
    fault = ""
    for reach in (1.0,) if own.is_bounded else _REACHES:
        earlier, fault = fault, ""
        for t in (-reach, reach):
            value = float(own.value(t))
            try:
                family.check(means | {name: value})
            except InputError as error:
                place = "an end of its range" if own.is_bounded else f"{reach:g} deviations off"
                fault = f"{name} = {value:.6g}, {place}, is not allowed: {error}"
                break
        if not fault:
            if earlier and reach < _REACHES[1]:
                notices.warn(
                    f"parameters.{earlier}. The statistics are extrapolated beyond {reach:g} "
                    f"deviations, which has a probability of {math.erfc(reach / 2**0.5):.0e}"
                )
            return reach
    advice = "narrow it" if own.is_bounded else "narrow it, or take a bounded or lognormal one"
    raise InputError(f"parameters.{fault}; the distribution includes that value, so {advice}")
