"""The commands and their arguments. Each names its handler, as module:function in this package."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from sgmpi.base.version import __version__

_STATUS = """exit status: 0 done, 1 failed run, 2 bad input, 3 tolerance not reached,
75 stopped by SIGTERM or SIGUSR1 (continue with --resume)"""
_RESULT = "the result file (default: output.file, or CONFIG.h5 in the current folder)"


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="sgmpi",
        description="Solve elliptic PDEs on NURBS geometries with sparse isogeometric grids.",
        epilog=_STATUS,
    )
    top.add_argument("--version", action="version", version=f"sgmpi {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(handler: str, text: str) -> ArgumentParser:
        name, description = handler.partition(":")[2], f"{text[0].upper()}{text[1:]}."
        sub = commands.add_parser(name, help=text, description=description, allow_abbrev=False)
        sub.set_defaults(handler=handler)
        return sub

    for sub in (
        command("run:run", "solve one problem, alone or under mpiexec or srun"),
        command("run:study", "run the study of the config's [study] table"),
    ):
        _takes_config(sub, "RESULT.h5", _RESULT)
        sub.add_argument("--resume", action="store_true", help="reuse an interrupted job's work")

    sub = command("show:show", "print the summary of a result file")
    sub.add_argument("file", type=Path, metavar="RESULT.h5")
    sub.add_argument("--json", action="store_true", help="print JSON instead of text")
    sub.add_argument("--replay", action="store_true", help="print the keys that repeat its choice")

    sub = command("plot:plot", "draw a run or a study, with no new solve")
    sub.add_argument("file", type=Path, metavar="FILE.h5")
    sub.add_argument("-o", "--output", type=Path, help="a .png, .pdf or .svg (default: FILE.png)")
    sub.add_argument("--solution", action="store_true", help="draw the solution alone")
    sub.add_argument("--cut", metavar="PLANE", help="cut a solid open, as in x=0.5 or x+y=1")
    sub.add_argument(
        "--field", choices=("stress", "displacement", "temperature"), help="what the colours show"
    )
    sub.add_argument(
        "--mode", type=int, action="append", metavar="N", help="a mode to draw; can be repeated"
    )
    sub.add_argument(
        "--functional", action="append", metavar="NAME", help="draw its statistics; can be repeated"
    )
    sub.add_argument(
        "--revolve",
        type=float,
        nargs="?",
        const=270.0,
        metavar="DEGREES",
        help="draw an axisymmetric part as a solid (default: 270)",
    )
    _takes_minus(sub, r"-[.\dxyz]")

    sub = command("probe:probe", "print the solution and its gradient or stress at points, as CSV")
    sub.add_argument("file", type=Path, metavar="RESULT.h5")
    where = sub.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--at", action="append", nargs="+", metavar="X,Y[,Z]", help="a point; can be repeated"
    )
    where.add_argument("--points", type=Path, metavar="FILE.csv", help="a file of points")
    where.add_argument("--line", nargs="+", metavar="X,Y[,Z]", help="the two ends of a line")
    sub.add_argument("--count", type=int, metavar="N", help="points on the line (default: 101)")
    sub.add_argument("--mode", type=int, metavar="N", help="one mode, with its gradient or stress")
    sub.add_argument("-o", "--output", type=Path, help="a file (default: standard output)")
    _takes_minus(sub, r"-\.?\d")

    sub = command("predict:predict", "print the functionals at values of uncertain parameters")
    sub.add_argument("file", type=Path, metavar="RESULT.h5")
    sub.add_argument(
        "values", nargs="+", metavar="VALUES", help="a CSV file with a header, or NAME=VALUE ..."
    )
    sub.add_argument("-o", "--output", type=Path, help="a file (default: standard output)")

    sub = command("geometry:geometry", "describe a domain, and say where its boundaries are")
    sub.add_argument("file", type=Path, metavar="FILE", help="a geometry, config or built-in name")
    sub.add_argument("--plot", type=Path, metavar="FIGURE", help="draw its boundaries")
    sub.add_argument("--output", "-o", type=Path, metavar="PART.xml", help="save its patches")
    sub.add_argument("--json", action="store_true", help="print JSON instead of text")

    sub = command("plan:plan", "predict a job's time and memory, without MPI")
    _takes_config(sub, "RESULT.h5", _RESULT)
    _takes_ranks(sub)

    sub = command("job:job", "write a SLURM script from the plan")
    _takes_config(sub, "SCRIPT", "the script's file (default: standard output)")
    _takes_ranks(sub)
    sub.add_argument("--result", type=Path, metavar="RESULT.h5", help=_RESULT)
    sub.add_argument("--launcher", choices=("mpiexec", "srun"), default="mpiexec")
    for name in ("time", "partition", "account"):
        sub.add_argument(f"--{name}", help=f"the value of #SBATCH --{name}")

    sub = command("init:init", "copy the example configs and job templates into a folder")
    sub.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="FOLDER")

    command("doctor:doctor", "report the MPI, PETSc, BLAS and HDF5 in use, and their faults")
    return top


def _takes_minus(sub: ArgumentParser, start: str) -> None:
    """argparse takes `-1,2` and `-1e-3` for options, and has no public way to say otherwise."""
    sub._negative_number_matcher = re.compile(start)


def _takes_config(sub: ArgumentParser, output: str, meaning: str) -> None:
    sub.add_argument("config", type=Path, metavar="CONFIG.toml")
    sub.add_argument("-o", "--output", type=Path, metavar=output, help=meaning)
    sub.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="table.key=VALUE",
        help="replace a key of the config; VALUE is a TOML value, or else a bare string",
    )


def _takes_ranks(sub: ArgumentParser) -> None:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < 1:
            raise ArgumentTypeError(f"expected a positive whole number, got '{text}'")
        return int(text)

    sub.add_argument("--ranks", "-n", type=count, metavar="N", help="default: as many as pay off")
