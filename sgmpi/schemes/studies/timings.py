"""What each approximation costs in time: as clocked, as it could be, and as it was."""

import importlib
import math
from collections import defaultdict

from sgmpi.parallel import schedule
from sgmpi.parallel.manager import Manager
from sgmpi.schemes.studies.convergence import Row
from sgmpi.schemes.studies.design import Design


def solve_and_time(design: Design, manager: Manager) -> list[Row]:
    """The columns of times for each member.

    Levels share components, and each is solved once. So the components are solved in batches that
    the same members need, and a member's wall time is that of its batches together.
    """
    users = defaultdict(list)
    for i, member in enumerate(design.members):
        for request in member.requests:
            users[request].append(i)
    batches = defaultdict(list)
    for request, indices in users.items():
        batches[tuple(indices)].append(request)
    manager.register(member.case.solver for member in design.members)
    manager.map(_import_sparse, [()] * manager.ranks, [1] * manager.ranks)
    walls = [0.0] * len(design.members)
    for needed_by, requests in batches.items():
        start = manager.seconds
        manager.solve(requests)
        for i in needed_by:
            walls[i] += manager.seconds - start

    rows = []
    for member, wall in zip(design.members, walls, strict=True):
        solved = manager.components(member.case.solver)
        seconds = [solved[level].seconds for level in member.combination]
        row = {"seconds_serial": math.fsum(seconds)}
        row |= {f"seconds_{n}_cores": schedule.makespan(seconds, n) for n in design.table.cores}
        resumed = any(math.isnan(solved[level].start) for level in member.combination)
        rows.append(
            row | {"seconds_bound": max(seconds), "seconds_wall": math.nan if resumed else wall}
        )
    return rows


def _import_sparse() -> None:
    """Otherwise the first long component on each rank would be clocked with this import."""
    importlib.import_module("scipy.sparse")
