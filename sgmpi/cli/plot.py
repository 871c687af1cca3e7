"""`sgmpi plot`: the figure of a result file."""

from argparse import Namespace
from importlib.util import find_spec
from typing import Any

from sgmpi.base.errors import InputError, RunError
from sgmpi.base.notices import log
from sgmpi.results import hdf5, run_file, study_file


def plot(arguments: Namespace) -> None:
    require_matplotlib()
    from sgmpi.plots import overview, studies, style
    from sgmpi.plots.subjects import Request

    def draw() -> Any:
        if is_study:
            return studies.draw(study_file.read(arguments.file))
        asked = Request(arguments.field, arguments.mode or (), arguments.revolve)
        result = run_file.read(arguments.file)
        if result.statistics:
            from sgmpi.plots import uncertainty

            names = arguments.functional or ()
            return uncertainty.draw(result, arguments.solution, arguments.cut, asked, names)
        if arguments.functional:
            raise InputError("--functional: applies only to a result with uncertain parameters")
        return overview.draw(result, arguments.solution, arguments.cut, asked)

    is_study = hdf5.kind_of(arguments.file) == "study"
    if is_study and (arguments.solution or arguments.cut is not None):
        raise InputError(f"{arguments.file}: holds a study; --solution and --cut are for a run")
    for option in ("field", "mode", "revolve", "functional") if is_study else ():
        if getattr(arguments, option) is not None:
            raise InputError(f"{arguments.file}: holds a study; --{option} is for a run")
    path = arguments.output or arguments.file.with_suffix(".png")
    style.save(draw, path, arguments.file)
    log.info("wrote %s", path)


def require_matplotlib() -> None:
    if not find_spec("matplotlib"):
        raise RunError("figures need Matplotlib: `pip install matplotlib`, or sgmpi's `plot` extra")
