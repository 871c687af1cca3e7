"""What SLURM says about this process. Its variables may be left over from another job."""

import os
import re
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path


def is_only_copy() -> bool:
    """Whether a batch script or an interactive shell started this, whatever step they are in."""
    with suppress(KeyError, ValueError, OSError):
        task = int(os.environ["SLURM_TASK_PID"])
        if b"/slurm_script\0" in Path(f"/proc/{task}/cmdline").read_bytes():
            return True
        # A shell with a terminal gives each command a process group of its own.
        if "SLURM_PTY_PORT" in os.environ and os.getpgrp() != os.getpgid(task):
            os.close(os.open(os.ctermid(), os.O_RDONLY))
            return True
    return False


def plugin_for(library: str, with_pmix: bool) -> str | None:
    """MPICH and its kin speak PMI-2, unless they are linked to PMIx. Cray has its own default."""
    if "CRAY" in library.upper():
        return None
    return "pmix" if "Open MPI" in library or with_pmix else "pmi2"


@cache
def granted_bytes() -> float | None:
    """The memory that this job has asked for on each node, if it has named any."""
    if job := os.environ.get("SLURM_JOB_ID"):
        with suppress(OSError, subprocess.SubprocessError):
            shown = subprocess.check_output(
                ["scontrol", "show", "job", job],
                stdin=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                errors="replace",
                timeout=5,
            )
            found = re.search(r"\bMinMemoryNode=([\d.]+)([MGTP]?)", shown)
            size = float(found[1]) * 2**20 * 1024 ** "MGTP".index(found[2]) if found else 0
            return size or None
    # A job has only one of these of its own. With two, there is no telling which is inherited.
    megabytes = os.environ.get("SLURM_MEM_PER_NODE", "")
    if not megabytes.isdecimal() or {"SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU"} & set(os.environ):
        return None
    return int(megabytes) * 2**20 or None
