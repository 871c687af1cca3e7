"""The messages between rank 0 and the other ranks, by which tasks go out and results come back.

A failure is reported to rank 0, which cancels the other ranks' remaining tasks. Only if a rank is
still deep in a solve after a grace period does the job have to be aborted, unless rank 0 can do
without these tasks, and so waits.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from sgmpi.base.errors import SgmpiError
from sgmpi.parallel import startup
from sgmpi.parallel.worker import Worker, as_failure

Abort: TypeAlias = Callable[[SgmpiError], None]
"""Reports a failure and ends all ranks. Without one, every rank finishes its component first."""

_GRACE_SECONDS = 2.0
# A rank reports its results no more often than this, times the ranks, up to the longest pause.
# Fewer messages leave rank 0 more time for its own share, and the progress bar further behind.
_PAUSE_PER_RANK, _LONGEST_PAUSE = 0.05, 2.0
# The seconds between the listening thread's looks for messages, and those while it has to refill
# ranks from a pool. Every look takes the interpreter from rank 0's own task.
_LOOK_SECONDS, _REFILL_SECONDS = 2e-2, 1e-3
# A rank takes one in so many of its even share of the pool. The pool starts with the longest tasks,
# so larger helpings could leave it behind.
_HELPINGS = 32


class Task(NamedTuple):
    """A call of one of `Worker`'s methods."""

    method: Callable[..., Any]
    arguments: tuple
    team: range = range(0)
    """The ranks that do it together, and so wait for one another."""
    may_fail: bool = False
    """Whether rank 0 goes on after a failure, so that the job must not be aborted for it."""


def serve(worker: Worker, abort: Abort | None) -> Any:
    """Follow rank 0's orders until it says stop. Returns or raises what it sends with that."""
    comm = worker.comm
    while True:
        _wait_for_message(comm)
        match comm.recv(source=0):
            case "tasks", tasks:
                _work(worker, tasks, abort)
            case "together", task:
                task.method(worker, *task.arguments)
            case "stop", SgmpiError() as failure:
                raise failure
            case "stop", value:
                return value


def _work(worker: Worker, tasks: list[tuple[int, Task]], abort: Abort | None) -> None:
    """Quick tasks share a message, and the last results go with the word that the rank is idle."""
    comm, waiting, sent = worker.comm, deque(tasks), []
    results: list[tuple[int, Any]] = []
    pause, reported = min(_PAUSE_PER_RANK * comm.size, _LONGEST_PAUSE), time.monotonic()
    try:
        while waiting and not comm.iprobe(source=0):  # a busy rank gets no order but "cancel"
            index, task = waiting.popleft()
            results.append((index, task.method(worker, *task.arguments)))
            if waiting and time.monotonic() > reported + pause:
                sent.append(comm.isend(("done", worker.rank, results), 0))
                results, reported = [], time.monotonic()
                if len(task.team) < 2:  # otherwise, rank 0 may be waiting for us in the next team
                    sent.pop().wait()
    except Exception as error:
        failure = as_failure(error)
        sent.append(comm.isend(("failed", worker.rank, failure), 0))
        # Rank 0 cannot answer from inside a factorization. Staggered, so that one rank speaks.
        patience = 2 * _GRACE_SECONDS + 0.5 * min(worker.rank - 1, 10)
        if abort and not tasks[0][1].may_fail and not _wait_for_message(comm, patience):
            abort(failure)
    _decline(worker, [task for _, task in waiting])
    for request in sent:
        request.wait()
    comm.send(("idle", worker.rank, results), 0)


def _decline(worker: Worker, tasks: Sequence[Task]) -> None:
    for task in tasks:
        if len(task.team) > 1:
            worker.decline(task.team)


def _wait_for_message(comm: Any, seconds: float = float("inf")) -> bool:
    """Sleep rather than spin, which would take the core from a rank that shares it."""
    start = time.monotonic()
    while not comm.iprobe(source=0):
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(min(waited / 10, 2e-3))
    return True


