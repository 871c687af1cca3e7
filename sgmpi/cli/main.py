"""The `sgmpi` command. It imports little, so that `--help` is quick and starts no MPI."""

import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from sgmpi.cli import ending, heap
from sgmpi.cli.arguments import parser
from sgmpi.parallel import startup


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    startup.prepare_process()
    _prepare_streams()
    gc.set_threshold(100_000)  # the imports alone would set off a hundred useless collections
    heap.keep_freed_memory()
    module, function = arguments.handler.split(":")
    try:
        status: int = getattr(import_module(f"sgmpi.cli.{module}"), function)(arguments) or 0
        sys.stdout.flush()
        gc.freeze()  # and leaving needs none
        return status
    except BrokenPipeError:  # as in `sgmpi show result.h5 | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        return ending.report(error)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"sgmpi: {'warning: ' * (record.levelno >= logging.WARNING)}{record.getMessage()}"


def _prepare_streams() -> None:
    # Under a batch system's C locale, a name with an umlaut must not cost the summary.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler, log = logging.StreamHandler(), logging.getLogger("sgmpi")
    handler.setFormatter(_Formatter())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
