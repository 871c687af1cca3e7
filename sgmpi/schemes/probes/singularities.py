"""Which quantities are infinite where, as far as the problem itself tells.

At a distance r from a singularity u goes as r^α, and its gradient as r^(α − 1). A power of 0 stands
for log r. The data make some singularities *certain*. At a corner the singular term may happen to
vanish, as under uniform tension, which only the solution can show.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.problem import (
    BoundaryValueProblem,
    Eigenvalue,
    Extremum,
    Flux,
    Functional,
    Integral,
    PointValue,
)
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.iga.spaces.space import Spaces
from sgmpi.schemes.probes.boundary_data import (
    LoadJump,
    SidePoint,
    fixed_jump,
    is_clear,
    load_jump,
    may_jump,
)
from sgmpi.schemes.probes.corners import Corner, find_corners
from sgmpi.schemes.probes.jumps import find_jumps

# Parameters this close are one point: locating it is accurate to far less.
_SAME = 1e-8
# The data on either side of a jump inside a side are taken this far from it.
_BESIDE = 1e-7
# Below this α the gradient is unbounded. It is just under 1, as angles are measured.
_SINGULAR = 0.99
# A clamped corner is singular from about 57° on, where the rule of thumb still gives this α.
_SINGULAR_IF_CLAMPED = 1.25
# The α up to which the square of the gradient has no integral along a side: that of a crack.
_CRACK = 0.505
# A smaller entry of a unit vector may come from the rounding of coordinates.
_CLEAR = 0.01
# The parameters at which a singular edge is watched.
_ALONG_EDGE = (0.0, 0.5, 1.0)


class Singularity(NamedTuple):
    exponent: float
    """α: 1 where only a logarithm makes the gradient grow, and 2 − d at a point source."""
    point: Array
    cause: str
    is_certain: bool
    places: tuple[tuple[int, int, float], ...] = ()
    """The mesh lines that meet there, as of a `Corner`. In 3D that is a whole edge."""
    sides: tuple[Facet, ...] = ()
    entries: Sequence[float] = ()
    """What each entry of u has of a point source, or of a jump of the Dirichlet data."""
    bounded: frozenset[str] = frozenset()
    """The quantities that the boundary condition keeps finite."""
    infinite: frozenset[str] = frozenset()
    """The entries of the gradient or the stress that are known not to escape it."""
    is_source: bool = False

    def __str__(self) -> str:
        return f"{format_point(self.point)}, where there is {self.cause}"

    def only_if(self, is_certain: float) -> "Singularity":
        return self._replace(is_certain=self.is_certain and bool(is_certain))


class Singularities:
    """Each question is answered with the singularity to blame, a certain one first, or None."""

    def __init__(self, spaces: Spaces, problem: BoundaryValueProblem) -> None:
        self._spaces, self._problem, self._domain = spaces, problem, problem.domain
        self._heat = problem.heat and Singularities(spaces, problem.heat)

    def of_functional(self, functional: Functional) -> Singularity | None:
        if isinstance(functional, Eigenvalue):
            return None
        if self._heat and (own := self._problem.in_heat(functional)):
            return self._heat.of_functional(own)
        if isinstance(functional, PointValue):
            here = self.of_quantity(functional.quantity)
            return _worst(each for each in here if self._lies_at(each, functional))
        if isinstance(functional, Extremum):
            return _worst(iter(self.within(functional).values()))
        if isinstance(functional, Flux):
            return _worst(self._of_flux(functional))
        return _worst(self._of_integral(functional))

    def of_norm(self, name: str) -> Singularity | None:
        return _worst(each for each in self._strong if name == "h1")

    def within(self, extremum: Extremum) -> dict[PointValue, Singularity]:
        """The points of its patches or sides at which a maximum or a minimum may be infinite."""
        equation, (quantity, sign) = self._problem.equation, (extremum.quantity, extremum.sign)
        if self._heat and isinstance(own := self._problem.in_heat(extremum), Extremum):
            of_heat = self._heat.within(own).items()
            return {replace(point, quantity=quantity): each for point, each in of_heat}
        if sign < 0 and quantity in equation.magnitudes:
            return {}
        found: dict[PointValue, Singularity] = {}
        patches, facets = set(extremum.patches), set(extremum.facets)
        for each in self.of_quantity(quantity):
            if quantity in equation.values:  # it goes the way of the point source
                if sign * each.entries[equation.values.index(quantity)] <= 0:
                    continue
            elif quantity not in equation.magnitudes:  # it may be infinite with the other sign
                each = each.only_if(each.is_source and each.is_certain)
            for patch, at in _points_of(each, self._domain.dimension):
                sides = (Side(k, round(t)) for k, t in enumerate(at) if min(t, 1 - t) < _SAME)
                if patch in patches or any(Facet(patch, side) in facets for side in sides):
                    found.setdefault(PointValue(quantity, patch, at), each)
        return found

    def of_quantity(self, quantity: str) -> Iterator[Singularity]:
        """All at which it is infinite."""
        values = self._problem.equation.values
        if quantity == "temperature":  # a formula's
            return
        for each in self._sources:
            yield each.only_if(quantity not in values or each.entries[values.index(quantity)])
        if self._derivatives(quantity):
            # The stress follows the temperature, which is infinite at a point source of heat.
            yield from (each.only_if(False) for each in (self._heat._sources if self._heat else ()))
            for each in self._of_gradient:
                if quantity not in each.bounded:  # one entry of a tensor may escape
                    yield each.only_if(
                        quantity in (*self._problem.equation.magnitudes, *each.infinite)
                    )

    def is_near(self, point: PointValue, distance: float) -> bool:
        """Whether any lies so near, relative to the domain's size."""
        everywhere = [*self._sources, *self._of_gradient]
        return any(self._lies_at(each, point, distance) for each in everywhere)

    @cached_property
    def point_supports(self) -> list[Singularity]:
        """The poles that fix a direction which no side around them fixes."""
        problem, domain, m = self._problem, self._domain, self._problem.value_size
        poles = [facet for facet in problem.held if facet in domain.poles]
        if not poles:
            return []
        d, found = domain.dimension, []
        on_sides = np.zeros((len(domain.patches), d, 2, m, m))
        for facet in problem.held.keys() - poles:
            on_sides[facet.patch, facet.side.direction, facet.side.end] = problem.held[facet]
        around = problem.cells.total(on_sides)[problem.cells.number].reshape(-1, *[3] * d, m, m)
        for facet in poles:
            k, end = facet.side
            held = around[(facet.patch, *(end if j == k else ALONG for j in range(d)))]
            if np.linalg.matrix_rank(held + problem.held[facet]) > np.linalg.matrix_rank(held):
                x, places = SidePoint.on(facet, d).x(domain), ((facet.patch, k, float(end)),)
                found.append(Singularity(0.0, x, "a support on a pole", False, places, (facet,)))
        return found

    def _derivatives(self, quantity: str) -> int:
        """The power of the gradient in a quantity."""
        if quantity in (*self._problem.equation.values, "displacement", "temperature"):
            return 0
        return 2 if quantity == "strain_energy" else 1

    def _of_flux(self, flux: Flux) -> Iterator[Singularity]:
        """A flux that has both sides of a jump is finite, as the two infinite parts cancel."""
        held, conditions = self._problem.held, self._problem.conditions
        if self._problem.homogeneous:
            return
        for each in self._at_corners:
            if each.exponent > 0 or set(each.sides) <= set(flux.facets):
                continue
            for facet in set(each.sides) & set(flux.facets):
                if flux.about:
                    yield each.only_if(False)
                elif held[facet][flux.entry, flux.entry] > _SAME:
                    yield each.only_if((held[facet] @ each.entries)[flux.entry])
            if self._touches(each, (), [f for f in flux.facets if f not in conditions]):
                yield each.only_if(False)

    def _of_integral(self, integral: Integral) -> Iterator[Singularity]:
        """∫ r^(power·(α − 1)) diverges unless the power of r exceeds −(the dimensions across)."""
        power, is_on_sides = self._derivatives(integral.quantity), bool(integral.facets)
        if power + is_on_sides < 2:
            return
        candidates = self._strong
        if power == 2 and is_on_sides:
            candidates = [*self._sources, *(s for s in self._of_gradient if s.exponent < _CRACK)]
        for each in candidates:
            if self._touches(each, integral.patches, integral.facets):
                with np.errstate(all="ignore"):
                    weight = np.ravel(integral.weight.function(*each.point[:, None]))[0]
                if weight:  # the parts of a signed quantity may cancel
                    is_positive = integral.quantity in self._problem.equation.magnitudes
                    yield each.only_if(is_positive and integral.weight.constant is not None)

    def _lies_at(self, each: Singularity, point: PointValue, distance: float = _SAME) -> bool:
        x = self._domain.patches[point.patch].at_points(np.c_[list(point.parameters)]).x[:, 0]
        if np.linalg.norm(x - each.point) < distance * self._domain.diameter:
            return True
        directions = {
            k
            for patch, k, at in each.places
            if patch == point.patch and abs(point.parameters[k] - at) < distance
        }
        return len(directions) >= (len(x) if each.is_source else 2)

    def _touches(self, each: Singularity, patches: Sequence[int], facets: Sequence[Facet]) -> bool:
        sides = {(f.patch, f.side.direction, float(f.side.end)) for f in facets}
        return any(p in patches or (p, k, round(at, 8)) in sides for p, k, at in each.places)

    @cached_property
    def _strong(self) -> list[Singularity]:
        """Those of infinite energy."""
        jumps = [] if self._problem.homogeneous else self._of_gradient
        return [*self._sources, *(each for each in jumps if each.exponent == 0)]

    @cached_property
    def _of_gradient(self) -> list[Singularity]:
        return [*self._at_corners, *self._inside_sides(), *self.point_supports]

    @cached_property
    def _sources(self) -> list[Singularity]:
        """Without what a support takes up at once."""
        problem, d, found = self._problem, self._domain.dimension, []
        totals: dict[tuple[int, tuple[float, ...]], Array] = {}
        for source in problem.point_sources:
            key = source.patch, source.parameters
            totals[key] = totals.get(key, np.zeros(1)) + np.array(source.strength)
        for (patch, at), strength in totals.items():
            cell = tuple(round(t) if min(t, 1 - t) < _SAME else ALONG for t in at)
            free = strength - problem.constraints[(patch, *cell)] @ strength
            free[np.abs(free) <= _SAME * np.abs(strength).max()] = 0
            if free.any():
                x = self._domain.patches[patch].at_points(np.c_[list(at)]).x[:, 0]
                places = tuple((patch, k, t) for k, t in enumerate(at))
                source_here = Singularity(2.0 - d, x, "a point source", True, places)
                found.append(source_here._replace(entries=free.tolist(), is_source=True))
        return found

    @cached_property
    def _at_corners(self) -> list[Singularity]:
        return list(filter(None, map(self._at_corner, find_corners(self._problem))))

    def _at_corner(self, corner: Corner) -> Singularity | None:
        traits, d = self._problem.equation.traits, self._domain.dimension
        plain = Singularity(corner.exponent, corner.point, corner.cause, False, corner.places)
        is_clamped = traits.bends and corner.cause == traits.mixed_corner
        is_singular = corner.exponent < (_SINGULAR_IF_CLAMPED if is_clamped else _SINGULAR)
        if len(corner.sides) == 2 and (corner.exponent == 0 or not is_singular):
            first, second = (SidePoint.on(facet, d, corner.places) for facet in corner.sides)
            if of_data := self._between(first, second, plain):
                return of_data
            # A formula that jumps just here has one value at the corner itself.
            if any(may_jump(self._problem, facet) for facet in corner.sides):
                first, second = (
                    each.moved(math.copysign(_BESIDE, 0.5 - each.parameters[each.across]))
                    for each in (first, second)
                )
                if (of_data := self._between(first, second, plain)) and of_data.is_certain:
                    return of_data
        return plain._replace(exponent=max(corner.exponent, _SAME)) if is_singular else None

    def _inside_sides(self) -> Iterator[Singularity]:
        """Where a formula for the boundary data jumps."""
        if not any(side for _, _, side in self._problem.varying_data()):
            return
        for jump in find_jumps(self._spaces, self._problem):
            if not jump.side or (facet := Facet(jump.patch, jump.side)) not in self._domain.outer:
                continue
            line = jump.patch, jump.direction, jump.parameter
            places = (line, (jump.patch, jump.side.direction, float(jump.side.end)))
            middle = SidePoint.nearest(facet, self._domain, jump.point, line)
            first, second = (middle.moved(step) for step in (-_BESIDE, _BESIDE))
            here = Singularity(math.inf, jump.point, "", False, places)
            if found := self._between(first, second, here):
                yield found

    def _between(self, first: SidePoint, second: SidePoint, at: Singularity) -> Singularity | None:
        """What a jump of the boundary data makes of the place where two sides meet."""
        problem, at = self._problem, at._replace(sides=(first.facet, second.facet))
        if all(problem.conditions[facet].fixed for facet in at.sides):
            x, y = first.x(self._domain), second.x(self._domain)
            if (jump := fixed_jump(problem, first.facet, second.facet, x, y)).any():
                is_certain = is_clear(problem, jump, at.sides)
                at = at._replace(exponent=0.0, entries=jump.tolist(), is_certain=is_certain)
                return at._replace(cause="a jump of the Dirichlet data")
        if (found := load_jump(problem, first, second)) is None:
            return None
        load = "shear traction" if problem.value_size > 1 else "boundary flux"
        at = at._replace(
            exponent=1.0, cause=f"a jump of the {load}", is_certain=bool(found.jump.any())
        )
        return at._replace(bounded=_given(found.normal), infinite=_growing(found))


