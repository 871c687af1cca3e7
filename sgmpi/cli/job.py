"""`sgmpi job`: a SLURM script from the plan."""

from argparse import Namespace

from sgmpi.base.notices import log
from sgmpi.cli.cluster import templates
from sgmpi.cli.cluster.sizing import make_plan
from sgmpi.cli.run import overrides
from sgmpi.results import atomic


def job(arguments: Namespace) -> None:
    made = make_plan(arguments.config, overrides(arguments), arguments.result)
    directives = {key: getattr(arguments, key) for key in ("time", "partition", "account")}
    ranks = arguments.ranks or made.worthwhile_ranks
    if advice := made.advice_on_teams(arguments.ranks):
        log.info("teams would help: %s", advice)
    script = templates.job_script(
        made, arguments.config, arguments.settings, ranks, arguments.launcher, directives
    )
    if arguments.output is None:
        print(script, end="")
        return
    atomic.check_writable(arguments.output, [arguments.config, made.output])
    with atomic.replacing(arguments.output) as file:
        file.write(script.encode(errors="surrogateescape"))
    log.info("wrote %s; submit it with sbatch", arguments.output)
