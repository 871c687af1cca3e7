"""Flexible conjugate gradients, which allow the preconditioner to change from step to step.

With the residual r, its preconditioned form z, and the last direction q, one step is

    p = z − (z·Aq / q·Aq)·q,    α = p·r / p·Ap,    x += α·p,    r −= α·Ap.

For a fixed preconditioner these are the steps of plain CG. The caller owns the loop, and so
decides what z is and when to stop.
"""

import math
from collections.abc import Callable

import numpy as np

from sgmpi.base.lapack import daxpy, saxpy
from sgmpi.base.team import Team

Map = Callable[[np.ndarray], np.ndarray]


class FlexibleCG:
    """Call `aim` and `step` in turns; both are collective.

    Vectors are a rank's own parts, (n,) and contiguous, all in single or all in double precision.
    """

    def __init__(self, apply: Map, team: Team) -> None:
        self._apply, self._team = apply, team
        self._last: tuple[np.ndarray, np.ndarray, float] | None = None
        """q, Aq and q·Aq."""
        self._length = 1.0

    def aim(self, r: np.ndarray, z: np.ndarray) -> float:
        """Take z for the next step, which overwrites it, and return r·z."""
        self._z = z
        energy, self._overlap = self._team.add(r @ z, z @ self._last[1] if self._last else 0.0)
        return energy

    def step(self, x: np.ndarray, r: np.ndarray) -> bool:
        """Update x and r in place. False if p·Ap is not positive, as round-off can make it."""
        direction = self._direction()
        image = self._apply(direction)
        curvature, slope = self._team.add(direction @ image, direction @ r)
        if not 0 < curvature < math.inf:
            self._last = None
            return False
        self._last, self._length = (direction, image, curvature), slope / curvature
        _add(x, self._length, direction)
        _add(r, -self._length, image)
        return True

    def guess(self, x: np.ndarray) -> None:
        """A final step that saves the product with A. It reuses α, which hardly changes."""
        _add(x, self._length, self._direction())

    def _direction(self) -> np.ndarray:
        if self._last:
            last, _, curvature = self._last
            _add(self._z, -self._overlap / curvature, last)
        return self._z


def _add(y: np.ndarray, factor: float, x: np.ndarray) -> None:
    """y += factor·x. BLAS refuses the empty vector that a team's member may have."""
    if len(y):
        (saxpy if y.dtype == np.float32 else daxpy)(x, y, a=factor)
