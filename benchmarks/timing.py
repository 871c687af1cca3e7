"""Whole processes, timed and weighed."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import sgmpi
from sgmpi.parallel.startup import THREAD_VARIABLES

FOLDER = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")


class Timed(NamedTuple):
    seconds: float
    peak_bytes: float
    """Of the largest process."""
    output: str


def timed(command: Sequence[object]) -> Timed:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), env=ENVIRONMENT, stdout=out, stderr=err)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        out.seek(0), err.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{err.read()}")
        return Timed(seconds, 1024 * usage.ru_maxrss, out.read())


def command_line(command: str, name: str, settings: Sequence[str]) -> list[object]:
    return [
        sys.executable,
        "-m",
        "sgmpi",
        command,
        FOLDER / f"{name}.toml",
        *(f"--set={s}" for s in settings),
    ]


def run(name: str, *settings: str, ranks: int = 1) -> tuple[Timed, sgmpi.Result]:
    """`sgmpi run` on one of this folder's configs."""
    with tempfile.TemporaryDirectory() as folder:
        launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
        output = Path(folder, "result.h5")
        timing = timed([*launcher, *command_line("run", name, settings), "-o", output])
        return timing, sgmpi.load_result(output)
