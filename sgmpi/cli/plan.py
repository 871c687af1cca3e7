"""`sgmpi plan`: a job's time and memory, on the login node."""

import logging
from argparse import Namespace

import numpy as np

from sgmpi.cli.cluster.sizing import JobPlan, make_plan
from sgmpi.cli.run import overrides
from sgmpi.cli.summary import aligned, plural
from sgmpi.cli.tables import format_table
from sgmpi.config.loading import load
from sgmpi.parallel import memory

_log = logging.getLogger("sgmpi")


def plan(arguments: Namespace) -> None:
    made = make_plan(
        load(arguments.config, overrides(arguments))[0], arguments.config, arguments.output
    )
    ranks = arguments.ranks or made.worthwhile_ranks
    advice = made.advice_on_teams(arguments.ranks)
    print(f"{_components(made, ranks)}\n\n{_totals(made, ranks, advice)}")
    need, here = made.bytes_per_rank(ranks), memory.node_bytes(memory.this_host())
    if need > here:
        _log.warning(
            "one rank needs %s of memory, and this machine has %s: it would refuse the run",
            *map(memory.in_units, (need, here)),
        )


def _components(made: JobPlan, ranks: int) -> str:
    teams = made.layout(ranks).teams
    rows = [
        (
            str(level),
            solver.unknowns(level),
            memory.in_units(solver.memory(level)),
            made.costs[job],
            teams[job][0],
            len(teams[job]),
        )
        for job, (solver, level) in enumerate(made.requests)
    ]
    names = ("level", "unknowns", "memory", "seconds", "rank", "team")
    table = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    if made.policy.team == 1:
        del table["team"]
    return format_table(table)


def _totals(made: JobPlan, ranks: int, advice: str | None) -> str:
    unknowns = [solver.unknowns(level) for solver, level in made.requests]
    best, floor = made.worthwhile_ranks, made.serial_seconds + max(made.costs)
    return aligned(
        [
            ("components", str(len(unknowns))),
            ("unknowns", f"{sum(unknowns):,} in all, {max(unknowns):,} in the largest component"),
            ("memory per rank", memory.in_units(made.bytes_per_rank(ranks))),
            ("predicted time", f"{made.seconds(ranks):.1f} s on {plural(ranks, 'rank')}"),
            ("efficiency", f"{made.efficiency(ranks):.0%}"),
            ("worth asking for", f"{plural(best, 'rank')} ({made.seconds(best):.1f} s)"),
            *[("least time", f"{floor:.1f} s, with a rank for each component")]
            * (made.policy.team == 1),
            *([("teams would help", advice)] if advice else []),
            ("times rest on", made.basis),
        ]
    )
