"""An external program as the black box: JSON in, JSON out, and never a shell."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from sgmpi.base import cleanup
from sgmpi.base.errors import InputError, RunError
from sgmpi.parallel import startup

_EXCERPT_CHARACTERS = 1200


@dataclass(frozen=True)
class Command:
    arguments: tuple[str, ...]
    folder: Path
    """The config's folder, in which the program runs."""
    timeout: float

    def check(self) -> None:
        if not self.arguments:
            raise InputError("solver.command: the list is empty")
        program = self._expanded([])[0]
        if not shutil.which(self.folder / program if os.sep in program else program):
            hint = "; give each argument as an entry of its own" if " " in program else ""
            raise InputError(f"solver.command: there is no executable program '{program}'{hint}")

    def files(self) -> list[Path]:
        """The arguments that are files, by which a checkpoint tells that the solver has changed."""
        paths = [self.folder / argument for argument in self.arguments]
        return [path for path in paths if os.path.isfile(path)]

    def __call__(self, request: dict[str, Any]) -> Any:
        # Files, not pipes: a program that leaves a child behind cannot keep us waiting on them.
        with TemporaryFile() as given, TemporaryFile() as out, TemporaryFile() as err:
            given.write(json.dumps(request).encode() + b"\n")
            given.seek(0)
            status = self._run(self._expanded(request["level"]), given, out, err)
            output, complaint = _text(out), _excerpt(_text(err))
        if status:
            ending = (
                f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            )
            complaint = complaint or _excerpt(output)
            raise RunError(f"the command {ending}" + (f": {complaint}" if complaint else ""))
        return _reply(output)

    def _expanded(self, level: list[int]) -> list[str]:
        values = {f"{{level{k}}}": str(n) for k, n in enumerate(level, 1)}
        values["{python}"] = sys.executable
        return [
            re.sub(r"\{\w+\}", lambda m: values.get(m[0], m[0]), word) for word in self.arguments
        ]

    def _run(self, arguments: list[str], stdin: IO, stdout: IO, stderr: IO) -> int:
        with (
            subprocess.Popen(
                arguments,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                cwd=self.folder,
                env=startup.outside_the_job(),
                process_group=0,
            ) as process,
            cleanup.finally_or_on_abort(lambda: os.killpg(process.pid, signal.SIGKILL)),
        ):
            try:
                return process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                raise RunError(f"the command exceeded solver.timeout, {self.timeout:g} s") from None


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode("utf-8-sig", "replace")


def _excerpt(text: str) -> str:
    """Both ends, on one line: MPI names the cause first, and a traceback names it last."""
    lines = [" ".join(line.split()) for line in text.splitlines() if re.search(r"\w", line)]
    joined, half = " | ".join(lines), _EXCERPT_CHARACTERS // 2
    return joined if len(joined) <= 2 * half else f"{joined[:half]} [...] {joined[-half:]}"


def _reply(output: str) -> Any:
    """The last JSON object that starts a line. Old solvers print much else."""
    for start in reversed([match.start() for match in re.finditer(r"^ ?\{", output, re.MULTILINE)]):
        try:
            return json.JSONDecoder().raw_decode(output[start:].lstrip())[0]
        except (ValueError, RecursionError):
            continue
    raise RunError(f"the command printed no JSON object; its output ends with {output[-100:]!r}")
