"""Progress on standard error: a bar on a terminal, occasional lines in a log."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun", "hydra_pmi_proxy")
_BAR_WIDTH = 30


class ProgressDisplay:
    """A `Progress` with a clock of its own, so that it also speaks during one long component."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._counts, self._costs = [0, 0], [0.0, 0.0]  # done, expected
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None
        self._bar_shown = False
        self._excesses: Callable[[], list[float]] | None = None

    def watch(self, excesses: Callable[[], list[float]]) -> None:
        """For a run of many rounds: go by their estimates, in units of the tolerance."""
        self._excesses = excesses

    def expect(self, count: int, cost: float) -> None:
        self._counts[1] += count
        self._costs[1] += cost
        if self._thread is None:
            self._thread = threading.Thread(target=self._show, daemon=True)
            self._thread.start()

    def advance(self, cost: float) -> None:
        self._counts[0] += 1
        self._costs[0] += cost
        if self._counts[0] == self._counts[1] and not self._excesses:
            self._erase()

    def close(self) -> None:
        self._closed.set()
        self._erase()

    def _erase(self) -> None:
        with self._lock:
            if self._bar_shown:
                _redraw("")
            self._bar_shown = False

    def _show(self) -> None:
        terminal = _on_terminal()
        wait = 0.5 if terminal else 5.0
        while not self._closed.wait(wait):
            wait = 0.2 if terminal else min(1.5 * wait, 300)
            with self._lock:
                is_busy = self._excesses or self._counts[0] < self._counts[1]
                if terminal and is_busy and not self._closed.is_set():
                    filled = round(_BAR_WIDTH * self._fraction)
                    bar = f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}]"
                    _redraw(f"{bar} {self._status()}")
                    self._bar_shown = True
                elif not terminal:
                    print(f"sgmpi: {self._status()}", file=sys.stderr, flush=True)

    @property
    def _fraction(self) -> float:
        if self._excesses:
            # The work grows about as the inverse square root of the error.
            return max(1.0, min(self._excesses(), default=math.inf)) ** -0.5
        return self._costs[0] / self._costs[1] if self._costs[1] else 1.0

    def _status(self) -> str:
        done, expected = self._counts
        seconds = time.monotonic() - self._start
        if self._excesses:
            last = [each for each in self._excesses() if math.isfinite(each)][-1:]
            errors = "".join(f"error {each:,.{int(each < 10)}f} × tolerance, " for each in last)
            return f"{done:,} solves, {errors}{seconds:.0f} s"
        return f"{done}/{expected} components, {self._fraction:.0%} of the work, {seconds:.0f} s"


def _redraw(line: str) -> None:
    # Open MPI 5 holds back text until a newline. Moving up first keeps the cursor on its line.
    print(f"\r{line}\x1b[K\x1b[A\n", end="", file=sys.stderr, flush=True)


def _on_terminal() -> bool:
    """A launcher hands its ranks pipes, so under one it is the launcher's stream that counts."""
    terminal, process = sys.stderr.isatty(), os.getppid()
    with suppress(OSError, ValueError):
        while Path(f"/proc/{process}/comm").read_text().startswith(_LAUNCHERS):
            terminal = os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return terminal and os.environ.get("TERM") != "dumb"
