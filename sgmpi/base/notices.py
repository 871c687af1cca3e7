"""Warnings: each is logged once, and kept for the result file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("sgmpi")
"""For all that is only told, and not kept."""

_kept: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_is_muted = ContextVar("muted", default=False)


def warn(message: str, *arguments: object) -> None:
    """With arguments, the message is a %-format."""
    text, kept = message % arguments if arguments else message, _kept.get()
    if not _is_muted.get() and (kept is None or text not in kept):
        log.warning("%s", text)
        if kept is not None:
            kept.append(text)


@contextmanager
def keeping() -> Iterator[None]:
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """For work that repeats what has been warned of."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


def so_far() -> list[str]:
    return list(_kept.get() or ())
