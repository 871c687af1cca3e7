"""The a posteriori error estimator of one goal: hierarchical indicators, weighted by the adjoint.

The usual hierarchical estimator solves again in a richer space. Ours looks at poorer spaces, which
takes no solve, and extrapolates. That gives the error only up to a factor, so the factor is
calibrated on the changes of the goal from step to step.

1. Elements. ℓ1 and ℓ2 are what an element K loses with one degree less and with two: about the
   errors of the degrees p − 1 and p − 2. For a norm, a loss is ‖u − Πu‖², where Π projects onto the
   poorer splines. For a functional with the adjoint solution z, it is ‖u − Πu‖·‖z − Πz‖ in energy,
   as in the dual-weighted residual method. With the quadrature's error q, that of degree p is

       η_K = γ·max(ℓ1, γ·ℓ2) + q,

   where γ = ℓ1/ℓ2 is the decay for each degree, smoothed over K's neighbours and kept in bounds.
   At a singularity, `singular_ends` adds to that. The total is η = Σ η_K for a functional, and
   η = √(Σ η_K) for a norm.

2. Calibration. Step n changes the goal Q by δ_n = |Q_n − Q_(n−1)|, which is about the error of the
   step before. So c = δ_n / η_(n−1) turns indicators into errors, and c·η_n *predicts* the error.
   On a mesh that is too coarse, the goal can stand still far from its limit. So small changes are
   believed only as far as η has fallen from its largest value: c ≥ 0.7·√(η_n / η_max).

3. Estimate. If every step leaves the part ρ = η_n / η_(n−1) of the error, then the changes still to
   come are a geometric series, and add up to δ_n·ρ/(1 − ρ). With a safety factor,

       estimate = max(0.8·δ_n,  3·δ_n·ρ/(1 − ρ),  3·c·η_n) + noise.

   Beside a sharp corner the goal converges unevenly, so the part of η there is added to the 0.8.
   A point value on few patches has 1.25 for it, and a fourth root in the bound of c.
   If one of the last two changes has risen, the series has not begun, and min(3·ρ, 1) times their
   sum is a fourth term under the max.

   The noise is what round-off and the linear solver leave. Three cases have another first term:
   10·c·η with c = 1 for the first step; twice the largest of c·η and the last three δ for rough
   data; and δ alone after a richer step whose change is within the noise.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import structs

from sgmpi.base.arrays import Array
from sgmpi.config.schema import Scheme
from sgmpi.schemes.auto.remeshing import NARROWEST, TINY, Mesh, MeshLine
from sgmpi.schemes.auto.singular_ends import SingularEnds
from sgmpi.schemes.probes.corners import Corner

# Larger factors cost unknowns, and smaller ones let more runs claim a tolerance that they miss.
# The first step has no change to check its prediction, and rough data have no steady rate.
_SAFETY, _FIRST_SAFETY, _ROUGH_SAFETY = 3, 10, 2
# The changes that must be known before an estimate is believed.
_CHANGES, _ROUGH_CHANGES = 2, 3
# An element of fewer than so many least widths cannot take another layer.
_ROOM_FOR_LAYER = 3
# However far the indicators fall, this part of the last change stays in the estimate.
_LEAST_OF_CHANGE = 0.8
# The bounds of γ; the upper one also bounds ρ. No degree is trusted to gain more, and near 1 the
# series would diverge.
_FASTEST_DECAY, _SLOWEST_DECAY = 2e-3, 0.9
# A change can be small by chance, so it may not discredit the indicators altogether.
_LEAST_CALIBRATION = 0.02
# Nor further than the steps have tested them: c is at least this while η has not fallen, and this
# times √(η/η_max) later. A larger one costs unknowns where the indicators do overstate the error.
_UNTESTED_CALIBRATION = 0.7
# For an uneven goal: the power in place of that root, and the least part of the change. Two steps
# may err alike there, so their agreement proves less.
_UNEVEN_POWER, _UNEVEN_CHANGE = 0.25, 1.25
# Errors of either sign cancel, but hardly at an end below this rate, such as a re-entrant corner.
# So c is at least this times the part of η that such ends hold.
_SHARPEST, _SHARP_CALIBRATION = 1.4, 0.6
# A richer step has stalled if it leaves more than this part of η.
_STALLED_DECAY = 0.5
# An end's extrapolated error counts from this part of η_K on. Below it, the degree still rules.
_SINGULAR_PART = 0.3
# Round-off grows with the elements along a line, and is that of so many more on any mesh.
_EPSILON, _ROUNDINGS = 2e-16, 20
# Round-off ends a run once the estimate is within this factor of the noise, and only if the
# tolerance is within `_SAFETY` of round-off.
_NEAR_NOISE = 10
# The parts of η that one end must hold to end a run: if it has stalled, and if it cannot shrink.
_STALLED_PART, _NARROWEST_PART = 0.05, 0.2


class Evidence(NamedTuple):
    """What one solved step tells of one goal."""

    degree: int
    meshes: Mapping[int, Mesh]
    losses: Mapping[int, Array]
    """By class, (5, elements): ℓ1, ℓ2, the losses without the first knot above each anchor and
    without the last below it, and q."""
    size: float
    """‖u‖·‖z‖ in energy, which bounds the goal; for a norm, ‖u‖. It scales the solver's error."""
    terms: float
    """The sum of the goal's terms without their signs. It scales round-off."""
    rtol: float
    """The linear solver's."""
    richer: bool
    """Whether the step was a richer one than the last."""


