"""A preconditioner that is itself a CG iteration, on a cheap likeness of the matrix.

The likeness has far fewer quadrature points, and single precision. Each call gains a digit or two
with it, so that the true matrix is applied only a few times, and decides the answer.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import saxpy

from sgmpi.arrays import Array
from sgmpi.team import Team

Map = Callable[[np.ndarray], np.ndarray]

# What a call gains; it goes on to the second figure for as long as it has taken few steps.
_REDUCTION, _LEAST, _FEW = 0.045, 0.008, 5
# If the outer iteration gains less than this a few times, the likeness is too poor.
_POOR, _PATIENCE = 0.5, 3
# A likeness whose steps have all gained this much may stand in for the matrix in a last step that
# needs no more. Its error there stays below the tolerance.
_GOOD = 0.06


class InnerIteration:
    """For one solve to the tolerance `rtol`, by a flexible CG. Its calls are collective."""

    def __init__(
        self,
        apply: Map,
        precondition: Map,
        plain: Callable[[], Map],
        team: Team,
        rtol: float,
        most: int,
    ) -> None:
        self._apply, self._precondition, self._plain = apply, precondition, plain
        self._team, self._rtol, self._most = team, rtol, most
        self.iterations, self._setbacks = 0, 0
        self._sizes: list[float] = []
        self._gauge, self._is_finishing = 1.0, False
        self._last: tuple[np.ndarray, np.ndarray, float] | None = None

    def __call__(self, residual: Array) -> Array:
        if self._setbacks >= _PATIENCE or self.iterations >= self._most:
            self.iterations += 1
            return self._gauge * self._plain()(residual)
        # Single precision has a narrow range, so the residual gets a size of 1.
        (scale,) = self._team.add(np.abs(residual).max(initial=0))
        if not scale:
            return residual.copy()
        r = (residual * (1 / scale)).astype(np.float32)
        z = self._precondition(r)
        (energy,) = self._team.add(r.astype(float) @ z)
        size = scale * math.sqrt(abs(energy))
        self._setbacks += bool(self._sizes) and not size < _POOR * self._sizes[-1]
        self._sizes.append(size)
        needed = self._rtol * self._sizes[0] / size if size else 1.0
        if needed >= 1:  # the outer iteration asks only so as to see that it has converged
            return z.astype(float) * (scale * self._gauge)
        gains = np.divide(self._sizes[1:], self._sizes[:-1])
        self._is_finishing = len(gains) > 2 and gains.max() <= _GOOD <= needed
        unit = np.float32(1 / math.sqrt(abs(energy)))
        x = self._solve(r * unit, z * unit, 0.6 * needed).astype(float) * size
        if len(self._sizes) == 1:
            # With this factor, the outer iteration's test is the plain preconditioner's.
            self._gauge = self._team.add(x @ residual)[0] / size**2
        return x

    def matrix(self, true: Map) -> Map:
        """The one for the outer iteration."""

        def apply(x: Array) -> Array:
            if not self._is_finishing:
                return true(x)
            self._is_finishing, (scale,) = False, self._team.add(np.abs(x).max(initial=0))
            return self._apply((x * (1 / scale)).astype(np.float32)).astype(float) * scale

        return apply

    def _solve(self, r: np.ndarray, z: np.ndarray, needed: float) -> np.ndarray:
        """It goes on from the last call's direction, which saves much of a restart's loss."""
        x, add = np.zeros_like(r), self._team.add
        reduction, least, few = max(_REDUCTION, needed), max(_LEAST, needed), self.iterations + _FEW
        overlap = add(z @ self._last[1])[0] if self._last else 0.0
        while self.iterations < self._most:
            if self._last:
                z = _plus(z, -overlap / self._last[2], self._last[0])
            image = self._apply(z)
            curvature, slope = add(z @ image, z @ r)
            if not 0 < curvature < math.inf:
                self._setbacks = _PATIENCE
                break
            self.iterations, self._last = self.iterations + 1, (z, image, curvature)
            x, r = _plus(x, slope / curvature, z), _plus(r, -slope / curvature, image)
            z = self._precondition(r)
            energy, overlap = add(r @ z, z @ image)
            # A few more steps here are cheaper than one of the outer iteration.
            if not energy > (reduction if self.iterations >= few else least) ** 2:
                break
        return x


def _plus(y: np.ndarray, factor: float, x: np.ndarray) -> np.ndarray:
    """y + factor·x, in y's place. BLAS refuses the empty vector that a team's member may have."""
    return saxpy(x, y, a=factor) if len(y) else y
