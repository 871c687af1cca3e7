"""The ways in which a run ends early, each with its exit status."""

from collections.abc import Iterator
from contextlib import contextmanager


class SgmpiError(Exception):
    """A failure whose message is meant for the user as it stands."""

    status = 1


class InputError(SgmpiError, ValueError):
    """The config, a formula, a file or an argument is wrong."""

    status = 2


class RunError(SgmpiError, RuntimeError):
    """The input was accepted, but the run could not be finished."""


class ComponentError(RunError):
    """A component could not be solved. All ranks can go on with others."""


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Start the message of any `InputError` in the block with the key or file that it is about."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}{error}",)
        raise


def describe(error: BaseException) -> str:
    """The cause of any exception, for a message."""
    if isinstance(error, SgmpiError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({error})" if str(error) else "out of memory"
    return f"{type(error).__name__}: {error}"
