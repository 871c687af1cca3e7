"""`sgmpi job`: a SLURM script from the plan."""

import logging
from argparse import Namespace

from sgmpi.cli.cluster import templates
from sgmpi.cli.cluster.sizing import make_plan
from sgmpi.cli.run import overrides
from sgmpi.config.loading import load
from sgmpi.results import atomic

_log = logging.getLogger("sgmpi")


def job(arguments: Namespace) -> None:
    made = make_plan(
        load(arguments.config, overrides(arguments))[0], arguments.config, arguments.result
    )
    directives = {key: getattr(arguments, key) for key in ("time", "partition", "account")}
    ranks = arguments.ranks or made.worthwhile_ranks
    if advice := made.advice_on_teams(arguments.ranks):
        _log.info("teams would help: %s", advice)
    script = templates.job_script(
        made, arguments.config, arguments.settings, ranks, arguments.launcher, directives
    )
    if arguments.output is None:
        print(script, end="")
        return
    atomic.check_writable(arguments.output, [arguments.config, made.output])
    with atomic.replacing(arguments.output) as file:
        file.write(script.encode(errors="surrogateescape"))
    _log.info("wrote %s; submit it with sbatch", arguments.output)
