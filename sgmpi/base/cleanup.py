"""What must be undone if the process is ended on the spot, by a signal or an abort."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_pending: list[Callable[[], object]] = []


@contextmanager
def finally_or_on_abort(action: Callable[[], object]) -> Iterator[None]:
    _pending.append(action)
    try:
        yield
    finally:
        with suppress(OSError):
            action()
        _pending.remove(action)


def before_abort() -> None:
    for action in list(_pending):
        with suppress(OSError):
            action()