class ErrorEstimator:
    """`corners` has the worst corner on each mesh line. An uneven goal is a point value on few
    patches, whose error swings with the point's place in its element."""

    def __init__(
        self,
        name: str,
        scheme: Scheme,
        corners: Mapping[MeshLine, Corner],
        rough: bool,
        is_uneven: bool = False,
    ) -> None:
        self._is_uneven = is_uneven
        self.name, self._scheme, self._rough = name, scheme, rough
        self.power = 2 if name in ("l2", "h1") else 1
        """The indicators add up to this power of the error."""
        self.extra_order = int(name == "l2")
        """By how many powers of the width the error falls faster than the gradient's."""
        self.ends = SingularEnds(corners, self.extra_order)
        self.tolerance = self.estimate = self.noise = self.rounding = self.size = math.inf
        self.indicators: dict[int, Array] = {}
        """η_K of the last step. By class, (elements,)."""
        self.decays: dict[int, Array] = {}
        """γ, in the same form."""
        self._meshes: Mapping[int, Mesh] = {}
        self._at_sharp_ends = 0.0  # their part of the indicators
        self._totals: list[float] = []  # η, for each step
        self._changes: list[float] = []  # δ, for each step but the first

    def record(self, evidence: Evidence, value: float, change: float | None) -> None:
        """Take in a step. `value` is the goal's, or the solution's norm, and `change` is δ."""
        relative = (self._scheme.relative_tolerance or 0) * abs(value)
        self.tolerance = max(self._scheme.tolerance or 0, relative, TINY)
        self.size, self._meshes = evidence.size, evidence.meshes
        self._at_sharp_ends = 0.0
        for number, losses in evidence.losses.items():
            self.indicators[number], self.decays[number] = extrapolate_in_degree(losses)
            self._add_singular_ends(number, losses, evidence.degree)
        self._totals.append(self._sum_of_indicators() ** (1 / self.power))
        if change is not None:
            self._changes.append(change)

        # noise = ε·(20 + elements)·max(terms, |value|, size) + rtol·size
        elements = max(map(len, self.indicators.values()))
        magnitude = max(evidence.terms, abs(value), self.size)
        self.rounding = _EPSILON * (_ROUNDINGS + elements) * magnitude
        self.noise = self.rounding + evidence.rtol * self.size
        self.estimate = self.noise + self._discretization_error(evidence.richer)

    def aim_at(self, tolerance: float) -> None:
        """From now on, an absolute tolerance in place of the scheme's."""
        self._scheme = structs.replace(self._scheme, tolerance=tolerance, relative_tolerance=None)
        self.tolerance = tolerance

    @property
    def calibration(self) -> float:
        """c. If it has fallen in the last step, the geometric mean of the last two."""
        pairs = list(zip(self._changes, self._totals, strict=False))[-2:]
        ratios = [change / total_before for change, total_before in pairs if total_before > 0]
        if not ratios:
            return 1.0
        fall = self._totals[-1] / max(self._totals)
        untested = _UNTESTED_CALIBRATION * fall ** (_UNEVEN_POWER if self._is_uneven else 0.5)
        sharp = _SHARP_CALIBRATION * self._sharp_part
        return max(math.sqrt(max(ratios) * ratios[-1]), untested, sharp, _LEAST_CALIBRATION)

    @property
    def is_calibrated(self) -> bool:
        return bool(self._changes)

    @property
    def has_stalled(self) -> bool:
        """Whether the last step has hardly lowered η, and left the estimate too high."""
        has_fallen = len(self._totals) < 2 or self._totals[-1] <= _STALLED_DECAY * self._totals[-2]
        return not has_fallen and self.estimate > self.tolerance

    @property
    def predicted(self) -> float:
        """c·η: the likely error, with no safety factor."""
        return self.calibration * self._totals[-1]

    @property
    def attainable(self) -> float:
        """The tolerance, unless that lies below round-off."""
        return max(self.tolerance, self.rounding, 1e-140)  # whose square does not underflow

    @property
    def is_credible(self) -> bool:
        """Whether there have been enough steps for the estimate to be believed."""
        is_exact = bool(self._changes) and max(self._changes[-1], self.predicted) <= self.noise
        return is_exact or len(self._changes) >= (_ROUGH_CHANGES if self._rough else _CHANGES)

    def dead_end(self) -> tuple[str | None, list[MeshLine]]:
        """The limit that no further step can get past, if one is reached.

        If the goal is "unbounded", then also the mesh lines where it is, the worst first.
        """
        if self.estimate <= self.tolerance or len(self._changes) < 2:
            return None, []
        if self.estimate < _NEAR_NOISE * self.noise and _SAFETY * self.rounding > self.tolerance:
            return "round-off", []
        total, stalled = self._sum_of_indicators(), []
        for number, end in self.ends.measured:
            element = self._meshes[number].element_at(end)
            error, width = self.indicators[number][element], self._meshes[number].widths[element]
            if error >= _STALLED_PART * total and self.ends.has_stalled(number, end, width):
                stalled.append((error, (number, end.anchor)))
            elif error > _NARROWEST_PART * total and width < _ROOM_FOR_LAYER * NARROWEST:
                return "mesh", []
        if not stalled or self._changes[-1] < self.tolerance:
            return None, []
        return "unbounded", [line for _, line in sorted(stalled, reverse=True)]

    @property
    def _sharp_part(self) -> float:
        return self._at_sharp_ends / (self._totals[-1] ** self.power or 1)

    def _sum_of_indicators(self) -> float:
        return sum(float(each.sum()) for each in self.indicators.values())

    def _add_singular_ends(self, number: int, losses: Array, degree: int) -> None:
        """Where an end falls at less than half the smooth rate, add its error e(w) to η_K."""
        mesh, (one_less, _, above, below, _) = self._meshes[number], losses
        for end in mesh.ends:
            element = mesh.element_at(end)
            width, (start, stop) = float(mesh.widths[element]), mesh.segment_of(element)
            if stop - start > 1:
                reach = width + mesh.widths[element + end.side]
                loss = (above if end.side > 0 else below)[start:stop].sum()
                self.ends.measure(number, end, reach, loss, degree)
            else:  # there is no knot to take out, so one degree stands in for one halving
                reach, loss = 2 * width, one_less[element]
            error, rate = self.ends.error(number, end, reach / width, loss)
            is_slow = rate < degree + self.extra_order
            if is_slow and error > _SINGULAR_PART * self.indicators[number][element]:
                self.indicators[number][element] += error
                # At a singularity the error falls only as p^(−2·rate).
                self.decays[number][element] = (degree / (degree + 1)) ** (2 * rate)
            if min(rate, 2 * (self.ends.exponent(number, end) + self.extra_order)) < _SHARPEST:
                self._at_sharp_ends += float(self.indicators[number][element])

    def _discretization_error(self, richer: bool) -> float:
        if not self._changes:
            return _FIRST_SAFETY * self.predicted
        if self._rough:  # the Gauss points meet a jump at random, so one change proves little
            return _ROUGH_SAFETY * max(*self._changes[-_ROUGH_CHANGES:], self.predicted)
        change = self._changes[-1]
        if richer and change <= self.noise:  # the splines hold the solution
            return change
        # max(0.8·δ, 3·δ·ρ/(1 − ρ), 3·c·η)
        rho = min(self._totals[-1] / (self._totals[-2] or 1), _SLOWEST_DECAY)
        least = (_UNEVEN_CHANGE if self._is_uneven else _LEAST_OF_CHANGE) + self._sharp_part
        still_to_come = change * max(least, _SAFETY * rho / (1 - rho))
        latest = self._changes[-3:]
        if any(later > earlier for earlier, later in itertools.pairwise(latest)):
            still_to_come = max(still_to_come, min(_SAFETY * rho, 1) * sum(latest[-2:]))
        return max(still_to_come, _SAFETY * self.predicted)


def extrapolate_in_degree(losses: Array) -> tuple[Array, Array]:
    """η_K and γ, each (elements,), from one class's `Evidence.losses`."""
    one_less, two_less, _, _, quadrature = losses
    # γ = ℓ1/ℓ2, with half of each neighbour's losses, as one element's can vanish by accident.
    near_one, near_two = (np.convolve(each, [0.5, 1, 0.5])[1:-1] for each in (one_less, two_less))
    decay = (near_one / (near_two + TINY)).clip(_FASTEST_DECAY, _SLOWEST_DECAY)
    # η_K = γ·max(ℓ1, γ·ℓ2) + q. By symmetry, degree p may add nothing while p + 1 does.
    return decay * np.maximum(one_less, decay * two_less) + quadrature, decay
