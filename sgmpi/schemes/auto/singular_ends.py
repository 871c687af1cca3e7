"""The error of the last element towards a singularity, by geometric extrapolation.

Where u goes as r^α, a higher degree hardly helps. The last element, of width w, has the error

    e(w) = C·w^rate.

The rate is 2α for the squared error in energy, and for a functional whose adjoint is as singular as
u. It is 2α + 2 for the squared error in L2.

Without its inner knot, it would reach to R. The indicators measure that loss, e(R) − e(w), so

    e(w) = loss / ((R/w)^rate − 1).

The rate is first taken from the corner's angle, and then measured as the layers grow.
"""

import math
from collections.abc import Mapping

from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.model.extra_knots import class_representatives
from sgmpi.schemes.auto.remeshing import TINY, End, MeshLine
from sgmpi.schemes.probes.corners import Corner

# Below this α the gradient is unbounded. It is just under 1, as angles are measured.
SINGULAR = 0.99
# Up to this α the gradient may still grow, as a logarithm.
LOGARITHMIC = 1.01
# The least α to expect, that of a crack. Only a measurement can show a lower one.
_CRACK = 0.5
# The α of a jump of the Dirichlet data, and its best rate: the indicators do not see how well the
# jump is fitted, which is of second order.
_JUMP, _JUMP_RATE = 0.0, 1.9
# By how much an end must shrink before the fall of its loss tells a rate, and not just noise.
_TELLING = 0.15
# A single low rate may come from a change in the mesh's shape. It is raised to this part of the
# expected one, but not beyond 1.
_FIRST_TRUST = 0.8
# At a lower rate than this, the extrapolation would magnify the loss without bound.
_SLOWEST_EXTRAPOLATED = 0.2
# Below this rate, an error counts as not falling at all.
_STALLED_RATE = 0.08
# It may yet be that of a thin layer, until the element is this narrow: at a known singularity,
# and elsewhere.
_NARROW_AT_CORNER, _NARROW_ELSEWHERE = 1e-4, 1e-9


class SingularEnds:
    """The rates of one goal at all ends, each of which goes with the `number` of its class."""

    def __init__(self, corners: Mapping[MeshLine, Corner], extra_order: int) -> None:
        self._corners, self._extra_order = corners, extra_order
        self.measured: dict[tuple[int, End], list[float]] = {}
        """The rates that were seen at each end as it shrank, the newest last."""
        self._last_seen: dict[tuple[int, End], tuple[float, float, int]] = {}

    def measure(self, number: int, end: End, reach: float, loss: float, degree: int) -> None:
        """rate = log(loss / earlier loss) / log(s / earlier s), once R has shrunk enough.

        s = R/p² is the length that splines of degree p resolve at an end.
        """
        key, loss = (number, end), loss + TINY
        old_reach, old_loss, old_degree = self._last_seen.setdefault(key, (reach, loss, degree))
        has_shrunk = reach < _TELLING * old_reach
        if has_shrunk:
            rate = math.log(loss / old_loss) / math.log(
                reach / old_reach * (old_degree / degree) ** 2
            )
            self.measured.setdefault(key, []).append(rate)
        if has_shrunk or reach > old_reach:
            self._last_seen[key] = reach, loss, degree

    def rate(self, number: int, end: End) -> float:
        """The power of the last element's width at which its error falls. Infinite if smooth."""
        alpha = self.exponent(number, end)
        rate = 2 * max(alpha, _CRACK) + 2 * self._extra_order
        measured = self.measured.get((number, end), [])
        if len(measured) == 1:
            rate = max(measured[0], min(_FIRST_TRUST * rate, 1.0))
        elif measured:
            rate = max(measured[-1], sum(measured[-2:]) / 2)
        return min(rate, _JUMP_RATE) if alpha == _JUMP else rate

    def error(self, number: int, end: End, ratio: float, loss: float) -> tuple[float, float]:
        """e(w) for the `ratio` R/w, and the rate that it rests on."""
        rate = max(self.rate(number, end), _SLOWEST_EXTRAPOLATED)
        exponent = min(rate * math.log(ratio), 100)  # an infinite rate must not overflow
        return loss / math.expm1(exponent), rate

    def has_stalled(self, number: int, end: End, width: float) -> bool:
        """Whether layers have twice failed to lower the error, as if the goal were infinite."""
        rates = self.measured[number, end]
        is_known = self.exponent(number, end) < SINGULAR
        is_narrow = width < (_NARROW_AT_CORNER if is_known else _NARROW_ELSEWHERE)
        return is_narrow and len(rates) > 1 and max(rates[-2:]) < _STALLED_RATE

    def exponent(self, number: int, end: End) -> float:
        """α, from the corner's angle."""
        corner = self._corners.get((number, end.anchor))
        return corner.exponent if corner else math.inf


def describe_place(
    domain: Domain, corners: list[tuple[Corner, set[MeshLine]]], lines: list[MeshLine]
) -> str:
    """In words: the singular corner that lies on most of these lines, or else the first line."""
    wanted = set(lines)
    hits = [(len(own & wanted), c) for c, own in corners if c.exponent < LOGARITHMIC]
    count, worst = max(hits, key=lambda hit: (hit[0], -hit[1].exponent), default=(0, None))
    if count and worst:
        return f"{format_point(worst.point)}, where there is {worst.cause}"
    number, at = lines[0]
    patch, k = class_representatives(domain)[number]
    return f"the mesh line at {at:g} along direction {k + 1} of patch {patch + 1}"
