"""`sgmpi show`: the summary of a result file."""

import json
import math
from argparse import Namespace
from typing import Any

from sgmpi.base.errors import InputError
from sgmpi.cli import replay
from sgmpi.cli.summary import summarize
from sgmpi.cli.tables import format_study
from sgmpi.config.validation import plain
from sgmpi.results import hdf5, run_file, study_file


def show(arguments: Namespace) -> None:
    if arguments.replay:
        result = run_file.read(arguments.file, with_fields=False)
        if result.statistics:
            raise InputError(
                f"--replay: {arguments.file} has uncertain parameters, and so no one mesh to repeat"
            )
        if not result.history:
            raise InputError(
                f"--replay: {arguments.file} is not the result of a run to a tolerance"
            )
        print("\n".join(replay.tables(result)))
        return
    if hdf5.kind_of(arguments.file) == "study":
        study = study_file.read(arguments.file)
        info, text, data = study.info, format_study(study), plain(study.tables)
    else:
        result = run_file.read(arguments.file, with_fields=False)
        info, text = result.info, summarize(result)
        groups = ("functionals", "errors", "indicators", "estimates", "components", "history")
        data = plain({name: getattr(result, name) for name in groups})
        data |= {"locations": plain(result.locations)} if result.locations else {}
        data |= {"modes": plain(result.modes)} if result.modes else {}
        data["unknowns"] = int(result.components["dofs"].sum())
        if result._surrogate:
            data |= {"statistics": plain(result.statistics), "levels": plain(result.levels)}
            data["parameters"] = {
                name: {"distribution": each.kind, "mean": each.mean, "std": float(each.std)}
                for name, each in result._surrogate.distributions.items()
            }
            data["unknowns"] = int(result.levels["solves"] @ result.levels["dofs"])
        data["rank_seconds"] = plain(result.ranks)
    if arguments.json:
        print(json.dumps(_strict(data | info), indent=2))
    else:
        print(text, *(f"warning: {warning}" for warning in info["warnings"]), sep="\n")


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