class Dispatch:
    """Rank 0's side of one batch of tasks.

    It runs its own share, and reads the messages after each quick task, as a rank that sends a long
    one waits until it is read. During slow tasks, a thread listens.
    """

    def __init__(
        self,
        worker: Worker,
        tasks: Sequence[Task],
        done: Callable[[int, Any], None],
        abort: Abort | None,
    ) -> None:
        self._worker, self._comm, self._tasks = worker, worker.comm, tasks
        self._done = done
        self._abort = None if any(task.may_fail for task in tasks) else abort
        self._lock, self._reading = threading.Lock(), threading.Lock()
        self._is_quick = False  # rank 0's last task
        self._pool: deque[int] = deque()
        self._busy: set[int] = set()
        self._failure: SgmpiError | None = None
        self._deadline = float("inf")
        self._cancelled = False
        self._finished = threading.Event()

    def run(self, shares: Sequence[Sequence[int]], pool: Sequence[int] = ()) -> None:
        """Each rank does its share, and then takes tasks from the pool, in order."""
        self._pool.extend(pool)
        for rank, share in enumerate(shares):
            if rank and share:
                self._send(rank, share)
        # PETSc calls MPI on the main thread, so a second thread needs MPI's full thread support.
        threaded = self._busy and startup.mpi().Query_thread() == startup.mpi().THREAD_MULTIPLE
        listener = threading.Thread(target=self._listen, daemon=True)
        if threaded:
            listener.start()
        try:
            own = deque(shares[0])
            while not self._failure and (index := _next(own, self._pool)) is not None:
                start = time.monotonic()
                self._run_here(index)
                self._is_quick = time.monotonic() - start < _LOOK_SECONDS / 4
                if self._is_quick or not threaded:
                    self._poll()
            _decline(self._worker, [self._tasks[index] for index in own])
        finally:
            self._finished.set()
            if threaded:
                listener.join()
        while self._busy:
            self._poll()
            time.sleep(1e-4)
        if self._failure:
            raise self._failure

    def _run_here(self, index: int) -> None:
        task = self._tasks[index]
        try:
            self._record(index, task.method(self._worker, *task.arguments))
        except Exception as error:
            self._fail(as_failure(error))

    def _listen(self) -> None:
        while not self._finished.wait(
            _REFILL_SECONDS if self._pool and not self._is_quick else _LOOK_SECONDS
        ):
            self._poll()

    def _poll(self) -> None:
        """Unless the other thread is at it: it may be waiting for a rank that waits for us."""
        if self._reading.acquire(blocking=False):
            try:
                self._read_messages()
            finally:
                self._reading.release()

    def _read_messages(self) -> None:
        while self._busy and self._comm.iprobe():
            kind, rank, content = self._comm.recv()
            if kind == "failed":
                self._fail(content)
            for index, result in content if kind != "failed" else ():
                self._record(index, result)
            if kind == "idle":
                self._refill(rank)
            self._cancel_after_failure()
        self._cancel_after_failure()
        if self._failure and self._abort and time.monotonic() > self._deadline:
            self._abort(self._failure)

    def _refill(self, rank: int) -> None:
        """From a long pool it takes several tasks, as in guided self-scheduling."""
        count = 0 if self._failure else max(len(self._pool) // (_HELPINGS * self._comm.size), 1)
        taken = (_next(self._pool) for _ in range(count))
        if indices := [index for index in taken if index is not None]:
            self._send(rank, indices)
        else:
            self._busy.remove(rank)

    def _cancel_after_failure(self) -> None:
        if self._failure and not self._cancelled:
            self._cancelled = True
            for rank in self._busy:
                self._comm.send(("cancel", None), rank)

    def _send(self, rank: int, indices: Sequence[int]) -> None:
        self._busy.add(rank)
        self._comm.send(("tasks", [(index, self._tasks[index]) for index in indices]), rank)

    def _record(self, index: int, result: Any) -> None:
        with self._lock:
            self._done(index, result)

    def _fail(self, failure: SgmpiError) -> None:
        with self._lock:
            if not self._failure:
                self._failure, self._deadline = failure, time.monotonic() + _GRACE_SECONDS


def _next(*queues: deque[int]) -> int | None:
    """The first task in the first queue that has one. Two threads may ask at once."""
    for queue in queues:
        try:
            return queue.popleft()
        except IndexError:
            continue
    return None
