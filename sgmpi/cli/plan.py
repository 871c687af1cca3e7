"""`sgmpi plan`: a job's time and memory, on the login node."""

from argparse import Namespace

import numpy as np

from sgmpi.base.notices import log
from sgmpi.cli.cluster.sizing import JobPlan, make_plan
from sgmpi.cli.run import overrides
from sgmpi.cli.summary import aligned, plural
from sgmpi.cli.tables import format_table
from sgmpi.parallel import memory


def plan(arguments: Namespace) -> None:
    made = make_plan(arguments.config, overrides(arguments), arguments.output)
    ranks = arguments.ranks or made.worthwhile_ranks
    advice = made.advice_on_teams(arguments.ranks)
    print(f"{_components(made, ranks)}\n\n{_totals(made, ranks, advice)}")
    need, here = made.bytes_per_rank(ranks), memory.node_bytes(memory.this_host())
    if need > here:
        log.warning(
            "one rank needs %s of memory, and this machine has %s: it would refuse the run",
            *map(memory.in_units, (need, here)),
        )


def _components(made: JobPlan, ranks: int) -> str:
    if made.meshes:
        return format_table(made.meshes)
    teams = made.layout(ranks).teams
    table: dict[str, list] = {
        "level": [str(level) for _, level in made.requests],
        "unknowns": [solver.unknowns(level) for solver, level in made.requests],
        "memory": [memory.in_units(solver.memory(level)) for solver, level in made.requests],
        "seconds": made.costs,
        "rank": [team[0] for team in teams],
    }
    if made.policy.team != 1:
        table["team"] = [len(team) for team in teams]
    return format_table({name: np.array(column) for name, column in table.items()})


def _totals(made: JobPlan, ranks: int, advice: str | None) -> str:
    unknowns = [solver.unknowns(level) for solver, level in made.requests]
    count, total = len(unknowns), sum(unknowns)
    if made.meshes:
        solves, unknowns = made.meshes["solves"], made.meshes["unknowns"].tolist()
        count, total = int(solves.sum()), int(solves @ unknowns)
    best, floor = made.worthwhile_ranks, made.serial_seconds + max(made.costs)
    rows = [
        ("components", str(count)),
        ("unknowns", f"{total:,} in all, {max(unknowns):,} in the largest component"),
        ("memory per rank", memory.in_units(made.bytes_per_rank(ranks))),
        ("predicted time", f"{made.seconds(ranks):.1f} s on {plural(ranks, 'rank')}"),
        ("efficiency", f"{made.efficiency(ranks):.0%}"),
        ("worth asking for", f"{plural(best, 'rank')} ({made.seconds(best):.1f} s)"),
    ]
    if made.policy.team == 1 and not made.meshes:
        rows.append(("least time", f"{floor:.1f} s, with a rank for each component"))
    if advice:
        rows.append(("teams would help", advice))
    return aligned([*rows, ("times rest on", made.basis)])
