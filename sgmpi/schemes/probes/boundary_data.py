"""Whether the conditions of two sides fit together where the sides meet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.inverse import locate
from sgmpi.geometry.patches.part import Facet

# Relative jumps. Up to the first, one may be round-off; up to the second, the rounding of a file's
# coordinates or of a constant in a formula.
_ROUND_OFF, _ROUNDING = 1e-6, 1e-3
# Radians by which two sides may miss being parallel or perpendicular, and still count as such.
_ANGLE = 0.01
# A normal is taken this part of the way to the patch's centre, as a side's Jacobian may vanish.
_INWARDS = 1e-6


class SidePoint(NamedTuple):
    facet: Facet
    parameters: Array
    across: int
    """The direction that crosses the line in which this side meets another."""

    @classmethod
    def on(cls, facet: Facet, d: int, places: Sequence[tuple[int, int, float]] = ()) -> "SidePoint":
        """Where the side meets these mesh lines, and else in its middle."""
        parameters, across = np.full(d, 0.5), facet.side.direction
        for patch, k, at in places:
            if patch == facet.patch and k != facet.side.direction:
                parameters[k], across = at, k
        parameters[facet.side.direction] = facet.side.end
        return cls(facet, parameters, across)

    @classmethod
    def nearest(
        cls, facet: Facet, domain: Domain, x: Array, line: tuple[int, int, float]
    ) -> "SidePoint":
        """The point x of a side, which lies on this mesh line."""
        parameters = locate([domain.patches[facet.patch]], x[:, None])[1][:, 0]
        places = [(facet.patch, k, at) for k, at in enumerate(parameters.tolist())]
        return cls.on(facet, len(x), [*places, line])

    def moved(self, step: float) -> "SidePoint":
        parameters = self.parameters + step * np.eye(len(self.parameters))[self.across]
        return self._replace(parameters=parameters.clip(0, 1))

    def x(self, domain: Domain) -> Array:
        return domain.patches[self.facet.patch].at_points(self.parameters[:, None]).x[:, 0]

    def normal(self, domain: Domain) -> Array:
        """The outer unit normal."""
        k, end = self.facet.side
        return (2 * end - 1) * _unit(self._gradient(domain, k))

    def tangent(self, domain: Domain) -> Array:
        """The unit vector in the side that is perpendicular to the line which it crosses."""
        normal, gradient = self.normal(domain), self._gradient(domain, self.across)
        return _unit(gradient - normal * (normal @ gradient))

    def _gradient(self, domain: Domain, direction: int) -> Array:
        inside = self.parameters + _INWARDS * (0.5 - self.parameters)
        frame = domain.patches[self.facet.patch].at_points(inside[:, None])
        return np.ravel(frame.gradients(list(np.eye(len(inside))[direction, :, None, None])))


def may_jump(problem: BoundaryValueProblem, facet: Facet) -> bool:
    """Whether any formula of a side's condition can be discontinuous."""
    condition = problem.conditions[facet]
    data = [*condition.natural_data, *(datum for _, datum in condition.fixed)]
    return any(datum.constant is None and datum.function.may_jump for datum in data)


def fixed_jump(
    problem: BoundaryValueProblem, first: Facet, second: Facet, x: Array, y: Array
) -> Array:
    """(m,): by how much no one u can meet the Dirichlet data of one side at x and another at y."""
    ours, theirs = (problem.conditions[facet].fixed for facet in (first, second))
    jump = np.zeros(problem.value_size)
    if not ours or not theirs or problem.homogeneous:
        return jump
    directions = np.array([e for e, _ in (*ours, *theirs)])
    values = np.array([_at(g, x) for _, g in ours] + [_at(g, y) for _, g in theirs])
    if not np.isfinite(values).all():
        return jump
    misfit = values - directions @ np.linalg.lstsq(directions, values, _ANGLE)[0]
    jump = 2 * misfit[: len(ours)] @ directions[: len(ours)]
    is_oblique = np.count_nonzero(directions) > len(directions)
    least = (_ROUNDING if is_oblique else _ROUND_OFF) * np.abs(values).sum() + 1e-12
    return np.where(np.abs(jump) > least, jump, 0)


