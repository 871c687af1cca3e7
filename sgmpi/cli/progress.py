"""Progress on standard error: a bar on a terminal, occasional lines in a log."""

import os
import sys
import threading
import time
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

    def expect(self, count: int, cost: float) -> None:
        self._counts[1] += count
        self._costs[1] += cost
        if self._thread is None:
            self._thread = threading.Thread(target=self._show, daemon=True)
            self._thread.start()

    def advance(self, cost: float) -> None:
        self._counts[0] += 1
        self._costs[0] += cost
        if self._counts[0] == self._counts[1]:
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
                if terminal and self._counts[0] < self._counts[1] and not self._closed.is_set():
                    filled = round(_BAR_WIDTH * self._fraction)
                    bar = f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}]"
                    _redraw(f"{bar} {self._status()}")
                    self._bar_shown = True
                elif not terminal:
                    print(f"sgmpi: {self._status()}", file=sys.stderr, flush=True)

    @property
    def _fraction(self) -> float:
        return self._costs[0] / self._costs[1] if self._costs[1] else 1.0

    def _status(self) -> str:
        done, expected = self._counts
        seconds = time.monotonic() - self._start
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