def _points_of(each: Singularity, d: int) -> Iterator[tuple[int, tuple[float, ...]]]:
    """The patches that meet there, and the parameters in each; along an edge, several."""
    for patch in dict.fromkeys(patch for patch, _, _ in each.places):
        axes = [[t for p, j, t in each.places if (p, j) == (patch, k)] for k in range(d)]
        for parameters in itertools.product(*(axis or _ALONG_EDGE for axis in axes)):
            yield patch, parameters


def _given(normal: Array) -> frozenset[str]:
    """The entries of σn and of the normal derivative, if the normal is along an axis."""
    names = set()
    for n in (name for name, entry in zip("xyz", normal, strict=False) if abs(entry) > 1 - _SAME):
        names |= {f"du_d{n}", *(f"stress_{pair}" for t in "xyz" for pair in (n + t, t + n))}
    return frozenset(names)


def _growing(found: LoadJump) -> frozenset[str]:
    """The entries of jump ⊗ tangent, made symmetric for a stress, that are clearly not zero."""
    product = np.outer(found.jump, found.tangent)
    if len(product) == 1:
        return frozenset(f"du_d{'xyz'[k]}" for k in np.flatnonzero(np.abs(product) > _CLEAR))
    entries = np.argwhere(np.abs(product + product.T) > _CLEAR)
    return frozenset(f"stress_{'xyz'[i]}{'xyz'[j]}" for i, j in entries)


def _worst(found: Iterator[Singularity]) -> Singularity | None:
    return min(found, key=lambda each: (not each.is_certain, each.exponent), default=None)
