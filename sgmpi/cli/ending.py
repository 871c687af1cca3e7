"""How the program ends when it cannot finish: one message, and a status."""

import os
import signal
import sys
import traceback

from sgmpi.base import cleanup
from sgmpi.base.errors import SgmpiError, describe
from sgmpi.parallel import signals, startup

TOLERANCE_NOT_REACHED = 3
INTERRUPTED = 75  # EX_TEMPFAIL: try again


def report(error: BaseException) -> int:
    """Print the message, and return the exit status."""
    if os.environ.get("SGMPI_TRACEBACK"):
        traceback.print_exception(error)
    # One unbuffered write, which cannot mix with another rank's.
    os.write(2, _line(f"error: {describe(error)}"))
    return error.status if isinstance(error, SgmpiError) else 1


def abort(error: BaseException) -> None:
    """Print the message, and end all ranks, wherever they are."""
    status = report(error)
    cleanup.before_abort()
    startup.abort(status)


def stop_on_signals(rank: int) -> None:
    """Every finished component is saved already, so a signal ends the job at once."""
    endings = {
        int(number): signals.Ending(
            130 if number == signal.SIGINT else INTERRUPTED,
            _line(f"stopped by {number.name}; --resume continues from the checkpoints"),
        )
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
    }
    # Rank 0 speaks for all, unless it has not had the signal.
    signals.end_on(endings, delay=3 + 0.5 * min(rank, 10) if rank else 0)


def _line(message: str) -> bytes:
    return f"sgmpi: {message}\n".encode(sys.stderr.encoding, "backslashreplace")
