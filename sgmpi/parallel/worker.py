"""What every rank does, rank 0 included: solve components, hold their fields, add them up."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, slabs
from sgmpi.base.component import Component, ComponentSolver, Level, Sampler, Term
from sgmpi.base.errors import ComponentError, InputError, RunError, SgmpiError, describe
from sgmpi.base.team import Team
from sgmpi.parallel.shipping import Shipping
from sgmpi.results.checkpoint import Journal

Key: TypeAlias = tuple[str, Level]
"""A component of a particular solver, which is known by its fingerprint."""

# 4 MB for each field of a message: far from MPI's limit of 2 GB, and long enough to stream.
_CHUNK_POINTS = 2**19


class _DeclinedError(RunError):
    """A member of the team has stopped working, after a failure that is reported elsewhere."""


class Worker:
    def __init__(self, comm: Any) -> None:
        """Collective."""
        self.comm = comm
        # Open MPI forms a group by messages that a probe for orders would take for its own.
        self._for_teams: Any = comm.Split() if comm else None
        self._teams: dict[range, Any] = {}
        self.rank: int = comm.rank if comm else 0
        self._epoch = time.perf_counter()
        self._solvers: dict[str, ComponentSolver] = {}
        self._shipping = Shipping()
        self.common: tuple = ()
        self._fields: dict[Key, Array] = {}
        self._sketchers: dict[str, list[Sampler]] = {}
        self._journal: Journal | None = None

    def receive(self, method: Callable[["Worker", Any], None]) -> None:
        """Call a method with what rank 0 broadcasts. Collective."""
        method(self, self._shipping.unpacked(self.comm.bcast(None)))

    def register(self, solvers: Sequence[ComponentSolver]) -> None:
        for solver in solvers:
            self._solvers[solver.fingerprint] = solver

    def share(self, common: tuple) -> None:
        """The first arguments for each `call`."""
        self.common = common

    def save_to(self, journal: Journal) -> None:
        self._journal = journal

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def leave(self) -> None:
        self.close()
        for comm in filter(None, (*self._teams.values(), self._for_teams)):
            comm.Free()

    def decline(self, ranks: range) -> None:
        """Release the team from a solve. Collective over it, in place of `solve`."""
        with suppress(SgmpiError):
            self._team(ranks).fail(_DeclinedError())

    def solve(
        self, key: Key, hold_field: bool, sketch: tuple[int, ...], ranks: range
    ) -> Component | None:
        """Collective over `ranks`. The first of them saves, holds and returns the component."""
        fingerprint, level = key
        team = self._team(ranks)
        try:
            team.add()  # waits for the other members, who may decline
            start = time.perf_counter()
            with np.errstate(all="ignore"):
                solved = self._solvers[fingerprint].solve(level, team)
            if team.rank or solved is None:
                return None
            outcome, field = solved
            if not all(map(math.isfinite, outcome.functionals)):
                raise RunError("a functional is NaN or infinite")
            values = self._sketch(key, field, sketch) if sketch and field is not None else None
        except _DeclinedError:
            return None
        except (Exception, SystemExit) as error:
            where = f"ranks {ranks[0]} to {ranks[-1]}" if team.size > 1 else f"rank {self.rank}"
            kind = InputError if isinstance(error, InputError) else ComponentError
            what = self._solvers[fingerprint].describe(level)
            raise kind(f"{what} on {where}: {describe(error)}") from error
        component = Component(
            level,
            outcome,
            self.rank,
            start - self._epoch,
            time.perf_counter() - start,
            values,
            team.size,
        )
        if self._journal:
            needed = hold_field or self._journal.keep
            self._journal.append(fingerprint, component, field if needed else None)
        if hold_field and field is not None:
            self._fields[key] = field
        return component

    def _team(self, ranks: range) -> Team:
        if len(ranks) == 1:
            return Team()
        if ranks not in self._teams:
            everyone = self._for_teams.Get_group()
            members = everyone.Incl(ranks)
            self._teams[ranks] = self._for_teams.Create_group(members)
            members.Free()
            everyone.Free()
        return Team(self._teams[ranks])

    def _sketch(self, key: Key, field: Array, shape: tuple[int, ...]) -> Array:
        fingerprint, level = key
        if fingerprint not in self._sketchers:
            axes, solver = [np.linspace(0, 1, n) for n in shape[1:]], self._solvers[fingerprint]
            self._sketchers[fingerprint] = [solver.sampler(i, axes) for i in range(shape[0])]
        terms = [Term(1.0, level, field)]
        return np.array(
            [each(terms, slice(None), False)[0] for each in self._sketchers[fingerprint]],
            np.float32,
        )

    def hold(self, key: Key, field: Array) -> None:
        self._fields[key] = field

    def field(self, key: Key) -> Array:
        return self._fields[key]

    def change(self, key: Key, change: Callable[[Array], Array]) -> None:
        self._fields[key] = change(self._fields[key])

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*self.common, *arguments)

    def reduce(
        self,
        fingerprint: str,
        combination: Mapping[Level, int],
        patch: int,
        axes: Sequence[Array],
        gradient: bool,
        receive: Callable[[slice, Array], None] | None = None,
    ) -> None:
        """Sum the ranks' shares on a patch's grid, onto rank 0, in chunks. Collective."""
        terms = [
            Term(coefficient, level, self._fields[fingerprint, level])
            for level, coefficient in combination.items()
            if (fingerprint, level) in self._fields
        ]
        sample = self._solvers[fingerprint].sampler(patch, axes)
        failure: SgmpiError | None = None
        for rows in slabs([len(axis) for axis in axes], _CHUNK_POINTS):
            try:
                total = sample(terms, rows, gradient)
            except Exception as error:
                failure = RunError(f"the reduction on rank {self.rank}: {describe(error)}")
            if self.comm:
                # Rank 0 may have failed on the last chunk. Either way, all must stop together.
                if self.comm.allreduce(failure is not None):
                    failure = next(filter(None, self.comm.gather(failure) or ()), None)
                    break
                part, total = total, np.empty_like(total)
                self.comm.Reduce(part, total if receive else None)
            if receive and not failure:
                try:
                    receive(rows, total)
                except Exception as error:
                    failure = as_failure(error)
            if failure and not self.comm:
                break
        if failure:
            raise failure


def as_failure(error: BaseException) -> SgmpiError:
    """Any exception as one of ours, which can travel between ranks."""
    if isinstance(error, SgmpiError):
        return error
    failure = RunError(describe(error))
    failure.__cause__ = error
    return failure
