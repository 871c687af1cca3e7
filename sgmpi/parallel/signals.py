"""Ending the job on a signal, even from inside compiled code.

Python's handlers wait until such code returns, and METIS puts its own in the place of SIGTERM's.
So the signals are blocked, and the thread of watchdog.c waits for them. It rings for the main
thread, and ends the process itself if that does not answer. Without it, Python's handlers remain.
"""

import ctypes
import os
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from types import FrameType
from typing import NamedTuple

from sgmpi.base import cleanup
from sgmpi.parallel import startup

_BELL = signal.SIGURG  # ignored by default, and of no use to MPI or SLURM
_ANSWER_SECONDS = 1.0
_blocked: set[int] = set()


class Ending(NamedTuple):
    status: int
    message: bytes


@cache
def watchdog_library() -> ctypes.CDLL | None:
    spec = find_spec("sgmpi.parallel._watchdog")
    return ctypes.CDLL(spec.origin) if spec else None


def end_on(endings: Mapping[int, Ending], delay: float) -> None:
    """End the job `delay` seconds after one of these. Call it before any other thread starts."""
    watchdog = watchdog_library()

    def stop(number: int, _: FrameType | None) -> None:
        if watchdog and number == _BELL and not (number := watchdog.received()):
            return
        for each in endings:
            signal.signal(each, signal.SIG_IGN)
        cleanup.before_abort()
        time.sleep(delay)
        if not watchdog or watchdog.claim():
            os.write(2, endings[number].message)
        startup.abort(endings[number].status)

    for number in endings:
        signal.signal(number, stop)
    if watchdog:
        signal.signal(_BELL, stop)
        for number, ending in endings.items():
            watchdog.set_ending(number, *ending)
        watchdog.set_patience(round(1000 * (delay + _ANSWER_SECONDS)))
        if not watchdog.start(_BELL):
            _blocked.update(endings)


@contextmanager
def unblocked() -> Iterator[None]:
    """For a user's code, whose child processes would inherit the block and be deaf."""
    before = signal.pthread_sigmask(signal.SIG_UNBLOCK, _blocked)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
