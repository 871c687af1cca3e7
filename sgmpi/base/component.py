"""The seam between the manager and whatever solves one tensor-product problem."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.team import Team

Level: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Outcome:
    """The few scalars that a solve sends to the manager."""

    functionals: tuple[float, ...]
    dofs: int
    iterations: int
    method: str
    indicators: dict[str, Any] | None = None
    """For the auto scheme: where the errors come from, as plain JSON data."""


class Term(NamedTuple):
    """One term of a linear combination of solved components."""

    coefficient: float
    level: Level
    field: Array


class Sampler(Protocol):
    def __call__(self, terms: Sequence[Term], rows: slice, gradient: bool) -> Array:
        """The combination on some rows of a grid, with the shape (1 [+ d], m, rows, …).

        The first axis has the value and any parametric derivatives, the second u's components.
        """


class Trial(NamedTuple):
    """A component solved without MPI or PETSc, to see how the cost model fits."""

    seconds: float
    iterations: int


class Divisibility(NamedTuple):
    """How a team of ranks would share a component."""

    limit: int = 1
    """The largest team."""
    repeated: float = 1.0
    """The part of the time that every member spends in full."""
    messages: float = 0.0
    """The seconds of communication that each doubling of the team adds."""
    copied: float = 1.0
    """The part of the memory that every member needs in full."""

    def seconds(self, alone: float, size: Any) -> Any:
        """For one size of the team, or an array of them."""
        work = alone * (self.repeated + (1 - self.repeated) / size)
        return work + self.messages * np.log2(size)

    def bytes(self, alone: float, size: int) -> float:
        return alone * (self.copied + (1 - self.copied) / size)


class ComponentSolver(Protocol):
    """Solves any level of one problem. It is pickled once, and sent to every rank."""

    @property
    def fingerprint(self) -> str:
        """Equal for two solvers only if they give the same numbers."""

    @property
    def backend(self) -> str:
        """What does the solving: petsc, scipy or external."""

    @property
    def has_fields(self) -> bool:
        """Whether a solve gives more than functionals."""

    @property
    def known_on(self) -> list[Array] | None:
        """The parametric grid on which alone a field is known; None for everywhere."""

    def describe(self, level: Level) -> str:
        """For a message."""

    def check(self) -> None:
        """Refuse, before any solve, settings that every solve would fail on."""

    def trial(self, level: Level) -> Trial | None:
        """None if small solves would say nothing of large ones."""

    def unknowns(self, level: Level) -> int: ...

    def cost(self, level: Level, iterations: float | None = None) -> float:
        """The seconds that a solve is expected to take. Only ratios matter for scheduling."""

    def memory(self, level: Level) -> float:
        """The bytes that a solve is expected to need."""

    def field_bytes(self, level: Level) -> float: ...

    def divisibility(self, level: Level) -> Divisibility: ...

    def solve(self, level: Level, team: Team) -> tuple[Outcome, Array | None] | None:
        """Also returns the field: an array from which `sampler` evaluates the solution.

        Collective over the team, of which only the first rank is sure to get a result.
        """

    def sampler(self, patch: int, axes: Sequence[Array]) -> Sampler:
        """Prepare to evaluate fields on a patch, on the tensor grid of these coordinates."""


@dataclass(frozen=True, eq=False)
class Component:
    """A solved level: the outcome, and where and when it was found."""

    level: Level
    outcome: Outcome
    rank: int
    start: float
    """Seconds since the job began; NaN for a component from a checkpoint."""
    seconds: float
    sketch: Array | None = None
    """Its values on a few points of each patch, for a picture of a run that keeps no field."""
    team: int = 1
    """How many ranks solved it: `rank` and those that follow."""


def hashed(data: bytes) -> str:
    """The fingerprint of a solver that is derived from another, from all that decides it."""
    return hashlib.sha256(data).hexdigest()[:32]
