"""A preconditioner that is itself a CG iteration, in single precision.

It gains five digits or so, and the matrix in double precision is then applied about once in a
solve. Where that pays, each of its own steps comes from a third CG, which gains a digit or two on
a *likeness* of the matrix that has far fewer quadrature points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import saxpy

from sgmpi.base.arrays import Array
from sgmpi.base.team import Team

Map = Callable[[np.ndarray], np.ndarray]

# What single precision can be trusted to gain.
_SINGLE = 5e-6
# What the likeness is to gain; it goes on to the second figure for as long as it took few steps.
_REDUCTION, _LEAST, _FEW = 0.1, 0.008, 4
# A likeness that gains less than this a few times is given up.
_POOR, _PATIENCE = 0.5, 3
# Single precision is given up as soon as a call gains less than this, though it was asked for more.
_LACKING = 1e-2


class Single(NamedTuple):
    """A system in single precision."""

    apply: Map
    precondition: Map
    likeness: Map | None
    widen: Map
    """To double precision, where any constraints then hold to all digits."""
    steps: int
    """The most for one call. Round-off stalls CG on a mode that has almost no stiffness."""


class _Record:
    """What the steps of a stand-in have gained, by the matrix that it stands in for."""

    def __init__(self) -> None:
        self.gains: list[float] = []
        self.setbacks = 0

    def note(self, gain: float) -> None:
        self.gains.append(gain)
        self.setbacks += not gain < _POOR

    @property
    def is_useful(self) -> bool:
        return self.setbacks < _PATIENCE

    def vouches_for(self, needed: float) -> bool:
        """Whether a last step that needs this gain can go unchecked, within the tolerance."""
        return bool(self.gains) and max(self.gains) <= needed


class _Directions:
    """The steps of a flexible CG."""

    def __init__(self, apply: Map, team: Team) -> None:
        self._apply, self._team = apply, team
        self._last: tuple[np.ndarray, np.ndarray, float] | None = None
        self._length = 1.0

    def overlap(self, z: np.ndarray) -> float:
        """This rank's part of what `step` needs."""
        return z @ self._last[1] if self._last else 0.0

    def step(self, x: np.ndarray, r: np.ndarray, z: np.ndarray, overlap: float) -> bool:
        """Move x and r along z, which it keeps. False if round-off leaves no curvature."""
        image = self._apply(self._conjugate(z, overlap))
        curvature, slope = self._team.add(z @ image, z @ r)
        if not 0 < curvature < math.inf:
            self._last = None
            return False
        self._last, self._length = (z, image, curvature), slope / curvature
        _add(x, self._length, z)
        _add(r, -self._length, image)
        return True

    def guess(self, x: np.ndarray, z: np.ndarray, overlap: float) -> None:
        """A step without the matrix: their lengths hardly change."""
        _add(x, self._length, self._conjugate(z, overlap))

    def _conjugate(self, z: np.ndarray, overlap: float) -> np.ndarray:
        if self._last:
            _add(z, -overlap / self._last[2], self._last[0])
        return z


