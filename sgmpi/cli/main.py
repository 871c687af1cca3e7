"""The `sgmpi` command. It imports little, so that `--help` is quick and starts no MPI."""

import argparse
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from sgmpi import __version__
from sgmpi.cli import ending
from sgmpi.parallel import startup

_EPILOG = """exit status: 0 done, 1 failed run, 2 bad input, 3 tolerance not reached,
75 stopped by SIGTERM or SIGUSR1 (continue with --resume)"""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    startup.prepare_process()
    _prepare_streams()
    gc.set_threshold(100_000)  # the imports alone would set off a hundred useless collections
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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sgmpi",
        description="Solve elliptic PDEs on NURBS geometries with sparse isogeometric grids.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"sgmpi {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(
        name: str, handler: str, text: str, config: bool = False
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        sub.set_defaults(handler=handler)
        if config:
            sub.add_argument("config", type=Path, metavar="CONFIG.toml")
            sub.add_argument(
                "-o", "--output", type=Path, metavar="RESULT.h5",
                help="the result file (default: output.file, or CONFIG.h5 in the current folder)",
            )  # fmt: skip
            sub.add_argument(
                "--set", action="append", default=[], dest="settings", metavar="table.key=VALUE",
                help="replace a key of the config; VALUE is a TOML value, or else a bare string",
            )  # fmt: skip
        return sub

    for sub in (
        command("run", "solving:run", "solve one problem, alone or under mpiexec or srun", True),
        command("study", "solving:study", "run the study of the config's [study] table", True),
    ):
        sub.add_argument("--resume", action="store_true", help="reuse an interrupted job's work")

    sub = command("plot", "inspecting:plot", "draw a run or a study, with no new solve")
    sub.add_argument("file", type=Path, metavar="FILE.h5")
    sub.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FIGURE",
        help="a .png, .pdf or .svg (default: FILE.png)",
    )

    sub = command("show", "inspecting:show", "print the summary of a result file")
    sub.add_argument("file", type=Path, metavar="RESULT.h5")
    sub.add_argument("--json", action="store_true", help="print JSON instead of text")

    sub = command(
        "geometry", "inspecting:geometry", "describe a patch, and say where its sides are"
    )
    sub.add_argument(
        "file", type=Path, metavar="FILE", help="a geometry, a config or a built-in name"
    )
    sub.add_argument(
        "--plot", "-o", type=Path, metavar="FIGURE", help="draw it with its side numbers"
    )
    return parser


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
