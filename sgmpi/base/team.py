"""The ranks that solve one component together. One rank alone is the plain case.

Every method is collective. Each first makes sure that no member has failed, so that an error on
one rank becomes the same error on all of them, and leaves none waiting.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from sgmpi.base.errors import InputError, RunError, SgmpiError, describe

_NUMBERS = 3
# Far below the 2^31 entries that MPI can count.
_CHUNK = 2**24


class Team:
    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self._failure: SgmpiError | None = None

    def add(self, *numbers: Any) -> list[float]:
        """The sums of up to three numbers over the ranks."""
        return self._agree(numbers) if self.comm else list(map(float, numbers))

    def total(self, array: np.ndarray, operation: str = "SUM") -> np.ndarray:
        """The sum of an array over the ranks, or another of MPI's reductions."""
        if not self.comm:
            return array
        from mpi4py import MPI

        flat, result = np.ascontiguousarray(array).ravel(), np.empty(array.size, array.dtype)
        self._agree()
        for start in range(0, flat.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            self.comm.Allreduce(flat[chunk], result[chunk], getattr(MPI, operation))
        return result.reshape(array.shape)

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return self.add(np.vdot(left, right))[0]

    def size_of(self, array: np.ndarray) -> float:
        """About the largest entry on any rank, by which to scale it; zero only if all are."""
        return self.add(np.abs(array).max(initial=0))[0]

    def swap(self, given: np.ndarray, counts: Sequence[int], expected: Sequence[int]) -> np.ndarray:
        """Send each rank its `counts` of the entries in turn, and receive the `expected` ones."""
        if not self.comm:
            return given
        received = np.empty(sum(expected), given.dtype)
        self._agree()
        self.comm.Alltoallv((given, counts), (received, expected))
        return received

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that, if it fails on one rank, fails on all."""
        try:
            yield
        except Exception as error:
            if not self.comm or self._failure:
                raise
            self.fail(error)
        self.add()

    def fail(self, error: BaseException) -> None:
        """Raise this here, and in whichever method the other ranks call next."""
        if not isinstance(error, SgmpiError):
            error = RunError(describe(error))
        self._agree(failure=error)

    def recover(self) -> None:
        """Carry on after a failure that all ranks have caught."""
        self._failure = None

    def _agree(
        self, numbers: Sequence[float] = (), failure: SgmpiError | None = None
    ) -> list[float]:
        if self._failure:
            raise self._failure
        own, sums = np.zeros(_NUMBERS + 1), np.empty(_NUMBERS + 1)
        own[: len(numbers)], own[-1] = numbers, failure is not None
        self.comm.Allreduce(own, sums)
        if sums[-1]:
            failures = [each for each in self.comm.allgather(failure) if each]
            self._failure = max(failures, key=lambda each: isinstance(each, InputError))
            raise self._failure
        return sums[: len(numbers)].tolist()
