"""The job templates and example configs that ship with the package, and scripts made from them."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from sgmpi.base.errors import InputError
from sgmpi.cli.cluster.sizing import JobPlan
from sgmpi.parallel import startup
from sgmpi.results import atomic

_FOLDER = Path(__file__).parents[2] / "templates"
# Predictions are good to about 30 % on the same machine, and a compute node is another one.
_TIME_MARGIN = 2
_MEMORY_MARGIN = 1.5
_MOST_MINUTES = 24 * 60
_SLURM_TIME = r"(\d+-)?\d+(:\d+){0,2}|infinite|unlimited"


def copy_to(folder: Path) -> list[Path]:
    """Copy jobs/ and configs/, and return the new files. No existing file is replaced."""
    written = []
    for part in ("configs", "jobs"):
        files = sorted((_FOLDER / part).rglob("*.*"))
        for source in (path for path in files if path.suffix in (".toml", ".sbatch")):
            target = folder / source.relative_to(_FOLDER)
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                if not target.exists():
                    target.write_bytes(source.read_bytes())
                    written.append(target)
            except OSError as error:
                raise InputError(f"cannot write {target}: {atomic.reason(error)}") from None
    return written


def job_script(
    plan: JobPlan,
    config: Path,
    settings: Sequence[str],
    ranks: int,
    launcher: str,
    directives: dict[str, str | None],
) -> str:
    """The requeueing template, filled in. `directives` are the user's own #SBATCH values."""
    # SLURM's directives have no quoting that can be relied on, so their values stay plain.
    for key, value in directives.items():
        if value is not None and not re.fullmatch(r"[\w.,:@+-]+", value, re.ASCII):
            raise InputError(f"--{key}: {value!r} holds characters that #SBATCH cannot take")
    if (time := directives.get("time")) and not re.fullmatch(_SLURM_TIME, time, re.IGNORECASE):
        raise InputError(f"--time: expected MINUTES or [DAYS-]HOURS:MINUTES:SECONDS, got {time!r}")
    minutes = min(10 + math.ceil(_TIME_MARGIN * plan.seconds(ranks) / 60), _MOST_MINUTES)
    values = {
        "job-name": "sgmpi-" + re.sub(r"[^\w.-]", "_", config.stem[:40], flags=re.ASCII),
        "ntasks": str(ranks),
        "time": f"{minutes // 60:02}:{minutes % 60:02}:00",
        "mem-per-cpu": f"{math.ceil(_MEMORY_MARGIN * plan.bytes_per_rank(ranks) / 2**20) + 100}M",
    } | {key: value for key, value in directives.items() if value}
    program = [sys.executable, "-m", "sgmpi", plan.command, str(config.absolute())]
    program += ["-o", str(plan.output.absolute()), *(f"--set={setting}" for setting in settings)]
    start = ["mpiexec", "-n", str(ranks)]
    if launcher == "srun":
        start = ["srun", f"--mpi={plugin}"] if (plugin := startup.srun_plugin()) else ["srun"]

    head, body = (_FOLDER / "jobs" / "requeue.sbatch").read_text("utf-8").split("set -u", 1)
    kept = re.findall("^#SBATCH --(?:signal|requeue|open|output).*", head, re.MULTILINE)
    lines = [
        "#!/bin/bash",
        f"# Written by `sgmpi job`. Expected: {plan.seconds(ranks):.0f} s on {ranks} rank(s).",
        f"# The times rest on {plan.basis}.",
        *(f"#SBATCH --{key}={value}" for key, value in values.items()),
        *kept,
        "set -u",
    ]
    command = f"command=({shlex.join([*start, *program])})"
    return "\n".join(lines) + re.sub(
        r"^command=\(.*\)$", lambda _: command, body, flags=re.MULTILINE
    )
