"""Whole processes, timed and weighed."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import sgmpi
from sgmpi.parallel.startup import THREAD_VARIABLES

FOLDER = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")


@dataclass(frozen=True)
class Row:
    HEAD: ClassVar = "| Measure | Result | Detail |\n|---|---|---|"
    measure: str
    value: float
    detail: str = ""

    def __str__(self) -> str:
        value = f"{self.value:.3g}" if self.value < 1000 else f"{self.value:.0f}"
        return f"| {self.measure} | {value} | {self.detail} |"


class Timed(NamedTuple):
    seconds: float
    peak_bytes: float
    """Of the largest process."""
    output: str
    errors: str
    status: int


def timed(command: Sequence[object], check: bool = True, site: Path | None = None) -> Timed:
    """In an empty folder. `site` comes first on Python's path."""
    environment = ENVIRONMENT | ({"PYTHONPATH": str(site)} if site else {})
    with (
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
        tempfile.TemporaryDirectory() as folder,
    ):
        start, words = time.perf_counter(), list(map(str, command))
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        out.seek(0), err.seek(0)
        if check and process.returncode:
            sys.exit(f"{' '.join(words)} failed:\n{err.read()}")
        return Timed(seconds, 1024 * usage.ru_maxrss, out.read(), err.read(), process.returncode)


def command_line(command: str, name: str, settings: Sequence[str]) -> list[object]:
    return [
        sys.executable,
        "-m",
        "sgmpi",
        command,
        FOLDER / f"{name}.toml",
        *(f"--set={s}" for s in settings),
    ]


def run(
    name: str, *settings: str, ranks: int = 1, site: Path | None = None
) -> tuple[Timed, sgmpi.Result]:
    """`sgmpi run` on one of this folder's configs."""
    with tempfile.TemporaryDirectory() as folder:
        launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
        output = Path(folder, "result.h5")
        timing = timed([*launcher, *command_line("run", name, settings), "-o", output], site=site)
        return timing, sgmpi.load_result(output)
