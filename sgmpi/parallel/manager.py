"""The manager on rank 0: runs, studies and the adaptive scheme are serial programs that use it."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, Protocol, TypeVar

from sgmpi.base import notices
from sgmpi.base.arrays import Array
from sgmpi.base.component import Component, ComponentSolver, Level
from sgmpi.base.errors import RunError, SgmpiError
from sgmpi.parallel import memory, schedule, startup
from sgmpi.parallel.dispatch import Abort, Dispatch, Task, serve
from sgmpi.parallel.forecast import Policy, Request
from sgmpi.parallel.shipping import Shipping
from sgmpi.parallel.teams import TeamSizes
from sgmpi.parallel.worker import Key, Worker, as_failure
from sgmpi.results.checkpoint import Checkpoints

T = TypeVar("T")


class Progress(Protocol):
    def expect(self, count: int, cost: float) -> None:
        """So many more components, of this total cost, are about to be solved."""

    def advance(self, cost: float) -> None:
        """One of them is done."""


class Supervision(NamedTuple):
    """The ranks of a job, and what a caller that owns the process adds to it."""

    comm: Any
    """None without MPI, or for a lone process that has not started it."""
    progress: Progress | None = None
    abort: Abort | None = None
    names_output: bool = False
    """Whether a result that has been given no file is written under the config's name."""


def managed(
    supervision: Supervision,
    program: Callable[["Manager"], T],
    for_workers: Callable[[T], T] = lambda value: value,
    starts_petsc: bool = True,
) -> T:
    """Run `program` on rank 0 while the other ranks serve it. Collective.

    They return `for_workers` of its value, or raise what it raises. Without `starts_petsc`, it is
    for `program` to start PETSc, which only a lone process may do.
    """
    comm, progress, abort, _ = supervision
    with ExitStack() as stack:
        # A private communicator keeps our messages apart from the caller's.
        comm = comm.Dup() if comm is not None and comm.size > 1 else None
        if comm:
            from sgmpi.parallel.messages import Communicator

            comm = Communicator(comm)
            stack.callback(comm.Free)
        # First, as only a BLAS that is loaded can be limited.
        hosts = _start(comm) if comm or starts_petsc else [memory.this_host()]
        if not startup.threads_are_chosen():
            from threadpoolctl import threadpool_limits

            import sgmpi.base.lapack  # noqa: F401  (loads SciPy's own)

            stack.enter_context(threadpool_limits(1))
        worker = Worker(comm)
        stack.callback(worker.leave)
        if worker.rank:
            return serve(worker, abort)
        ending: Any = RunError("rank 0 was interrupted")
        try:
            with notices.keeping():
                value = program(Manager(worker, hosts, progress, abort))
            ending = for_workers(value)
            return value
        except Exception as error:
            ending = as_failure(error)
            raise ending from ending.__cause__
        finally:
            for rank in range(1, len(hosts)):
                worker.comm.send(("stop", ending), rank)


def _start(comm: Any) -> list[memory.Host]:
    """Start PETSc on every rank, and fail on all if it fails on one. Rank 0 gets the hosts."""
    failure = None
    try:
        startup.start_petsc()
    except SgmpiError as error:
        failure = error
    report = (memory.this_host(), failure)
    reports = (comm.gather(report) or []) if comm else [report]
    failure = next((failure for _, failure in reports if failure), None)
    if failure := comm.bcast(failure) if comm else failure:
        raise failure
    return [host for host, _ in reports]


