"""`sgmpi run` and `sgmpi study`, the commands that run under MPI."""

import gc
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from sgmpi.base.errors import InputError, SgmpiError
from sgmpi.cli import ending
from sgmpi.cli.progress import ProgressDisplay
from sgmpi.parallel import startup


def run(arguments: Namespace) -> int:
    def work(supervision: Any, speak: bool) -> int:
        from sgmpi import api
        from sgmpi.cli.summary import summarize

        gc.freeze()  # the modules are no garbage, and a collection would walk through them all
        result = api.solve_with(supervision, _invocation(arguments), supervision.progress.watch)
        if speak:
            supervision.progress.close()
            print(summarize(result), flush=True)
        return 0 if result.info["status"] == "done" else ending.TOLERANCE_NOT_REACHED

    return _on_all_ranks(work)


def study(arguments: Namespace) -> int:
    def work(supervision: Any, speak: bool) -> int:
        from sgmpi import api
        from sgmpi.cli.tables import format_study

        result = api.study_with(supervision, _invocation(arguments))
        if speak:
            print(format_study(result), flush=True)
        return 0

    return _on_all_ranks(work)


def _invocation(arguments: Namespace) -> Any:
    from sgmpi.api import Invocation

    return Invocation(arguments.config, arguments.output, overrides(arguments), arguments.resume)


def overrides(arguments: Namespace) -> dict[str, Any]:
    from sgmpi.config.tomlfile import parse_setting

    return dict(map(parse_setting, arguments.settings))


def _on_all_ranks(work: Callable[[Any, bool], int]) -> int:
    rank = startup.launch().rank
    ending.stop_on_signals(rank)
    try:
        comm = startup.world_unless_alone()
    except InputError as error:
        if rank:
            time.sleep(2)  # or the launcher would end the first copy before it has spoken
            return error.status
        raise
    rank = comm.rank if comm else 0
    ending.stop_on_signals(rank)
    progress = ProgressDisplay()

    def abort(error: BaseException) -> None:
        progress.close()
        ending.abort(error)

    try:
        from sgmpi.parallel.manager import Supervision

        return work(Supervision(comm, progress, abort, names_output=True), rank == 0)
    except SgmpiError as error:  # raised on every rank
        progress.close()
        return error.status if rank else ending.report(error)
    except Exception as error:
        if comm and comm.size > 1:
            abort(error)
        raise
    finally:
        progress.close()
