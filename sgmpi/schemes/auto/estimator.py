"""What the steps so far say of one goal: its error, and which elements cause it."""

import math

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.config.schema import Scheme
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.model.extra_knots import class_representatives, runs_backwards
from sgmpi.schemes.auto.remeshing import NARROWEST, End
from sgmpi.schemes.auto.start import Start
from sgmpi.schemes.auto.step import Step
from sgmpi.schemes.probes.corners import Corner

# No degree is trusted to leave less than this of an element's squared error.
_BEST_GAIN = 2e-3
# By how much an end must shrink before the fall of its error tells a rate.
_TELLING = 0.15
_JUMP_RATE = 1.9


class Judge:
    """`power` is 2 for a norm, whose elements' shares add up to its square, and else 1."""

    def __init__(self, name: str, index: int, scheme: Scheme, power: int, start: Start) -> None:
        self.name, self.power, self._index, self._scheme = name, power, index, scheme
        self._corners, self._all_corners, self._rough = (
            start.worst,
            start.corners,
            bool(start.rough),
        )
        self.tolerance = self.estimate = self.floor = self.rounding = self.size = math.inf
        self.changes: list[float] = []
        self.shares: dict[int, Array] = {}
        """By class and element: the indicators, which `calibration` turns into errors."""
        self.gains: dict[int, Array] = {}
        self.rates: dict[tuple[int, End], list[float]] = {}
        """The rates that were measured at each end, as it shrank."""
        self._ends: dict[tuple[int, End], tuple[float, float]] = {}
        self._indicated: list[float] = []

    def record(self, step: Step, value: float, change: float | None) -> None:
        """`value` is the goal's, or the solution's norm; `change` is that since the last step."""
        scheme, self.size = self._scheme, step.size(self._index)
        self.tolerance = max(
            scheme.tolerance or 0, (scheme.relative_tolerance or 0) * abs(value), 1e-300
        )
        for number, (one, two, above, below, quadrature) in step.losses(self._index).items():
            near = [np.convolve(each, [0.5, 1, 0.5])[1:-1] for each in (one, two)]
            self.gains[number] = gain = (near[0] / (near[1] + 1e-300)).clip(_BEST_GAIN, 0.9)
            # By symmetry, the highest degree may have nothing to add while the next one has.
            self.shares[number] = gain * np.maximum(one, gain * two) + quadrature
            self._weigh_ends(step, number, {1: above, -1: below}, one)
        self._indicated.append(
            sum(float(each.sum()) for each in self.shares.values()) ** (1 / self.power)
        )
        self.changes += [] if change is None else [change]
        elements = max(len(each) for each in self.shares.values())
        self.rounding = (
            2e-16 * (20 + elements) * max(step.size(self._index, "terms"), abs(value), self.size)
        )
        self.floor = self.rounding + step.rtol * self.size
        self.estimate = self.floor + self._discretization_error(step.richer)

    @property
    def calibration(self) -> float:
        """The error over the indicators' total, as the last changes have shown it."""
        pairs = list(zip(self.changes, self._indicated, strict=False))[-2:]
        ratios = [change / indicated for change, indicated in pairs if indicated > 0]
        return max(math.sqrt(max(ratios) * ratios[-1]), 0.02) if ratios else 1.0

    @property
    def attainable(self) -> float:
        """The tolerance, unless that lies below round-off. Its square can be divided by."""
        return max(self.tolerance, self.rounding, 1e-140)

    @property
    def predicted(self) -> float:
        return self.calibration * self._indicated[-1]

    @property
    def is_tried(self) -> bool:
        """Whether there have been enough steps for the estimate to be believed."""
        exact = (
            bool(self.changes) and self.changes[-1] <= self.floor and self.predicted <= self.floor
        )
        return exact or len(self.changes) >= 2 + self._rough

    def rate(self, number: int, end: End) -> float:
        """The power of the last element's width at which its share falls."""
        corner = self._corners.get((number, end[0]))
        expected = (
            math.inf if corner is None else 2 * max(corner.exponent, 0.5) + 2 * (self.name == "l2")
        )
        # The indicators do not see how well a jump of the data is fitted, which is of second order.
        most = _JUMP_RATE if corner and corner.exponent == 0 else math.inf
        if not (measured := self.rates.get((number, end))):
            return min(expected, most)
        # A single low rate may come from a change in the shape of the mesh.
        if len(measured) == 1:
            return min(max(measured[0], min(0.8 * expected, 1.0)), most)
        return min(max(measured[-1], sum(measured[-2:]) / 2), most)

    def dead_end(self, step: Step) -> tuple[str, str] | None:
        """The limit that no further step can get past, if one is reached, and any explanation."""
        if self.estimate <= self.tolerance or len(self.changes) < 2:
            return None
        if self.estimate < 10 * self.floor and 3 * self.rounding > self.tolerance:
            return "round-off", ""
        total = sum(float(each.sum()) for each in self.shares.values())
        stuck = []
        for (number, end), rates in self.rates.items():
            mesh, corner = step.elements(number), self._corners.get((number, end[0]))
            element = mesh.element_at(end)
            if (share := self.shares[number][element]) < 0.05 * total:
                continue
            # An error that does not fall may yet be that of a thin layer, unless a cause is known.
            narrow = mesh.widths[element] < (1e-4 if corner and corner.exponent < 0.99 else 1e-9)
            if len(rates) > 1 and max(rates[-2:]) < 0.08 and narrow:
                stuck.append((share, number, end[0]))
            elif mesh.widths[element] < 3 * NARROWEST and share > 0.2 * total:
                return "mesh", ""
        if not stuck or self.changes[-1] < self.tolerance:
            return None
        return "unbounded", (
            f"{self.name} has no finite value: it keeps changing as the mesh is refined towards "
            + self._culprit(step, [each[1:] for each in sorted(stuck, reverse=True)])
        )

    def _culprit(self, step: Step, lines: list[tuple[int, float]]) -> str:
        """The singular corner that lies on most of these mesh lines."""
        domain, (number, at) = step.case.domain, lines[0]
        representatives = class_representatives(domain)

        def count(corner: Corner) -> tuple[int, float]:
            own = {
                (n, round(1 - x if runs_backwards(domain, patch, k, representatives[n]) else x, 9))
                for patch, k, x in corner.places
                for n in [domain.classes[patch][k]]
            }
            return len(own & {(n, round(x, 9)) for n, x in lines}), -corner.exponent

        singular = (corner for corner in self._all_corners if corner.exponent < 1.01)
        if (best := max(singular, key=count, default=None)) and count(best)[0]:
            return f"{format_point(best.point)}, where there is {best.cause}"
        patch, k = representatives[number]
        return f"the mesh line at {at:g} along direction {k + 1} of patch {patch + 1}"

    def _weigh_ends(self, step: Step, number: int, losses: dict[int, Array], one: Array) -> None:
        """The layers that are still missing at an end are a geometric series in the last one."""
        mesh, degree = step.elements(number), step.choice.degree
        for end in mesh.ends():
            element, key = mesh.element_at(end), (number, end)
            segment = mesh.stops.searchsorted(element, "right")
            start, stop = mesh.stops[segment - 1 : segment + 1]
            width = reach = float(mesh.widths[element])
            if stop - start > 1:
                reach, loss = (
                    width + mesh.widths[element + end[1]],
                    losses[end[1]][start:stop].sum(),
                )
                self._measure_rate(key, reach, loss + 1e-300)
            else:
                reach, loss = 2 * width, one[element]
            rate = max(self.rate(*key), 0.2)
            missing = loss / math.expm1(min(rate * math.log(reach / width), 100))
            if missing > 0.3 * self.shares[number][element] and rate < degree + (self.name == "l2"):
                self.shares[number][element] += missing
                self.gains[number][element] = (degree / (degree + 1)) ** (2 * rate)

    def _measure_rate(self, key: tuple[int, End], width: float, loss: float) -> None:
        before = self._ends.setdefault(key, (width, loss))
        if width < _TELLING * before[0]:
            self.rates.setdefault(key, []).append(
                math.log(loss / before[1]) / math.log(width / before[0])
            )
        if not _TELLING * before[0] <= width <= before[0]:
            self._ends[key] = width, loss

    def _discretization_error(self, richer: bool) -> float:
        if not self.changes:
            return 10 * self.predicted
        if self._rough:  # the Gauss points meet a jump at random
            return 2 * max(*self.changes[-3:], self.predicted)
        if self.changes[-1] <= self.floor and richer:
            return self.changes[-1]
        # If each step leaves this part of the error, then the rest is a geometric series.
        part = min(self._indicated[-1] / (self._indicated[-2] or 1), 0.9)
        return max(self.changes[-1] * max(0.8, 3 * part / (1 - part)), 3 * self.predicted)
