"""What an error estimate cannot tell of a goal: that it is infinite, or that it is zero.

An infinite goal may grow so slowly that every step changes it by less than a loose tolerance. So a
goal on a singularity is never believed if that is certain, and else only once it has *settled*.

A goal of zero can meet no relative tolerance. It *vanishes* if it is negligible beside the
solution's own scale, and has no digit that two steps agree on.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.config.schema import Scheme
from sgmpi.equations.problem import (
    BoundaryValueProblem,
    Extremum,
    Flux,
    Functional,
    Integral,
    PointValue,
)
from sgmpi.model.case import Case
from sgmpi.model.goals import Goal
from sgmpi.schemes.auto.estimator import ErrorEstimator
from sgmpi.schemes.auto.remeshing import MeshLine
from sgmpi.schemes.auto.step import Step
from sgmpi.schemes.probes.singularities import Singularities

# A goal has settled once a step changes it by less than this part. A larger one lets weak
# singularities pass, and a smaller one makes finite goals at corners dear.
_SETTLED = 1e-4
# Changes that fall by less than this factor in a step are not those of a goal that converges.
_FALLING = 0.5
# The steps after which a goal that is certain to be infinite ends the run: enough to show it grow.
_STEPS_IF_INFINITE = 3
# After more than these, one that is not certain to be ends it too, if it still grows steadily.
_STEPS_IF_GROWING = 4
# An element must be this narrow before a stalled error proves an infinity that the problem does not
# show, and the goal's point this far from any singularity, relative to the domain.
_NARROW, _FAR = 1e-9, 1e-6
# A goal is small below this part of its scale, and negligible below the relative tolerance of that.
_SMALL = 1e-3
# The step before need only have been within this factor of negligible.
_NEARLY = 100
# A step that changes a goal by this part of itself has left it no digit.
_NO_DIGIT = 0.3
# Within the linear solver's error, two values may agree that well by chance.
_NO_DIGIT_IN_NOISE = 0.01
# The points along each direction of a patch at which a quantity's scale is sampled.
_SAMPLES = 3
# The most sides of a flux that are sampled.
_SIDES = 8


class GoalCheck:
    def __init__(
        self,
        case: Case,
        scheme: Scheme,
        goal: Goal,
        estimator: ErrorEstimator,
        singularities: Singularities,
    ) -> None:
        assert case.problem
        self.estimator, self._problem, self._singularities = estimator, case.problem, singularities
        if isinstance(goal, str):
            self._functional, self.singularity = None, singularities.of_norm(goal)
        else:
            self._functional = case.problem.functionals[goal.index]
            self.singularity = singularities.of_functional(self._functional)
        # If a support on a pole carries anything, the whole solution depends on the mesh.
        if not self.singularity and not case.exact:
            self.singularity = next(iter(singularities.point_supports), None)
        is_relative = scheme.tolerance is None and self._functional is not None
        self._relative = (scheme.relative_tolerance or 0) * is_relative
        self._values: list[float] = []
        self._scale = 0.0
        self._unsettled_steps = 0
        self.is_negligible = False

    def record(self, step: Step, value: float, terms: float) -> None:
        """Take in a step after the estimator has, and lift the tolerance of a negligible goal.

        Otherwise the next step would aim at a part of nothing.
        """
        estimator = self.estimator
        self._values.append(value)
        if len(self._values) == 1 and (self._relative or self.singularity):
            self._scale = _scale(self._problem, self._functional, step) or max(
                estimator.size, terms
            )
        noise = step.rtol * self._scale
        part = _NO_DIGIT if abs(value) > noise else _NO_DIGIT_IN_NOISE
        has_digit = self._change < part * abs(value) and abs(value) > estimator.rounding
        self.is_negligible = (
            estimator.tolerance < estimator.estimate
            and abs(value) <= min(max(estimator.estimate, noise), self._negligible)
            and bool(self._relative)
            and not has_digit
        )
        if self.is_negligible:
            estimator.tolerance = max(estimator.tolerance, self._relative * self._scale)
        is_met = estimator.estimate <= estimator.tolerance
        self._unsettled_steps += is_met and not self.is_finite

    @property
    def is_finite(self) -> bool:
        """Whether it may be believed to have a value."""
        if not self.singularity:
            return True
        size = max(abs(self._values[-1]), _SMALL * self._scale)
        is_settled = self._change <= _SETTLED * size + self.estimator.rounding
        return is_settled and not self.singularity.is_certain

    @property
    def is_hopeless(self) -> bool:
        """Whether it lies on a singularity, and more steps would not settle it."""
        if not self.singularity or self.is_finite or len(self._values) < _STEPS_IF_INFINITE:
            return False
        before, last = np.abs(np.diff(self._values[-3:]))
        has_had_time = self._unsettled_steps > 1 or (
            len(self._values) > _STEPS_IF_GROWING and self.is_infinite
        )
        is_stuck = has_had_time and last > _FALLING * before
        return self.singularity.is_certain or bool(is_stuck)

    @property
    def is_infinite(self) -> bool:
        """Of a goal on a singularity: whether it is known to be, or keeps growing."""
        is_growing = bool((np.diff(np.abs(self._values[-3:])) > 0).all())
        return is_growing or bool(self.singularity and self.singularity.is_certain)

    @property
    def advice(self) -> str:
        """What to add to the message that it is infinite."""
        return ""

    @property
    def vanishes(self) -> bool:
        before = abs(self._values[-2]) if len(self._values) > 1 else np.inf
        return self.is_negligible and before <= _NEARLY * self._negligible

    @property
    def may_be_zero(self) -> bool:
        bound = min(self.estimator.estimate, _SMALL * self._scale)
        return bool(self._relative) and abs(self._values[-1]) <= bound

    def explains_stall(self, step: Step, lines: Iterable[MeshLine]) -> bool:
        """Whether an error that has stalled at these lines means that the goal is infinite.

        Beside a singularity it also stalls, until the elements are smaller than the distance.
        """
        if self.singularity:
            return True
        point = self._functional
        if isinstance(point, PointValue) and self._singularities.is_near(point, _FAR):
            return False
        ends = (
            (step.meshes[n], end)
            for n, at in lines
            for end in step.meshes[n].ends
            if end.anchor == at
        )
        return any(mesh.widths[mesh.element_at(end)] < _NARROW for mesh, end in ends)

    @property
    def _change(self) -> float:
        return abs(self._values[-1] - self._values[-2]) if len(self._values) > 1 else np.inf

    @property
    def _negligible(self) -> float:
        return self._relative * _SMALL * self._scale


def _scale(problem: BoundaryValueProblem, functional: Functional | None, step: Step) -> float:
    """The size of a point value's kind in its patch, such as of all stresses; or |σ|·area.

    It is 0 for other goals, whose own terms tell their scale, unless a thermal load cancels them.
    """
    if isinstance(functional, Extremum | Integral):
        patch = functional.patches[0] if functional.patches else functional.facets[0].patch
        point = PointValue(functional.quantity, patch, ())
        if isinstance(functional, Extremum):
            return _scale(problem, point, step)
        if problem.materials[patch].thermal:
            return _scale(problem, point, step) * _extent(problem, functional, patch)
    if isinstance(functional, PointValue):
        kind, material = _kind(functional.quantity), problem.materials[functional.patch]
        names = [name for name in problem.equation.quantities if _kind(name) == kind]
        x = _samples(problem, functional.patch)
        value, gradient, _ = step.solution.at(x)
        states = [(value, gradient)]
        if material.thermal:  # all is the difference from a body that cannot expand, or a free one
            free, held = material.thermal(x, value), 0 * gradient
            moved, strained = value.copy(), held.copy()
            moved[0], strained[0, 0] = free * np.ptp(x, axis=1).max(), free
            states += [(value, held), (moved, strained)]
        pairs = itertools.product(names or [functional.quantity], states)
        sizes = (material.quantity(name, x, *state) for name, state in pairs)
        return max(float(np.abs(each).max()) for each in sizes)
    if not isinstance(functional, Flux) or problem.in_heat(functional):
        return 0.0
    total, facets = 0.0, functional.facets[:: 1 + len(functional.facets) // _SIDES]
    for patch, side in facets:
        x, d = _samples(problem, patch), problem.domain.dimension
        material, (value, gradient, _) = problem.materials[patch], step.solution.at(x)
        flux = material.flux(x, value, gradient)
        flux += material.flux(x, value, 0 * gradient) if material.thermal else []
        grid = np.take(x.reshape(d, *[_SAMPLES] * d), -side.end, 1 + side.direction)
        steps = [np.linalg.norm(np.diff(grid, axis=k), axis=0).mean() for k in range(1, d)]
        area = math.prod(_SAMPLES * step for step in steps) * np.mean(
            problem.domain.circumference(x)
        )
        area *= np.linalg.norm(x.T - functional.about, axis=1).max() if functional.about else 1
        total += area * max(float(np.abs(entry).max()) for row in flux for entry in row)
    return total * len(functional.facets) / max(len(facets), 1)


def _extent(problem: BoundaryValueProblem, integral: Integral, patch: int) -> float:
    """Roughly, the integral of 1 over one of its patches or sides."""
    if integral.mean:
        return 1.0
    domain, x = problem.domain, _samples(problem, patch)
    weight = np.mean(np.abs(integral.weight.function(*x)) * domain.circumference(x))
    power = 1 - bool(integral.facets) / domain.dimension
    return float(weight) * domain.diagnostics[patch].volume ** power


def _samples(problem: BoundaryValueProblem, patch: int) -> Array:
    """(d, count): a grid of points inside a patch."""
    d = problem.domain.dimension
    parameters = (np.indices([_SAMPLES] * d).reshape(d, -1) + 0.5) / _SAMPLES
    return problem.domain.patches[patch].at_points(parameters).x


def _kind(quantity: str) -> str:
    """A name without its axes, such as "stress" for "stress_xy"."""
    if quantity.startswith("principal"):
        return "stress"
    return quantity.split("_")[0].rstrip("xyz") if quantity != "strain_energy" else quantity
