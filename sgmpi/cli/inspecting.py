"""The commands that look at a file and solve nothing: show, plot and geometry."""

import json
import logging
import math
from argparse import Namespace
from importlib.util import find_spec
from typing import Any

from sgmpi.cli.summary import aligned, summarize
from sgmpi.cli.tables import format_study
from sgmpi.config import loading, schema
from sgmpi.config.validation import plain
from sgmpi.errors import RunError
from sgmpi.geometry.patch import Patch
from sgmpi.geometry.shapes import SHAPES
from sgmpi.geometry.survey import Survey, format_point, side_centre
from sgmpi.model import domain
from sgmpi.results import hdf5, run_file, study_file

_log = logging.getLogger("sgmpi")


def show(arguments: Namespace) -> None:
    if hdf5.kind_of(arguments.file) == "study":
        study = study_file.read(arguments.file)
        info, text, data = study.info, format_study(study), plain(study.tables)
    else:
        result = run_file.read(arguments.file, with_fields=False)
        info, text = result.info, summarize(result)
        groups = ("functionals", "errors", "indicators", "components", "history")
        data = plain({name: getattr(result, name) for name in groups})
        data |= {
            "unknowns": int(result.components["dofs"].sum()),
            "rank_seconds": plain(result.ranks),
        }
    notes = [f"warning: {warning}" for warning in info["warnings"]]
    print(
        json.dumps(_strict(data | info), indent=2) if arguments.json else "\n".join([text, *notes])
    )


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plot(arguments: Namespace) -> None:
    _require_matplotlib()
    from sgmpi.plots import run, studies, style

    def draw() -> Any:
        if is_study:
            return studies.draw(study_file.read(arguments.file))
        return run.draw(run_file.read(arguments.file))

    is_study = hdf5.kind_of(arguments.file) == "study"
    path = arguments.output or arguments.file.with_suffix(".png")
    style.save(draw, path, arguments.file)
    _log.info("wrote %s", path)


def geometry(arguments: Namespace) -> None:
    path = arguments.file
    if str(path) in SHAPES and not path.exists():
        table = schema.Geometry(name=str(path))  # type: ignore[arg-type]
    elif path.suffix.lower() == ".toml":
        table = loading.load(path)[0].geometry
    else:
        table = schema.Geometry(file=str(path))
    patch, facts = domain.build(table)
    print(_describe(patch, facts))
    if arguments.plot:
        _require_matplotlib()
        from sgmpi.plots import style
        from sgmpi.plots.domain import draw_sides

        style.save(lambda: draw_sides(patch), arguments.plot, path)
        _log.info("wrote %s", arguments.plot)


def _describe(patch: Patch, facts: Survey) -> str:
    measure = "length" if patch.dimension == 2 else "area"
    rows = [
        ("dimension", str(patch.dimension)),
        ("degrees", ", ".join(str(basis.degree) for basis in patch.bases)),
        ("control points", " x ".join(str(basis.size) for basis in patch.bases)),
        *(
            (f"knots {k}", " ".join(f"{x:.7g}" for x in b.knots))
            for k, b in enumerate(patch.bases, 1)
        ),
        ("volume", f"{facts.volume:.10g}"),
        ("Jacobian", "from {:.6g} to {:.6g}".format(*(value + 0.0 for value in facts.jacobian))),
    ]
    for side in patch.sides:
        size = (
            "collapsed" if side in facts.collapsed else f"{measure} {facts.side_measures[side]:.6g}"
        )
        seam = ", a seam" * (side.direction in facts.seams)
        where = (
            f"xi{side.direction + 1} = {side.end}, centre {format_point(side_centre(patch, side))}"
        )
        rows.append((f"side {side.number}", f"{where}, {size}{seam}"))
    return aligned(rows)


def _require_matplotlib() -> None:
    if not find_spec("matplotlib"):
        raise RunError("figures need Matplotlib: `pip install matplotlib`, or sgmpi's `plot` extra")
