"""What a component's modes cost: one set-up, and many products for each vector of the block."""

from functools import cached_property

from sgmpi.base.component import Divisibility
from sgmpi.iga.galerkin.cost import Method, Work, Workload, sweep_of
from sgmpi.iga.solvers.eigensolver import block_size

# The products with K and M, and the rough solves, for each vector of the block. These figures and
# the next are measured.
_PRODUCTS, _SOLVES = 15, 10
# The part of a static solve's iterations that a rough one takes, and the least.
_ROUGH, _LEAST_STEPS = 0.1, 1
# A product with M costs this much of one with K.
_MASS = 0.8
# The eigensolver's arrays of a block's size, which are on a team's first rank.
_BLOCKS = 17


class ModalWorkload(Workload):
    def work(self, iterations: float | None = None, method: Method | None = None) -> Work:
        """`iterations` are those of a static solve."""
        products, solves = _PRODUCTS * self._width, _SOLVES * self._width
        steps = max(_ROUGH * (iterations or self._usual_iterations), _LEAST_STEPS)
        work = super().work(solves * steps, method)
        more = {
            "point entry": 2 * self._sizes.points,
            "double sweep": (products * (1 + _MASS) + solves * self.direct) * self._sweep,
            "iteration": 3 * products + solves,
            "block entry": products * self._width * work["unknown"],
            "substituted entry": solves * self._factor_entries,
        }
        return work | {unit: work.get(unit, 0) + amount for unit, amount in more.items()}

    @cached_property
    def bytes(self) -> float:
        return super().bytes + 16 * self._sizes.points + self._block_bytes

    @cached_property
    def divisibility(self) -> Divisibility:
        own = super().divisibility
        copied = min(own.copied + self._block_bytes / self.bytes, 1)
        return own._replace(messages=own.messages * _ROUGH * _SOLVES * self._width, copied=copied)

    @property
    def _sweep(self) -> float:
        return sweep_of(self._sizes, self._m)

    @cached_property
    def _width(self) -> int:
        return block_size(self._outlook.problem.modes)

    @property
    def _block_bytes(self) -> float:
        return 8 * _BLOCKS * self._width * self._set_up["unknown"]

    @property
    def _factor_entries(self) -> float:
        if self._fronts:
            size, pivots = self._fronts
            return float(size @ pivots)
        return self._fill if self.direct else 0