class Manager:
    """Hands out components, each of them once, and remembers who holds what."""

    def __init__(
        self,
        worker: Worker,
        hosts: list[memory.Host],
        progress: Progress | None,
        abort: Abort | None,
    ) -> None:
        self._worker, self._hosts, self._progress, self._abort = worker, hosts, progress, abort
        self._epoch = time.perf_counter()
        self._shipping = Shipping()
        self._registered: set[str] = set()
        self.solved: dict[Key, Component] = {}
        self._holders: dict[Key, int] = {}
        self._checkpoints: Checkpoints | None = None
        self.policy = Policy()
        self.predicted: dict[Key, float] = {}

    @property
    def ranks(self) -> int:
        return len(self._hosts)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._epoch

    def use_checkpoints(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints
        self._on_all(Task(Worker.save_to, (checkpoints.journal,)))

    def register(self, solvers: Iterable[ComponentSolver]) -> None:
        """Send solvers to all ranks, each once. `solve` does so by itself."""
        new = {s.fingerprint: s for s in solvers if s.fingerprint not in self._registered}
        if new:
            self._registered.update(new)
            self._ship(Worker.register, list(new.values()))

    def components(self, solver: ComponentSolver) -> dict[Level, Component]:
        """All that this solver has solved so far."""
        return {key[1]: c for key, c in self.solved.items() if key[0] == solver.fingerprint}

    def makespan(self, requests: Sequence[Request]) -> float:
        """The seconds that these would take together, by the solvers' own estimates."""
        costs = [solver.cost(level) for solver, level in requests]
        return self.policy.layout(requests, self.ranks, costs).makespan

    def fits(self, requests: Sequence[Request]) -> bool:
        _, needs = self.policy.fitting(requests, self._hosts)
        return not memory.shortage(self._hosts, needs)

    def check_memory(self, requests: Sequence[Request], costs: Sequence[float] = ()) -> TeamSizes:
        layout, needs = self.policy.fitting(requests, self._hosts, costs)
        memory.check(self._hosts, needs)
        return layout

    def solve(self, requests: Iterable[Request], may_fail: bool = False) -> None:
        """Solve those that are neither solved nor in a checkpoint.

        With `may_fail`, a failure is raised only once all ranks are free for other work.
        """
        wanted = {(solver.fingerprint, level): (solver, level) for solver, level in requests}
        self.register(solver for solver, _ in wanted.values())
        for key, (solver, _) in wanted.items():
            self._restore(key, self.policy.hold_fields and solver.has_fields)
        keys = [key for key in wanted if key not in self.solved]
        missing = [wanted[key] for key in keys]
        costs = self.policy.seconds(missing)
        layout = self.check_memory(missing, costs)

        def done(index: int, component: Component | None) -> None:
            if component is None:  # from a team's other members
                return
            self.solved[keys[index]], self._holders[keys[index]] = component, component.rank
            self.predicted[keys[index]] = costs[index]
            if self._progress:
                self._progress.advance(costs[index])

        if self._progress:
            self._progress.expect(len(keys), sum(costs))
        tasks = [
            Task(
                Worker.solve,
                (key, self.policy.hold_fields, self.policy.sketch, team),
                team,
                may_fail,
            )
            for key, team in zip(keys, layout.teams, strict=True)
        ]
        shares, pool = layout.shares, []
        if self.policy.dynamic:
            # Teams cannot wait for whoever is free, so they keep their places.
            shares = [[i for i in own if len(layout.teams[i]) > 1] or own[:1] for own in shares]
            placed = {i for own in shares for i in own}
            pool = [i for i in schedule.longest_first(costs) if i not in placed]
        Dispatch(self._worker, tasks, done, self._abort).run(shares, pool)

    def reduce(
        self,
        solver: ComponentSolver,
        combination: Mapping[Level, int],
        patch: int,
        axes: Sequence[Array],
        gradient: bool,
        receive: Callable[[slice, Array], None],
    ) -> None:
        """Pass the combined solution on a patch's grid to `receive`, a few rows at a time."""
        arguments = (solver.fingerprint, combination, patch, axes, gradient)
        self._call_together(Task(Worker.reduce, arguments))
        self._worker.reduce(*arguments, receive)

    def fields(self, solver: ComponentSolver, levels: Iterable[Level]) -> dict[Level, Array]:
        """Fetch fields to rank 0."""
        keys = [(solver.fingerprint, level) for level in levels]
        fields = self._on_holders({key: Task(Worker.field, (key,)) for key in keys})
        return {key[1]: field for key, field in zip(keys, fields, strict=True)}

    def change_fields(
        self, solver: ComponentSolver, changes: Mapping[Level, Callable[[Array], Array]]
    ) -> None:
        """Replace fields where they are held. Checkpoints keep the old ones."""
        by_key = {(solver.fingerprint, level): change for level, change in changes.items()}
        self._on_holders({key: Task(Worker.change, (key, each)) for key, each in by_key.items()})

    def map(
        self,
        function: Callable[..., T],
        calls: Sequence[tuple],
        costs: Sequence[float],
        common: tuple = (),
    ) -> list[T]:
        """`function(*common, *call)` for each call, spread over the ranks.

        The `common` arguments travel like solvers: only what is new in them, and only once.
        """
        if common or self._worker.common:
            self._ship(Worker.share, common)
        tasks = [Task(Worker.call, (function, *call)) for call in calls]
        return self._run(tasks, schedule.partition(costs, self.ranks))

    def close_checkpoints(self) -> None:
        """Have every rank close its file: NFS cannot remove a folder while one is open."""
        self._on_all(Task(Worker.close, ()))

    def _restore(self, key: Key, with_field: bool) -> None:
        if key in self.solved or not self._checkpoints:
            return
        if saved := self._checkpoints.find(*key, need_field=with_field):
            self.solved[key], field = saved
            if with_field:
                rank = self._holders[key] = len(self._holders) % self.ranks
                self._run([Task(Worker.hold, (key, field))], [*[[]] * rank, [0]])

    def _on_holders(self, tasks: Mapping[Key, Task]) -> list[Any]:
        shares: list[list[int]] = [[] for _ in self._hosts]
        for index, key in enumerate(tasks):
            shares[self._holders[key]].append(index)
        return self._run(list(tasks.values()), shares)

    def _ship(self, method: Callable[[Worker, Any], None], item: Any) -> None:
        """Call a method with it on all ranks."""
        if self.ranks > 1:
            data = self._shipping.packed(item)  # first, so that no rank waits if that fails
            self._call_together(Task(Worker.receive, (method,)))
            self._worker.comm.bcast(data)
        method(self._worker, item)

    def _call_together(self, task: Task) -> None:
        """Have the other ranks enter a collective method, which rank 0 must then call too."""
        for rank in range(1, self.ranks):
            self._worker.comm.send(("together", task), rank)

    def _on_all(self, task: Task) -> None:
        self._run([task], [[0]] * self.ranks)

    def _run(self, tasks: Sequence[Task], shares: Sequence[Sequence[int]]) -> list[Any]:
        results: list[Any] = [None] * len(tasks)
        Dispatch(self._worker, tasks, results.__setitem__, self._abort).run(shares)
        return results
