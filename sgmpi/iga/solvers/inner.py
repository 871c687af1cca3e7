"""Mixed-precision iterative refinement, by nested flexible CG.

Each level of CG is the preconditioner of the one above it. M is the plain preconditioner.

    level    precision   operator                  preconditioner     a call wins
    outer    double      A                         the middle level   the tolerance
    middle   single      A                         the inner, or M    about five digits
    inner    single      A_r, reduced quadrature   M                  one or two digits

The outer level belongs to the backend, and decides the answer; the other two are here. Most of the
products are then with the cheapest operator, and only about one in a solve is in double precision.
A last step goes without that product if every earlier call has reduced as much as it must.
The inner level exists only where the cost model expects it to pay, mostly at high degrees.

The *norm* of a residual is ‖r‖ = √(r·M⁻¹r), which is close to the energy norm of the error. The
*ratio* of a step is ‖r after‖ / ‖r before‖.
"""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.team import Team
from sgmpi.iga.solvers.flexible_cg import FlexibleCG, Map

# The best ratio to ask of the middle level. Beyond it, round-off makes further steps a waste.
_SINGLE_RATIO = 5e-6
# Nor is it asked for more than this times the best ratio that a call has really had.
_BEYOND_BEST = 0.1
# The middle and the inner level aim at this much of what is needed. Each sees its own operator's
# residual, and to fall just short would cost a whole step of the level above.
_MIDDLE_MARGIN, _INNER_MARGIN = 0.9, 0.6
# Single precision has stalled if a call's ratio is worse than both the first of these, and its
# target times the second. To give up costs a new start; to go on can cost many times that.
_STALLED_RATIO, _STALLED_SHORTFALL = 1e-2, 3
# The inner level stops at the first ratio, as A_r is no closer to A than that on most parts. In its
# first few steps it goes on to the second: those are cheaper than one more step with A.
_INNER_RATIO, _QUICK_RATIO, _QUICK_STEPS = 0.1, 0.008, 4
# A level is given up after so many ratios that are worse than this. One alone may be chance.
_PATIENCE, _POOR_RATIO = 3, 0.5
# The inner level's ratios that must be known before it may take a step that no level checks.
_EVIDENCE = 3


class Single(NamedTuple):
    """A system in single precision."""

    apply: Map
    precondition: Map
    reduced: Map | None
    """The reduced-quadrature operator A_r, which has about two points for each function."""
    widen: Map
    """To double precision, where any constraints then hold to all digits."""
    steps: int
    """The most for one call. Round-off stalls CG on a mode that has almost no stiffness."""


def rough_inverse(single: Single, team: Team, ratio: float, residual: Array) -> Array:
    """CG on the cheapest operator alone, until that has this ratio. Nothing checks the result."""
    if not (scale := team.size_of(residual)):
        return residual.copy()
    cg, r = FlexibleCG(single.reduced or single.apply, team), (residual / scale).astype(np.float32)
    z = single.precondition(r)
    # As in `NestedCG`, the norm is made 1 too.
    norm = math.sqrt(abs(team.dot(r.astype(float), z)))
    r, x = r / np.float32(norm), np.zeros_like(r)
    cg.aim(r, z / np.float32(norm))
    for _ in range(single.steps):
        if not (cg.step(x, r) and cg.aim(r, single.precondition(r)) > ratio**2):
            break
    return single.widen(x) * (scale * norm)


class _Record:
    """The ratios of one level's calls, as the level above has measured them."""

    def __init__(self) -> None:
        self.ratios: list[float] = []
        self.broke_down = False

    @property
    def is_useful(self) -> bool:
        poor = sum(not ratio < _POOR_RATIO for ratio in self.ratios)
        return poor < _PATIENCE and not self.broke_down

    def vouches_for(self, needed: float, calls: int = 1) -> bool:
        """Whether there were so many calls, and every one had the ratio that is now needed."""
        return len(self.ratios) >= calls and max(self.ratios) <= needed


