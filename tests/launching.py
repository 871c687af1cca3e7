"""Starting sgmpi as users do, alone or under a real mpiexec."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
MPIEXEC = shutil.which("mpiexec", path=_PATH)
ENVIRONMENT = os.environ | {
    "PATH": _PATH,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# As `env`, this takes away our choice of transports, which a user has not made.
UNTUNED = {"OMPI_MCA_btl": None, "OMPI_MCA_pml": None}


def environment(changes=None):
    merged = ENVIRONMENT | (changes or {})
    return {name: value for name, value in merged.items() if value is not None}


@contextmanager
def started(*arguments, ranks=1, env=None, program=("-m", "sgmpi"), **options):
    """A job in a session of its own. Whatever is left of it is killed at the end."""
    command = [sys.executable, *program, *map(str, arguments)]
    if ranks > 1:
        command = [MPIEXEC, "-n", str(ranks), *command]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, env=environment(env), text=True, start_new_session=True, **streams | options
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def family(process):
    """The ids of a job's processes: the launcher's, and those of all its descendants."""
    ids = [process.pid]
    for parent in ids:
        for children in Path(f"/proc/{parent}/task").glob("*/children"):
            with suppress(OSError):
                ids += map(int, children.read_text().split())
    return ids


def kill(process):
    for member in family(process) if process.poll() is None else ():
        with suppress(ProcessLookupError):
            os.kill(member, signal.SIGKILL)


def sgmpi(*arguments, status=0, timeout=120, **options):
    """Run a command to its end, and check its exit status."""
    with started(*arguments, **options) as process:
        stdout, stderr = process.communicate(timeout=timeout)
    assert process.returncode == status, f"exit {process.returncode}\n{stdout}\n{stderr}"
    assert "Traceback" not in stderr, stderr
    return subprocess.CompletedProcess(process.args, status, stdout, stderr)


def message(finished):
    """The one error message of a failed command."""
    (line,) = [line for line in finished.stderr.splitlines() if line.startswith("sgmpi: error")]
    return line


def wait_until(condition, seconds=60, pause=0.005):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
