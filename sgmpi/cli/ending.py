"""How the program ends when it cannot finish: one message, and a status."""

import os
import signal
import sys
import time
import traceback
from types import FrameType

from sgmpi import cleanup
from sgmpi.errors import SgmpiError, describe
from sgmpi.parallel import startup

TOLERANCE_NOT_REACHED = 3
INTERRUPTED = 75  # EX_TEMPFAIL: try again


def report(error: BaseException) -> int:
    """Print the message, and return the exit status."""
    if os.environ.get("SGMPI_TRACEBACK"):
        traceback.print_exception(error)
    _say(f"error: {describe(error)}")
    return error.status if isinstance(error, SgmpiError) else 1


def abort(error: BaseException) -> None:
    """Print the message, and end all ranks, wherever they are."""
    status = report(error)
    cleanup.before_abort()
    startup.abort(status)


def stop_on_signals(rank: int) -> None:
    """Every finished component is saved already, so a signal ends the job at once."""

    def stop(number: int, _: FrameType | None) -> None:
        for each in signals:
            signal.signal(each, signal.SIG_IGN)
        cleanup.before_abort()
        # Rank 0 speaks for all, unless it has not had the signal or cannot answer it.
        time.sleep(3 + 0.5 * min(rank, 10) if rank else 0)
        _say(f"stopped by {signal.Signals(number).name}; --resume continues from the checkpoints")
        startup.abort(130 if number == signal.SIGINT else INTERRUPTED)

    signals = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
    for each in signals:
        signal.signal(each, stop)


def _say(message: str) -> None:
    # One unbuffered write: it may come from a signal handler, and must not mix with another rank's.
    os.write(2, f"sgmpi: {message}\n".encode(sys.stderr.encoding, "backslashreplace"))
