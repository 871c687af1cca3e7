"""Commands for the private SLURM that `make test-slurm` starts."""

import os
import re
import subprocess
from pathlib import Path

from launching import UNTUNED, environment


def slurm(*command, check=True, env=None, **options):
    assert "ClusterName=private" in Path(os.environ["SLURM_CONF"]).read_text()
    done = subprocess.run(
        list(map(str, command)),
        env=environment(UNTUNED | {"OMPI_MCA_btl_tcp_if_include": "lo"} | (env or {})),
        text=True,
        timeout=60,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
    )
    logs = "".join(path.read_text() for path in Path().glob("slurm-*.out"))
    assert not (check and done.returncode), f"{done.stdout}{done.stderr}{logs}"
    return done


def job_shows(job, pattern):
    return re.search(pattern, slurm("scontrol", "show", "job", job).stdout)