class InnerIteration:
    """For one solve to the tolerance `rtol`, by a flexible CG. Its calls are collective.

    If single precision fails, it calls `give_up`, and stops that CG with a residual of zero.
    """

    def __init__(
        self, single: Single, give_up: Callable[[], None], team: Team, rtol: float, most: int
    ) -> None:
        self._precondition, self._widen, self._give_up = single.precondition, single.widen, give_up
        self._team, self._rtol, self._most, self.iterations = team, rtol, most, 0
        self._apply, self._steps, self._stop, self._target = single.apply, single.steps, 0, 1.0
        # Each iteration on the likeness goes on from the last one's direction.
        self._like = single.likeness and _Directions(single.likeness, team)
        self._precision, self._likeness = _Record(), _Record()
        self._sizes: list[float] = []
        self._gauge = 1.0
        self._image: Array | None = None

    def __call__(self, residual: Array) -> Array:
        if not self._precision.is_useful or self.iterations >= self._most:
            return self._given_up(residual)
        # Single precision has a narrow range, so the residual gets a size of 1.
        if not (scale := self._team.size_of(residual)):
            return residual.copy()
        r = (residual * (1 / scale)).astype(np.float32)
        z = self._precondition(r)
        size = scale * math.sqrt(abs(self._team.dot(r.astype(float), z)))
        if self._sizes:
            self._precision.note(size / self._sizes[-1])
            if not size / self._sizes[-1] < max(_LACKING, 3 * self._target):
                return self._given_up(residual)
        self._sizes.append(size)
        needed = self._rtol * self._sizes[0] / size if size else 1.0
        if needed >= 1:  # the outer iteration asks only so as to see that it has converged
            return self._widen(z) * (scale * self._gauge)
        r *= np.float32(scale / size)
        is_last = self._precision.vouches_for(needed)
        reachable = 0.1 * min(self._precision.gains, default=0)
        self._target = max(0.9 * needed, _SINGLE, reachable)
        self._stop = min(self.iterations + self._steps, self._most)
        x = self._solve(r, z * np.float32(scale / size), self._target, is_last)
        step = self._widen(x) * size
        if len(self._sizes) == 1:
            # With this factor, the outer iteration's test is the plain preconditioner's.
            self._gauge = self._team.dot(step, residual) / size**2
        if is_last and self._precision.is_useful:
            self._image = residual - self._widen(r) * size
        return step

    def matrix(self, true: Map) -> Map:
        """The one for the outer iteration, whose last step is known already."""

        def apply(x: Array) -> Array:
            image, self._image = self._image, None
            return true(x) if image is None else image

        return apply

    def _given_up(self, residual: Array) -> Array:
        self._give_up()
        return np.zeros_like(residual)

    def _solve(self, r: np.ndarray, z: np.ndarray, target: float, is_last: bool) -> np.ndarray:
        """Reduce r, in place, from a size of 1. `z` is its preconditioned form."""
        x, size, record = np.zeros_like(r), 1.0, self._likeness
        true, add = _Directions(self._apply, self._team), self._team.add
        overlap, gain = 0.0, math.inf
        while size > target and self.iterations < self._stop:
            if nested := self._like is not None and record.is_useful:
                rest = r.copy()
                z = self._on_likeness(rest, z, size, 0.6 * target)
                if len(record.gains) > 2 * is_last and record.vouches_for(target / size):
                    r[:] = rest
                    return x + z
                (overlap,) = add(true.overlap(z))
            else:
                self.iterations += 1
                if gain * size < target and not is_last:  # the outer iteration checks this step
                    true.guess(x, z, overlap)
                    break
            if not true.step(x, r, z, overlap):
                self._precision.setbacks = _PATIENCE
                break
            z = self._precondition(r)
            energy, overlap = add(r @ z, true.overlap(z))
            gain, size = math.sqrt(abs(energy)) / size, math.sqrt(abs(energy))
            if nested:
                record.note(gain)
        return x

    def _on_likeness(self, r: np.ndarray, z: np.ndarray, size: float, target: float) -> np.ndarray:
        assert self._like
        x, add, few = np.zeros_like(r), self._team.add, self.iterations + _FEW
        (overlap,) = add(self._like.overlap(z))
        while self.iterations < self._stop:
            self.iterations += 1
            if not self._like.step(x, r, z, overlap):
                self._likeness.setbacks = _PATIENCE
                return x + self._precondition(r)
            z = self._precondition(r)
            energy, overlap = add(r @ z, self._like.overlap(z))
            # A few more steps here are cheaper than one on the true points.
            enough = size * (_REDUCTION if self.iterations >= few else _LEAST)
            if not energy > max(enough, target) ** 2:
                break
        return x


def _add(y: np.ndarray, factor: float, x: np.ndarray) -> None:
    """y += factor·x. BLAS refuses the empty vector that a team's member may have."""
    if len(y):
        saxpy(x, y, a=factor)