class NestedCG:
    """The middle and inner levels of one solve to the tolerance `rtol`. All is collective.

    The outer CG must be flexible, and take `precondition` and `apply` as its two maps. If single
    precision stalls, `stalled` is set and that CG stops as though it had converged: the caller
    must then start again without this class.
    """

    def __init__(
        self, apply: Map, single: Single, team: Team, rtol: float, max_iterations: int
    ) -> None:
        self._apply, self._single, self._team = apply, single, team
        self._rtol, self._max_iterations = rtol, max_iterations
        self.stalled = False
        self.iterations = 0
        """Those of the innermost level that is in use."""
        # One CG serves all calls of the inner level, so that each goes on from the last direction.
        self._inner_cg = FlexibleCG(single.reduced, team) if single.reduced else None
        self._middle_record, self._inner_record = _Record(), _Record()
        self._norms: list[float] = []
        """Those of the outer residuals so far."""
        self._target = 1.0
        """The ratio that the middle level was last asked for."""
        self._energy_ratio = 1.0
        """r·A⁻¹r / r·M⁻¹r, for the first residual."""
        self._known_image: Array | None = None

    def precondition(self, residual: Array) -> Array:
        """Nearly A⁻¹·residual, by the middle level."""
        single, record = self._single, self._middle_record
        if not record.is_useful or self.iterations >= self._max_iterations:
            return self._give_up(residual)
        # Single precision has a narrow range, so first the entries and then the norm are made 1.
        if not (scale := self._team.size_of(residual)):
            return residual.copy()
        r = (residual * (1 / scale)).astype(np.float32)
        z = single.precondition(r)
        norm = scale * math.sqrt(abs(self._team.dot(r.astype(float), z)))
        if self._norms:
            record.ratios.append(norm / self._norms[-1])
            if not record.ratios[-1] < max(_STALLED_RATIO, _STALLED_SHORTFALL * self._target):
                return self._give_up(residual)
        self._norms.append(norm)

        # The solve is done when ‖r‖ ≤ rtol·‖r₀‖. The outer CG tests r·(our answer) against its
        # first value, r₀·A⁻¹r₀. So at the end M⁻¹r will do, scaled to make the two tests one.
        needed = self._rtol * self._norms[0] / norm if norm else 1.0
        if needed >= 1:
            return single.widen(z) * (scale * self._energy_ratio)

        is_last = record.vouches_for(needed)
        reachable = max(_SINGLE_RATIO, _BEYOND_BEST * min(record.ratios, default=0))
        self._target = max(_MIDDLE_MARGIN * needed, reachable)
        r *= np.float32(scale / norm)
        step = single.widen(self._middle(r, z * np.float32(scale / norm), is_last)) * norm
        if len(self._norms) == 1:
            self._energy_ratio = self._team.dot(step, residual) / norm**2
        if is_last and record.is_useful:
            # A·step = residual − (what is left of it), well enough for a last step.
            self._known_image = residual - single.widen(r) * norm
        return step

    def apply(self, direction: Array) -> Array:
        """A·direction. After an unchecked step it returns that step's known image instead, as CG's
        direction is then that step, up to a small multiple of the one before."""
        image, self._known_image = self._known_image, None
        return self._apply(direction) if image is None else image

    def _give_up(self, residual: Array) -> Array:
        self.stalled = True
        return np.zeros_like(residual)

    def _middle(self, r: np.ndarray, z: np.ndarray, is_last: bool) -> np.ndarray:
        """The x that takes r − A·x from a norm of 1 to the target; z = M⁻¹r.

        If `is_last`, the outer level will not check x, and r is left as its residual.
        """
        x, norm, ratio, target = np.zeros_like(r), 1.0, math.inf, self._target
        cg, record = FlexibleCG(self._single.apply, self._team), self._inner_record
        stop = min(self.iterations + self._single.steps, self._max_iterations)
        cg.aim(r, z)
        while norm > target and self.iterations < stop:
            inner_cg = self._inner_cg if record.is_useful else None
            if inner_cg:
                rest = r.copy()
                z = self._inner(inner_cg, rest, z, norm, stop)
                if record.vouches_for(target / norm, _EVIDENCE if is_last else 1):
                    r[:] = rest  # this step will do, so save its product with A
                    return x + z
                cg.aim(r, z)
            else:
                self.iterations += 1
                if ratio * norm < target and not is_last:  # one more like the last will do
                    cg.guess(x)
                    break
            if not cg.step(x, r):
                self._middle_record.broke_down = True
                break
            z = self._single.precondition(r)
            before, norm = norm, math.sqrt(abs(cg.aim(r, z)))
            ratio = norm / before
            if inner_cg:
                record.ratios.append(ratio)
        return x

    def _inner(
        self, cg: FlexibleCG, r: np.ndarray, z: np.ndarray, norm: float, stop: int
    ) -> np.ndarray:
        """Roughly A_r⁻¹r, for an r of this norm and z = M⁻¹r. It leaves r as A_r's residual."""
        x, start = np.zeros_like(r), self.iterations
        cg.aim(r, z)
        while self.iterations < stop:
            self.iterations += 1
            if not cg.step(x, r):
                self._inner_record.broke_down = True
                return x + self._single.precondition(r)
            energy = cg.aim(r, self._single.precondition(r))
            wanted = _QUICK_RATIO if self.iterations - start < _QUICK_STEPS else _INNER_RATIO
            if not energy > max(wanted * norm, _INNER_MARGIN * self._target) ** 2:
                break
        return x