def is_clear(problem: BoundaryValueProblem, jump: Array, sides: Sequence[Facet]) -> bool:
    """Whether a jump is more than rounding, beside the data in the middle of its sides."""
    domain = problem.domain
    middles = {facet: SidePoint.on(facet, domain.dimension).x(domain) for facet in sides}
    data = [_at(g, x) for facet, x in middles.items() for _, g in problem.conditions[facet].fixed]
    return bool(np.abs(jump).max() > _ROUNDING * np.abs(data).max())


class LoadJump(NamedTuple):
    """σ grows as jump ⊗ tangent · log r, while σ·normal stays bounded."""

    jump: Array
    """(m,), of length 1; or zero if it depends on u, as beside a Robin side."""
    tangent: Array
    normal: Array


def load_jump(
    problem: BoundaryValueProblem, first: SidePoint, second: SidePoint
) -> LoadJump | None:
    """A jump of the load that makes the gradient infinite, if there is one.

    That takes a jump of a flux or of a shear traction: along a straight boundary, or against the
    load's mirror image in a side that fixes u. A jump of a pressure leaves the stress bounded.
    """
    conditions, domain = problem.conditions, problem.domain
    first, second = sorted((first, second), key=lambda point: len(conditions[point.facet].fixed))
    if not {first.facet, second.facet} & set(problem.loaded_sides):
        return None
    m, mirror = problem.value_size, conditions[second.facet].fixed
    if not mirror and _have_one_load(problem, first.facet, second.facet):
        return None
    normal, other = first.normal(domain), second.normal(domain)
    ours, theirs = _load(problem, first, normal), _load(problem, second, other)
    if normal @ other > np.cos(_ANGLE) and len(conditions[first.facet].fixed) == len(mirror):
        jump = ours - theirs
    elif abs(normal @ other) < _ANGLE and mirror and all(g.constant is not None for _, g in mirror):
        jump = ours.copy()
        jump[:m] = problem.held[second.facet] @ ours[:m]
        jump[m] *= _at(mirror[0][1], first.x(domain))
        jump[:m], jump[m] = jump[:m] - jump[m], 0  # u is known there, and so is a Robin term
    else:
        return None
    if m > 1:
        jump[:m] -= normal * (normal @ jump[:m])
    if first.facet in problem.held:
        jump[:m] -= problem.held[first.facet] @ jump[:m]
    middle = SidePoint.on(first.facet, domain.dimension)
    sizes = np.abs([ours, theirs, _load(problem, middle, normal)]).max(0)
    sizes[:m] = sizes[:m].max()
    if not (np.abs(jump) > _ANGLE * sizes).any():
        return None
    unit = np.zeros(m) if jump[m] else jump[:m] / np.linalg.norm(jump)
    return LoadJump(unit, first.tangent(domain), normal)


def _have_one_load(problem: BoundaryValueProblem, first: Facet, second: Facet) -> bool:
    """Whether `_load` is known to be one constant on both sides."""
    ours, theirs = (problem.conditions[facet] for facet in (first, second))
    is_constant = all(datum.constant is not None for datum in (*ours.load, ours.robin))
    return ours == theirs and is_constant and not ours.flux


def _load(problem: BoundaryValueProblem, point: SidePoint, normal: Array) -> Array:
    """(m + 1,): the entries of load + flux·n, and then the Robin coefficient."""
    condition, x = problem.conditions[point.facet], point.x(problem.domain)
    load = np.zeros(problem.value_size)
    if condition.load:
        load += [_at(datum, x) for datum in condition.load]
    if condition.flux:
        load += np.array([[_at(datum, x) for datum in row] for row in condition.flux]) @ normal
    return np.append(load, _at(condition.robin, x))


def _at(datum: Datum, x: Array) -> float:
    """Unchecked, as a datum need have no value at a corner."""
    with np.errstate(all="ignore"):
        return float(np.ravel(datum.function(*x[:, None]))[0])


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)
