"""How much memory a node has, and whether a schedule fits into it."""

import math
import os
import resource
import socket
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sgmpi.base.errors import InputError
from sgmpi.parallel import slurm

BASE_BYTES = 110e6
"""Python, NumPy, SciPy, MPI and PETSc, before any solve."""


class Host(NamedTuple):
    """Where a rank runs, and the memory of its node and of its process."""

    name: str
    node_bytes: float
    process_bytes: float


def this_host() -> Host:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    process = math.inf if limit == resource.RLIM_INFINITY else limit
    return Host(socket.gethostname(), min([physical, *_job_limits()]), process)


def node_bytes(host: Host) -> float:
    """Within what SLURM has granted. That takes a query, so it is left to rank 0."""
    return min(host.node_bytes, slurm.granted_bytes() or math.inf)


def _job_limits() -> Iterator[float]:
    """The limits of this process's control group and its parents."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
            for folder in (Path(group), *Path(group).parents) if name else ():
                with suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{controller}/{folder}/{name}").read_text())


def check(hosts: Sequence[Host], needs: Sequence[float]) -> None:
    """Refuse a run in which the ranks need these bytes, if that is more than they have."""
    if reason := shortage(hosts, needs):
        raise InputError(
            f"the run cannot fit in memory: {reason}. Lower scheme.level or output.grid, "
            "or spread the ranks over more nodes"
        )


def shortage(hosts: Sequence[Host], needs: Sequence[float]) -> str | None:
    totals: dict[str, float] = defaultdict(float)
    for host, need in zip(hosts, needs, strict=True):
        totals[host.name] += need
    for host, need in zip(hosts, needs, strict=True):
        for wanted, limit in ((totals[host.name], node_bytes(host)), (need, host.process_bytes)):
            if wanted > limit:
                return (
                    f"it needs about {in_units(wanted)}, and {host.name} offers {in_units(limit)}"
                )
    return None


def in_units(size: float) -> str:
    unit, name = next(((u, n) for u, n in ((1e12, "TB"), (1e9, "GB")) if size >= u), (1e6, "MB"))
    return f"{size / unit:.3g} {name}"
